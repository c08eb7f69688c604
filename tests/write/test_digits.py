"""Digits agree within a column, and no number is changed by that."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatialcr.write.digits import ANIMALS, DENSITY, aligned, limits, number, ratio_with_limits, with_limits


def test_densities_share_their_decimals_across_a_table():
    rows = [(28.53, 21.1, 38.4, 4.4), (3.741, 2.39, 5.87, 0.87), (0.4, 0.02, 8.0, 1.2)]
    cells = [[number(value, se, DENSITY), limits(lower, upper, se, DENSITY)] for value, lower, upper, se in rows]
    assert aligned(cells) == [["28.5", "21.1 to 38.4"], ["3.7", "2.4 to 5.9"], ["0.4", "<0.1 to 8.0"]]


def test_large_totals_stay_rounded_beside_small_ones():
    rows = [(14312.4, 11211, 18290, 1800), (3.24, 0.4, 9.1, 1.5), (0, 0, None, 0)]
    cells = [[with_limits(value, limits(lower, upper, se, ANIMALS))] for value, lower, upper, se in rows]
    assert aligned(cells) == [["14300 (11200 to 18300)"], ["3 (<1 to 9)"], ["0 (0 to no limit)"]]


def test_a_ratio_never_looks_like_nothing_and_a_narrow_interval_shows_its_width():
    rows = [ratio_with_limits(*row) for row in ((0.853, 0.61, 1.194), (0.004, 0.0007, 0.31), (1.5, None, None))]
    assert aligned(rows) == [["0.85", "0.61 to 1.19"], ["<0.01", "<0.01 to 0.31"], ["1.50", "none"]]
    assert aligned([ratio_with_limits(0.9971, 0.9952, 0.9991)]) == [["0.997", "0.995 to 0.999"]]


def test_a_rare_species_keeps_its_digits_beside_common_ones():
    cells = [[number(value, value / 5)] for value in (25.0, 31.0, 0.03)]
    assert aligned(cells) == [["25.000"], ["31.000"], ["0.030"]]


@given(st.lists(st.tuples(st.floats(1e-4, 1e5), st.floats(0.02, 2)), min_size=1, max_size=8), st.randoms())
def test_any_column_has_one_count_of_decimals_in_any_order(estimates, random):
    random.shuffle(shuffled := [*estimates])
    texts, again = (
        dict(zip(own, aligned([[number(value, cv * value)] for value, cv in own]))) for own in (estimates, shuffled)
    )
    assert texts == again
    assert len({len(text.partition(".")[2]) for (text,) in texts.values()}) == 1
    for (value, cv), (text,) in texts.items():
        step = 10.0 ** -len(text.partition(".")[2])
        assert re.search("[1-9]", text)
        assert float(text.lstrip("<")) == pytest.approx(value, abs=max(step, cv * value / 20) * 1.001)
