"""The grammar of formulas, and their columns beside those of R 4.2's model.matrix and of mgcv."""

import os
import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import design, grid_xy, small_study

import spatialcr
from spatialcr.errors import NoEstimate
from spatialcr.secr.model.detection import DETECTION_FUNCTIONS
from spatialcr.secr.model.formula import candidates
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.model.terms import Terms

DATA = {
    "a": np.array(["p", "q"] * 6, object),
    "c": np.array(["r", "r", "s", "s", "t", "t"] * 2, object),
    "u": np.array([1, 2, 3, 5, 8, 13, 4, 6, 7, 9, 10, 12], float),
    "v": np.array([3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8], float),
}
NEW = {"u": np.array([0.5, 4.5, 15]), "v": np.array([1.0, 2, 3])}
NAMES_IN_R = {
    "a*c": "|aq|cs|ct|aq:cs|aq:ct",
    "a*u - 1": "ap|aq|u|aq:u",
    "u + a:u": "|u|u:aq",
    "a:u": "|ap:u|aq:u",
    "a + a:c": "|aq|ap:cs|aq:cs|ap:ct|aq:ct",
    "c + a - 1": "cr|cs|ct|aq",
    "u + a - 1": "u|ap|aq",
    "(a + c + u)^2": "|aq|cs|ct|u|aq:cs|aq:ct|aq:u|cs:u|ct:u",
    "a*c*u - a:c:u": "|aq|cs|ct|u|aq:cs|aq:ct|aq:u|cs:u|ct:u",
    "u:a + c": "|cs|ct|u:ap|u:aq",
    "0 + a:c": "ap:cr|aq:cr|ap:cs|aq:cs|ap:ct|aq:ct",
    "factor(v) + poly(u, 2)": "|" + "".join(f"factor(v){level}|" for level in "2345689") + "poly(u, 2)1|poly(u, 2)2",
    "I(u^2):a + log(v)": "|log(v)|I(u^2):ap|I(u^2):aq",
}
NEW_ROWS_IN_R = {
    "poly(u, 3)": [-0.48056, 0.628597, -0.80085, -0.168845, -0.172239, 0.335283, 0.649405, 1.132358, 2.16652],
    "ns(u, 3)": [0.037424, -0.104254, 0.066829, -0.063964, 0.548342, -0.351501, -0.641332, 0.500854, 1.140478],
    "ns(u, df = 1)": [-0.033408, 0.233854, 0.935414],
    "bs(u, df = 5)": [
        [-0.497206, 0.030182, -0.000387, 0, 0],
        [0.285476, 0.581553, 0.132877, 0, 0],
        [0, -0.017143, 0.394482, -2.292791, 2.915452],
    ],
    "bs(u, df = 3, degree = 2)": [-0.193871, 0.003788, 0, 0.682163, 0.185606, 0, 0.051282, -0.761341, 1.710059],
    "scale(u)": [-1.593837, -0.559997, 2.153834],
    "scale(log(u + v))": [-2.920688, -0.580754, 1.044647],
    "I(-u^2/v + 2^-1)": [0.25, -9.625, -74.5],
}


def terms_of(formula):
    """A formula for g0, on traps that have the data as their covariates."""
    session = design(grid_xy(3, 4))
    session = replace(session, traps=replace(session.traps, covariates=DATA))
    model = candidates([f"g0 ~ {formula}"])[0].with_default(False)
    return Terms(model, [session], FitPlan(DETECTION_FUNCTIONS["halfnormal"]), [], {})


@pytest.mark.parametrize("formula", NAMES_IN_R)
def test_columns_are_named_and_ordered_as_in_r(formula):
    terms = terms_of(formula)
    names = [name[3:] for name in terms.names if name.startswith("g0")]
    assert names == NAMES_IN_R[formula].split("|")
    for name, column in zip(names, terms.design("g0", DATA, 12).matrix.T):
        if "(" not in name:
            parts = [DATA[one] if one in DATA else DATA[one[0]] == one[1] for one in name.split(":") if one]
            np.testing.assert_array_equal(column, np.prod([np.ones(12), *parts], axis=0))


def test_a_crossing_of_factors_alone_stands_in_for_the_intercept():
    assert terms_of("a:c").names == terms_of("0 + a:c").names


