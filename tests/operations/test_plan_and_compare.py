"""plan against closed forms, the papers' tables and simulation; compare's scores; and the recommended estimate."""

import re
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from builders import LIVE, ROOT, cli, cli_json, codes, small_study

import spatialcr
from spatialcr.methods.catalogue import METHODS
from spatialcr.operations.presets import preset
from spatialcr.simulation.planning import grids_needed, sampling_intensity

GRID = spatialcr.layout(rows=9, columns=9).traps


@pytest.mark.parametrize("detector", ["multi", "proximity"])
def test_expected_catch_of_lone_traps(detector):
    traps = spatialcr.layout(rows=3, columns=3, spacing=200).traps
    plan = spatialcr.plan(traps, density=100, sigma=10, g0=0.3, nights=2, detector=detector)
    nightly, (whole,) = 9 * 0.01 * 0.3 * 2 * np.pi * 100, plan.expected
    assert (whole.captures, whole.recaptures) == pytest.approx((2 * nightly, 0.3 / 2 * nightly), rel=0.002)
    assert "wide-spacing" in codes(plan)


def test_the_nights_and_the_spacing_that_it_advises_do_what_it_says():
    options = {"density": 40, "sigma": 18, "g0": 0.03, "target_cv": 0.13}
    advice = cli_json("plan", LIVE / "traps.gpkg", "--density=0.5")
    assert advice["nights_needed"] is None and "few-expected" in {finding["code"] for finding in advice["findings"]}
    advice = spatialcr.plan(GRID, **options, nights=3).to_dict()
    cvs = [spatialcr.plan(GRID, **options, nights=advice["nights_needed"] + more).expected[0].cv for more in (-2, 1)]
    assert cvs[0] > 0.13 > cvs[1]
    advice = spatialcr.plan(GRID, density=20, sigma=25).to_dict()
    wider = spatialcr.layout(rows=9, columns=9, spacing=advice["better_spacing"]["spacing_m"]).traps
    assert spatialcr.plan(wider, density=20, sigma=25).expected[0].cv < 0.8 * advice["expected"][0]["cv"]


def test_tables_2_1_and_2_3():
    for population, petersen, jolly in (
        (5, 0.987, 0.923),
        (100, 0.828, 0.682),
        (300, 0.667, 0.499),
        (500, 0.580, 0.402),
    ):
        found = [sampling_intensity(population, 0.05, method) for method in ("petersen", "jolly")]
        assert found == pytest.approx([petersen, jolly], abs=0.001)
    assert [grids_needed(*cell) for cell in ((1, 1), (1, 15), (3, 20), (50, 500), (500, 1000))] == [
        3,
        625,
        123,
        278,
        11,
    ]
    sizes = spatialcr.plan(GRID, density=4, population=100, density_range=25).to_dict()["sample_sizes"]
    assert (sizes["petersen_sample"], sizes["jolly_sample"], sizes["grids"]) == (83, 68, 109)


@pytest.mark.slow
def test_scores_follow_from_the_replicates_on_any_number_of_cores(tmp_path):
    options = {"vary": ["density=3,30", "g0=0.1,0.2"], "sigma": 12, "method": ["strip:m0", "secr"], "replicates": 12}
    comparison = spatialcr.compare(GRID, **options, workers=1, out=tmp_path)
    assert (
        comparison.to_dict() == spatialcr.compare(GRID, **options, workers=2).to_dict() and len(comparison.scores) == 8
    )
    runs, score = pd.read_csv(tmp_path / "replicates.csv"), comparison.scores[0]
    own = runs[(runs.scenario == "density 3, g0 0.1") & (runs.method == "strip:m0")]
    error = own.estimate.dropna() - 3
    assert 0 < score["no_estimate"] == pytest.approx(1 - len(error) / 12)
    assert (score["deviation"], score["chi_squared"]) == pytest.approx((error.mean(), (error**2 / 3).mean()))
    assert (score["percent_bias"], score["rmse_percent"]) == pytest.approx(
        (error.mean() / 0.03, np.sqrt((error**2).mean()) / 0.03)
    )
    assert score["percent_bias_se"] == pytest.approx(error.std() / 0.03 / np.sqrt(len(error)))
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 2


def test_the_papers_experiments():
    experiments = {(one.name, one.behaviour.removal): one for one in preset("scott-1978")}
    assert len(experiments) == 2 * (18 + 27)
    stable, changing = experiments["stable 11", True], experiments["changing 19", False]
    assert (stable.density_per_ha, 1.96 * stable.behaviour.sigma, stable.design.occasions) == pytest.approx(
        (8.1, 44, 14)
    )
    assert (10 * changing.behaviour.births, (1 - changing.behaviour.deaths) ** 10) == pytest.approx((0.5, 0.28))
    assert experiments["changing 14", False].behaviour.births == 0
    scores = pd.DataFrame(cli_json("compare", "--preset", "scott-1978", "--replicates", 2, "--workers", 1)["scores"])
    assert scores.groupby("method").size().to_dict() == dict.fromkeys(["em-r", "em2", "hayne", "jolly", "lincoln"], 45)
    dying = (
        scores[scores.scenario.isin([f"changing {number}" for number in (25, 26, 27)])]
        .groupby("method")
        .percent_bias.mean()
    )
    assert dying["hayne"] > dying["jolly"] + 20


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "either a layout"),
        (["--preset", "validation", "--sigma", "9"], "Leave out --sigma"),
        ([LIVE / "traps.gpkg", "--vary", "seed=1,2"], "These can vary"),
        ([LIVE / "traps.gpkg", "--vary", "g0=0.1,7"], "0.001 to 0.99"),
        ([LIVE / "traps.gpkg", "--method", "guess"], "The methods are"),
        ([LIVE / "traps.gpkg", "--replicates", "99999"], "2 to 10000"),
    ],
)
def test_what_compare_refuses(flags, words):
    result = cli("compare", *flags)
    assert result.exit_code == 2 and words in result.stderr


def test_each_warning_of_bias_quotes_the_published_table():
    table = [
        [cell.strip(" `") for cell in line.split("|")]
        for line in (ROOT / "docs/validation.md").read_text(encoding="utf-8").splitlines()
    ]
    cautions = {name: getattr(import_module(method.module), "CAUTION", None) for name, method in METHODS.items()}
    cautions["em2"] = cautions.pop("dense-line")
    del cautions["secr"], cautions["secr-auto"]
    for method, caution in cautions.items():
        biases = [cell.split()[0] for row in table if row[2:3] == [method] for cell in row if "±" in cell]
        published = {abs(round(float(bias))) for bias in biases}
        assert {*map(int, re.findall(r"(\d+)%", caution))} <= published and "%" in caution
    findings = spatialcr.estimate(*small_study(), method="strip").findings
    assert [finding.message for finding in findings if finding.code == "method-bias"] == [f"strip: {cautions['strip']}"]


def test_the_spacing_is_the_grids_and_not_the_lines():
    assert spatialcr.plan(spatialcr.layout("assessment-lines", rows=5).traps).to_dict()["spacing_m"] == pytest.approx(
        15
    )
