"""Covariates of sessions and occasions, classes, full traps and the test of fit, on simulated studies."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import LIVE_ARGS, cli, codes, design, grid_xy, reason, small_study, trap_frame, whole
from scipy import stats

import spatialcr
from spatialcr.read.assembly.study import read_study
from spatialcr.read.inputs import StudyInputs
from spatialcr.secr.fitting.filling import with_open_time
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

MOON = np.array([0.0, 1.0, 0.2, 0.8])


def secr(*files, **options):
    return spatialcr.estimate(*files, method="secr", **options)


def coefficients(row):
    return {one["name"]: (one["beta"], one["se"]) for one in row.details["coefficients"]}


def is_near(row, name, truth):
    beta, se = coefficients(row)[name]
    return abs(beta - truth) < 2.6 * se < abs(truth)


@pytest.fixture(scope="module")
def study():
    """Four grids in three years. Log density rises by 0.4 for each unit of rain, and the moon cuts the hazard.

    There are twice as many females as males, whose sigma is half as large again. One animal in five is of unknown sex.
    """
    rng, traps, captures, sessions = np.random.default_rng(1), [], [], []
    plan = replace(design(grid_xy(7, 7), nights=4), effort=np.tile(np.exp(-0.8 * MOON), (49, 1)))
    for grid in range(4):
        traps.append(
            trap_frame(plan).assign(grid=f"G{grid}", x=lambda own, grid=grid: own.x + 700 * grid, burnt=grid % 2)
        )
        for year in range(3):
            name, rain = f"G{grid}-{year}", rng.uniform(0, 2)
            sessions.append({"session": name, "grid": f"G{grid}", "period": 2020 + year, "Rain (cm)": rain, "one": 1})
            for sex, density, sigma in (("f", 30, 8), ("m", 15, 12)):
                sheet = capture_sheet(
                    trap(plan, density * np.exp(0.4 * rain), Behaviour(sigma=sigma, g0=0.25), rng).session
                )
                known = np.where(sheet.animal.str[1:].astype(int) % 5, sex, "")
                captures.append(sheet.assign(animal=sex + sheet.animal, sex=known, session=name, grid=f"G{grid}"))
    return {
        "traps": pd.concat(traps),
        "captures": pd.concat(captures),
        "session_covariates": pd.DataFrame(sessions),
        "occasion_covariates": pd.DataFrame({"night": range(1, 5), "moon": MOON}),
    }


@pytest.fixture(scope="module")
def true_model(study):
    return secr(
        **study, mixture="sex", model="D ~ rain_cm + sex; lambda0 ~ moon; sigma ~ sex", detection="hazard-halfnormal"
    )


def test_every_kind_of_covariate_is_recovered(true_model):
    row = true_model.estimates[0]
    assert row.details["sessions_fitted"] == 12
    truth = {"D.rain_cm": 0.4, "D.sexm": -np.log(2), "lambda0.moon": -0.8, "sigma.sexm": np.log(1.5)}
    assert all(is_near(row, name, value) for name, value in truth.items())


@pytest.mark.slow
def test_the_classes_add_up_and_are_shown(true_model, tmp_path):
    table = (
        true_model.to_frame().fillna({"group": "all"}).pivot(index="session", columns="group", values="density_per_ha")
    )
    np.testing.assert_allclose(table["f"] + table["m"], table["all"])
    true_model.write(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<b>Density by rain_cm</b>") == page.count("<b>Density by sex</b>") == 1 and "secr: m" in page


def test_an_effect_is_drawn_as_the_coefficients_give_it(true_model):
    (plot, _), found = true_model._results[0][1].methods[0].fit.effects, coefficients(true_model.estimates[0])
    (line,), (level, slope, males) = plot.series, (found[name][0] for name in ("D", "D.rain_cm", "D.sexm"))
    np.testing.assert_allclose(line.y, np.exp(level + slope * line.x) * (1 + np.exp(males)))
    assert (line.lower < line.y).all() and (line.y < line.upper).all()


def test_the_mean_of_a_model_that_ties_the_grids_together_covers_the_truth(true_model, study):
    truth = (45 * np.exp(0.4 * study["session_covariates"]["Rain (cm)"])).mean()
    assert true_model.habitat_means[0].lower < truth < true_model.habitat_means[0].upper


def test_a_sex_ratio_for_each_session_is_the_same_model_either_way(study):
    some = {**study, "session": ["G0-0", "G1-1", "G2-2"], "mixture": "sex", "buffer": 50, "cell_size": 6}
    by_density, by_share = (
        secr(**some, model=f"{text}; sigma ~ sex") for text in ("D ~ session * sex", "D ~ session; pmix ~ session")
    )
    assert by_density.estimates[0].details["aicc"] == pytest.approx(by_share.estimates[0].details["aicc"], abs=0.01)
    males = [row.density_per_ha * row.details["classes"][1]["share"]["estimate"] for row in by_share.estimates]
    assert [row.density_per_ha for row in by_density.estimates if row.group == "m"] == pytest.approx(males, rel=1e-3)


def test_classes_alone_have_their_own_density_and_detection_under_each_group(study):
    captures = study["captures"].query("session == 'G0-0'").assign(species="PELE")
    rows = secr(study["traps"].query("grid == 'G0'"), captures, mixture="Sex", by="species").estimates
    assert [row.group for row in rows] == ["PELE", "PELE f", "PELE m"]
    assert rows[0].details["model"] == "D ~ sex; g0 ~ sex; sigma ~ sex"


def test_a_sessions_own_density_is_the_same_with_and_without_a_coefficient(study):
    """On one grid, each period is a session, but D ~ period takes the long way."""
    some = {**study, "session": ["G0-0", "G0-1", "G0-2"], "buffer": 50, "cell_size": 6, "interval": "profile"}
    short, long = (secr(**some, model=f"D ~ {name} + x").estimates for name in ("session", "period"))
    for ours, theirs in zip(short, long, strict=True):
        for key in ("density_per_ha", "se", "lower", "upper"):
            assert getattr(ours, key) == pytest.approx(getattr(theirs, key), rel=2e-3)
    np.testing.assert_allclose(*([*coefficients(rows[0]).values()] for rows in (short, long)), atol=2e-3)
    assert short[0].details["aicc"] == pytest.approx(long[0].details["aicc"], abs=0.01)


def test_a_level_that_caught_nothing_gets_an_upper_limit(study):
    captures = study["captures"].query("grid != 'G0'")
    effort = study["session_covariates"][["session", "grid"]].merge(study["traps"][["grid", "trap"]])
    effort = effort.merge(pd.DataFrame({"occasion": range(1, 5), "effort": 1}), how="cross")
    rows = secr(**{**study, "captures": captures}, effort=effort, model="D ~ grid").estimates
    assert [row.density_per_ha > 0 for row in rows] == [False] * 3 + [True] * 9 and 0 < rows[0].upper < 10


def test_grids_that_were_trapped_together_each_get_a_density():
    (west, few), (east, many) = small_study(1, density=20), small_study(2, density=80)
    traps = pd.concat([west.assign(grid="west"), east.assign(grid="east", trap="E" + east.trap, x=east.x + 500)])
    captures = pd.concat([few, many.assign(trap="E" + many.trap, animal="E" + many.animal)])
    (row,) = secr(traps, captures, model="D ~ grid").estimates
    assert coefficients(row)["D.gridwest"][0] == pytest.approx(
        np.log(few.animal.nunique() / many.animal.nunique()), abs=0.01
    )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("D ~ one", "D.one is constant"),
        ("D ~ grid + burnt", "D.burnt is confounded with D.gridG1 and D.gridG3"),
        ("D ~ session + rain_cm", "D.rain_cm is constant within each session"),
        ("D ~ period; g0 ~ t + moon", "g0.moon is confounded with g0.t2, g0.t3 and g0.t4"),
        ("D ~ period; g0 ~ b:B", "never occur together"),
    ],
)
def test_a_covariate_that_cannot_be_estimated_is_named(study, model, words):
    analysis = secr(**study, model=model)
    assert not analysis.estimates and all(words in row.reason for row in analysis.skipped)


def test_a_missing_covariate_names_its_session_or_occasion(study):
    with pytest.raises(spatialcr.InputError, match='"rain_cm" is missing for session "G0-0"'):
        secr(**{**study, "session_covariates": study["session_covariates"][1:]}, model="D ~ rain_cm")
    short = {**study, "occasion_covariates": study["occasion_covariates"][:3], "session": "G1-1"}
    assert 'missing for occasion 4 of session "G1-1"' in reason(secr(**short, model="g0 ~ moon"), "secr")
    with pytest.raises(spatialcr.InputError, match='character 5. The nearest is "rain_cm"'):
        secr(**study, model="D ~ rain")
    assert "constant-covariate" in codes(secr(*small_study(), model="g0 ~ role"))


def test_occasion_covariates_are_found_by_date_and_by_session():
    traps, captures = small_study()
    dated = captures.assign(date=pd.Timestamp("2024-05-10") + pd.to_timedelta(captures.occasion, "D"))
    both = pd.concat([dated.assign(session="a"), dated.assign(session="b")]).drop(columns="occasion")
    weather = pd.DataFrame({"date": pd.date_range("2024-05-01", "2024-05-30"), "rain": range(1, 31)})
    table = pd.concat([weather, pd.DataFrame({"date": [pd.Timestamp("2024-05-12")], "rain": 0, "session": "b"})])

    def rain(**options):
        sessions = read_study(StudyInputs(traps=traps, captures=both, occasion_covariates=table, **options)).sessions
        return [session.occasion_covariates["rain"].tolist() for session in sessions]

    assert rain() == [[11, 12, 13, 14, 15], [11, 0, 13, 14, 15]]
    assert rain(occasion_days=2) == [[11.5, 13.5, 15], [5.5, 13.5, 15]]
    with pytest.raises(spatialcr.InputError, match="more than one row"):
        secr(traps, both, occasion_covariates=pd.concat([weather, weather[:1]]))


def test_a_fixed_sigma_needs_no_movement_and_is_said():
    traps, captures = small_study(3, 12, 12)
    analysis = secr(traps, captures, sigma=10)
    row = whole(analysis, "secr")
    assert row.lower < 40 < row.upper and [*coefficients(row)] == ["D", "g0"]
    assert row.details["sigma_m"] == pytest.approx({"estimate": 10, "se": 0, "lower": 10, "upper": 10})
    assert row.details["sigma_fixed"] and "sigma-fixed" in codes(analysis) and "(fixed)" in repr(analysis)
    captures["trap"] = captures.groupby("animal").trap.transform("first")
    assert whole(secr(traps, captures, sigma=10), "secr").density_per_ha == pytest.approx(40, rel=0.25)
    assert "caught twice" in reason(secr(traps, captures.drop_duplicates("animal"), sigma=10), "secr")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--average"], "--average needs several models"),
        (["--average", "--interval=profile", "--model=g0 ~ b", "--model=g0 ~ 1"], "no profile"),
        (["--sigma=9", "--model=sigma ~ b"], "can have no formula"),
        (["--model=z ~ b"], "--detection hazard-rate"),
        (["--model=pmix ~ period"], "needs --mixture"),
        (["--mixture=sx"], 'no column "sx"'),
        (["--mixture=sex", "--method=strip"], "--mixture is for secr"),
    ],
)
def test_options_that_do_not_go_together(flags, words):
    result = cli("estimate", *LIVE_ARGS, *flags)
    assert result.exit_code == 2 and words in result.stderr


def test_a_long_tail_is_reported(reference):
    files = [reference / "deermouse" / name for name in ("traps.csv", "captures.csv")]
    (finding,) = [one for one in secr(*files, detection="hazard-rate").findings if one.code == "buffer-too-narrow"]
    assert re.search(r"long tail.* \d+%", finding.message)


def test_a_full_trap_was_open_for_the_mean_of_a_truncated_wait():
    session = trap(
        design(grid_xy(10, 10), nights=1), 90, Behaviour(detector="single"), np.random.default_rng(1)
    ).session
    rate = -np.log1p(-len(session.captures) / 100)
    effort = with_open_time(session).effort[:, 0]
    assert effort[session.captures.trap] == pytest.approx(stats.truncexpon(rate, scale=1 / rate).mean())
    assert (effort == 1).sum() == 100 - len(session.captures)


def test_traps_taken_by_other_species_and_untagged_animals_count_as_full():
    traps, captures = small_study(2, 20, 20, density=150, detector="single", g0=0.15)
    kind = captures.animal.str[1:].astype(int) % 4
    captures = captures.assign(species=np.where(kind < 3, "other", "own"), animal=captures.animal.mask(kind == 0))
    single, multi = (
        [row for row in secr(traps, captures, by="species", detector=one).estimates if row.group == "own"][0]
        for one in ("single", "multi")
    )
    assert single.details["trap_saturation"] == pytest.approx(len(captures) / 2000)
    assert multi.details["g0"]["upper"] < 0.15 < single.details["g0"]["upper"]
    assert single.details["g0"]["estimate"] == pytest.approx(0.15, rel=0.15)


@pytest.mark.parametrize(
    ("behaviour", "culprit"),
    [({}, None), ({"individual_variation": 1.2}, "animals"), ({"daily_variation": 0.8}, "nights")],
)
def test_the_bootstrap_test_finds_what_the_model_lacks(behaviour, culprit):
    analysis = secr(*small_study(1, 12, 12, **behaviour), bootstrap=99)
    test = whole(analysis, "secr").details["bootstrap_test"]
    assert (test["p"] <= 0.05) == (culprit is not None)
    assert culprit is None or (test["statistics"][culprit]["p"] <= 0.05 and test["statistics"][culprit]["score"] > 0)


@pytest.mark.parametrize(
    ("behaviour", "options"),
    [
        ({"response": 3}, {"model": "g0 ~ b"}),
        ({"removal": True}, {}),
        ({"detector": "count"}, {"detector": "count", "model": "g0 ~ t + Bk"}),
        ({"detector": "single"}, {"detector": "single", "model": "sigma ~ mass"}),
    ],
)
def test_the_bootstrap_test_passes_a_model_that_holds(behaviour, options):
    traps, captures = small_study(4, 10, 10, **behaviour)
    captures = captures.assign(
        mass=captures.animal.str[1:].astype(int) % 3, fate="removed" if "removal" in behaviour else "released"
    )
    assert whole(secr(traps, captures, bootstrap=39, **options), "secr").details["bootstrap_test"]["p"] > 0.05
