"""Conditions in formulas, and the terms of R's packages that muq does not have."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import muq
from muq.analysis.inputs import typed
from muq.analysis.options import Options
from muq.analysis.preparation import prepare
from muq.design.formula import parse, parse_expression
from muq.design.numbers import numbers
from tests.helpers import assert_within_errors, in_r

GRID = pd.DataFrame(
    itertools.product([-1, 0, 2], [-1, 0, 2], ["p", "q|r", "s&"]), columns=["a", "b", "g"]
)
CONDITIONS = [
    "a > 0 & b > 0",
    "a > 0 | b > 0 & g == 'p'",
    "a > 0 & b < 0 | g != 'q|r'",
    "!a > 0 & b >= 0",
    "!(a > 0 | b == 0)",
    "!a + b > 0",
    "ifelse(a > 0 | b > 0, a - b, 3)",
    "!g %in% c('p', 's&') | a",
    "b - 2 * a %in% c(-1, 2)",
]
RNG = np.random.default_rng(3)
A, B, NOISE, X = RNG.normal(size=(4, 120))
TABLE = pd.DataFrame(
    {
        "y": 1.5 * ((A > 0) | (B > 0)) + NOISE,
        "a": A,
        "b": B,
        "x": X,
        "g": ["p", "q", "r"] * 40,
        "site": np.arange(120) // 10,
    }
)


def test_conditions_have_the_values_that_r_gives_them(tmp_path):
    GRID.to_csv(tmp_path / "grid.csv", index=False)
    lines = [f'cat(with(read.csv("grid.csv"), 1 * ({text})), "\\n")' for text in CONDITIONS]
    printed = in_r("\n".join(lines), tmp_path).splitlines()
    columns, _ = typed(GRID.assign(y=0))
    for text, line in zip(CONDITIONS, printed, strict=True):
        _, [(term,)] = parse(f"y ~ I({text})", list(columns), list)
        assert list(numbers(columns, term)) == list(map(float, line.split())), text
        assert term.expression == parse_expression(text, list(columns)).expression


def test_a_condition_is_recomputed_from_imputed_values():
    table = TABLE[["y", "a", "b"]].assign(a=TABLE.a.mask(TABLE.index % 4 == 0))
    options = {"target_error": 0.05, "bayes_factors": False}
    result = muq.select(table, "y ~ b + ifelse(a > 0 | b > 0, 1, 0)", **options)
    effect = result.coefficients.iloc[-1]
    assert_within_errors(effect["mean"], 1.5, effect["sd"])
    # Where b <= 0, only the imputed sign of a can explain the response.
    undecided = table.a.isna() & (table.b <= 0)
    positive = np.mean([completed.a[undecided] > 0 for completed in result.completed(40)], axis=0)
    assert np.corrcoef(positive, table.y[undecided])[0, 1] > 0.7


def test_a_condition_can_be_named_as_it_was_written():
    result = muq.select(TABLE, "y ~ b + I(a > 0 & !b > 0)", always=["I(a>0 & !b>0)"])
    assert list(result.inclusion["prior"]) == [1, 0.5]


def test_a_compound_condition_on_the_left_is_no_level():
    response, _ = parse("g == 'p' & a > 0 ~ b", list(GRID), list)
    expected = (GRID.g == "p") & (GRID.a > 0)
    assert list(numbers(typed(GRID)[0], response.value)) == list(expected)


@pytest.mark.parametrize("term", ["(a > 0 | b > 0)", "a > 0 & b > 0", "g:(a > 0)"])
def test_a_bare_condition_is_not_taken_for_a_random_effect(term):
    with pytest.raises(muq.MuqError, match=r"needs I\(\) around it"):
        muq.select(TABLE, f"y ~ {term}")


@pytest.mark.parametrize(
    ("term", "replacement"),
    [
        ("ns(a, knots=c(-1, 1))", "ns(a, 3)"),
        ("splines::bs(a, knots = c(-1, 1))", "bs(a, 5)"),
        ("ns(a, df = 5, Boundary.knots = c(-2, 2))", "ns(a, 5)"),
        ("rcs(a, 4)", "ns(a, 3)"),
        ("rms::rcs(a, c(-1, 0, 1))", "ns(a, 2)"),
        ("lsp(a, -1)", "a + ifelse(a > -1, a - -1, 0)"),
        ("pol(a, 3)", "poly(a, 3)"),
        ("poly(a, 2, raw = TRUE)", "poly(a, 2)"),
        ("s(a, by=g)", "ns(a, 4) * g"),
        ("s(a, k = 5, bs = 'cr')", "s(a)"),
        ("pspline(a, df = 4)", "s(a)"),
        ("te(a, b)", "ns(a, 3) * ns(b, 3)"),
        ("ti(a, b)", "a:b"),
        ('s(site, bs="re")', "(1 | site)"),
        ("cluster(site)", "(1 | site)"),
        ("frailty(site, distribution = 'gamma')", "(1 | site)"),
        ("ar1(a + 0 | site)", "(1 | site)"),
        ("relevel(factor(g), ref = 'q')", "C(g)"),
        ("interaction(g, a)", "g * a"),
        ("log(abs(a), 3)", "I(log(abs(a)) / log(3))"),
        ("pmax(a, 0)", "ifelse(a > 0, a, 0)"),
        ("cut(a, 3)", "I(a > 0)"),
        ("scale(a)", "a"),
    ],
)
def test_a_term_of_r_s_packages_gets_a_replacement_that_is_accepted(term, replacement):
    advice = rf"is not supported\. Write {re.escape(replacement)}[., ]"
    with pytest.raises(muq.MuqError, match=advice):
        muq.select(TABLE, f"y ~ x + {term}")
    problem = prepare(TABLE, Options(function="select", formula=f"y ~ x + {replacement}"))
    assert len(problem.design.candidates) > 1 or problem.design.response.cluster
