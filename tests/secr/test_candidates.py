"""The default's candidates are compared on equal terms, and the columns of the traps are among them."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from builders import codes, design, grid_xy, small_study, trap_frame, whole
from staggered import cameras

import spatialcr
from spatialcr.geometry.habitat import Habitat
from spatialcr.secr.likelihood import block
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet


def models_of(result):
    (fit,) = [fit for fit in result.fits if fit.method == "secr-auto"]
    return {model.allows_for: model for model in fit.models}


@pytest.mark.parametrize("seed", range(6))
def test_a_sex_of_random_values_gains_no_more_than_chance_gives(seed):
    traps, captures = small_study(seed, rows=9, columns=9)
    sexes = np.random.default_rng(seed).choice(["f", "m", ""], 999, p=[0.45, 0.45, 0.1])
    models = models_of(
        spatialcr.estimate(traps, captures.assign(sex=sexes[pd.factorize(captures.animal)[0]]), method="secr-auto")
    )
    # Twice the gain is chi-squared on two degrees of freedom, which passes 13.8 once in a thousand times.
    assert -0.1 < models["sex"].log_likelihood - models["constant"].log_likelihood < 6.9
    assert models["sex"].coefficients == models["constant"].coefficients + 2


def with_two_types(shares, seed=1):
    """Baited traps catch four times as well, and a smaller share is baited on each trip. Density stays 30 per ha."""
    rng, plan, traps, captures = np.random.default_rng(seed), design(grid_xy(10, 10), 4), [], []
    for trip, share in enumerate(shares):
        is_baited = rng.random(100) < share
        effort = plan.effort * np.where(is_baited, 4, 1)[:, None]
        sheet = capture_sheet(trap(replace(plan, effort=effort), 30, Behaviour(sigma=10, g0=0.05), rng).session)
        traps.append(trap_frame(plan).assign(session=trip, Lure=np.where(is_baited, "fish", "plain")))
        captures.append(sheet.assign(session=trip))
    return {"traps": pd.concat(traps, ignore_index=True), "captures": pd.concat(captures), "occasions": 4}


def test_two_types_of_trap_whose_mix_changes():
    result = spatialcr.estimate(**with_two_types([0.8, 0.5, 0.2, 0.05]), method="secr-auto")
    (fit,) = result.fits
    (effect,) = [one for one in fit.coefficients if one.name == "g0.lureplain"]
    assert abs(effect.beta + math.log(4)) < 3 * effect.se
    assert all(row.lower < 30 < row.upper for row in result.estimates)
    peaks = [row.details["g0"]["estimate"] for row in result.estimates]
    assert peaks[0] > 2 * peaks[-1]


def test_columns_that_were_not_tried_are_named_and_change_nothing(tmp_path):
    traps, captures = small_study(rows=9, columns=9)
    plain = spatialcr.estimate(traps, captures, method="secr-auto")
    columns = {
        "shelter": traps.trap + "!",
        "row_number": traps.y / 10,
        "litter": np.where(traps.index > 3, traps.index % 7, np.nan),
    }
    result = spatialcr.estimate(
        traps.assign(**columns, crew="A", b=traps.index % 2, fid=traps.index * 37 % 81),
        captures,
        method="secr-auto",
        out=tmp_path,
    )
    assert whole(result, "secr-auto").density_per_ha == whole(plain, "secr-auto").density_per_ha
    assert result.fits[0].columns_not_tried == {
        "b": "a formula gives its name another meaning",
        "litter": "some traps have no value",
        "shelter": "it has over 12 values",
        "row_number": "it only follows the traps' places",
    }
    assert "shelter, since it has over 12 values" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_of_many_columns_those_that_go_with_the_catch_are_tried_whatever_their_names_or_order():
    study, rng = with_two_types([0.5]), np.random.default_rng(2)
    noise = {name: rng.normal(size=100) for name in ("aa", "bb", "cc", "dd", "ee")}
    result = spatialcr.estimate(**{**study, "traps": study["traps"].assign(**noise)}, method="secr-auto")
    assert "lure" in result.fits[0].model
    assert len(result.fits[0].columns_not_tried) == 3
    renamed = study["traps"].assign(**dict(zip(("zz", "yy", "xx", "ww", "vv"), noise.values())))
    renamed = renamed.replace({"fish": "z", "plain": "a"}).iloc[::-1, ::-1]
    again = spatialcr.estimate(**{**study, "traps": renamed}, method="secr-auto")
    assert again.estimates[0].density_per_ha == pytest.approx(result.estimates[0].density_per_ha, rel=1e-3)


@pytest.mark.parametrize("detector", ["multi", "proximity", "count"])
@pytest.mark.parametrize("model", ["g0 ~ T", "g0 ~ T + bk; sigma ~ b"])
def test_a_trend_over_a_long_series_is_that_of_every_nights_own_hazard(detector, model, monkeypatch):
    study = cameras(1, rows=4, columns=4, days=30, g0=0.2, per_km2=0.8)
    captures = study["captures"]
    is_kept = np.random.default_rng(1).random(len(captures)) < np.exp(-captures.occasion / 10)
    study["captures"] = captures[is_kept].drop_duplicates(["animal", "occasion"])
    options = {"detector": detector, "method": "secr", "model": model, "buffer": 4000, "cell_size": 600}
    interpolated = spatialcr.estimate(**study, **options).fits[0]
    monkeypatch.setattr(block, "_LONG_SERIES", 1000)
    exact = spatialcr.estimate(**study, **options).fits[0]
    assert next(one.beta for one in exact.coefficients if one.name == "g0.T") < -0.05
    assert interpolated.log_likelihood != exact.log_likelihood
    assert interpolated.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-3)
    for one, other in zip(interpolated.coefficients, exact.coefficients):
        assert (one.beta, one.se) == pytest.approx((other.beta, other.se), rel=1e-3, abs=1e-5)


def with_unlike_sexes(seed):
    """Fifteen per ha of each. The males range two and a half times as far."""
    rng, plan, sheets = np.random.default_rng(seed), design(grid_xy(9, 9, 25), 4), []
    for sex, sigma_m in (("F", 12), ("M", 30)):
        sheet = capture_sheet(trap(plan, 15, Behaviour(sigma=sigma_m, g0=0.12), rng).session)
        sheets.append(sheet.assign(animal=sex + sheet.animal.astype(str), sex=sex))
    return trap_frame(plan), pd.concat(sheets, ignore_index=True)


@pytest.mark.parametrize("seed", range(4))
def test_sexes_that_differ_greatly_are_kept_apart(seed):
    result = spatialcr.estimate(*with_unlike_sexes(seed), method="secr-auto")
    assert "sex" in result.fits[0].model
    assert abs(result.estimates[0].density_per_ha - 30) < 3 * result.estimates[0].se


def test_the_spelling_of_the_sexes_does_not_matter_and_an_odd_value_is_unknown():
    traps, captures = with_unlike_sexes(1)
    number, is_odd = pd.factorize(captures.animal)[0], captures.animal == captures.animal[0]
    tidy = spatialcr.estimate(traps, captures.assign(sex=captures.sex.mask(is_odd, "")), method="secr-auto")
    untidy = captures.sex.where(number % 3 > 0, captures.sex.map({"F": "female", "M": "Male"})).mask(is_odd, "M?")
    result = spatialcr.estimate(traps, captures.drop(columns="sex").assign(Gender=untidy), method="secr-auto")
    assert result.estimates[0].density_per_ha == pytest.approx(tidy.estimates[0].density_per_ha, rel=1e-3)
    assert ['"M?"' in one.message for one in result.findings if one.code == "sex-unknown"] == [True]
    assert "sex-not-tried" in codes(spatialcr.estimate(traps, captures.assign(sex=number % 5), method="secr-auto"))


def halves(west, east):
    """Each half of a grid has its own density and its own hazard, and the traps' column "side" tells them apart."""
    rng, plan = np.random.default_rng(3), design(grid_xy(10, 12), 5)
    is_west, cover = plan.traps.xy[:, 0] < 55, shapely.box(-99, -99, 299, 299)
    habitat = Habitat({"w": shapely.box(-99, -99, 55, 299), "e": shapely.box(55, -99, 299, 299)}, cover)
    plan = replace(plan, habitat=habitat, effort=plan.effort * np.where(is_west, west[1], east[1])[:, None])
    session = trap(plan, {"w": west[0], "e": east[0]}, Behaviour(sigma=8, g0=0.1), rng).session
    return trap_frame(plan).assign(side=np.where(is_west, "Ann", "Bob")), capture_sheet(session)


def test_a_column_in_blocks_is_tried_only_if_the_recaptures_differ():
    (richer,) = spatialcr.estimate(*halves((120, 2), (30, 2)), method="secr-auto").fits
    assert "may stand for density" in richer.columns_not_tried["side"]
    traps, captures = halves((70, 4), (70, 1))
    assert "side" in spatialcr.estimate(traps, captures, method="secr-auto").fits[0].model
    baited = traps.drop(columns="side").assign(baited=1 * (traps.side == "Ann"))
    assert "baited" in spatialcr.estimate(baited, captures, method="secr-auto").fits[0].model


def test_a_column_that_matters_and_is_often_blank_is_warned_of():
    study = with_two_types([0.5, 0.5])
    assert "trap-column-blank" not in codes(spatialcr.estimate(**study, method="secr-auto"))
    study["traps"].loc[::3, "Lure"] = ""
    assert "trap-column-blank" in codes(spatialcr.estimate(**study, method="secr-auto"))
