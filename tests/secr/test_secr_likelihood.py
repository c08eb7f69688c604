"""The likelihood against a plain transcription of its mathematics, and its derivatives against finite differences."""

import re
from dataclasses import replace

import numpy as np
import pytest
from builders import ROOT, design, grid_xy
from scipy.special import expit

from spatialcr.geometry import mask as masks
from spatialcr.geometry.landscape import Landscape, Patches
from spatialcr.secr.likelihood.block import block_of, sharing_traps
from spatialcr.secr.likelihood.total import Likelihood
from spatialcr.secr.model.covariates import needs_conditional
from spatialcr.secr.model.detection import KERNELS
from spatialcr.secr.model.formula import candidates
from spatialcr.secr.model.terms import Terms
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap

MODELS = [
    "D ~ 1",
    "D ~ habitat + slope + session",
    "g0 ~ b; sigma ~ b",
    "g0 ~ bk + t; sigma ~ bk",
    "D ~ slope; g0 ~ h2 + session; sigma ~ h2 + t",
    "g0 ~ bait + height; sigma ~ session + height",
    "D ~ habitat; g0 ~ sex + b; sigma ~ mass",
    "g0 ~ h2 + sex; sigma ~ 1",
]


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
    covariates = {"sex": np.array(["f", "m"], object)[np.arange(animals) % 2], "mass": rng.integers(0, 4, animals) / 2}
    return replace(session, captures=captures, animals=replace(session.animals, covariates=covariates))


def problem(formula, detector, detection):
    rng = np.random.default_rng(5)
    sessions = [untidy_session(*site, detector, rng) for site in (("a", 3), ("b", 3), ("c", 4))]
    mask = masks.around(grid_xy(3, 4), 45, 4)
    values = {"habitat": np.where(mask.xy[:, 0] < 12, "dry", "wet").astype(object), "slope": mask.xy[:, 1] / 40}
    mask = replace(mask, values=values)
    samples = [
        replace(one, given_landscape=Landscape(None, True, {"slope": Patches(mask.xy, values["slope"])}))
        for one in sessions
    ]
    model, kernel = candidates([formula])[0].with_default(False), KERNELS[detection]
    terms = Terms(
        model,
        samples,
        classes={"dry": "dry", "wet": "wet"},
        conditional=needs_conditional(model, samples[0]),
        peak_name="g0",
    )
    blocks = [block_of(group, terms, detector) for group in sharing_traps(samples, terms)]
    beta = rng.normal(0, 0.15, len(terms.names)) + [{"D": 3, "g0": -1, "sigma": 2}.get(name, 0) for name in terms.names]
    return Likelihood(blocks, [mask] * len(blocks), terms, kernel), beta, sessions, mask


