"""The test of closure allows for when each trap was set."""

from itertools import combinations

import numpy as np
import pytest
from builders import codes
from staggered import cameras

import spatialcr
from spatialcr.estimators.closed import closure_test
from spatialcr.estimators.histories import Histories


@pytest.mark.parametrize("times", [2, 3, 5])
def test_against_every_possible_history(times):
    chances = np.array([0, 3, 1, 0.5, 0, 2, 2, 1])
    sets = np.array(list(combinations(range(8), times)))
    weights, spans = chances[sets].prod(axis=1), np.ptp(sets, axis=1)
    mean = np.average(spans, weights=weights)
    sd = np.average((spans - mean) ** 2, weights=weights) ** 0.5
    seen = sets[weights.argmax()]
    found = closure_test(Histories(np.isin(np.arange(8), seen)[None], np.zeros(1, bool)), chances[None])
    assert found["z"] == pytest.approx((np.ptp(seen) - mean) / sd)


def test_even_chances_give_the_usual_test():
    histories = Histories(np.random.default_rng(1).random((60, 9)) < 0.4, np.zeros(60, bool))
    assert closure_test(histories, np.full((60, 9), 7.0)) == pytest.approx(closure_test(histories))


@pytest.mark.parametrize("method", ["secr-auto", "secr"])
def test_cameras_in_turn_are_no_sign_but_animals_that_leave_are(method):
    study, options = cameras(1, rows=7, columns=7, days=60, g0=0.06, in_blocks=True), {"detector": "proximity"}
    assert "not-closed" not in codes(spatialcr.estimate(**study, **options, method=method))
    captures = study["captures"]
    in_turns = captures.assign(animal=captures.animal + 1000 * ((captures.occasion - 1) // 15))
    assert "not-closed" in codes(spatialcr.estimate(**{**study, "captures": in_turns}, **options, method=method))
