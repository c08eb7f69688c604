"""What the data do not determine is withheld, with a remedy, in `estimate` and in `survival`."""

import math

import numpy as np
import open_studies
import pandas as pd
import pytest
from builders import design, grid_xy, many_grids, reason, small_study, trap_frame, whole

import spatialcr
from spatialcr.estimators.determined import Undetermined, check_determined
from spatialcr.estimators.interval import Value


def tiny_study(seed):
    """A few traps and animals, with captures that follow no model: piled up, scattered, or never repeated."""
    rng = np.random.default_rng([25, seed])
    rows, columns, nights = int(rng.integers(1, 6)), int(rng.integers(2, 6)), int(rng.integers(1, 7))
    traps, records = trap_frame(design(grid_xy(rows, columns))), []
    again, moves, dies = rng.choice([0, 0.1, 0.5, 1]), rng.choice([0, 0.2, 1]), rng.choice([0, 0, 0.3, 1])
    for session in range(rng.choice([1, 1, 2, 4])):
        for animal in range(rng.choice([1, 3, 5, 8, 20])):
            home, first = rng.integers(len(traps)), rng.integers(nights)
            for night in range(first, nights):
                if night == first or rng.random() < again:
                    trap = (home + rng.choice([-1, 1, columns]) * (rng.random() < moves)) % len(traps)
                    fate = "dead" if rng.random() < dies else "released"
                    tag = f"{session}-{animal}" if dies else animal
                    records.append((session + 1, tag, night + 1, traps.trap[trap], fate))
                    if fate == "dead":
                        break
    captures = pd.DataFrame(records, columns=["session", "animal", "occasion", "trap", "fate"])
    options = {
        "sigma": [None, None, 3, 15][seed % 4],
        "detector": str(rng.choice(["multi", "multi", "proximity", "count"])),
    }
    return {"traps": traps, "captures": captures, "occasions": nights, **options}


def check_sound(estimate, lower, upper):
    assert all(math.isfinite(number) for number in (estimate, lower, upper))
    assert lower <= estimate <= upper
    assert upper <= 1000 * estimate or estimate == 0


def recommended_rows(seed):
    result = spatialcr.estimate(**tiny_study(seed), method=["secr-auto", "secr"][seed % 3 == 0], workers=1)
    assert not [row for row in result.skipped if "broke down" in row.reason]
    return [row for row in result.estimates if row.recommended], result


@pytest.mark.parametrize("first", range(0, 120, 30))
def test_no_tiny_study_gets_an_absurd_density(first):
    found = 0
    for seed in range(first, first + 30):
        rows, result = recommended_rows(seed)
        for row in rows:
            check_sound(row.density_per_ha, row.lower, row.upper)
            assert math.isfinite(row.se)
        for mean in [*result.habitat_means, *result.period_means]:
            if mean.density_per_ha is not None:
                check_sound(mean.density_per_ha, mean.lower, mean.upper)
        found += bool(rows)
    assert 3 <= found <= 27


def test_no_tiny_study_gets_an_absurd_rate():
    found = 0
    for seed in range(120):
        study = tiny_study(seed)
        if study["captures"].session.nunique() > 1 and (study["captures"].fate == "released").all():
            rows = spatialcr.survival(**study, workers=1).estimates
            for row in rows:
                check_sound(row.estimate, row.lower, row.upper)
            found += bool(rows)
    assert found >= 3


@pytest.mark.parametrize(
    ("value", "fault"),
    [
        (Value(2, 1, 1, math.inf), "no upper bound"),
        (Value(2, math.nan, 1, 4), "no upper bound"),
        (Value(5, 1, 1, 4), "outside its own interval"),
        (Value(2, 600, 0, 2500), "1,000 times"),
        (Value(2, 1e-4, 1, 4), "contradicts"),
        (Value(2, 90, 1, 4), "contradicts"),
    ],
)
def test_the_rule(value, fault):
    with pytest.raises(Undetermined, match=fault):
        check_determined(value, "density")


def shrews(sessions=6):
    """Each was found dead, and as many on each night, so nothing tells what share was caught."""
    traps = trap_frame(design(grid_xy(7, 7)))
    rows = [(session, night, f"T{7 * session + night}") for session in range(1, sessions) for night in (1, 2, 3)]
    captures = pd.DataFrame(rows, columns=["session", "occasion", "trap"]).assign(fate="dead")
    effort = pd.DataFrame([(session, night, 1) for session in range(1, sessions + 1) for night in (1, 2, 3)])
    effort = effort.set_axis(["session", "occasion", "effort"], axis=1).merge(traps[["trap"]], how="cross")
    return {"traps": traps, "captures": captures.assign(animal=captures.index), "effort": effort}


