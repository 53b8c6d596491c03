"""muq.select and its relatives, as a user calls them."""

import json
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import muq
from muq.report.style import render
from tests.helpers import OZONE_INCLUSION, assert_within_errors

HOSTILE = [
    "<script>alert(1)</script>",
    "$a_b%",
    "=1+1",
    "$\\frac{$ é & 中 `",
    "__import__('os').abort()",
]


def test_complete_data_give_what_r_gives():
    """The averaged coefficients are from BAS and BayesVarSel 2.4.5, with g = n."""
    result = muq.select(muq.datasets.ozone(), response="y")
    assert list(result.inclusion["probability"]) == pytest.approx(OZONE_INCLUSION, abs=1e-7)
    expected = [
        0.00029588,
        0.01093141,
        0.08967166,
        0.34512484,
        -0.00084809,
        -0.00185972,
        -0.00294861,
    ]
    assert list(result.coefficients["mean"][1:]) == pytest.approx(expected, abs=1e-8)
    assert result.model_size["probability"] @ result.model_size.index == pytest.approx(
        sum(OZONE_INCLUSION)
    )


def test_a_certain_model_gives_the_closed_form_intervals(table):
    from scipy import stats

    result = muq.select(table, "y ~ a")
    x, y, shrink = table["a"] - table["a"].mean(), table["y"] - table["y"].mean(), 90 / 91
    slope, variance = shrink * (x @ y) / (x @ x), (y @ y - shrink * (x @ y) ** 2 / (x @ x)) / 89
    limits = stats.t.interval(0.95, 89, slope, np.sqrt(shrink * variance / (x @ x)))
    assert list(result.coefficients.loc["a", ["mean", "lower", "upper"]]) == pytest.approx(
        [slope, *limits], abs=0.02
    )
    predicted = result.predict(pd.DataFrame({"a": [table["a"].mean() + 2, np.nan]}))
    centre = table["y"].mean() + 2 * slope
    limits = stats.t.interval(
        0.95, 89, centre, np.sqrt(variance * (1 + 1 / 90 + 4 * shrink / (x @ x)))
    )
    assert list(predicted.loc[0, ["mean", "lower", "upper"]]) == pytest.approx(
        [centre, *limits], abs=0.15
    )
    assert list(predicted.loc[1, ["mean", "sd"]]) == pytest.approx(
        [table["y"].mean(), table["y"].std()], rel=0.05
    )


@pytest.mark.parametrize("method", ["joint", "imputed", "deletion", "its"])
def test_every_method_offers_everything(incomplete, method):
    result = muq.select(incomplete, "y ~ a + log(b) + C(site)", auxiliary="c", method=method)
    assert list(result.inclusion.index) == ["a", "log(b)", "C(site)"]
    assert result.median_model == result.highest_model == ["a", "C(site)"]
    assert (result.n_rows, result.n_used) == (90, 75 if method == "deletion" else 90)
    assert list(result.coefficients.loc[["a", "C(site)[west]"], "mean"]) == pytest.approx(
        [2, 3], abs=0.6
    )
    predicted = result.predict(incomplete.drop(columns="c"))
    assert predicted["sd"][:9].min() > predicted["sd"][15:].max()
    assert predicted["mean"][15:].corr(incomplete["y"][15:]) > 0.85
    assert json.loads(result.to_json())["models"][0]["terms"] == ["a", "C(site)"]
    assert "C(site)" in str(result) and "</table>" in result._repr_html_()
    assert str(result) == str(
        muq.select(incomplete, "y ~ a + log(b) + C(site)", auxiliary="c", method=method)
    )


def test_a_missing_category_stays_missing(incomplete):
    result = muq.select(incomplete, response="y")
    assert np.isnan(result.problem.data.x[7:15, -2:]).all()
    assert result.column_models["model"].to_dict() == {"a": "continuous", "site": "nominal"}


