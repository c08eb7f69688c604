"""Trends, contrasts and catch rates. benchmarks/bench_across.py scores their intervals."""

import datetime as dt

import numpy as np
import pandas as pd
import programmes
import pytest
from builders import codes, design, grid_xy, small_study, trap_frame
from programmes import Grid, effort_of, estimated, one, trapped

import spatialcr

TRAPS = trap_frame(design(grid_xy(5, 5, 10), 1))


def counted(counts, **columns):
    """A night of untagged captures for each (grid, date), whose catch rate is known exactly."""
    grids = list(dict.fromkeys(grid for grid, _ in counts))
    traps = pd.concat(TRAPS.assign(grid=grid, x=TRAPS.x + 1000 * place) for place, grid in enumerate(grids))
    rows = [
        {"grid": grid, "session": str(date), "date": str(date), "trap": TRAPS.trap[number % 25], "animal": ""}
        for (grid, date), count in counts.items()
        for number in range(round(count))
    ]
    traps = traps.assign(**{name: traps.grid.map(own) for name, own in columns.items()})
    return {"traps": traps, "captures": pd.DataFrame(rows)}


def june(year):
    return dt.date(year, 6, 1)


def test_an_exact_decline_in_the_catch_rate():
    result = estimated(counted({("A", june(2015 + year)): 1024 * 0.75**year for year in range(6)}))
    (trend,) = result.trends
    assert (trend.of, trend.years, trend.is_seasonal) == ("catch rate", 6, False)
    assert trend.ratio_per_year == pytest.approx(0.75, abs=0.002)
    assert "an index, is falling by 25% a year" in result.statements[0].text
    assert result.catch_rates[1].per_100_trap_nights == pytest.approx(4096, rel=0.01)
    assert not result.estimates
    assert len(result.plot_trend().lines) == 2


def test_trips_that_drift_through_the_seasons_are_no_trend():
    """Early years are trapped mostly at the autumn's peak, and late ones in the spring."""
    months = {2015: (8, 9, 10), 2016: (7, 9, 11), 2017: (5, 8, 10), 2018: (4, 6, 9), 2019: (3, 5, 7), 2020: (2, 3, 5)}
    dates = [dt.date(year, month, 1) for year, own in months.items() for month in own]
    counts = {("A", date): 150 * np.exp(np.cos(2 * np.pi * (date.timetuple().tm_yday - 270) / 365)) for date in dates}
    (trend,) = estimated(counted(counts)).trends
    assert np.polyfit([date.year for date in dates], np.log([*counts.values()]), 1)[0] < -0.2
    assert trend.is_seasonal
    assert trend.ratio_per_year == pytest.approx(1, abs=0.01)


def test_three_years_give_the_change_and_no_trend():
    result = estimated(counted({("A", june(2015 + year)): 400 / 2**year for year in range(3)}))
    assert not result.trends
    assert result.statements[0].text.startswith("Too few years to tell a trend")
    assert "fell by 75%" in result.statements[0].text
    assert "season" not in result.statements[0].text
    later = estimated(counted({("A", june(2015)): 100, ("A", dt.date(2016, 10, 1)): 300}))
    assert "includes the season" in later.statements[0].text


def before_and_after(arms):
    counts = {
        (grid, june(year)): 100
        * (1 + place / 4)
        * (2 if year > 2016 else 1)
        * (0.5 if year > 2016 and arm == "burnt" else 1)
        for place, (grid, arm) in enumerate(arms.items())
        for year in range(2015, 2019)
    }
    sessions = pd.DataFrame({"session": [str(june(year)) for year in range(2015, 2019)], "after": [0, 0, 1, 1]})
    return {**counted(counts, treatment=arms), "session_covariates": sessions}


def test_a_before_after_contrast_is_the_ratio_of_the_changes():
    study = before_and_after({"A": "burnt", "B": "burnt", "C": "control", "D": "control"})
    row = one(estimated(study, contrast="treatment:after").contrasts, term="treatment:after")
    assert (row.level, row.reference) == ("burnt:1", "control:0")
    assert row.ratio == pytest.approx(0.5, rel=0.01)
    assert row.lower < 0.5 < row.upper < 1
    shuffled = {**study, **{name: study[name].sample(frac=1, random_state=1) for name in study}}
    again = one(estimated(shuffled, contrast="after:treatment").contrasts, term="after:treatment")
    assert (again.ratio, again.upper) == pytest.approx((row.ratio, row.upper), rel=0.01)