@pytest.mark.parametrize("formula", NEW_ROWS_IN_R)
def test_new_values_get_the_basis_of_the_fit(formula):
    columns = terms_of(formula).design("g0", NEW, 3).matrix[:, 1:]
    np.testing.assert_allclose(columns.ravel(), np.ravel(NEW_ROWS_IN_R[formula]), atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "by_mgcv"),
    [("s(u, k = 4)", [2.35069, 4.618235, 8.774373]), ("s(u, v, k = 6, fx = TRUE)", [5.686844, 4.74382, 8.634841])],
)
def test_a_thin_plate_spline_predicts_as_mgcvs_does(formula, by_mgcv):
    terms, response = terms_of(formula), [2, 7, 1, 8, 2, 8, 1, 8, 2, 8, 4, 5]
    weights = np.linalg.lstsq(terms.design("g0", DATA, 12).matrix, response, rcond=None)[0]
    np.testing.assert_allclose(terms.design("g0", NEW, 3).matrix @ weights, by_mgcv, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("D ~ a + * b", 'character 9, "D ~ a + >>>* b": a name is needed'),
        ("D ~ lg(a)", 'The nearest is "log"'),
        ("sigme ~ 1", 'The nearest is "sigma"'),
        ("D ~ a^2", "I(a^2)"),
        ("D ~ log(a", '>>>": a ")" is needed'),
        ("D ~ poly(a, 0)", "from 1 to 200"),
        ("D ~ poly(a, knots = 2)", "takes degree and raw"),
        ("D ~ log(poly(a, 2))", '"poly" is no function here'),
        ("D ~ s(a, k = 2)", "k must be at least 3"),
        ("D ~ -1", "nothing is left"),
        ("D ~ " + "(" * 200 + "a" + ")" * 200, "at most 20 deep"),
        ("D ~ " + "*".join(f"v{number}" for number in range(60)), "over 200 terms"),
        ("D ~ I(__import__('os'))", "no function here"),
    ],
)
def test_an_error_points_at_the_place(text, words):
    with pytest.raises(spatialcr.InputError) as error:
        spatialcr.estimate("no traps", "no captures", model=text)
    assert words in str(error.value)


def test_too_many_columns_are_refused_and_too_few_values_named():
    with pytest.raises(spatialcr.InputError, match="expands to 674 coefficients"):
        terms_of("factor(u) * factor(v) * poly(u, 6)")
    with pytest.raises(NoEstimate, match="needs over 12 different values, and there are 12"):
        terms_of("poly(u, 12)")
    with pytest.raises(NoEstimate, match=r"log\(v - 1\) has no value where v is 1"):
        terms_of("log(v - 1)").design("g0", DATA, 12)


ROUNDS = int(os.environ.get("SPATIALCR_FUZZ_ROUNDS", 120))
WORDS = (
    "D g0 sigma z pmix ~ ~ + + - * : ^ / ( ( ) ) , ; = 0 1 2 3 .5 1e999 999 I log sqrt scale factor poly ns bs s "
    "df k raw fx degree TRUE u v a b T x h2 session Session ` ' \" $ % | ٣ ² é \0 \ufdd0 _ . lambda"
)
PIECES = WORDS.split()
SOUND = [*NAMES_IN_R, *NEW_ROWS_IN_R, "s(u, v, k = 5, fx = TRUE)", "b * T + Bk:u", "poly(x, 2, raw = TRUE) + h2"]


def mutated(rng):
    """A sound formula with a few pieces put in or taken out."""
    text = f"{rng.choice(['g0', 'sigma', 'D'])} ~ {rng.choice(SOUND)} {rng.choice('+*:-')} {rng.choice(SOUND)}"
    for _ in range(rng.randrange(3)):
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(["", *PIECES]) + text[at + rng.randrange(3) :]
    return text


def test_any_text_is_a_model_or_an_error_of_ours():
    parsed = 0
    for seed in range(40 * ROUNDS):
        rng = random.Random(seed)
        text = mutated(rng) if seed % 2 else "D ~ " + " ".join(rng.choices(PIECES, k=rng.randrange(12)))
        try:
            (model,) = candidates([text])
        except ValueError as error:
            assert str(error).startswith("at character"), text
        else:
            assert str(candidates([str(model)])[0]) == str(model), text
            parsed += 1
    assert ROUNDS < parsed < 39 * ROUNDS


@pytest.mark.slow
def test_any_text_ends_in_a_fit_or_a_reason():
    traps, captures = small_study(rows=3, columns=4, density=120)
    traps, fits = pd.concat([traps, pd.DataFrame(DATA)], axis=1), 0
    for seed in range(ROUNDS):
        with suppress(spatialcr.InputError):
            analysis = spatialcr.estimate(
                traps, captures, method="secr", model=mutated(random.Random(seed)), buffer=30, cell_size=8
            )
            assert "broke down" not in str(analysis.skipped), seed
            fits += bool(analysis.estimates)
    assert 0 < fits < ROUNDS