def test_formulas_equal_columns_made_by_hand(table):
    made = table.assign(
        **{"log b": np.log(table["b"]), "a.c": table["a"] * table["c"], "c2": table["c"] ** 2 + 1}
    )
    by_formula = muq.select(table, "y ~ a*c + np.log(b) + I(c^2 + 1)")
    by_hand = muq.select(made, "y ~ a + c + a.c + `log b` + c2")
    assert list(by_formula.inclusion["probability"]) == pytest.approx(
        list(by_hand.inclusion["probability"])
    )
    grouped = muq.select(made, response="y", covariates=["a"], groups={"curve": ["c", "c2"]})
    assert list(muq.select(table, "y ~ a + poly(c, 2)").inclusion["probability"]) == pytest.approx(
        list(grouped.inclusion["probability"])
    )
    assert list(muq.select(table, "y ~ . - b").inclusion.index) == ["a", "c", "site"]
    assert "a:C(site)[west]" in muq.select(table, "y ~ a * C(site)").coefficients.index


def test_terms_in_every_model_may_have_missing_cells(incomplete):
    result = muq.select(incomplete, "y ~ a + c + C(site)", always=["site", "a"])
    assert list(result.inclusion["probability"][:2]) == [1, 1]
    assert result.models.iloc[0][["terms", "log_bayes_factor"]].tolist() == [["C(site)", "a"], 0]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ __import__('os')", "Unknown function in the formula '__import__'"),
        ("y ~ a.sum()", "Unknown function in the formula 'a.sum'"),
        ("y ~ I(a[0])", "only arithmetic"),
        ("y ~ {lambda: a}", "Unknown column in the formula 'lambda'"),
        ("y ~ a^2", r"must be written I\(a\^2\)"),
        ("y ~ a - 1", "intercept, which cannot be removed"),
        ("y ~", "no candidate covariate"),
        ("~ a", "needs one response"),
        ("y ~ (a", r"Cannot use the formula 'y ~ \(a'"),
        ("y ~ a | b", r"\(1 \| site\).* I\(a > 0 \| b > 0\)"),
        ("y:a ~ b", "Cannot use the formula 'y:a ~ b'"),
        ("y ~ (a + b + c)^50", "more than 4,000 products"),
        ("y ~ log(a)", r"'log\(a\)' is undefined on row 1"),
        ("y ~ log(site)", "'site' must hold numbers"),
        ("y ~ a:site", "needs the term 'a' too"),
        ("y ~ y + a", "'y' has two roles"),
        ("y ~ 3", "Cannot use the formula 'y ~ 3'"),
    ],
)
def test_bad_formulas_are_refused(table, formula, words):
    with pytest.raises(muq.MuqError, match=words):
        muq.select(table, formula)


def test_ids_dates_and_free_text_are_left_out_with_a_notice(table):
    extra = {
        "id": range(500, 590),
        "n": range(1, 91),
        "seen": pd.date_range("2020", periods=90),
        "on": [f"{d % 28 + 1}/03/2021" for d in range(90)],
        "visit date": np.arange(45000, 45180, 2),
        "note": [f"text {i}" for i in range(90)],
    }
    with pytest.warns(muq.MuqWarning, match="left out"):
        result = muq.select(table.assign(**extra), response="y")
    assert result.inclusion.equals(muq.select(table, response="y").inclusion)
    assert [warning.split("'")[1] for warning in result.warnings] == list(extra)


def hide(column, rows):
    return column.mask(column.index.isin(rows))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda t: t.assign(b=t["b"].astype(object).mask(t.index == 6, "<0.1")),
            "'b' holds numbers, but row 6 has '<0.1'",
        ),
        (lambda t: t.assign(k=t["a"]), "'a', 'k' are duplicates or collinear"),
        (
            lambda t: t.assign(k=hide(t["a"] - 2 * t["c"], range(9))),
            "'a', 'c', 'k' are duplicates or collinear",
        ),
        (lambda t: t.assign(k=t["y"] * 2), "'y' is an exact linear function of 'k'"),
        (lambda t: t.assign(c=t["c"].mask(t.index == 3, np.inf)), "'c' is infinite on row 3"),
        (lambda t: t.rename(columns={"b": "a"}), "'a' is a duplicate"),
        (lambda t: t[["a", "b", "c", "y"]][:4], "Too few rows"),
        (lambda t: t.assign(y=t["site"]), "response 'y' is categorical"),
        (lambda t: t.drop(columns="y").assign(Y=1), "Did you mean 'Y'"),
        (lambda t: t[["y"]], "no candidate"),
        (
            lambda t: t.join(
                pd.DataFrame(np.random.default_rng(0).random((90, 301))).add_prefix("v")
            ),
            "more than 300 columns",
        ),
    ],
)
def test_unusable_tables_name_the_columns(table, change, words):
    with pytest.raises(muq.MuqError, match=words):
        muq.select(change(table), response="y")


