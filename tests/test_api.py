"""The Python API as an editor and a notebook see it."""

import inspect
import runpy
import subprocess
import sys

import geopandas as gpd
import matplotlib
import pytest
from builders import LIVE, ROOT, cli, small_study
from matplotlib import pyplot

import spatialcr
from spatialcr.operations.catalogue import OPERATIONS

matplotlib.use("agg")
TRAPS, CAPTURES = small_study()


def test_the_signatures_are_those_of_the_options_models():
    written = runpy.run_path(str(ROOT / "tools/write_api.py"))["source"]()
    assert (ROOT / "spatialcr/api.py").read_text(encoding="utf-8") == written, "run: make api"
    for operation in OPERATIONS.values():
        function = getattr(spatialcr, operation.module)
        assert {*inspect.signature(function).parameters} == {"out", *operation.options.model_fields}
        assert all(f"{name}: " in function.__doc__ for name in operation.options.model_fields)


@pytest.mark.slow
def test_mypy_sees_a_misspelt_keyword_a_wrong_type_and_the_result(tmp_path):
    lines = [
        "import spatialcr",
        'spatialcr.estimate("t", "c", habitat_feild="x")',
        'spatialcr.estimate("t", "c", buffer="wide")',
        'spatialcr.estimate("t", "c", method=["secr", "stirp"])',
        'spatialcr.estimate("t", "c").estimates[0].density',
        'spatialcr.estimate("t", "c", habitat_field="x", method="secr", border=12, session=[1, 2], crs=4326).estimates',
        'spatialcr.simulate("t", density={"bog": 3}, out="folder").captures',
    ]
    (tmp_path / "script.py").write_text("\n".join(lines))
    flags = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent", "--config-file="]
    command = [sys.executable, "-m", "mypy", *flags, f"--cache-dir={tmp_path}", tmp_path / "script.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = {int(line.split(":")[1]): line for line in said.splitlines() if ": error:" in line}
    assert {*errors} == {2, 3, 4, 5}, said
    assert 'did you mean "habitat_field"' in errors[2]


def test_a_misspelt_keyword_is_refused_when_run():
    with pytest.raises(spatialcr.InputError, match='no option "habitat_feild". The nearest is `habitat_field`'):
        spatialcr.estimate(TRAPS, CAPTURES, habitat_feild="x")


def test_a_result_shows_itself_as_the_command_does():
    analysis = spatialcr.estimate(LIVE / "traps.gpkg", LIVE / "captures.csv", method="strip")
    printed = cli("estimate", LIVE / "traps.gpkg", LIVE / "captures.csv", "--method", "strip").stdout
    assert repr(analysis).startswith(printed) and "33% too high" in repr(analysis)
    assert f">{analysis.estimates[0].density_per_ha:.1f}</td>" in analysis._repr_html_()


def test_users_text_stays_text_in_a_notebook():
    analysis = spatialcr.estimate(TRAPS, CAPTURES.assign(kind="<script>$\\x{$\x1b"), by="kind", method="strip")
    assert "<script>" not in analysis._repr_html_() and "&lt;script&gt;" in analysis._repr_html_()
    assert "\x1b" not in repr(analysis)
    analysis.plot().figure.canvas.draw()
    pyplot.close("all")


def test_layers_are_those_of_the_geopackage(tmp_path):
    study = {name: LIVE / f"{name}.gpkg" for name in ("traps", "habitat")}
    analysis = spatialcr.estimate(**study, captures=LIVE / "captures.csv", method="strip", out=tmp_path)
    strata, stored = analysis.layer("strata"), gpd.read_file(tmp_path / "result.gpkg", layer="strata")
    assert strata.crs == stored.crs and strata.area.tolist() == pytest.approx(stored.area.tolist())
    with pytest.raises(spatialcr.InputError, match="It has traps, movements, perimeter"):
        analysis.layer("stratum")


def test_a_session_is_chosen_for_the_map():
    captures = CAPTURES.assign(session=CAPTURES.animal.str[-1].astype(int) % 3 == 0)
    analysis, axes = spatialcr.estimate(TRAPS, captures, method="naive"), pyplot.subplots()[1]
    assert analysis.plot(axes, session="True") is axes and axes.get_title("left") == "Session True"
    assert analysis.plot().get_title("left") == "Session False"
    with pytest.raises(spatialcr.InputError, match="Session True"):
        analysis.plot(session=7)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("result", "words", "has_traps"),
    [
        (lambda: spatialcr.abundance(CAPTURES), "jackknife", False),
        (lambda: spatialcr.check(TRAPS, CAPTURES), "Trap nights", True),
        (lambda: spatialcr.layout("dense-line", centre=(10, 60), crs=4326), "dense_x", True),
        (lambda: spatialcr.plan(TRAPS, sigma=10), "Recaptures", False),
        (lambda: spatialcr.simulate(TRAPS), "Simulated", True),
        (lambda: spatialcr.compare(TRAPS, method="naive", replicates=2), "naive", False),
    ],
)
def test_every_result_shows_and_draws(result, words, has_traps):
    shown = result()
    assert words in repr(shown) and words in shown._repr_html_()
    assert shown.plot().has_data()
    pyplot.close("all")
    if has_traps:
        assert {*shown.layer("traps").geom_type} == {"Point"}
