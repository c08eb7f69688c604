"""The open model against openCR, and against a plain sum over each animal's possible entry and exit."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from open_studies import MONTH_DAYS, Population, captures, lattice
from scipy.optimize import minimize
from scipy.special import expit

import spatialcr

DAYS, NIGHTS = [30, 70, 20], 3
MONTHS = np.array(DAYS) / MONTH_DAYS
TRAPS = lattice(4)
CELLS = pd.DataFrame(np.mgrid[-45:106:15, -45:106:15].reshape(2, -1).T, columns=["x", "y"])
SQUARED = ((TRAPS[["x", "y"]].to_numpy()[:, None] - CELLS.to_numpy()) ** 2).sum(axis=2)  # traps × cells


@pytest.mark.parametrize(
    ("name", "model"),
    [("JSSAsecrfCL", None), ("JSSAsecrlCL", "lambda ~ 1"), ("JSSAsecrfCL, phi ~ session", "phi ~ session")],
)
def test_the_ovenbirds_match_opencr(reference, name, model):
    files = {part: reference / "ovenbird" / f"{part}.csv" for part in ("traps", "captures", "mask")}
    theirs = json.loads((reference / "ovenbird/expected.json").read_text())["open"][name]
    ours = spatialcr.survival(**files, model=model, detection="hazard-halfnormal").details
    assert ours["time_unit"] == "year" and ours["log_likelihood"] == pytest.approx(theirs["log_likelihood"], abs=0.001)
    for own, other in zip(ours["coefficients"], theirs["coefficients"], strict=True):
        assert own["name"].rstrip("0123456789") == other["name"].rstrip("0123456789")
        assert own["beta"] == pytest.approx(other["beta"], abs=0.005)
        assert own["se"] == pytest.approx(other["se"], rel=0.03)


def untidy(seed=2):
    """Two sexes, some unknown; deaths in traps; unknown stations; and traps that were not set on the second trip."""
    sexes = [Population(30, 0.85, 0.2, trap_deaths=0.05, sex="f"), Population(20, 0.6, 0.5, sigma_m=18, sex="m")]
    sheet = pd.concat(
        captures(TRAPS, DAYS, one, [seed, len(one.sex) + n], NIGHTS, one.sex) for n, one in enumerate(sexes)
    )
    traps = pd.concat(TRAPS.assign(session=trip)[: 12 if trip == 2 else 16] for trip in (1, 2, 3, 4))
    sheet = sheet.merge(traps[["session", "trap"]]).reset_index(drop=True)
    sheet.loc[sheet.animal.str[-1] == "3", "sex"] = ""
    sheet.loc[sheet.index % 17 == 0, "trap"] = ""
    return traps, sheet


class ByTheBook:
    """Efford and Schofield's (2020) conditional likelihood, with the hazard half-normal curve."""

    def __init__(self, traps, sheet, detector="multi"):
        self.detector = detector
        self.is_set = [TRAPS.trap.isin(traps.trap[traps.session == trip]).to_numpy() for trip in (1, 2, 3, 4)]
        number = {name: place for place, name in enumerate(TRAPS.trap)}
        self.animals = [
            (
                {(row.session - 1, row.occasion - 1): number.get(row.trap) for row in own.itertuples()},
                own.sex.iloc[0],
                dead,
            )
            for _, own in sheet.groupby("animal")
            for dead in [(own.fate == "dead").any()]
        ]

    def _in_session(self, beta, sex, trip, caught, lost):
        def link(name, is_marked):
            own = beta[name] + beta.get(f"{name}.session{trip + 1}", 0) + is_marked * beta.get(f"{name}.bTRUE", 0)
            return np.exp(own + beta.get(f"{name}.sex{sex}", 0))

        chance, is_marked = 1.0, False
        for night in range(NIGHTS):
            hazard = link("lambda0", is_marked) * np.exp(-SQUARED / (2 * link("sigma", is_marked) ** 2))
            total = hazard[self.is_set[trip]].sum(axis=0)
            if (trip, night) not in caught:
                chance = chance * np.exp(-total)
                continue
            trap, is_marked = caught[trip, night], True
            if trap is None or self.detector == "multi":
                chance = chance * -np.expm1(-total) * (1 if trap is None else hazard[trap] / total)
            else:
                chance = (
                    chance * np.exp(-total) * (hazard[trap] if self.detector == "count" else np.expm1(hazard[trap]))
                )
            if lost and (trip, night) == max(caught):
                break
        return chance

    def rates(self, beta, sex):
        def link(name):
            return np.array([beta[name] + beta.get(f"{name}.session{n}", 0) for n in (1, 2, 3)]) + beta.get(
                f"{name}.sex{sex}", 0
            )

        phi = expit(link("phi"))
        return phi, np.exp(link("lambda")) if "lambda" in beta else phi + np.exp(link("f"))

    def _chance(self, beta, sex, caught, lost):
        """Summed over the cells. With nothing caught, it is the chance of being caught at all."""
        survives, grows = (rate**MONTHS for rate in self.rates(beta, sex))
        present = np.append(1, np.cumprod(grows))
        enters = np.append(1, present[1:] - present[:-1] * survives)
        by_trip = [self._in_session(beta, sex, trip, caught, lost) for trip in range(4)]
        trips, total = [trip for trip, _ in caught], 0
        for entry, leaving in product(range(min(trips, default=3) + 1), range(max(trips, default=0), 4)):
            if entry <= leaving and not (lost and leaving > max(trips)):
                stays = survives[entry:leaving].prod() * (1 if lost or leaving == 3 else 1 - survives[leaving])
                seen = np.prod(by_trip[entry : leaving + 1], axis=0)
                total += enters[entry] * stays * (seen if caught else 1 - seen).sum()
        return total * np.exp(beta.get(f"pmix.sex{sex}", 0))

    def __call__(self, beta):
        sexes = "fm" if "pmix.sexm" in beta else "?"
        at_all = sum(self._chance(beta, sex, {}, False) for sex in sexes)
        return sum(
            np.log(
                sum(self._chance(beta, sex, caught, lost) for sex in (known if known and sexes != "?" else sexes))
                / at_all
            )
            for caught, known, lost in self.animals
        )


