"""How a study is labelled must not change its means."""

import numpy as np
import pandas as pd
import pytest
from programmes import EAST, WEST, estimated, grids_of, layer, trapped, with_a_column

MEANS = {"forest": {"2024": 30, "2025": 15}, "meadow": {"2024": 12, "2025": 28}}
MAP = layer("habitat", {"forest": WEST, "meadow": EAST})


def by_visit(study, rng):
    """Each grid's visit is a session, and a column says in which year."""
    captures = study["captures"]
    return {
        **study,
        "captures": captures.assign(period=captures.session, session=captures.animal.str.rsplit("-", n=1).str[0]),
    }


def as_a_map(study, rng):
    return {**study, "traps": study["traps"].drop(columns="habitat"), "habitat": MAP}


def shuffled(study, rng):
    return {**study, **{name: study[name].sample(frac=1, random_state=rng) for name in ("traps", "captures")}}


def renamed(study, rng):
    traps = study["traps"]
    names = dict(zip(traps.grid.unique(), (f"plot {number}" for number in rng.permutation(100))))
    return {**study, "traps": traps.assign(grid=traps.grid.map(names))}


def unnamed(study, rng):
    """The grids are found from where the traps are."""
    return {**study, "traps": study["traps"].drop(columns="grid")}


def moved(study, rng):
    """Each grid stays in its class."""
    traps = study["traps"]
    shifts = pd.DataFrame(rng.uniform(-300, 300, (traps.grid.nunique(), 2)), traps.grid.unique(), ["x", "y"])
    return {**study, "traps": traps.assign(**{axis: traps[axis] + traps.grid.map(shifts[axis]) for axis in "xy"})}


def means_of(study):
    result = estimated(study)
    means = {(row.habitat, row.period): row for row in result.period_means}
    means.update({(row.habitat, None): row for row in result.habitat_means})
    return {
        (*key, name): getattr(row, name) for key, row in means.items() for name in ("density_per_ha", "lower", "upper")
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.slow), pytest.param(3, marks=pytest.mark.slow)])
def test_one_study_labelled_in_many_ways_has_the_same_means(seed):
    rng = np.random.default_rng(seed)
    grids = grids_of("forest", 1500, MEANS["forest"], rng, count=3) + grids_of(
        "meadow", 4000, MEANS["meadow"], rng, count=3
    )
    study = with_a_column(trapped(grids, rng), grids, "habitat")
    expected = means_of(study)
    assert len(expected) == 3 * 3 * 3
    changes = [moved, renamed, by_visit, as_a_map, shuffled]
    for chosen in [*([change] for change in changes), [unnamed], changes, [*changes[2:], unnamed]]:
        labelled = study
        for change in chosen:
            labelled = change(labelled, rng)
        assert means_of(labelled) == pytest.approx(expected, rel=0.02), [change.__name__ for change in chosen]