def test_an_arm_of_one_grid_has_no_interval():
    result = estimated(before_and_after({"A": "burnt", "C": "control", "D": "control"}), contrast="treatment")
    assert one(result.contrasts, term="treatment").lower is None
    assert "contrast-unreplicated" in codes(result)


def test_a_contrast_that_no_column_has_is_refused():
    with pytest.raises(spatialcr.InputError, match="treatment"):
        estimated(before_and_after({"A": "burnt", "C": "control"}), contrast="treatmnt")


def test_habitats_are_always_contrasted_as_their_means():
    rng = np.random.default_rng(3)
    grids = [
        Grid(f"{name}{n}", 1000 * n, y, {"1": own}, name)
        for name, y, own in (("a", 0, 10), ("b", 2000, 30))
        for n in (0, 1)
    ]
    result = estimated(programmes.with_a_column(trapped(grids, rng), grids, "habitat"))
    (row,) = result.contrasts
    means = [one(result.habitat_means, habitat=name).density_per_ha for name in (row.level, row.reference)]
    assert row.ratio == pytest.approx(means[0] / means[1])
    assert row.lower < 3 < row.upper
    assert result.to_frame("contrasts").ratio.tolist() == [row.ratio]


def test_a_formula_has_the_time_from_the_sessions_names():
    rng = np.random.default_rng(4)
    grids = [Grid("A", 0, 0, {str(2015 + year): 60 * 0.7**year for year in range(5)})]
    study = trapped(grids, rng)
    result = estimated(study, effort=effort_of(study, grids), method="secr", model="D ~ time")
    slope, (trend,) = one(result.fits[0].coefficients, name="D.time"), result.trends
    assert abs(slope.beta - np.log(0.7)) < 2 * slope.se
    assert trend.of == "density"
    assert trend.lower < np.exp(slope.beta) < trend.upper < 1


def test_planned_power_is_the_chance_of_a_false_decline_when_there_is_none():
    plan = spatialcr.plan(TRAPS, density=200, sigma=10, decline=1e-6, years=20, year_cv=0.4)
    assert plan.power[0].power == pytest.approx(0.025, abs=0.01)


def test_planned_power_is_near_that_of_a_regression_on_many_years():
    """With so many animals, the years' SD is all the error: the slope's SE is that over the root of Σ(t − mean)²."""
    from scipy import stats

    years, cv = 30, 0.5
    plan = spatialcr.plan(TRAPS, density=900, sigma=10, decline=0.5, years=years, year_cv=cv)
    shift = np.log(2) / (years - 1) * np.sqrt(years * np.var(range(years)) / np.log1p(cv**2))
    assert (plan.power[0].grids, plan.power[0].years) == (1, years)
    assert plan.power[0].power == pytest.approx(stats.nct.sf(stats.t.ppf(0.975, years - 2), years - 2, shift), abs=0.04)
    by_years = plan.to_frame("power").query("grids == 1").sort_values("years").power
    assert by_years.iloc[-1] > by_years.iloc[-3] > by_years.iloc[0]
    assert "years-taken-as-alike" in codes(spatialcr.plan(TRAPS, decline=0.5, years=5))


def test_a_plan_takes_each_grid_as_it_was_last_set():
    east = TRAPS.assign(x=TRAPS.x + 900)
    long_study = pd.concat([TRAPS[:10].assign(session="1"), east.assign(session="2"), TRAPS.assign(session="3")])
    plain = pd.concat([TRAPS, east.assign(trap="E" + east.trap)])
    found, expected = (spatialcr.plan(traps, decline=0.5, years=6) for traps in (long_study, plain))
    assert found.expected[0].animals == pytest.approx(expected.expected[0].animals)
    assert found.power[0].grids == 2


