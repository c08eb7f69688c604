"""The likelihood against a plain transcription of its mathematics, and its derivatives against finite differences."""

import re
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import shapely
from builders import ROOT, design, grid_xy
from scipy.special import expit

from spatialcr.geometry import mask as masks
from spatialcr.geometry.habitat import Habitat
from spatialcr.geometry.landscape import Landscape, Patches
from spatialcr.secr.fitting.blocks import Parts, in_blocks
from spatialcr.secr.fitting.masks import MaskSize
from spatialcr.secr.model.covariates import Vocabulary
from spatialcr.secr.model.detection import DETECTION_FUNCTIONS
from spatialcr.secr.model.formula import candidates
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.model.terms import Terms
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.study.detectors import DETECTORS

MODELS = [
    "D ~ 1",
    "D ~ habitat + slope + session",
    "g0 ~ b; sigma ~ b",
    "g0 ~ bk + t; sigma ~ bk",
    "D ~ slope; g0 ~ h2 + session; sigma ~ h2 + t",
    "g0 ~ bait + height; sigma ~ session + height",
    "D ~ habitat; g0 ~ sex + b; sigma ~ mass",
    "g0 ~ h2 + sex; sigma ~ 1",
    "D ~ habitat * period + slope:year - 1; g0 ~ B * T + Bk; sigma ~ rain",
    "D ~ Session + I(slope^2); g0 ~ bk + Bk + height:rain; sigma ~ year * b",
    "D ~ session * slope; g0 ~ bait - 1",
]
BY_CLASS = [
    "g0 ~ age; sigma ~ age * b",
    "D ~ age * habitat + age:year; sigma ~ age",
    "D ~ session * age; g0 ~ age",
    "D ~ session + slope; g0 ~ age; pmix ~ period + year",
    "D ~ age; g0 ~ mass",
]
AGES = ("adult", "old", "young")


def untidy_session(name, columns, detector, rng):
    """Uneven effort, closed traps, deaths, unknown stations and covariates."""
    session = design(grid_xy(3, columns), nights=4)
    count = len(session.traps)
    covariates = {"bait": np.array(["nut", "oat"], object)[np.arange(count) % 2], "height": np.arange(count) % 3 / 2}
    effort = rng.choice([0, 0.5, 1, 1, 2], (count, 4))
    session = replace(session, name=name, effort=effort, traps=replace(session.traps, covariates=covariates))
    session = trap(session, 35, Behaviour(sigma=8, g0=0.3, detector=detector), rng).session
    captures, animals = session.captures, len(session.animals)
    last = np.append(np.diff(captures.animal) > 0, True)
    captures = replace(
        captures,
        lost=last & (rng.random(len(last)) < 0.3),
        trap=np.where(rng.random(len(last)) < 0.1, -1, captures.trap),
    )
    covariates = {
        "sex": np.array(["f", "m"], object)[np.arange(animals) % 2],
        "mass": rng.integers(0, 4, animals) / 2,
        "age": np.array([*AGES, ""], object)[np.arange(animals) % 4],
    }
    return replace(
        session,
        captures=captures,
        animals=replace(session.animals, covariates=covariates),
        number="abc".index(name),
        period="late" if name == "b" else "early",
        covariates={"year": rng.random()},
        occasion_covariates={"rain": rng.integers(0, 3, 4) / 2},
    )


def likelihood_of(formula, sessions, mask, plan):
    """The terms, and the log-likelihood as a function of their coefficients."""
    model = candidates([formula])[0].with_default(False)
    plan = replace(plan, conditional="animal" in Vocabulary(sessions, plan.mixture).scopes(model).values())
    terms = Terms(model, sessions, plan, [(sessions[0], mask)], {"dry": "dry", "wet": "wet"})
    parts = Parts.of(in_blocks(sessions, terms), terms, None)
    return terms, lambda beta: parts.point(MaskSize(1, 1), plan.sigma_m or 20, beta)


