"""Our fits against those of the R package secr 5.5.0."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from builders import codes
from secr_cases import CASES, case

import spatialcr


@cache
def fitted(reference, name):
    options, expected = case(reference, name)
    return spatialcr.estimate(**options).estimates, expected


def test_every_reference_fit_is_a_case(reference):
    files = [reference / study / "expected.json" for study in ("deermouse", "possum")]
    assert {name for file in files for name in json.loads(file.read_text())["secr"]} == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_coefficients_and_their_errors(reference, name):
    rows, expected = fitted(reference, name)
    ours, theirs = (pd.DataFrame(table) for table in (rows[0].details["coefficients"], expected["coefficients"]))
    assert list(ours.name) == list(theirs.name.str.replace("forest", "habitat"))
    np.testing.assert_allclose(ours.beta, theirs.beta, atol=0.02 if "h2" in name else 0.002, rtol=0)
    if name.startswith("all sessions"):
        # The recorded 0.0778 and 0.0226 are rounding noise in R's numerical Hessian. These two are from second
        # differences of R's own log-likelihood in steps of 0.01, which reproduce its other seven within 0.1%.
        theirs.loc[7:, "se"] = [0.0386988, 0.0145743]
    np.testing.assert_allclose(ours.se, theirs.se, rtol=0.02)


@pytest.mark.parametrize("name", ["g0 ~ b", "g0 ~ bk", "g0 ~ t", "g0 ~ h2", "hazard-halfnormal"])
def test_differences_in_log_likelihood(reference, name):
    (rows, expected), (base_rows, base) = fitted(reference, name), fitted(reference, "halfnormal")
    ours = rows[0].details["log_likelihood"] - base_rows[0].details["log_likelihood"]
    assert ours == pytest.approx(expected["log_likelihood"] - base["log_likelihood"], abs=0.002)


@pytest.mark.parametrize("name", ["halfnormal", "g0 ~ b", "proximity detectors", "session 49, D ~ 1, mask.csv"])
def test_values_on_their_natural_scale(reference, name):
    rows, expected = fitted(reference, name)
    row = rows[0]
    ours = [{**vars(row), "estimate": row.density_per_ha}, row.details["g0"], row.details["sigma_m"]]
    for own, theirs in zip(ours, expected["real"]):
        for key, tolerance in (("estimate", 1e-3), ("se", 0.01), ("lower", 3e-3), ("upper", 3e-3)):
            assert own[key] == pytest.approx(theirs[key], rel=tolerance)


def test_effective_area_and_density_derived_from_the_conditional_fit(reference):
    (row,), expected = fitted(reference, "halfnormal")
    assert row.area_ha == pytest.approx(expected["effective_area_ha"], rel=1e-4)
    (row,), expected = fitted(reference, "sigma ~ sex, conditional likelihood")
    area, density = expected["derived"]
    assert row.area_ha == pytest.approx(area["estimate"], rel=1e-4)
    assert row.density_per_ha == pytest.approx(density["estimate"], rel=1e-4)
    assert row.se == pytest.approx(density["se"], rel=0.02)


def test_deer_mice_need_no_settings(reference):
    options, expected = case(reference, "halfnormal")
    analysis = spatialcr.estimate(options["traps"], options["captures"])
    (row,) = [row for row in analysis.estimates if row.recommended]
    assert row.method == "secr" and row.details["mask"]["last_change"] < 0.002
    assert row.density_per_ha == pytest.approx(expected["real"][0]["estimate"], rel=0.005)
    assert not {"buffer-too-narrow", "cells-too-large", "mask-not-settled"} & codes(analysis)


def test_possums_need_no_settings(reference):
    options, expected = case(reference, "session 49, D ~ habitat, 120 m buffer of 2.5 m cells")
    _, *classes = spatialcr.estimate(**{**options, "buffer": None, "cell_size": None}).estimates
    assert [row.habitat for row in classes] == ["beech", "nonbeech"]
    for row in classes:
        assert row.density_per_ha == pytest.approx(expected["real"][row.habitat][0]["estimate"], rel=0.01)
        assert row.se == pytest.approx(expected["real"][row.habitat][0]["se"], rel=0.02)


@pytest.mark.parametrize(
    ("east_early", "east_late", "west", "expected"),
    [(0, 1, 1, [2.267774, -2.249935, 3.098370]), (0.5, 0.5, 2, [2.147699, -1.894202, 3.104552])],
)
def test_uneven_effort(reference, east_early, east_late, west, expected):
    """R's values are from the files of ``export secr``, on a 100 m buffer of 8 m cells."""
    traps, captures = (pd.read_csv(reference / "deermouse" / name) for name in ("traps.csv", "captures.csv"))
    table = traps.merge(pd.DataFrame({"occasion": range(1, 7)}), how="cross")
    table["effort"] = np.where(table.x > 60, np.where(table.occasion <= 2, east_early, east_late), west)
    effort = table[["trap", "occasion", "effort"]]
    captures = captures.merge(effort).query("effort > 0")
    (row,) = spatialcr.estimate(traps, captures, effort=effort, method="secr", buffer=100, cell_size=8).estimates
    assert [one["beta"] for one in row.details["coefficients"]] == pytest.approx(expected, abs=0.002)
