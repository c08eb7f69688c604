"""The survival operation on simulated studies: its truth, its times, its diagnoses and its files."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from builders import SAMPLES, cli, cli_json, codes, on_earth
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from open_studies import MONTH_DAYS, Population, captures, lattice
from shapely import points

import spatialcr

TRAPS, DAYS = lattice(6), [30, 60, 30, 15]
SHEET = captures(TRAPS, DAYS, Population(density=25), seed=1)
UNDATED = SHEET.drop(columns="date")
SEASONS = SAMPLES / "seasons"


def values(result, parameter, key="estimate", **where):
    rows = [row for row in result.estimates if row.parameter == parameter]
    return [getattr(row, key) for row in rows if all(getattr(row, name) == value for name, value in where.items())]


def every_number(result):
    return [number for row in result.estimates for number in (row.estimate, row.lower, row.upper)]


def diagnosis(traps, sheet, **options):
    result = spatialcr.survival(traps, sheet, **options)
    assert result.estimates == [] and result.exit_status == 3 and result.skipped[-1].reason in repr(result)
    return result.skipped[-1].reason


def two_grids(second=None, days=DAYS):
    """Both use the same tags, as crews with their own series of numbers do."""
    grids = [lattice(6, grid="A"), lattice(6, grid="B", east_m=1000)]
    sheets = [captures(grids[0], DAYS, Population(25), 1), captures(grids[1], days, second or Population(25), 2)]
    return pd.concat(grids), pd.concat(sheet.assign(grid=name) for name, sheet in zip("AB", sheets))


@pytest.fixture(scope="module")
def dated():
    return spatialcr.survival(TRAPS, SHEET)


def test_the_sample_gives_its_truth_by_habitat_and_season():
    truth = json.loads((SEASONS / "truth.json").read_text())
    result = spatialcr.survival(
        SEASONS / "traps.gpkg",
        SEASONS / "captures.csv",
        session_covariates=SEASONS / "sessions.csv",
        model=["phi ~ habitat", "f ~ 1", "f ~ season"],
    )
    assert result.details["model"].startswith("phi ~ habitat; f ~ season") and not codes(result) - {"intervals"}
    scores = []
    for row in result.estimates:
        habitat, trip = {"G1": "forest", "G2": "meadow"}[row.grid], int(row.session)
        phi, f = truth["survival_per_month"][habitat], 0.08 if trip in (5, 6, 7) else 0.45
        true = {
            "survival": phi,
            "recruitment": f,
            "growth": phi + f,
            "density": truth["density_per_ha"][habitat][trip - 1],
        }
        scores.append((row.estimate - true[row.parameter]) / row.se)
        assert row.time_unit == (None if row.parameter == "density" else "month")
    assert len(scores) == 2 * (3 * 8 + 9) and np.abs(scores).max() < 3.3 and 0.6 < np.std(scores) < 1.6


def test_deaths_in_traps_do_not_count_against_survival():
    traps = lattice(8)
    sheet = captures(traps, [30] * 3, Population(density=40, survival=0.85, trap_deaths=0.15), seed=3)
    result, ignored = (spatialcr.survival(traps, one) for one in (sheet, sheet.drop(columns="fate")))
    assert values(result, "survival", "lower")[0] < 0.85 < values(result, "survival", "upper")[0]
    assert values(ignored, "survival", "upper")[0] < 0.8 and "many-losses" in codes(result)


def test_rates_are_for_a_stated_unit_and_growth_is_their_sum(dated):
    assert values(dated, "survival", "interval") == pytest.approx(np.array(DAYS) / MONTH_DAYS)
    weekly, weeks = spatialcr.survival(TRAPS, SHEET, time_unit="week"), MONTH_DAYS / 7
    for parameter in ("survival", "growth"):
        assert np.array(values(weekly, parameter)) ** weeks == pytest.approx(values(dated, parameter), rel=1e-3)
    assert values(weekly, "density") == pytest.approx(values(dated, "density"), rel=1e-3)
    assert "Rates per week" in repr(weekly) and {*values(weekly, "growth", "time_unit")} == {"week"}
    assert np.add(values(dated, "survival"), values(dated, "recruitment")) == pytest.approx(values(dated, "growth"))


@pytest.mark.parametrize("unit", ["day", "year"])
def test_a_boom_gets_its_rates_in_any_unit(unit):
    sheet = captures(TRAPS, [30, 30], Population(density=10, recruitment=1.5), seed=1)
    result = spatialcr.survival(TRAPS, sheet, time_unit=unit)
    (length, _), (lower, _), (upper, _) = (values(result, "growth", key) for key in ("interval", "lower", "upper"))
    assert result.skipped == [] and lower**length < 2.2 ** (30 / MONTH_DAYS) < upper**length


MONTHS = np.append(0, np.cumsum(DAYS)) / MONTH_DAYS
FIRST_DATES = pd.to_datetime(SHEET.groupby("session").date.min()).reset_index(drop=True)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Start date": FIRST_DATES.dt.strftime("%d/%m/%Y")}, {"date_order": "dmy"}),
        ({"time": 7 + MONTHS}, {"time_unit": "month"}),
        ({"interval": [*np.diff(MONTHS), None]}, {"time_unit": "month"}),
        ({"interval": [None, *np.diff(MONTHS)]}, {"time_unit": "month"}),
        ({"days": MONTHS * MONTH_DAYS}, {"time_unit": "month"}),
        ({"since": MONTHS, "time": list("abcde")}, {"time_column": "since", "time_unit": "month"}),
    ],
)
def test_the_sessions_table_gives_what_the_dates_do(dated, columns, options):
    table = pd.DataFrame({"session": range(1, 6), **columns})
    result = spatialcr.survival(TRAPS, UNDATED, session_covariates=table, **options)
    assert every_number(result) == pytest.approx(every_number(dated), rel=1e-6) and "times-assumed" not in codes(result)


@pytest.mark.parametrize(
    ("names", "intervals", "unit"),
    [
        ([2001, 2002, 2005, 2006, 2007], [1, 3, 1, 1], "year"),
        (["T8", "T9", "T11", "T12", "T13"], [1, 2, 1, 1], "session interval"),
        ([201311, 201312, 201401, 201402, 201403], [1, 1, 1, 1], "session interval"),
    ],
)
def test_without_dates_the_names_give_the_times_and_a_guess_is_warned_of(names, intervals, unit):
    result = spatialcr.survival(TRAPS, UNDATED.assign(session=UNDATED.session.map(dict(enumerate(names, 1)))))
    assert values(result, "survival", "interval") == intervals and result.details["time_unit"] == unit
    assert ("times-assumed" in codes(result)) == (unit != "year")


def test_dates_order_the_sessions_whatever_their_names(dated):
    named = SHEET.session.map(dict(enumerate(["march", "april", "june", "july", "late july"], 1)))
    assert every_number(spatialcr.survival(TRAPS, SHEET.assign(session=named))) == pytest.approx(every_number(dated))
    with pytest.raises(spatialcr.InputError, match='order in time of sessions "april".*cannot be told'):
        spatialcr.survival(TRAPS, UNDATED.assign(session=named))


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"date": ["2024-03-01", "", "2024-05-01", "soon", "2024-07-01"]}, {}, 'no time for session "2" and "4"'),
        ({"date": ["01/03/2024", "01/04/2024", "01/05/2024", "01/06/2024", "01/07/2024"]}, {}, "`date_order"),
        ({"time": [1, 2, 2, 3, 4]}, {}, 'sessions "2" and "3" of Grid 1 are at the same time'),
        ({"interval": [1, 2, 1, 1, None]}, {"session": [1, 2, 4]}, "intervals do not add up"),
        ({"rain": range(5)}, {"time_column": "when"}, 'no column "when".*It has "rain"'),
        ({"rain": [1, None, 2, 3, 1]}, {"model": "phi ~ rain"}, '"rain" is missing for session "2"'),
        ({"rain": range(5)}, {"model": "phi ~ rian"}, 'phi cannot depend on "rian".*nearest is "rain"'),
        ({}, {"model": "phi ~ t"}, 'use "period"'),
        ({}, {"model": "phi ~ habitat"}, "habitat of .Grid 1. is not known"),
        ({}, {"model": "f ~ 1; lambda ~ 1"}, "f and lambda cannot be told apart"),
        ({}, {"model": "D ~ session"}, "density has no formula"),
    ],
)
def test_bad_times_and_formulas_are_refused(columns, options, words):
    table = pd.DataFrame({"session": range(1, 6), **columns})
    with pytest.raises(spatialcr.InputError, match=words):
        spatialcr.survival(TRAPS, UNDATED, session_covariates=table, **options)


def test_estimate_points_a_formula_for_a_rate_to_survival():
    with pytest.raises(spatialcr.InputError, match="the operation survival"):
        spatialcr.estimate(TRAPS, SHEET, model="phi ~ 1")


@pytest.mark.slow
def test_grids_share_parameters_but_not_tags():
    traps, sheet = two_grids(days=[45, 45, 20])
    together = spatialcr.survival(
        traps, sheet, model="phi ~ grid; f ~ grid; g0 ~ grid; sigma ~ grid", time_unit="month"
    )
    for grid in "AB":
        alone = spatialcr.survival(traps[traps.grid == grid], sheet[sheet.grid == grid], time_unit="month")
        for parameter in ("survival", "recruitment", "density"):
            assert values(together, parameter, grid=grid) == pytest.approx(values(alone, parameter), rel=0.003)
    shared = spatialcr.survival(traps, sheet, workers=2)
    assert (
        np.ptp(values(shared, "survival")) == 0
        and values(shared, "survival", "se")[0] < values(alone, "survival", "se")[0]
    )
    assert every_number(shared) == every_number(spatialcr.survival(traps, sheet, workers=1))


def test_grids_that_were_trapped_together_each_get_their_rows():
    traps, sheet = two_grids()
    apart = spatialcr.survival(traps, sheet.assign(session=sheet.grid + sheet.session.astype(str)))
    together = spatialcr.survival(traps, sheet.assign(animal=sheet.grid + sheet.animal).drop(columns="grid"))
    assert values(together, "density", "grid") == [*"AAAAABBBBB"]
    assert every_number(together) == pytest.approx(every_number(apart), rel=0.003)


def test_a_grid_with_no_catch_or_one_visit_has_a_density_and_no_rates():
    traps, sheet = two_grids(days=[])
    empty = lattice(6, grid="C", east_m=2000)
    traps = pd.concat([traps, empty])
    nights = pd.concat([sheet, sheet[sheet.grid == "A"].assign(grid="C")])[
        ["grid", "session", "date"]
    ].drop_duplicates()
    result = spatialcr.survival(
        traps, sheet.drop(columns="occasion"), effort=nights.merge(traps[["grid", "trap"]]).assign(effort=1)
    )
    assert {*values(result, "survival", "grid")} == {"A"} and len(values(result, "density", grid="B")) == 1
    assert values(result, "density", grid="C") == [0] * 5 and 0 < values(result, "density", "upper", grid="C")[0] < 4
    assert [(row.grid, row.reason[9:27]) for row in result.skipped] == [
        ("B", "was trapped only o"),
        ("C", "caught no animal, "),
    ]


def test_groups_are_fitted_apart_and_a_misnamed_animal_stays_in_its_own(dated):
    voles = captures(TRAPS, DAYS, Population(density=20, survival=0.5), seed=5, prefix="v").assign(species="vole")
    mice = SHEET.assign(species="mouse")
    tag = mice.groupby("animal").session.nunique().idxmax()
    mice.loc[(mice.animal == tag) & (mice.session == mice.session[mice.animal == tag].max()), "species"] = "vole"
    result = spatialcr.survival(TRAPS, pd.concat([mice, voles]), by="species")
    assert values(result, "survival", group="mouse") == pytest.approx(values(dated, "survival"))
    assert {*result.details["groups"]} == {"mouse", "vole"} and "group-conflict" in codes(result)
    with pytest.raises(spatialcr.InputError, match="changes as an animal ages"):
        spatialcr.survival(TRAPS, SHEET.assign(age=SHEET.session % 2), by="age")


def test_groups_that_each_number_their_animals_from_one_stay_apart():
    sheets = {"mouse": SHEET, "vole": captures(TRAPS, DAYS, Population(density=25), seed=5)}
    sheet = pd.concat(own.assign(species=name) for name, own in sheets.items())
    # Within a session, a tag on two species is two animals only if they were caught on one night.
    sheet = sheet[(sheet.occasion == 1) | (sheet.groupby(["session", "animal"]).species.transform("nunique") == 1)]
    result = spatialcr.survival(TRAPS, sheet, by="species")
    alone = spatialcr.survival(TRAPS, sheet[sheet.species == "vole"])
    assert values(result, "survival", group="vole") == pytest.approx(values(alone, "survival"))


def test_classes_have_their_own_rates_and_share_out_the_density():
    sexes = [Population(25, 0.9, 0.1, sex="f"), Population(25, 0.5, 0.5, sex="m")]
    sheet = pd.concat(captures(TRAPS, DAYS, one, seed, prefix=one.sex) for seed, one in enumerate(sexes))
    sheet.loc[sheet.session == 2, "sex"] = "unknown"
    result = spatialcr.survival(TRAPS, sheet, mixture="sex")
    for one in sexes:
        lower, upper = (values(result, "survival", key, group=one.sex)[0] for key in ("lower", "upper"))
        assert lower < one.survival < upper < lower + 0.25
    females, males, both = (values(result, "density", group=group) for group in ("f", "m", None))
    assert np.add(females, males) == pytest.approx(both)


def test_an_average_lies_between_its_models_and_is_wider_than_the_surer(dated):
    richer = spatialcr.survival(TRAPS, SHEET, model="phi ~ time")
    mean = spatialcr.survival(TRAPS, SHEET, model=["phi ~ 1", "phi ~ time"], average=True)
    estimates, errors = (
        [values(one, "survival", key)[0] for one in (dated, mean, richer)] for key in ("estimate", "se")
    )
    assert (
        estimates in (sorted(estimates), sorted(estimates)[::-1]) and errors[0] < errors[1] and len({*estimates}) == 3
    )


def test_traps_in_degrees_that_change_between_trips_give_the_same_as_no_effort(dated):
    lacking = (TRAPS.x == 0).to_numpy()
    sheet = SHEET[(SHEET.session != 2) | ~SHEET.trap.isin(TRAPS.trap[lacking])].drop(columns="occasion")
    layer = on_earth(points(TRAPS[["x", "y"]].to_numpy()), 20.0493, 50, "EPSG:4326", trap=TRAPS.trap)
    by_trip = pd.concat(layer[~lacking | (trip != 2)].assign(session=trip) for trip in range(1, 6))
    effort = by_trip[["session", "trap"]].merge(SHEET[["session", "date"]].drop_duplicates()).assign(effort=1)
    expected = every_number(spatialcr.survival(TRAPS, sheet, effort=effort))
    assert every_number(spatialcr.survival(by_trip, sheet)) == pytest.approx(expected, rel=0.003)
    assert expected != pytest.approx(every_number(dated), rel=0.003)


@settings(max_examples=5)
@given(st.randoms(use_true_random=False))
def test_the_order_of_the_rows_and_the_names_of_the_tags_change_nothing(dated, random):
    tags, rows = [*SHEET.animal.unique()], [*SHEET.index]
    renamed = dict(zip(tags, random.sample(tags, len(tags))))
    sheet = SHEET.assign(animal=SHEET.animal.map(renamed)).loc[random.sample(rows, len(rows))]
    assert every_number(spatialcr.survival(TRAPS, sheet)) == pytest.approx(every_number(dated), rel=1e-4)


def test_too_few_sessions():
    assert diagnosis(TRAPS, SHEET[SHEET.session == 1]).startswith("Too few sessions")
    assert "two of one night each" in diagnosis(TRAPS, SHEET[(SHEET.session < 3) & (SHEET.occasion == 1)])
    assert len(values(spatialcr.survival(TRAPS, SHEET[SHEET.session < 3]), "survival")) == 1


def test_tags_that_never_carry_over():
    assert "No tag carries over" in diagnosis(
        TRAPS, SHEET.assign(animal=SHEET.animal + "/" + SHEET.session.astype(str))
    )
    traps, sheet = two_grids()
    sheet["animal"] += np.where(sheet.grid == "B", "/" + sheet.session.astype(str), "")
    result = spatialcr.survival(traps, sheet)
    assert {row.grid for row in result.estimates} == {"A"} and "other grids suggest" in result.skipped[0].reason
    changed = SHEET.assign(animal=SHEET.animal + np.where(SHEET.session > 3, "new", ""))
    assert "no-carry-over" in codes(spatialcr.survival(TRAPS, changed))


def renumbered(sheet, from_trip=1):
    afresh = sheet.groupby("session").animal.transform(lambda tags: [f"a{code}" for code in pd.factorize(tags)[0]])
    return sheet.assign(animal=afresh.where(sheet.session >= from_trip, sheet.animal))


def test_tags_that_were_reused():
    assert "reused" in diagnosis(TRAPS, renumbered(SHEET))
    assert "every session has the same ones" in diagnosis(TRAPS, renumbered(SHEET[SHEET.occasion == 1]))
    later = dict(zip(SHEET.animal[SHEET.session == 5].unique(), SHEET.animal.unique()[::-1][40:]))
    restarted = SHEET.assign(animal=SHEET.animal.where(SHEET.session < 5, SHEET.animal.map(later)))
    assert 'the earlier ones in session "5"' in diagnosis(TRAPS, restarted)
    assert "changed sex" in diagnosis(TRAPS, SHEET.assign(sex=np.where(SHEET.session % 2, "F", "M")))
    tag = SHEET.groupby("animal").session.nunique().idxmax()
    own = SHEET[SHEET.animal == tag]
    risen = SHEET.assign(fate=SHEET.fate.mask(SHEET.index == own.index[own.session == own.session.min()][-1], "dead"))
    assert f'Tag "{tag}" is caught again after its animal died' in diagnosis(TRAPS, risen)


def test_shifting_ranges_and_a_boom_are_warned_of(dated):
    shifting = captures(TRAPS, DAYS, Population(density=40, shift_m=15), seed=2)
    assert "ranges-shift" in codes(spatialcr.survival(TRAPS, shifting))
    boom = Population(density=10, recruitment=(2.5, 0.0, 0.0, 2.5))
    result = spatialcr.survival(TRAPS, captures(TRAPS, DAYS, boom, seed=2))
    assert "poor-fit" in codes(result) and not codes(dated) & {"poor-fit", "ranges-shift"}
    assert values(result, "density") == pytest.approx(boom.densities(np.diff(MONTHS)), rel=0.5)


def test_parameters_that_the_design_cannot_separate():
    table = pd.DataFrame({"session": range(1, 6), "rain": [3, 1, 4, 1, 5]})
    assert "phi.rain is confounded" in diagnosis(TRAPS, SHEET, session_covariates=table, model="phi ~ session + rain")
    one_night = captures(TRAPS, DAYS, Population(density=60), seed=1, nights=1)
    assert "cannot be separated" in diagnosis(TRAPS, one_night, model="phi ~ session; f ~ session; g0 ~ session")
    steady = spatialcr.survival(TRAPS, one_night)
    assert values(steady, "survival", "lower")[0] < 0.7 < values(steady, "survival", "upper")[0]


def test_a_rate_that_nothing_bears_on_gets_no_number_and_the_others_do():
    traps, sheet = two_grids()
    lone = sheet[(sheet.grid == "B") & (sheet.session == 5)].head(1)
    nights = sheet[["grid", "session", "date"]].drop_duplicates().merge(traps[["grid", "trap"]]).assign(effort=1)
    sheet = pd.concat([sheet[sheet.grid == "A"], lone]).drop(columns="occasion")
    result = spatialcr.survival(traps, sheet, effort=nights, model="phi ~ grid")
    assert {*values(result, "survival", "grid")} == {"A"} and len(values(result, "density")) == 10
    assert {(row.grid, row.reason[:16]) for row in result.skipped} == {("B", "No marked animal")}


def test_growth_is_never_less_than_survival():
    sheet = captures(TRAPS, DAYS, Population(50, (0.95, 0.4, 0.4, 0.4), 0.0), seed=1)
    result = spatialcr.survival(TRAPS, sheet, model="phi ~ session; lambda ~ 1")
    assert "no-recruits" in codes(result) and min(values(result, "recruitment")) >= 0
    assert values(result, "growth")[0] == pytest.approx(values(result, "survival")[0], abs=0.001)


def test_jolly_seber_and_the_minimum_alive_are_those_of_the_sessions_as_samples(dated):
    samples = UNDATED.drop_duplicates(["session", "animal"]).assign(occasion=lambda sheet: sheet.session)
    classic = spatialcr.abundance(samples[["animal", "occasion"]], estimator="jolly-seber").estimates
    assert [one.jolly_seber for one in dated.sessions] == [row.abundance for row in classic]
    assert dated.sessions[1].jolly_seber_survival ** (60 / MONTH_DAYS) == pytest.approx(classic[1].details["survival"])
    span = SHEET.groupby("animal").session.agg(["min", "max"])
    alive = [((span["min"] <= trip) & (trip <= span["max"])).sum() for trip in range(1, 6)]
    assert [one.minimum_alive for one in dated.sessions] == alive


def test_the_command_writes_its_tables_and_a_report_in_which_users_text_stays_text(tmp_path):
    name = "=<b>$x^{$"
    TRAPS.to_csv(tmp_path / "traps.csv", index=False)
    SHEET.assign(kind=name).to_csv(tmp_path / "captures.csv", index=False)
    arguments = ["survival", tmp_path / "traps.csv", tmp_path / "captures.csv", "--by", "kind", "--units", "km2"]
    document = cli_json(*arguments)
    assert {"estimates", "skipped", "findings", "details"} <= {*document}
    assert {"parameter", "grid", "session", "group", "estimate", "se", "lower", "upper"} <= {*document["estimates"][0]}
    shown = cli(*arguments, "--out", tmp_path / "out").stdout
    assert "Per km²" in shown and f"{round(100 * document['estimates'][-1]['estimate'], -1):.0f}" in shown
    table, page = pd.read_csv(tmp_path / "out/survival.csv"), (tmp_path / "out/report.html").read_text()
    assert table.estimate.tolist() == pytest.approx([row["estimate"] for row in document["estimates"]])
    assert {*table.group} == {f"'{name}"} and "<b>$x" not in page and len(re.findall("<img", page)) == 1


def test_each_parameter_is_drawn_beside_jolly_seber_and_the_minimum_alive(dated):
    for parameter in ("density", "survival", "recruitment", "growth"):
        lines = {line.get_label(): line.get_ydata() for line in dated.plot(parameter=parameter).lines}
        assert [*lines["Spatial model"]] == values(dated, parameter)
        assert np.isfinite(lines["Jolly–Seber"]).any() and np.isfinite(lines["Minimum number alive"]).all()
    with pytest.raises(spatialcr.InputError, match="no such estimate"):
        dated.plot(grid="Z")
    pyplot.close("all")
