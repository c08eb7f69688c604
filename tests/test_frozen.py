"""The named methods give the numbers that they gave in release b3c640b."""

import json
from pathlib import Path

import pytest
from frozen_studies import STUDIES, estimates_of

FROZEN = json.loads(Path(__file__).with_name("frozen.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", STUDIES)
def test_a_named_method_keeps_its_estimates_and_standard_errors(name, reference):
    found = estimates_of(name)
    assert {*found} == {*FROZEN[name]}
    for row, numbers in FROZEN[name].items():
        assert found[row] == pytest.approx(numbers, rel=0.001), row
