"""What real tables have: cells that do not apply, formulas among columns, ranges, and helpers."""

import numpy as np
import pandas as pd
import pytest

import muq
from muq.analysis.options import Options
from muq.analysis.preparation import prepare
from muq.design.formula import parse_expression
from muq.design.numbers import numbers
from muq.reading.answers import ordered_answers
from muq.reading.kinds import TypedColumns
from tests.helpers import assert_within_errors

QUICK = {"target_error": 0.03, "bayes_factors": False}
N, RNG = 400, np.random.default_rng(0)
A, B, C, E = RNG.normal(size=(4, N))
GONE = RNG.random(N) < 0.25
JOB = RNG.choice(["employed", "retired", "it's none"], N)
WORKS, HOURS = JOB == "employed", (40 + 8 * B).round(1)
SURVEY = pd.DataFrame({"a": A, "job": JOB, "hours": np.where(WORKS, HOURS, np.nan)})
SURVEY["y"] = A + WORKS * (1 + 0.1 * (HOURS - 40)) + E
IDLE = {"hours": "job != 'employed'"}


def said(table, formula, code, **options):
    warnings = prepare(table, Options(formula=formula, **options)).messages.warnings
    return [one.remedy for one in warnings if one.code == code]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a > 0.5", A > 0.5),
        ("-1 <= a < 1", (A >= -1) & (A < 1)),
        ("a >= hours / 100 | not (a < 0 & job == 'retired')", ~((A < 0) & (JOB == "retired"))),
        ("job not in ('retired', \"it's none\") and a != 0", WORKS),
        ("ifelse(job == 'retired', a, 2)", np.where(JOB == "retired", A, 2)),
    ],
)
def test_conditions_are_what_numpy_computes(text, expected):
    columns = TypedColumns(SURVEY.assign(hours=HOURS))
    assert numbers(columns, parse_expression(text, list(columns))) == pytest.approx(1.0 * expected)


@pytest.mark.parametrize("formula", ["y ~ a + hours", "y ~ a + job + hours"])
@pytest.mark.parametrize("recorded", [np.nan, 0.0])
def test_a_column_that_does_not_apply_equals_its_terms_made_by_hand(formula, recorded):
    centred = WORKS * (HOURS - HOURS[WORKS].mean())
    by_hand = SURVEY.assign(hours=centred, works=1.0 * WORKS)
    expected = muq.select(by_hand, formula + " + works" * ("job" not in formula))
    found = muq.select(SURVEY.fillna(recorded), formula, not_applicable=IDLE)
    assert found.imputation is None and not found.problem.missing.any(axis=None)
    assert ("applies(hours)" in found.inclusion.index) == ("job" not in formula)
    assert found.inclusion.to_numpy() == pytest.approx(expected.inclusion.to_numpy())
    assert found.predict(SURVEY[:9])["mean"].to_numpy() == pytest.approx(
        expected.predict(by_hand[:9])["mean"].to_numpy()
    )


def test_it_is_imputed_only_where_it_applies_even_if_that_is_unknown():
    table = SURVEY.assign(hours=SURVEY["hours"].mask(GONE), job=SURVEY["job"].mask(GONE & (C > 0)))
    found = muq.select(table, "y ~ a + log(hours)", not_applicable=IDLE, **QUICK)
    whole = muq.select(SURVEY, "y ~ a + log(hours)", not_applicable=IDLE).coefficients
    assert_within_errors(found.coefficients["mean"], whole["mean"], whole["sd"] / 2)
    assert found.column_models.loc["hours", "missing"] == (GONE & (WORKS | (C > 0))).sum()
    for one in found.completed(3):
        assert one["job"].notna().all()
        assert (one["hours"].notna() == (one["job"] == "employed")).all()


def test_a_column_does_not_apply_where_its_condition_s_column_does_not():
    late = np.where(WORKS & (HOURS > 40), np.where(C > 0, "paid", "unpaid"), "none")
    conditions = {"late": "hours <= 40"} | IDLE
    found = muq.select(SURVEY.assign(late=late), "y ~ late", not_applicable=conditions)
    assert list(found.coefficients.index[1:]) == ["late[unpaid]", "applies(late)"]
    assert (found.problem.data.x[:, 1] > 0).tolist() == (late != "none").tolist()


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"hours": "job != 'employd'"}, "Did you mean 'employed'"),
        ({"hours": "job != employed"}, "a level in 'quotes'"),
        ({"hour": "a > 0"}, "Did you mean 'hours'"),
        ({"hours": "a + 1"}, "must be a condition"),
        ({"hours": "a > -99"}, "and not in all"),
        ({"hours": "job > 1"}, "must hold numbers"),
        ({"hours": "y > 0"}, "The response"),
        ({"hours": "a > 0", "a": "hours > 40"}, "depend on those columns themselves"),
        ("hours", "Declare it once"),
    ],
)
def test_a_condition_that_cannot_work_is_refused(conditions, message):
    with pytest.raises(muq.MuqError, match=message):
        muq.select(SURVEY, "y ~ a + hours", not_applicable=conditions)