def problem(formula, plan):
    rng = np.random.default_rng(5)
    mask = masks.around(grid_xy(3, 4), 45, 4)
    values = {"habitat": np.where(mask.xy[:, 0] < 12, "dry", "wet").astype(object), "slope": mask.xy[:, 1] / 40}
    mask = replace(mask, values=values)
    habitat = Habitat({"dry": shapely.box(-99, -99, 99, 99)}, shapely.box(-99, -99, 99, 99))
    landscape = Landscape(habitat, True, {"slope": Patches(mask.xy, values["slope"])}, given_mask=mask)
    sessions = [untidy_session(*site, plan.detector.name, rng) for site in (("a", 3), ("b", 3), ("c", 4))]
    sessions = [replace(session, given_landscape=landscape) for session in sessions]
    terms, at = likelihood_of(formula, sessions, mask, plan)
    usual = {"D": 3, "g0": -1, "lambda0": -1, "sigma": 2, "z": 1.3}
    return (
        terms,
        at,
        rng.normal(0, 0.15, len(terms.names)) + [usual.get(name, 0) for name in terms.names],
        sessions,
        mask,
    )


def column(label, values):
    """What a coefficient multiplies, from R's name for it."""
    if label in values:
        return values[label]
    if label == "I(slope^2)":
        return values["slope"] ** 2
    name = max((name for name in values if label.startswith(name)), key=len)
    return np.asarray(values[name]) == {"TRUE": True}.get(label[len(name) :], label[len(name) :])


def by_the_book(beta, sessions, mask, terms):
    """``beta`` maps each coefficient's name to its value."""
    plan = terms.plan
    detection, detector = plan.detection_function.name, plan.detector.name
    mixture, classes = ("age", AGES) if plan.mixture else ("h2", ("1", "2") if "pmix.h22" in beta else ("1",))

    def linear(parameter, values):
        total = beta.get(parameter, 0)
        for label in [label for label in beta if label.startswith(f"{parameter}.")]:
            factors = [column(one, values) for one in label.partition(".")[2].split(":")]
            total = total + beta[label] * reduce(np.multiply, factors)
        return np.asarray(total, float)

    def chance(session, covariates, caught):
        distance = np.hypot(*(session.traps.xy[None] - mask.xy[:, None]).T).T
        result, been, was = np.ones(len(mask)), *np.zeros((2, len(session.traps)), bool)
        for night in range(caught.occasion[-1] + 1 if caught.lost.any() else session.occasions):
            state = {"b": (caught.occasion < night).any(), "B": night - 1 in caught.occasion, "bk": been, "Bk": was}
            time = {"t": str(night + 1), "T": night, "rain": session.occasion_covariates.get("rain", [0] * 9)[night]}
            values = {**state, **time, **covariates, **session.traps.covariates}
            scaled = distance / (plan.sigma_m or np.exp(linear("sigma", values)))
            if detection == "hazard-rate":
                curve = -np.expm1(-(scaled ** -np.exp(linear("z", values))))
            else:
                curve = np.exp(-scaled if "exponential" in detection else -(scaled**2) / 2)
            if detection in ("hazard-halfnormal", "hazard-exponential"):
                hazard = np.exp(linear("lambda0", values)) * curve
            else:
                hazard = -np.log1p(-expit(linear("g0", values)) * curve)
            risk, traps = hazard * session.effort[:, night], caught.trap[caught.occasion == night]
            total, known = risk.sum(axis=1), traps[traps >= 0]
            if not len(known):
                result *= -np.expm1(-total) if len(traps) else np.exp(-total)
            elif detector == "multi":
                result *= -np.expm1(-total) * hazard[:, known[0]] / total
            else:
                result *= np.exp(-total) * (hazard if detector == "count" else np.expm1(risk))[:, known].prod(axis=1)
            was = np.isin(np.arange(len(was)), known)
            been = been | was
        return result

    def integral(session, own, caught):
        """Of an animal's history or, with no capture, of its being caught at all."""
        shared = {"session": session.name, "Session": session.number, "period": session.period, **session.covariates}
        odds = np.array([np.exp(linear("pmix", {**shared, mixture: one})) for one in classes])
        shares = odds / odds.sum() if any(name.startswith("pmix") for name in beta) else odds
        total = 0
        for one, share in zip(classes, shares):
            values = {**shared, **own, mixture: one}
            animals = share * np.exp(linear("D", {**mask.values, **values})) * mask.area_ha
            if not len(caught):
                total += animals @ (1 - chance(session, values, caught))
            elif own.get(mixture) in (None, "", one):
                total += animals @ chance(session, values, caught)
        return total

    total = 0
    for session in sessions:
        never, caught = session.captures.take(np.empty(0, int)), len(session.animals)
        for animal in range(caught):
            own = {name: values[animal] for name, values in session.animals.covariates.items()}
            total += np.log(integral(session, own, session.captures.take(session.captures.animal == animal)))
            total -= np.log(integral(session, own, never)) if plan.conditional else 0
        if not plan.conditional:
            expected = integral(session, {}, never)
            scale = caught / expected if terms.sums_sessions else 1  # The best density for the session.
            total += caught * np.log(scale) - scale * expected
    return total