def test_a_move_from_autumn_to_spring_is_no_decline():
    dates = [dt.date(year, 10 if year < 2020 else 4, 1) for year in range(2016, 2024)]
    (trend,) = estimated(counted({("A", date): 300 if date.month == 10 else 100 for date in dates})).trends
    assert trend.ratio_per_year == pytest.approx(1, abs=0.01)


def test_arms_that_were_trapped_in_different_seasons_get_no_contrast():
    arms = {"A": "burnt", "B": "burnt", "C": "control", "D": "control"}
    dates = {
        (grid, year): dt.date(year, 10 if year > 2016 and arms[grid] == "burnt" else 4, 1)
        for grid in arms
        for year in range(2015, 2019)
    }
    study = counted(
        {(grid, date): 300 if date.month == 10 else 100 for (grid, _), date in dates.items()}, treatment=arms
    )
    sessions = pd.DataFrame([{"session": str(date), "after": int(date.year > 2016)} for date in {*dates.values()}])
    result = estimated(study, session_covariates=sessions, contrast="treatment:after")
    assert not result.contrasts
    assert "different times of year" in one(result.findings, code="no-contrast").message


def test_where_some_grids_crash_the_totals_trend_is_given_too():
    counts = {(grid, june(2015 + year)): 200 * (0.5**year if grid < "C" else 1) for grid in "ABCD" for year in range(7)}
    totals = [sum(count for (_, date), count in counts.items() if date.year == year) for year in range(2015, 2022)]
    fall = -100 * np.expm1(np.polyfit(range(7), np.log(totals), 1)[0])
    assert f"their total shows a fall of {fall:.0f}% a year" in estimated(counted(counts)).statements[0].text


@pytest.mark.parametrize("untagged", [0.25, 1])
def test_tagging_that_lapses_is_not_passed_over(untagged):
    rng = np.random.default_rng(5)
    grids = [Grid("A", 0, 0, {str(year): 50 for year in range(2015, 2021)})]
    study = trapped(grids, rng)
    sheet = study["captures"].reset_index(drop=True)
    sheet.loc[(sheet.session >= "2019") & (pd.factorize(sheet.animal)[0] % 4 < 4 * untagged), "animal"] = ""
    result = estimated({**study, "captures": sheet})
    if untagged < 1:
        assert "uneven-tagging" in codes(result)
    else:
        assert "leaves out 2019 and 2020" in result.statements[0].text
        assert one(result.trends, of="catch rate").years == 6


@pytest.mark.parametrize("classes", ["abcdef", "fedcba", "aabcdd"])
def test_arms_that_share_no_habitat_are_compared_whole_whatever_their_classes_are_called(classes):
    catches = dict(zip("ABCDEF", (300, 300, 300, 200, 100, 150)))
    arms = {grid: "grazed" if grid < "D" else "control" for grid in catches}
    counts = {(grid, june(year)): count for grid, count in catches.items() for year in (2020, 2021)}
    results = [
        estimated(counted(counts, treatment=arms, **more), contrast="treatment")
        for more in ({"habitat": dict(zip(catches, classes))}, {})
    ]
    with_classes, without = (next(row for row in one.contrasts if row.term == "treatment") for one in results)
    assert with_classes.ratio == pytest.approx(300 / np.cbrt(200 * 100 * 150), rel=0.02)
    assert with_classes.upper == pytest.approx(without.upper, rel=1e-3)
    assert "contrast-confounded" in codes(results[0])


def test_one_mistyped_year_is_left_out_and_does_not_reverse_the_trend():
    sheets = []
    for year, density in enumerate((80, 56, 39, 27), 2020):
        traps, sheet = small_study(seed=year, density=density)
        sheet["date"] = [f"{year}-06-0{night}" for night in sheet.pop("occasion")]
        sheets.append(sheet)
    sheet = pd.concat(sheets, ignore_index=True)
    mistyped = sheet.assign(date=["2002-06-01", *sheet.date[1:]])
    result, without = (spatialcr.estimate(traps, one, method="secr-auto") for one in (mistyped, sheet[1:]))
    assert [(one.code, one.rows) for one in result.findings if one.level == "error"] == [("stray-date", (1,))]
    assert result.trends[0].ratio_per_year == pytest.approx(without.trends[0].ratio_per_year, rel=1e-6)
    assert result.trends[0].upper < 1
