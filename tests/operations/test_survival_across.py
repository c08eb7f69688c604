"""Survival where grids and periods differ by chance: random intercepts, typical rates and contrasts."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import cli, codes
from open_studies import Population, Programme, captures, lattice
from scipy.special import logit

import spatialcr

pytestmark = pytest.mark.slow

BY_GRID = "phi ~ (1 | grid); f ~ (1 | grid)"
BURNT = Programme(burnt_survival=0.4, grid_sd=0.3)


def fit(study, **options):
    traps, sheet, sessions, _ = study
    return spatialcr.survival(traps, sheet, session_covariates=sessions, time_unit="month", **options)


def of(rows, **where):
    return [row for row in rows if all(getattr(row, name) == value for name, value in where.items())]


def message(result, code):
    return " ".join(finding.message for finding in result.findings if finding.code == code)


def limits(rows):
    return [number for row in rows for number in (row.lower, row.upper)]


@pytest.fixture(scope="module")
def differing():
    return Programme(grid_sd=0.8, density=30).study(2)


@pytest.fixture(scope="module")
def by_grid(differing):
    return fit(differing, model=BY_GRID)


@pytest.fixture(scope="module")
def burnt():
    return BURNT.study(3)


@pytest.fixture(scope="module")
def contrasted(burnt):
    return fit(burnt, contrast="treatment")


def test_the_typical_rate_and_its_error_are_those_of_the_grids_true_rates(differing, by_grid):
    """With this many animals, the grids' true links are as good as observed, so their mean and SD are the answer."""
    links = logit([own[0] for own in differing[3].values()])
    (typical,), (spread,) = of(by_grid.typical_rates, parameter="survival"), of(by_grid.variation, parameter="survival")
    assert logit(typical.estimate) == pytest.approx(links.mean(), abs=0.15)
    se = typical.se / (typical.estimate * (1 - typical.estimate))
    assert 0.8 < se / (links.std(ddof=1) / np.sqrt(8)) < 1.5
    assert spread.term == "grid" and spread.lower < links.std(ddof=1) < spread.upper < 2
    assert not codes(by_grid) & {"grids-differ", "poor-fit"}


def test_each_grids_own_rate_lies_nearer_the_typical_one_than_a_free_rate_does(differing, by_grid):
    free = fit(differing, model="phi ~ grid; f ~ grid")
    own, alone = (
        logit([row.estimate for row in of(one.estimates, parameter="survival", session="1")]) for one in (by_grid, free)
    )
    assert 0.6 * alone.std() < own.std() < alone.std()
    assert np.corrcoef(own, logit([truth[0] for truth in differing[3].values()]))[0, 1] > 0.9
    assert not free.typical_rates and not free.variation and "grids-differ" not in codes(free)


def test_a_constant_model_says_that_grids_differ_and_loses_the_comparison(differing):
    assert 'model="phi ~ (1 | grid)"' in message(fit(differing), "grids-differ")
    best, other = fit(differing, model=["phi ~ 1", "phi ~ (1 | grid)"]).details["models"]
    assert best["model"].startswith("phi ~ (1 | grid)") and best["coefficients"] == other["coefficients"] + 1 == 5


def test_grids_that_are_copies_have_no_variation_and_the_constant_models_likelihood():
    traps = [lattice(6, grid=name, east_m=1000 * place) for place, name in enumerate("ABCD")]
    sheets = [captures(own, [30] * 3, Population(), 1, prefix=own.grid[0]) for own in traps]
    study = pd.concat(traps), pd.concat(sheets), None, None
    constant, random = fit(study, buffer=60, cell_size=8), fit(study, model=BY_GRID, buffer=60, cell_size=8)
    assert [row.sd for row in random.variation] == [0, 0] and "grids-differ" not in codes(constant)
    assert random.details["log_likelihood"] == pytest.approx(constant.details["log_likelihood"], abs=0.01)
    assert random.typical_rates[0].estimate == pytest.approx(constant.estimates[0].estimate, abs=0.001)