def test_many_values_where_it_should_have_none_bring_a_warning():
    table = SURVEY.assign(hours=HOURS)
    assert said(table, "y ~ hours", "inapplicable-recorded", not_applicable=IDLE) == [None]


def test_a_skip_pattern_is_found_outside_the_formula_and_despite_strays():
    table = SURVEY.assign(hours=SURVEY["hours"].fillna(pd.Series(HOURS[:9])).mask(C > 1.5))
    assert said(table, "y ~ a + hours", "skip-pattern") == [{"not_applicable": IDLE}]
    adults = SURVEY.assign(age=np.arange(N) % 80, hours=HOURS)
    adults["hours"] /= adults["age"] > 15
    (remedy,) = said(adults.replace(np.inf, np.nan), "y ~ hours", "skip-pattern")
    assert remedy == {"not_applicable": {"hours": "age <= 15"}}


@pytest.mark.parametrize("slope", [0.0, 1.5, 3.0])
@pytest.mark.parametrize("level", [-1.0, 2.0])
def test_missingness_at_random_is_no_skip_pattern(slope, level):
    lost = np.random.default_rng(1).logistic(size=N) < level + slope * A
    table = SURVEY.assign(hours=np.where(lost, np.nan, HOURS), g=np.arange(N) % 12)
    assert not said(table, "y ~ a + hours", "skip-pattern")