@pytest.mark.parametrize(
    ("change", "refusal", "warning"),
    [
        (
            lambda t: t.assign(a=hide(t["a"], range(45)), c=hide(t["c"], range(45, 90))),
            "'a' and 'c' are never observed together",
            "'a' is never seen where 'c' is observed",
        ),
        (
            lambda t: t.assign(a=t["a"].mask(t["site"] == "west")),
            r"'site\[west\]' is constant wherever 'a'",
            "'a' is never seen in the 31 rows where site == 'west'",
        ),
        (lambda t: t.assign(a=hide(t["a"], range(85))), "'a' is observed", "'a' is seen in only 5"),
    ],
)
def test_what_the_normal_model_refuses_the_flexible_one_warns_of(table, change, refusal, warning):
    with pytest.raises(muq.MuqError, match=refusal):
        muq.select(change(table), response="y", imputation="normal")
    with pytest.warns(muq.MuqWarning, match=warning):
        muq.select(change(table), response="y", max_sweeps=1000, bayes_factors=False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.assign(c=t["c"].mask(t.index < 5, -999)), "--na c=-999"),
        (lambda t: t.assign(y=1.0 * (t["y"] > 1)), "model is linear"),
        (lambda t: t.assign(k=hide(t["a"] * t["c"], range(5))), r"'k = a \* c'"),
        (lambda t: t.assign(k=hide(np.log(t["b"]), range(5))), r"'k = log\(b\)'"),
        (lambda t: t.assign(site=t["site"].mask(t.index < 3, "East")), "'East' and 'east'"),
        (
            lambda t: t.assign(site=t["site"].mask(t.index < 1, "wets")),
            "one row has the level 'wets'",
        ),
    ],
)
def test_doubtful_tables_warn(table, change, words):
    assert not muq.select(
        table.assign(a=hide(table["a"], range(5))), response="y", top=1, target_error=0.02
    ).warnings
    with pytest.warns(muq.MuqWarning, match=words):
        muq.select(change(table), response="y", top=1, target_error=0.02)


def test_bayes_factors_do_not_overflow_at_large_n():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(size=100_000), "b": rng.normal(size=100_000)})
    frame["y"] = 10 * frame["a"] + rng.normal(size=100_000)
    complete = muq.select(frame, response="y").models.iloc[0]["log_bayes_factor"]
    frame.loc[:20, "b"] = np.nan
    best = muq.select(frame, response="y", top=1).models.iloc[0]
    assert best["terms"] == ["a"]
    assert best["log_bayes_factor"] == pytest.approx(complete, abs=0.5) and complete > 200_000


@pytest.mark.parametrize("method", ["joint", "imputed", "deletion", "its"])
def test_the_null_model_is_credited_to_no_covariate(table, method):
    noise = table.assign(y=np.random.default_rng(5).normal(size=90), c=hide(table["c"], range(4)))
    result = muq.select(noise, "y ~ a + b + c", method=method)
    assert result.highest_model == []
    assert result.inclusion["probability"].max() <= 1 - result.models["probability"].iloc[0] < 0.5


def test_few_distinct_numbers_are_no_factor(table):
    result = muq.select(table.assign(dose=np.arange(90) % 3 + 1), "y ~ a + dose")
    assert list(result.coefficients.index) == ["(Intercept)", "a", "dose"]
    assert np.isfinite(result.predict(pd.DataFrame({"a": [0], "dose": [2.5]}))).all(axis=None)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [("scott-berger", 0.5), ("beta-binomial(1, 3)", 0.25), ("bernoulli(0.1)", 0.1)],
)
def test_exchangeable_terms_are_treated_alike(table, prior, expected):
    swapped = pd.concat([table, table.rename(columns={"b": "c", "c": "b"})])
    inclusion = muq.select(swapped, response="y", model_prior=prior).inclusion
    assert list(inclusion["prior"]) == pytest.approx([expected] * 4)
    assert inclusion["probability"]["b"] == pytest.approx(inclusion["probability"]["c"])


