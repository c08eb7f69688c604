"""The figure that leads must not move, or lose a part of the study, in silence."""

import pandas as pd
import pytest
from builders import codes, many_grids, small_study

import spatialcr


def test_a_stray_waypoint_is_named_and_is_no_replicate_grid():
    traps, captures = small_study()
    clean = spatialcr.estimate(traps, captures, method="secr")
    with_a_car = pd.concat([traps, pd.DataFrame([{"trap": "CAR", "x": 170.0, "y": 30.0}])])
    result = spatialcr.estimate(with_a_car, captures, method="secr")
    assert "stray-trap" not in codes(clean)
    assert ['"CAR"' in one.message for one in result.findings if one.code == "stray-trap"] == [True]
    assert "grids" not in result.headlines[0].detail
    leading, expected = (float(one.headlines[0].text.split()[0]) for one in (result, clean))
    assert leading == pytest.approx(expected, rel=0.06)  # The trap samples a little ground, and catches nothing.


def test_a_session_that_is_left_out_for_an_error_is_named_in_the_headline():
    study = many_grids([40, 40, 40], trips=1)
    captures = study["captures"].reset_index(drop=True).assign(fate="released")
    assert "left out" not in spatialcr.estimate(**{**study, "captures": captures}, method="secr").headlines[0].detail
    captures.loc[captures.animal.duplicated(keep="last").idxmax(), "fate"] = "dead"
    result = spatialcr.estimate(**{**study, "captures": captures}, method="secr")
    assert "Session G0-0 is left out" in result.headlines[0].detail