def by_the_book(beta, sessions, mask, detector, detection, conditional):
    """``beta`` maps each coefficient's name to its value."""

    def linear(parameter, values):
        total = beta.get(parameter, 0)
        for name, value in values.items():
            for label in [label for label in beta if label.startswith(f"{parameter}.{name}")]:
                level = label.removeprefix(f"{parameter}.{name}")
                if np.asarray(value).dtype.kind in "OU":
                    total = total + beta[label] * (np.asarray(value) == level)
                elif level in ("", "TRUE"):
                    total = total + beta[label] * value
        return np.asarray(total, float)

    def chance(session, covariates, caught, mixture_class):
        distance = np.hypot(*(session.traps.xy[None] - mask.xy[:, None]).T).T
        result, been = np.ones(len(mask)), np.zeros(len(session.traps))
        for night in range(caught.occasion[-1] + 1 if caught.lost.any() else session.occasions):
            state = {"session": session.name, "t": str(night + 1), "b": (caught.occasion < night).any(), "bk": been}
            values = {**state, "h2": mixture_class, **covariates, **session.traps.covariates}
            scaled = distance / np.exp(linear("sigma", values))
            curve = np.exp(-scaled if detection == "exponential" else -(scaled**2) / 2)
            link = linear("g0", values)
            hazard = np.exp(link) * curve if "hazard" in detection else -np.log1p(-expit(link) * curve)
            risk, traps = hazard * session.effort[:, night], caught.trap[caught.occasion == night]
            total, known = risk.sum(axis=1), traps[traps >= 0]
            if not len(known):
                result *= -np.expm1(-total) if len(traps) else np.exp(-total)
            elif detector == "multi":
                result *= -np.expm1(-total) * hazard[:, known[0]] / total
            else:
                result *= np.exp(-total) * (hazard if detector == "count" else np.expm1(risk))[:, known].prod(axis=1)
            been[known] = 1
        return result

    def mixed(*arguments):
        share = expit(beta["pmix.h22"]) if "pmix.h22" in beta else 0
        return (1 - share) * chance(*arguments, "1") + share * chance(*arguments, "2")

    total = 0
    for session in sessions:
        animals = np.exp(linear("D", {**mask.values, "session": session.name})) * mask.area_ha
        never = session.captures.take(np.empty(0, int))
        for animal in range(len(session.animals)):
            own = {name: values[animal] for name, values in session.animals.covariates.items()}
            total += np.log(animals @ mixed(session, own, session.captures.take(session.captures.animal == animal)))
            total -= np.log(animals @ (1 - mixed(session, own, never))) if conditional else 0
        total -= 0 if conditional else animals @ (1 - mixed(session, {}, never))
    return total


KINDS = [
    ("multi", "halfnormal"),
    ("multi", "exponential"),
    ("proximity", "halfnormal"),
    ("count", "hazard-halfnormal"),
]


@pytest.mark.parametrize("formula", MODELS)
@pytest.mark.parametrize(("detector", "detection"), KINDS)
def test_value_gradient_and_hessian(formula, detector, detection):
    likelihood, beta, sessions, mask = problem(formula, detector, detection)
    point, terms = likelihood.at(beta), likelihood.terms
    expected = by_the_book(dict(zip(terms.names, beta)), sessions, mask, detector, detection, terms.conditional)
    assert point.value == pytest.approx(expected, abs=1e-3)
    pairs = [(likelihood.at(beta + step), likelihood.at(beta - step)) for step in 1e-5 * np.eye(len(beta))]
    gradient, hessian = point.derivatives
    np.testing.assert_allclose(gradient, [(up.value - down.value) / 2e-5 for up, down in pairs], rtol=1e-5, atol=1e-5)
    differences = [(up.derivatives[0] - down.derivatives[0]) / 2e-5 for up, down in pairs]
    np.testing.assert_allclose(hessian, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("detection", ["halfnormal", "exponential"])
def test_leaving_out_distant_pairs_changes_nothing(detection):
    rng = np.random.default_rng(2)
    session = trap(design(grid_xy(2, 40), nights=3), 25, Behaviour(sigma=7, g0=0.3), rng).session
    mask, samples = masks.around(session.traps.xy, 40, 3), [session]
    terms = Terms(candidates([])[0], samples, classes={}, conditional=False, peak_name="g0")
    likelihood = Likelihood([block_of(samples, terms, "multi")], [mask], terms, KERNELS[detection])
    beta = np.array([3.2, -0.8, np.log(7 if detection == "halfnormal" else 4)])
    expected = by_the_book(dict(zip(terms.names, beta)), [session], mask, "multi", detection, False)
    assert likelihood.at(beta).value == pytest.approx(expected, abs=1e-3)


def test_the_manual_names_functions_that_exist():
    page = (ROOT / "docs/likelihood.md").read_text(encoding="utf-8")
    places = re.findall(r"`(\w+/\w+\.py)`((?:, `\w+`)+)", page)
    assert len(places) >= 15
    for file, names in places:
        source = (ROOT / "spatialcr/secr" / file).read_text(encoding="utf-8")
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", source), (file, name)