KINDS = [
    ("multi", "halfnormal"),
    ("multi", "exponential"),
    ("proximity", "halfnormal"),
    ("count", "hazard-halfnormal"),
    ("multi", "hazard-exponential"),
    ("multi", "hazard-rate"),
]


def check_derivatives(at, beta):
    point, pairs = at(beta), [(at(beta + step), at(beta - step)) for step in 1e-5 * np.eye(len(beta))]
    differences = [(up.value - down.value) / 2e-5 for up, down in pairs]
    np.testing.assert_allclose(point.gradient, differences, rtol=1e-5, atol=1e-5)
    differences = [(up.gradient - down.gradient) / 2e-5 for up, down in pairs]
    np.testing.assert_allclose(point.hessian, differences, rtol=1e-5, atol=1e-5)


def check(formula, plan):
    terms, at, beta, sessions, mask = problem(formula, plan)
    assert at(beta).value == pytest.approx(by_the_book(dict(zip(terms.names, beta)), sessions, mask, terms), abs=1e-3)
    check_derivatives(at, beta)


@pytest.mark.parametrize("formula", MODELS)
@pytest.mark.parametrize(("detector", "detection"), KINDS)
def test_value_gradient_and_hessian(formula, detector, detection):
    check(formula, FitPlan(DETECTION_FUNCTIONS[detection], DETECTORS[detector]))


@pytest.mark.parametrize("formula", BY_CLASS)
@pytest.mark.parametrize("detector", ["multi", "proximity"])
def test_three_classes_with_some_animals_unknown(formula, detector):
    check(formula, FitPlan(DETECTION_FUNCTIONS["halfnormal"], DETECTORS[detector], mixture="age"))


@pytest.mark.parametrize("detector", ["multi", "proximity", "count"])
def test_a_formula_for_the_shape_of_the_hazard_rate(detector):
    check("g0 ~ b; sigma ~ height; z ~ sex + T", FitPlan(DETECTION_FUNCTIONS["hazard-rate"], DETECTORS[detector]))


@pytest.mark.parametrize("detection", ["halfnormal", "hazard-rate"])
def test_a_fixed_sigma(detection):
    check("D ~ slope; g0 ~ b", FitPlan(DETECTION_FUNCTIONS[detection], sigma_m=9))


@pytest.mark.parametrize(
    "formula",
    [
        "D ~ poly(slope, 3) + factor(year); g0 ~ sqrt(rain) + scale(height); sigma ~ log(year + 1)",
        "D ~ ns(slope, 3):period + x * y; g0 ~ bs(T, 3) + x",
        "D ~ s(x, y, k = 5) + I(slope * year); g0 ~ period * poly(height, 2, raw = TRUE)",
    ],
)
def test_derivatives_with_functions_and_splines(formula):
    check_derivatives(*problem(formula, FitPlan(DETECTION_FUNCTIONS["halfnormal"]))[1:3])


@pytest.mark.parametrize("detection", ["halfnormal", "exponential"])
def test_leaving_out_distant_pairs_changes_nothing(detection):
    rng = np.random.default_rng(2)
    session = trap(design(grid_xy(2, 40), nights=3), 25, Behaviour(sigma=7, g0=0.3), rng).session
    mask, sigma_m = masks.around(session.traps.xy, 40, 3), 7 if detection == "halfnormal" else 4
    session = replace(session, given_landscape=Landscape(given_mask=mask))
    terms, at = likelihood_of("D ~ 1", [session], mask, FitPlan(DETECTION_FUNCTIONS[detection], sigma_m=sigma_m))
    beta = np.array([3.2, -0.8])
    assert at(beta).value == pytest.approx(by_the_book(dict(zip(terms.names, beta)), [session], mask, terms), abs=1e-3)


def test_the_manual_names_functions_that_exist():
    page = (ROOT / "docs/likelihood.md").read_text(encoding="utf-8")
    places = re.findall(r"`([\w./]+/\w+\.py)`((?:, `\w+`)+)", page)
    assert len(places) >= 15
    for file, names in places:
        source = (ROOT / "spatialcr/secr" / file).read_text(encoding="utf-8")
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", source), (file, name)