def test_a_contrast_covers_its_truth_and_is_wider_than_if_animals_were_the_replicates(burnt, contrasted):
    truths = {"survival": 0.4 / 0.7, "recruitment": 1.0, "growth": 0.7}
    assert [(row.of, row.level, row.reference) for row in contrasted.contrasts] == [
        (one, "burnt", "control") for one in truths
    ]
    assert all(row.lower < truths[row.of] < row.upper for row in contrasted.contrasts)
    control, treated = of(contrasted.typical_rates, parameter="survival")
    ratio = contrasted.contrasts[0]
    assert ratio.ratio == pytest.approx(treated.estimate / control.estimate) and ratio.upper < 1
    naive = of(fit(burnt, model="phi ~ treatment; f ~ treatment").estimates, parameter="survival", session="1")[:2]
    assert np.log(ratio.upper / ratio.lower) > 2 * 1.96 * np.hypot(*(row.se / row.estimate for row in naive))
    assert contrasted.statements[0].text.startswith("Apparent survival per month where treatment is burnt is 0.")


def test_a_contrast_does_not_depend_on_the_grids_names_or_the_rows_order(burnt, contrasted):
    traps, sheet, sessions, _ = burnt
    renamed = traps.assign(grid=traps.grid.map(lambda name: f"plot {9 - int(name[1:])}"), unused=7)
    again = fit((renamed.iloc[::-1], sheet.sample(frac=1, random_state=0), sessions, None), contrast="treatment")
    assert limits(again.contrasts) == pytest.approx(limits(contrasted.contrasts), rel=0.01)


def test_a_column_of_numbers_gives_the_contrast_that_its_names_would(burnt, contrasted):
    traps, *others = burnt
    numbered = fit((traps.assign(treatment=(traps.treatment == "burnt").astype(int)), *others), contrast="treatment")
    assert (numbered.contrasts[0].level, numbered.contrasts[0].reference) == ("1", "0")
    assert limits(numbered.contrasts) == pytest.approx(limits(contrasted.contrasts), rel=0.01)


def test_a_formula_keeps_its_own_terms_and_gains_the_replicates(burnt):
    result = fit(burnt, model="phi ~ treatment", contrast="treatment")
    assert result.details["model"].startswith(
        "phi ~ treatment + (1 | grid) + (1 | period); f ~ (1 | grid) + (1 | period)"
    )
    assert [row.of for row in result.contrasts] == ["survival", "growth"]


def test_before_and_after_finds_a_change_in_the_burnt_grids_alone():
    result = fit(Programme(burnt_survival=0.35, first_burnt=2).study(4), contrast="treatment:after")
    (ratio,) = of(result.contrasts, of="survival")
    assert ratio.level == "burnt:1" and ratio.lower < 0.5 < ratio.upper < 1
    assert "(1 | grid:after)" in result.details["model"]


def test_habitats_are_compared_unasked_only_where_grids_and_periods_may_differ_by_chance(burnt):
    study = burnt[0].rename(columns={"treatment": "habitat"}), *burnt[1:]
    assert not fit(study, model="phi ~ habitat + (1 | grid)").contrasts
    assert {row.term for row in fit(study, model="phi ~ habitat + (1 | grid) + (1 | period)").contrasts} == {"habitat"}


def test_the_sexes_are_compared_within_grids():
    grids = [lattice(6, grid=name, east_m=1000 * place) for place, name in enumerate("ABC")]
    sexes = Population(15, 0.8, 0.2, sex="F"), Population(15, 0.4, 0.6, sex="M")
    sheets = [
        captures(traps, [30] * 4, one, [place, number], prefix=one.sex)
        for place, traps in enumerate(grids)
        for number, one in enumerate(sexes)
    ]
    study = pd.concat(grids), pd.concat(sheets), None, None
    assert "shared-detection" in codes(fit(study, model="phi ~ sex"))
    (ratio,) = of(fit(study, contrast="sex").contrasts, of="survival")
    assert (ratio.level, ratio.reference) == ("M", "F") and ratio.lower < 0.5 < ratio.upper < 0.8


def alike_grids(sheet_of):
    """Six grids, of which the last three are burnt."""
    grids = [lattice(6, grid=name, east_m=1000 * place) for place, name in enumerate("ABCDEF")]
    traps = pd.concat(own.assign(treatment="burnt" if place > 2 else "control") for place, own in enumerate(grids))
    return traps, pd.concat(sheet_of(own, place).assign(grid=own.grid[0]) for place, own in enumerate(grids))