BODY = pd.DataFrame({"w": (75 + 12 * A).round(1), "h": (170 + 9 * B).round(), "c": C.round(2)})
FORMULAS = {
    "10000 * w / h^2": lambda t: (1e4 * t.w / t.h**2).round(1),
    "w + 2.5 * c - h + 100": lambda t: (t.w - t.h + 2.5 * t.c + 100).round(2),
    "log(w)": lambda t: np.log(t.w).astype("float32"),
    "c > 0": lambda t: 1.0 * (t.c > 0),
    "ifelse(h >= 180, 'tall', ifelse(h > 164, 'middling', 'short'))": lambda t: pd.cut(
        t.h, [0, 164, 179, 300], labels=["short", "middling", "tall"]
    ).astype(str),
    "ifelse(job == 'employed', 'yes', 'no')": lambda t: np.where(WORKS, "yes", "no"),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_formula_is_found_despite_strays_and_gives_back_the_column(formula):
    whole = BODY.assign(job=JOB, d=FORMULAS[formula], y=A + E)
    table = whole.assign(d=whole["d"].mask(GONE))
    table.loc[:3, "d"] = whole["d"][4:8].to_numpy()
    assert said(table, "y ~ d", "undeclared-derivation") == [{"derived": {"d": formula}}]
    found, expected = muq.select(table, "y ~ d", derived={"d": formula}), muq.select(whole, "y ~ d")
    assert found.imputation is None
    pd.testing.assert_frame_equal(found.coefficients, expected.coefficients, atol=0.02)


def test_a_derived_level_follows_its_imputed_source_and_never_fixes_it():
    table = BODY.assign(d=np.where(BODY["c"] > 0, "up", "down"), c=BODY["c"].mask(GONE), y=C + E)
    found = muq.select(table, "y ~ c + d", derived="d = ifelse(c > 0, 'up', 'down')", **QUICK)
    (one,) = found.completed(1)
    assert ((one["c"] > 0) == (one["d"] == "up")).all() and one["c"][GONE].nunique() > 50
    assert "derived-unused" in [warning.code for warning in found.warnings]


def test_a_rounded_sum_beside_its_parts_is_to_be_left_out():
    table = BODY.assign(d=(BODY["w"] + BODY["h"]).round().mask(GONE), y=A + E)
    assert said(table, "y ~ w + h + d", "undeclared-derivation") == [{"exclude": ["d"]}]


@pytest.mark.parametrize("ascending", [True, False])
def test_a_rank_beside_its_column_is_to_be_left_out(ascending):
    table = BODY.assign(d=BODY["c"].rank(ascending=ascending).mask(GONE), y=A + E)
    assert said(table, "y ~ c + d", "undeclared-derivation") == [{"exclude": ["d"]}]
    assert not said(table, "y ~ w + d", "undeclared-derivation")


def test_a_formula_that_is_undefined_in_a_row_is_still_reported():
    table = BODY.assign(d=(BODY["w"] / BODY["h"]).mask(GONE), y=A + E)
    table.loc[GONE.argmax(), "h"] = 0
    assert said(table, "y ~ w + h + d", "undeclared-derivation") == [{"exclude": ["d"]}]


@pytest.mark.parametrize("seed", range(4))
def test_columns_that_are_only_correlated_or_rare_are_not_called_derived(seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(80, 1)) + 0.3 * rng.normal(size=(80, 12))
    kinds = [
        z[:, :3],
        np.exp(z[:, 3:5]).round(),
        z[:, 5:8].round(),
        1.0 * (z[:, 8:] > [0, 1, 1, 1.3]),
    ]
    table = pd.DataFrame(np.hstack(kinds)).add_prefix("x").mask(rng.random(z.shape) < 0.1)
    assert not said(table.assign(y=E[:80]), "y ~ .", "undeclared-derivation")


@pytest.mark.parametrize(
    "answers",
    [
        ["<5", "5", "6", "8", "9", "10+"],
        ["Under 18", "18-24", "25–34", "35 to 64", "65 or older"],
        ["Less than $9,999", "$10,000 - $49,999", "$50k+"],
        ["none", "less than 1 hour", "1-2 hours", "more than 2 hours"],
        ["(-5,0]", "(0,10]", "(10,100]"],
    ],
)
def test_ranges_become_ordered_levels(answers):
    codes = np.digitize(A, np.quantile(A, np.linspace(0, 1, len(answers) + 1)[1:-1]))
    table = pd.DataFrame({"q": pd.Series(np.array(answers)[codes]).mask(GONE), "y": A + E})
    for given in (table, table.astype({"q": "category"})):
        problem = prepare(given, Options(response="y"))
        assert problem.columns["q"].labels == tuple(answers)
        assert problem.choice.columns["q"][0] == "ordered"
    other_base = prepare(table, Options(response="y", levels={"q": [answers[1]]}))
    assert other_base.choice.columns["q"][0] == "nominal"


@pytest.mark.parametrize(
    "labels",
    [["<0.5", "0.8", "1.3"], ["<5", "7", "40"], ["1-2", "1-3", "2-3"], ["1-2", "3-4", "other"]],
)
def test_measurements_and_codes_are_no_ranges(labels):
    assert ordered_answers(labels) is None


def test_auto_takes_what_tells_of_the_values_or_the_missingness_and_no_more():
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.normal(size=(N, 8))).add_prefix("noise")
    lost = rng.logistic(size=N) < 1.5 * C - 1
    table = table.assign(a=np.where(lost, np.nan, A), b=A + B, copy=A + B, c=C, y=A + E)
    problem = prepare(table, Options(formula="y ~ a", auxiliary="auto"))
    assert "These only help to impute: 'b', 'c'." in problem.messages.notes
    every = prepare(table, Options(formula="y ~ a", auxiliary="all", exclude="noise0"))
    assert set(table) - set(every.design.sources) == {"y", "copy", "noise0"}
    named = prepare(table.rename(columns={"c": "all"}), Options(formula="y ~ a", auxiliary="all"))
    assert named.design.sources == ["a", "all"]


def test_completed_tables_name_what_they_never_saw_and_can_see_it_all(run, tmp_path):
    table = pd.DataFrame({"a": np.where(GONE, np.nan, A), "z": A + 0.3 * B, "y": 0.3 * A + E})
    table.to_csv(tmp_path / "t.csv", index=False)
    command, found = ["impute", "t.csv", "--formula", "y ~ a", "--tables", 3, "-o", "o.csv"], []
    for more in ([], ["--auxiliary", "all"]):
        errors = run("muq", *command, *more, cwd=tmp_path).stderr
        assert (
            ("never saw 'z'" in errors)
            == ("o.csv --auxiliary all" in errors or "--auxiliary all " in errors)
            == (not more)
        )
        stack = pd.read_csv(tmp_path / "o.csv")[N:][np.tile(GONE, 3)]
        found.append(stack["a"].corr(stack["z"]))
    assert found[0] < 0.3 and found[1] == pytest.approx(1 / np.sqrt(1.09), abs=0.02)