def test_a_given_sigma_is_neither_advised_nor_enough_where_the_chance_of_capture_is_unknown():
    (advice,) = [one for one in spatialcr.estimate(**shrews()).findings if one.code == "no-recommendation"]
    assert "sigma" not in advice.options
    result = spatialcr.estimate(**shrews(), sigma=15)
    assert not [row for row in result.estimates if row.recommended]
    assert not [mean for mean in result.habitat_means if mean.density_per_ha is not None]
    assert "do not determine the chance of capture" in reason_of(result, "secr-auto")


def reason_of(result, method):
    return next(row.reason for row in result.skipped if row.method == method)


def test_a_g0_at_its_bound_is_withheld_and_the_remedy_works():
    rng, traps = np.random.default_rng(1), trap_frame(design(grid_xy(6, 6)))
    centres = rng.uniform(-30, 80, (48, 2))
    visits = rng.poisson(6 * np.exp(-((centres[:, None] - traps[["x", "y"]].to_numpy()) ** 2).sum(axis=2) / 200))
    animal, trap = np.nonzero(visits)
    captures = pd.DataFrame({"animal": animal + 1, "trap": traps.trap.to_numpy()[trap], "occasion": 1})
    study = {"traps": traps, "captures": captures.loc[captures.index.repeat(visits[animal, trap])], "detector": "count"}
    result = spatialcr.estimate(**study)
    assert "g0 runs to 1" in reason(result, "secr-auto")
    (advice,) = [one for one in result.findings if one.code == "no-recommendation"]
    assert advice.options == ("detection",)
    row = whole(spatialcr.estimate(**study, detection="hazard-halfnormal"), "secr-auto")
    assert row.lower < 48 / 1.21 < row.upper


def test_a_model_is_kept_when_its_rival_cannot_be_fitted():
    study = many_grids([30, 30, 15, 15], classes=("wood", "field"))
    study["captures"]["sex"] = np.array(["f", "m"])[pd.factorize(study["captures"].animal)[0] % 2]
    options = {"method": "secr", "joint": True}
    both = spatialcr.estimate(**study, **options, model=["D ~ habitat", "D ~ habitat; sigma ~ sex"])
    alone = spatialcr.estimate(**study, **options, model="D ~ habitat")
    assert [row.density_per_ha for row in both.estimates] == [row.density_per_ha for row in alone.estimates]
    assert len(both.estimates) == 8
    assert {one.code for one in both.findings} - {one.code for one in alone.findings} == {"model-failed"}


def test_a_model_is_kept_when_its_rival_lacks_a_covariate():
    traps, captures = small_study()
    captures["mass"] = np.where(captures.animal == captures.animal.iloc[0], np.nan, 20)
    result = spatialcr.estimate(traps, captures, method="secr", model=["sigma ~ 1", "sigma ~ mass"])
    assert whole(result, "secr").details["likelihood"] == "full"


TRIPS = [30] * 4


def test_survival_with_no_recapture_within_any_trip_is_withheld_and_the_remedy_works():
    traps = open_studies.lattice()
    captures = open_studies.captures(traps, TRIPS, open_studies.Population(), 1).drop_duplicates(["session", "animal"])
    result = spatialcr.survival(traps, captures)
    assert not result.estimates
    assert "no animal was caught twice within a session" in result.skipped[0].reason
    as_one = captures.assign(occasion=1, date=captures.groupby("session").date.transform("min"))
    row = next(row for row in spatialcr.survival(traps, as_one).estimates if row.parameter == "survival")
    assert row.lower < 0.7 < row.upper


def test_a_class_of_which_two_were_released_gets_no_survival():
    traps = open_studies.lattice()
    females = open_studies.captures(traps, TRIPS, open_studies.Population(sex="f"), 1)
    males = open_studies.captures(traps, TRIPS, open_studies.Population(sex="m", density=8), 2, prefix="m")
    males = males.assign(animal="m" + males.index.astype(str), fate=np.where(males.index < 2, "released", "dead"))
    result = spatialcr.survival(traps, pd.concat([females, males]), mixture="sex")
    assert {row.group for row in result.estimates if row.parameter == "survival"} == {"f"}
    reasons = {row.reason for row in result.skipped if (row.group, row.parameter) == ("m", "survival")}
    assert len(reasons) == 1
    assert "only 2 marked animals" in reasons.pop()