def test_trips_that_one_arm_missed_are_no_effect_of_the_treatment():
    def sheet_of(traps, place):
        sheet = captures(traps, [30] * 6, Population(25, [0.9, 0.5] * 3), place, prefix=f"{place}.")
        return sheet[(sheet.session % 2 == 1) | (place < 3)].rename(columns={"session": "period"})

    study = *alike_grids(sheet_of), None, None
    (ratio,) = of(fit(study, contrast="treatment").contrasts, of="survival")
    assert ratio.lower < 1 < ratio.upper
    assert "trips-missed" in codes(fit(study, model="phi ~ period"))


def test_animals_that_are_harder_to_catch_do_not_pass_for_dead():
    def sheet_of(traps, place):
        population = Population(30, 0.75, 0.25, lambda0=0.04 if place > 2 else 0.25)
        return captures(traps, [30] * 3, population, place, prefix=f"{place}.")

    result = fit((*alike_grids(sheet_of), None, None), contrast="treatment")
    (ratio,) = of(result.contrasts, of="survival")
    assert "g0 ~ treatment" in result.details["model"] and ratio.lower < 1 < ratio.upper


@pytest.mark.parametrize("grids", [2, 3])
def test_an_arm_of_one_grid_has_a_ratio_and_no_interval(grids):
    result = fit(Programme(grids=grids).study(5), contrast="treatment")
    assert len(result.contrasts) == 3 and {*limits(result.contrasts)} == {None}
    assert "no interval can be had" in message(result, "contrast-unreplicated")


@pytest.mark.parametrize(
    ("term", "after", "reason"),
    [("after", [0, 0, 0, 0, 1], "only one level"), ("after:period", [0, 0, 1, 1, 1], "no interval starts from")],
)
def test_a_contrast_that_the_design_lacks_is_named_and_the_rates_keep_their_replicates(burnt, term, after, reason):
    result = fit((*burnt[:2], burnt[2].assign(after=after), None), contrast=term)
    assert reason in message(result, "no-contrast") and result.details["model"].startswith("phi ~ (1 | grid)")


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("phi ~ grid + (1 | grid)", "confounded with the fixed terms"),
        ("f ~ (1 | grid) + (1 | grid:treatment)", "divide these data alike"),
        ("phi ~ (1 | after)", "has one level"),
    ],
)
def test_a_random_term_that_the_design_cannot_tell_is_named(burnt, model, reason):
    result = fit(burnt, model=model)
    assert not result.estimates and reason in result.skipped[-1].reason


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"contrast": "treatmnt"}, 'The nearest is "treatment"'),
        ({"contrast": "cover"}, "is a measurement"),
        ({"model": "phi ~ (1 | plot)"}, 'cannot depend on "plot"'),
        ({"model": "g0 ~ (1 | grid)"}, "only phi, f, lambda can have random terms"),
    ],
)
def test_a_term_that_cannot_be_used_is_refused(burnt, options, words):
    with pytest.raises(spatialcr.InputError, match=words):
        fit((burnt[0].assign(cover=burnt[0].x // 2000), *burnt[1:]), **options)


def test_the_terminal_the_report_and_the_files_have_the_contrasts(burnt, tmp_path):
    burnt[0].replace({"burnt": "<b>burnt"}).to_csv(tmp_path / "traps.csv", index=False)
    burnt[1].to_csv(tmp_path / "captures.csv", index=False)
    out = tmp_path / "out"
    ran = cli("survival", tmp_path / "traps.csv", tmp_path / "captures.csv", "--contrast", "treatment", "--out", out)
    document, page = json.loads((out / "result.json").read_text()), (out / "report.html").read_text()
    assert ran.stdout.startswith("Apparent survival per month where") and "Typical rates per month" in ran.stdout
    assert "where treatment is &lt;b&gt;burnt is" in page and "<b>burnt" not in page
    for name, column in (("contrasts", "ratio"), ("typical_rates", "estimate"), ("variation", "sd")):
        written = pd.read_csv(out / f"survival_{name}.csv")[column].tolist()
        assert written and written == pytest.approx([row[column] for row in document[name]])