def test_prediction_refuses_or_warns_of_what_it_cannot_know(table):
    result = muq.select(table, response="y")
    with pytest.raises(muq.MuqError, match="level 'south'"):
        result.predict(table.assign(site="south"))
    with pytest.raises(muq.MuqError, match="lack the column 'a'"):
        result.predict(table.drop(columns="a"))
    with pytest.warns(muq.MuqWarning, match="'a' lie far outside"):
        result.predict(table.assign(a=50))


def test_named_models_use_the_other_columns_to_impute():
    """The values are those of direct integration, as in tests/inference/test_joint.py."""
    models = {"four": "y ~ x6 + x7 + x8 + x10", "three": ["x7", "x8", "x10"], "null": "1"}
    found = muq.compare(
        muq.datasets.masked_ozone(), models, response="y", covariate_prior="jeffreys"
    ).models
    assert found["log_bayes_factor"].to_dict() == pytest.approx(
        {"four": 83.41, "three": 82.75, "null": 0}, abs=0.1
    )


def test_error_variances_as_a_column_an_expression_or_a_matrix(incomplete):
    incomplete.loc[20] = np.nan
    psi = incomplete["b"].fillna(1) ** 2
    results = [
        muq.compare_errors(incomplete.assign(w=psi), "y ~ a + site", psi=given, auxiliary=[])
        for given in ("w", "I(w^2)^0.5", psi, np.diag(psi))
    ]
    assert [r.log_bayes_factor for r in results] == pytest.approx(
        [results[0].log_bayes_factor] * 4, abs=1e-3
    )
    reverse = muq.compare_errors(incomplete, "y ~ a + site", null_psi=psi, auxiliary=[])
    assert_within_errors(
        -reverse.log_bayes_factor, results[0].log_bayes_factor, reverse.mcse, results[0].mcse
    )
    assert "complete rows alone" in reverse.report()
    with pytest.raises(muq.MuqError, match="uses the response"):
        muq.compare_errors(incomplete, "y ~ a", psi="abs(y)")


@pytest.fixture
def hostile(incomplete):
    frame = incomplete.assign(d=np.cos(np.arange(90))).set_axis(
        [*HOSTILE[:4], "y", HOSTILE[4]], axis=1
    )
    return muq.select(frame, response="y", target_error=0.02, top=3)


def test_names_stay_text(hostile, tmp_path):
    assert list(hostile.inclusion.index) == HOSTILE
    for page in (hostile.report(), hostile._repr_html_()):
        assert "<script" not in page and "&lt;script&gt;" in page
    for plot in (hostile.plot_inclusion, hostile.plot_models, hostile.plot_coefficients):
        figure = plot()
        render(figure, "png")
        axes = figure.axes[0]
        labels = {one.get_text(): one for one in [*axes.get_xticklabels(), *axes.get_yticklabels()]}
        assert not labels["$a_b%"].get_parse_math() and "=1+1" in labels
    hostile.save(tmp_path / "out.xlsx")
    cells = [
        cell
        for sheet in openpyxl.load_workbook(tmp_path / "out.xlsx")
        for row in sheet
        for cell in row
    ]
    assert "=1+1" in [cell.value for cell in cells] and "f" not in {
        cell.data_type for cell in cells
    }
    hostile.save(tmp_path / "out.csv")
    assert "\n'=1+1," in (tmp_path / "out.csv").read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_with_such_names_compiles(hostile, tmp_path):
    hostile.save(tmp_path / "out.tex")
    assert (
        subprocess.run(
            ["pdflatex", "-halt-on-error", "out.tex"],
            cwd=tmp_path,
            capture_output=True,
            check=False,
        ).returncode
        == 0
    )


def test_weights_have_no_unit_and_a_new_row_has_their_mean():
    rng = np.random.default_rng(0)
    a, e = rng.normal(size=(2, 2000))
    w = rng.choice([10.0, 40.0], 2000)
    table = pd.DataFrame({"a": a, "w": w, "y": a + e * (25 / w) ** 0.5})
    result = muq.select(table, "y ~ a", weights="w")
    assert result.predict(table[:1])["sd"].iloc[0] == pytest.approx(1, rel=0.06)
