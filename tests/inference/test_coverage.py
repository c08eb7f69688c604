"""A small version of the study in docs/validation.md, which benchmarks/bench_across.py runs in full."""

import numpy as np
import pandas as pd
import pytest
from programmes import scores

STUDIES = 20


@pytest.mark.slow
def test_intervals_are_neither_much_too_narrow_nor_much_too_wide():
    """An honest 95% interval is 3.92 root mean square errors wide, on the log scale."""
    names = ["classes diverge", "a class is trapped only in a boom", "a trip covers one grid", "a reserve changes"]
    rows = pd.DataFrame([{**row, "name": name} for name in names for n in range(STUDIES) for row in scores(name, n)])
    rows["log_error"] = np.log1p(rows.error)
    rows["in_standard_errors"] = 3.92 * rows.log_error / rows.width
    assert rows.covered.mean() > 0.9
    assert abs(rows.log_error.mean()) < 0.05
    assert 0.75 < np.sqrt(np.mean(rows.in_standard_errors**2)) < 1.15
    for name, own in rows.groupby("name"):
        assert 0.6 < np.sqrt(np.mean(own.in_standard_errors**2)) < 1.4, name
