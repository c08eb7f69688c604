"""Survival on simulated grids whose rates differ by chance: typical rates, each grid's own, and contrasts."""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import ROOT, Measure, means_of

import spatialcr

sys.path.append(str(ROOT / "tests"))
from open_studies import Programme

REPLICATES = 300
BY_GRID = "phi ~ (1 | grid); f ~ (1 | grid)"
BY_BOTH = "phi ~ (1 | grid) + (1 | period); f ~ (1 | grid) + (1 | period)"
RATES = {
    "eight grids differ": (Programme(), BY_GRID),
    "four grids differ": (Programme(grids=4), BY_GRID),
    "eight sparse grids differ": (Programme(density=6), BY_GRID),
    "grids and periods differ": (Programme(period_sd=0.3), BY_BOTH),
    "eight sparse grids are alike": (Programme(density=6, grid_sd=0), BY_GRID),
}
CONTRASTS = {
    "treatment": Programme(burnt_survival=0.55, period_sd=0.3),
    "treatment:after": Programme(burnt_survival=0.55, first_burnt=2, period_sd=0.3),
    "treatment:after, and visits differ": Programme(burnt_survival=0.55, first_burnt=2, period_sd=0.3, visit_sd=0.4),
}


def _fitted(study: tuple, **options: object):
    traps, captures, sessions, _ = study
    return spatialcr.survival(
        traps, captures, session_covariates=sessions, time_unit="month", occasions=4, workers=1, **options
    )


def _covers(rows: list, truth: float) -> bool:
    """No interval counts as a miss."""
    return bool(rows) and rows[0].lower is not None and rows[0].lower <= truth <= rows[0].upper


def of_the_rates(name: str, number: int) -> dict:
    programme, model = RATES[name]
    study = programme.study([28, list(RATES).index(name), number])
    random, constant = _fitted(study, model=model), _fitted(study)
    typical = {
        one: [row for row in random.typical_rates if row.parameter == one] for one in ("survival", "recruitment")
    }
    own = [row for row in random.estimates if row.parameter == "survival"]
    return {
        "bias": typical["survival"][0].estimate / programme.survival - 1 if typical["survival"] else np.nan,
        "survival": _covers(typical["survival"], programme.survival),
        "recruitment": _covers(typical["recruitment"], programme.recruitment),
        "own": np.mean([_covers([row], study[3][row.grid][int(row.session) - 1]) for row in own] or [0]),
        "constant": _covers([row for row in constant.estimates if row.parameter == "survival"], programme.survival),
        "warned": any(finding.code == "grids-differ" for finding in constant.findings),
    }


def of_a_contrast(term: str, number: int) -> dict:
    programme = CONTRASTS[term]
    result = _fitted(programme.study([29, list(CONTRASTS).index(term), number]), contrast=term.partition(",")[0])
    growth = (programme.burnt_survival + programme.recruitment) / (programme.survival + programme.recruitment)
    truths = {"survival": programme.burnt_survival / programme.survival, "recruitment": 1.0, "growth": growth}
    return {of: _covers([row for row in result.contrasts if row.of == of], truth) for of, truth in truths.items()}


def measures(replicates: int = REPLICATES) -> Iterator[Measure]:
    for name, (programme, _) in RATES.items():
        found = 100 * means_of(partial(of_the_rates, name), replicates)
        honest = {"least": 90, "most": 99} if programme.grid_sd else {"least": 90}
        yield Measure(f"{name}: bias of typical survival", found.bias, "%", least=-4, most=4)
        yield Measure(f"{name}: coverage of typical survival", found.survival, "%", **honest)
        yield Measure(f"{name}: coverage of typical recruitment", found.recruitment, "%", least=90)
        yield Measure(f"{name}: coverage of each grid's own survival", found.own, "%", least=90)
        yield Measure(f"{name}: the constant model's coverage", found.constant, "%")
        yield Measure(
            f"{name}: which warns that grids differ", found.warned, "%", most=None if programme.grid_sd else 4
        )
    for term in CONTRASTS:
        found = 100 * means_of(partial(of_a_contrast, term), replicates)
        for of, coverage in found.items():
            yield Measure(
                f"{term}: coverage of the ratio of {of}", coverage, "%", least=90, most=99 if of == "survival" else None
            )