def fitted(model, traps, sheet, **options):
    result = spatialcr.survival(traps, sheet, mask=CELLS, model=model, detection="hazard-halfnormal", **options)
    return result, pd.DataFrame(result.details["coefficients"]).set_index("name")


@pytest.mark.parametrize(
    ("model", "detector"),
    [
        ("lambda0 ~ b; sigma ~ session", "multi"),
        ("phi ~ sex; f ~ sex + session; sigma ~ sex", "multi"),
        ("phi ~ session; lambda ~ 1", "multi"),
        ("f ~ 1", "proximity"),
        ("f ~ 1", "count"),
    ],
)
def test_the_maximum_is_that_of_the_sum_over_entry_and_exit(model, detector):
    traps, sheet = untidy()
    book, (result, found) = ByTheBook(traps, sheet, detector), fitted(model, traps, sheet, detector=detector)
    assert (sheet.fate == "dead").sum() > 2 and found.se.max() < 3
    assert result.details["log_likelihood"] == pytest.approx(book(dict(found.beta)), abs=0.005)
    for seed in (1, 2):
        step = 0.01 * found.se * np.random.default_rng(seed).choice([-1, 1], len(found))
        slope_in_se = (book(dict(found.beta + step)) - book(dict(found.beta - step))) / 0.02
        assert abs(slope_in_se) < 0.03


def test_standard_errors_and_density_follow_from_that_likelihood():
    traps, sheet = untidy()
    book, (result, found) = ByTheBook(traps, sheet), fitted("f ~ 1", traps, sheet)
    steps, top = 0.01 * np.eye(4), book(dict(found.beta))

    def curvature(step):
        return book(dict(found.beta + step)) + book(dict(found.beta - step)) - 2 * top

    own = [curvature(step) for step in steps]
    hessian = np.diag(own)
    for one, other in zip(*np.triu_indices(4, 1)):
        hessian[one, other] = hessian[other, one] = (curvature(steps[one] + steps[other]) - own[one] - own[other]) / 2
    assert found.se.tolist() == pytest.approx(np.sqrt(np.diag(np.linalg.inv(-hessian / 0.01**2))), rel=0.01)
    missed = [book._in_session(dict(found.beta), "?", trip, {}, False) for trip in range(4)]
    expected = sheet.groupby("session").animal.nunique() / [(1 - one).sum() * 15**2 / 1e4 for one in missed]
    assert [row.estimate for row in result.estimates if row.parameter == "density"] == pytest.approx(
        [*expected], rel=1e-3
    )


@pytest.mark.parametrize("model", ["f ~ 1", "lambda ~ 1"])
def test_recruitment_at_its_bound_has_the_limit_of_the_profile_likelihood(model):
    traps = pd.concat(TRAPS.assign(session=trip) for trip in (1, 2, 3, 4))
    sheet = captures(TRAPS, DAYS, Population(12, 0.8, 0.0, lambda0=0.25, sex="f"), 4, NIGHTS)
    result, found = fitted(model, traps, sheet)
    row = next(row for row in result.estimates if row.parameter == "recruitment")
    assert row.estimate < 0.001 and row.se is None and row.lower == 0
    book, others = ByTheBook(traps, sheet), found.beta[["lambda0", "phi", "sigma"]]

    def deviance(beta):
        return 2 * (result.details["log_likelihood"] - book({**dict(zip(others.index, beta)), "f": np.log(row.upper)}))

    assert minimize(deviance, others, method="L-BFGS-B", options={"ftol": 1e-3}).fun == pytest.approx(1.96**2, rel=0.05)
    growth = next(row for row in result.estimates if row.parameter == "growth")
    assert growth.upper > growth.estimate + row.upper
