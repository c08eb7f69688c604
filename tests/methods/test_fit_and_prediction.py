"""Study, then FittedModel, then estimates: one path for every method and every figure."""

import pickle
import sys
import types
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
from builders import LIVE, small_study

import spatialcr
from spatialcr.classic.parts.area import by_habitat, result_for
from spatialcr.estimators.interval import Value
from spatialcr.inference.units import cells_of
from spatialcr.methods.catalogue import METHODS, Method, Needs
from spatialcr.methods.run import analyse_together, run_method
from spatialcr.methods.settings import Settings
from spatialcr.read.assembly.study import read_study
from spatialcr.read.inputs import StudyInputs


@pytest.fixture(scope="module")
def study():
    return read_study(
        StudyInputs(traps=LIVE / "traps.gpkg", captures=LIVE / "captures.csv", habitat=LIVE / "habitat.gpkg")
    )


@pytest.mark.parametrize("method", ["strip", "secr"])
def test_a_result_sent_to_another_process_has_no_captures_and_its_classes_add_up(study, method):
    (result,) = run_method(METHODS[method], study, Settings())
    sent = pickle.dumps(result)
    assert b"Captures" not in sent
    whole, *classes = pickle.loads(sent).estimates
    assert whole == result.estimates[0]
    assert len(classes) > 1
    assert sum(row.abundance for row in classes) == pytest.approx(whole.abundance)


def test_a_spatial_model_outlives_its_fit_and_predicts_beyond_the_sampled_area(study):
    (result,) = run_method(METHODS["secr"], study, Settings(method=["secr"]))
    model = pickle.loads(pickle.dumps(result.fit.model))
    (session,), (unit,) = study.sessions, model.units
    far = replace(cells_of(["forest"]), xy=session.traps.xy.min(axis=0, keepdims=True) - 250)
    (density,) = model.predictor.predict(unit, far).values(0.95)
    (row,) = [row for row in result.estimates if row.habitat == "forest"]
    assert (density.estimate, density.upper) == pytest.approx((row.density_per_ha, row.upper))


def test_the_row_the_raster_and_the_total_agree_where_density_slopes(tmp_path):
    traps, captures = small_study(density=90)
    captures = captures[captures.animal.map(captures.groupby("animal").trap.first()).isin(traps.trap[traps.x > 15])]
    place = {"width": 300, "height": 300, "transform": rasterio.Affine(4, 0, -600, 0, -4, 600)}
    with rasterio.open(tmp_path / "east.tif", "w", count=1, dtype="float32", **place) as raster:
        raster.write(np.mgrid[-150:150, -150:150][1].astype("float32") / 25, 1)
    options = {"method": "secr", "model": "D ~ east", "covariate": tmp_path / "east.tif"}
    analysis = spatialcr.estimate(traps, captures, **options, out=tmp_path / "result")
    (row,) = analysis.estimates
    with rasterio.open(tmp_path / "result/density.tif") as raster:
        density = raster.read(1, masked=True)
        assert density.max() > 2 * density.min()
        assert density.sum() * raster.res[0] ** 2 / 1e4 == pytest.approx(row.abundance, rel=0.005)
    region = f"{tmp_path / 'result/result.gpkg'}:effective_area"
    total = spatialcr.estimate(traps, captures, **options, region=region).estimates[0].details["region"]
    assert (total["abundance"], total["upper"]) == pytest.approx((row.abundance, row.upper * row.area_ha))


def test_a_new_method_is_one_module_and_one_row(study, monkeypatch):
    def fit_session(survey):
        result = result_for(survey, survey.perimeter, None)
        return by_habitat(survey, result, Value.exact(len(survey.grid.animals) / result.area.ground.area_ha))

    monkeypatch.setitem(sys.modules, "head_count", types.SimpleNamespace(fit_session=fit_session))
    monkeypatch.setitem(
        METHODS, "head-count", Method("head-count", "head_count", Needs.GRID, rank=-1, is_validated=True)
    )
    (result,) = analyse_together(study, Settings())
    whole, *classes = result.recommended.estimates
    assert (whole.method, whole.abundance) == ("head-count", pytest.approx(len(study.sessions[0].animals)))
    assert len(classes) > 1 and result.recommended.layer("strata")


def visits(dates):
    """A study of the grids and first nights given."""
    traps, captures = small_study()
    every_trap, every_capture = [], []
    for number, (grid, date) in enumerate(dates, start=1):
        every_trap.append(traps.assign(session=number, x=traps.x + 1000 * grid))
        nights = {} if date is None else {"date": pd.Timestamp(date) + pd.to_timedelta(captures.occasion, "D")}
        every_capture.append(captures.assign(session=number, **nights))
    return read_study(StudyInputs(traps=pd.concat(every_trap), captures=pd.concat(every_capture)))


def test_a_study_knows_its_grids_and_periods():
    undated = visits([(1, None), (1, None), (2, None), (2, None), (1, None)])
    assert [(one.grid, one.period) for one in undated.sessions][1:4] == [
        ("Grid 1", "2"),
        ("Grid 2", "1"),
        ("Grid 2", "2"),
    ]
    assert (undated.grids, undated.periods) == (["Grid 1", "Grid 2"], ["1", "2", "3"])
    spring, autumn = [(1, "2024-04-01"), (2, "2024-04-08")], [(3, "2024-09-01"), (2, "2024-09-08"), (1, "2024-09-15")]
    assert [one.period for one in visits(autumn + spring).sessions] == ["2", "2", "2", "1", "1"]
