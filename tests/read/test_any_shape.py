"""One simulated study, written in random combinations of shapes: it is read whole, or a message names the cause."""

import os
import random
from functools import cache

import pytest
import shapes
from field_study import is_whole, read, simulated

from spatialcr import InputError
from spatialcr.wording import keys_in

SEEDS = range(int(os.environ.get("SPATIALCR_SHAPES", 60)))
study_of = cache(simulated)


def written(seed, folder, animals=22):
    rng = random.Random(seed)
    shape = shapes.drawn(rng)
    closed_share = 0 if shape["effort"] == "none" else 0.05
    truth = study_of(seed % 3, closed_share, animals, lag_days=5 * (seed % 2))
    return truth, shapes.write(truth, shape, rng, folder)


def outcome(truth, **inputs):
    """Whether the study was read whole, and its errors and warnings."""
    try:
        study = read(**inputs)
    except InputError as error:
        return False, error.findings
    return is_whole(study, truth), [
        one for one in study.findings if one.level != "info" and one.code != "rejected-rows"
    ]


def test_the_seeds_draw_every_way_of_every_aspect():
    drawn = [shapes.drawn(random.Random(seed)) for seed in SEEDS]
    assert all({shape[aspect] for shape in drawn} == {*ways} for aspect, ways in shapes.ASPECTS.items())


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_it_is_read_whole_and_without_alarm_and_a_forgotten_option_is_named(tmp_path, seed):
    truth, files = written(seed, tmp_path)
    assert outcome(truth, **files.inputs, **files.needed) == (True, []), files.shape
    for forgotten in files.needed:
        others = {key: value for key, value in files.needed.items() if key != forgotten}
        was_whole, findings = outcome(truth, **files.inputs, **others)
        advised = {key for finding in findings for key in keys_in(finding.message)}
        assert (was_whole or forgotten in advised) and not advised & {*files.inputs}, (files.shape, findings)


@pytest.mark.parametrize("seed", SEEDS)
def test_with_two_animals_a_grid_it_is_read_whole_or_the_doubt_is_named(tmp_path, seed):
    truth, files = written(seed, tmp_path, animals=2)
    was_whole, findings = outcome(truth, **files.inputs, **files.needed)
    if files.shape["effort"] in ("none", "status rows"):  # Then only the captures show when and where traps were set.
        doubts = {"night-without-catch", "short-sessions", "which-traps", "grids-in-turn"}
        assert was_whole or doubts & {finding.code for finding in findings}, files.shape
    else:
        assert was_whole, (files.shape, findings)
