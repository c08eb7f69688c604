"""The Poisson mixed model alone, against glmmTMB and closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from spatialcr.inference import mixed
from spatialcr.inference.mixed import Catch, PoissonMixedModel

FORMULAS = {
    "1 + (1 | grid)": [],
    "year + (1 | grid) + (1 | period)": ["year"],
    "habitat + year + (1 | grid) + (1 | period) + (1 | grid:period)": ["habitat", "year"],
}


def catch_of(counts, areas, origins=None, area_errors=None):
    return Catch(
        log_area=np.log(areas),
        counts=np.asarray(counts, float),
        origins=sparse.csr_matrix((0, len(counts)) if origins is None else origins),
        area_errors=sparse.csr_matrix((len(counts), 0) if area_errors is None else area_errors),
    )


def intercept(rows):
    return sparse.csr_matrix(np.ones((rows, 1)))


@pytest.mark.parametrize("most_dense", [0, 1000])
@pytest.mark.parametrize("formula", FORMULAS)
def test_maximum_likelihood_matches_glmmtmb(formula, most_dense, reference, monkeypatch):
    monkeypatch.setattr(mixed, "_MOST_DENSE_PARAMETERS", most_dense)
    expected = json.loads((reference / "mixed/expected.json").read_text())["fits"][formula]
    table = pd.read_csv(reference / "mixed/counts.csv").query("trap_nights > 0")
    factors = [pd.get_dummies(table[name], drop_first=True) for name in FORMULAS[formula]]
    fixed = sparse.csr_matrix(np.column_stack([np.ones(len(table)), *factors]).astype(float))
    terms = [table.groupby(term.split(":")).ngroup().to_numpy() for term in expected["sd"]]
    fit = PoissonMixedModel(catch_of(table.animals, table.trap_nights.to_numpy()), fixed, terms).maximum_likelihood()
    assert fit.coefficients == pytest.approx([one["beta"] for one in expected["coefficients"]], abs=0.005)
    assert np.sqrt(np.diag(fit.covariance)) == pytest.approx([one["se"] for one in expected["coefficients"]], rel=0.03)
    assert fit.sds == pytest.approx([*expected["sd"].values()], rel=0.03)
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.01)


def test_with_no_random_term_density_is_catch_over_area_with_both_their_errors():
    catch = catch_of([30, 50], [1.0, 3.0], area_errors=[[0.2], [0.2]])
    found = PoissonMixedModel(catch, intercept(2), []).posterior(np.arange(1))
    assert np.exp(found.mode[0]) == pytest.approx(20, rel=1e-4)
    assert found.covariance[0, 0] == pytest.approx(1 / 80 + 0.2**2, rel=1e-4)


def test_the_posterior_is_that_of_a_plain_sum_where_the_counts_are_large():
    """The logs of the counts are then normal, so the SD can be integrated out on a fine grid."""
    counts = np.array([2000, 5000, 3000, 4000, 2600])
    found = PoissonMixedModel(catch_of(counts, np.ones(5)), intercept(5), [np.arange(5)]).posterior(np.arange(1))
    sd = np.linspace(0.01, 6, 3000)
    squares = ((np.log(counts) - np.log(counts).mean()) ** 2).sum()
    weights = sd**-4 * np.exp(-squares / (2 * sd**2) - sd / 0.5)
    assert found.covariance[0, 0] == pytest.approx(np.average(sd**2, weights=weights) / 5, rel=0.1)
    assert found.sds[0] == pytest.approx(np.log(counts).std(ddof=1), rel=0.01)


def test_grids_that_are_alike_have_an_sd_of_0():
    found = PoissonMixedModel(catch_of([20] * 6, np.ones(6)), intercept(6), [np.arange(6)]).posterior(np.arange(1))
    assert found.sds[0] == 0


def test_animals_that_could_be_from_either_class_do_not_tell_their_ratio():
    origins = np.array([[1.0, 0]] * 30 + [[0, 1.0]] * 10 + [[1.0, 1.0]] * 40)
    model = PoissonMixedModel(catch_of([0, 0], np.ones(2), origins), sparse.csr_matrix(np.eye(2)), [])
    found = model.posterior(np.arange(2))
    assert np.exp(found.mode) == pytest.approx([60, 20], rel=1e-3)
    assert np.array([1, -1]) @ found.covariance @ [1, -1] == pytest.approx(1 / 30 + 1 / 10, rel=1e-3)
