"""A study takes the options of `select`, and gives what that gives on the same dataset."""

from pathlib import Path

import pytest

import muq
from tests.helpers import Planned, assert_within_errors, run_jobs, small_experiment, write_study
from tests.reference.clustered_tables import clustered
from tests.study.one_experiment import first_amputed_frame, first_estimate, stored, work_in

MIXED_DATA = {
    "generator": "simulate",
    "n": 80,
    "covariates": 3,
    "derived": {"w": "exp(x3)"},
    "margins": [{"columns": ["x2"], "family": "binary"}],
    "coefficients": {"x1": 0.4, "x1:x2": 0.5},
}
PLUGINS = """
def mean_weight(table, response, covariates, rng):
    numbers = {"weight": table["weights"].mean(), "top": table["r"].max()}
    return dict.fromkeys(covariates, 1) | numbers
"""


@pytest.fixture(autouse=True)
def _in_study(tmp_path, monkeypatch):
    work_in(tmp_path, monkeypatch, PLUGINS)


def scenario_with(analysis, methods, **changes):
    """Write an experiment with 10 % and 30 % missing, by default of x1, and return the latter."""
    config = {
        "data": MIXED_DATA,
        "amputation": {"share": "$missing", "columns": ["x1"]},
        "analysis": analysis,
        "methods": methods,
    }
    write_study(Path(), one=small_experiment(**config | changes))
    return Planned("one").experiment.scenarios[1]


@pytest.mark.parametrize("method", ["deletion", "joint"])
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ x1 * x2", "heredity": True, "imputation": "normal"},
        {"weights": "w"},
        {"formula": "y ~ s(x1) + x2", "variance": ["x2"], "errors": "student"},
        {"not_applicable": {"x1": "x3 > 0.5"}, "exclude": ["w"]},
        {"impute_as": {"x1": "continuous"}, "exclude": ["w"]},
        {"offset": "x3", "groups": {"both": ["x1", "x2"]}, "imputation": "normal"},
        {"derived": {"r": "x1 * w", "v": "1 / w"}, "formula": "y ~ r + x2", "weights": "v"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_option_does_what_it_does_in_select(options, method):
    scenario = scenario_with(options, {method: {"target_error": 0.01}})
    estimate = first_estimate(scenario, method)
    table = first_amputed_frame(scenario)
    response = None if "formula" in options else "y"
    selection = muq.select(table, response=response, method=method, bayes_factors=False, **options)
    expected = selection.inclusion
    assert scenario.terms == list(expected.index)
    assert_within_errors(estimate.value, expected["probability"], estimate.mcse, expected["mcse"])


@pytest.mark.parametrize(
    ("method", "analysis"),
    [
        ("imputed", {}),
        ("its", {}),
        ("imputed", {"errors": {"alternative": {"variance_column": "x2", "power": 1}}}),
    ],
)
def test_a_burn_in_that_is_too_short_gets_the_warning_of_select(method, analysis):
    """With 97 % of x1 missing, a chain needs at least log(10⁻⁴) / log(0.97) = 302 sweeps."""
    data = {"generator": "simulate", "n": 1000, "covariates": 2, "coefficients": {"x1": 1}}

    def is_warned(share, **settings):
        methods = {method: {"draws": 20, **settings}}
        grid = {"missing": [0.1, share]}
        scenario = scenario_with(analysis, methods, data=data, grid=grid)
        return any("burn-in" in text for text in first_estimate(scenario, method).warnings)

    assert is_warned(0.97)
    assert not is_warned(0.97, burn_in=2000)
    assert not is_warned(0.3)


@pytest.mark.parametrize(
    ("data_keys", "method_keys"),
    [
        ({"family": "zero-inflated-negative-binomial", "size": 5, "zero_share": 0.4}, {}),
        ({"family": "grouped-cox"}, {}),
        ({"errors": {"df": 3}}, {"errors": "student", "variance": ["fitted"]}),
    ],
)
def test_a_study_simulates_and_fits_an_extended_model(data_keys, method_keys):
    data = {
        "generator": "simulate",
        "n": 400,
        "covariates": 2,
        "coefficients": {"x1": 0.7},
        "fresh_rows": 50,
    }
    methods = {"joint": method_keys | {"target_error": 0.05}}
    scenario_with({"coefficients": True}, methods, data=data | data_keys, replicates=2)
    run_jobs("one")
    slopes = muq.read_table("results/one/coefficients.parquet").query("term == 'x1'")
    assert len(slopes) == 8  # two scenarios, two replicates, and the oracle beside joint
    assert slopes["se"].max() < 0.15
    assert_within_errors(slopes["estimate"], 0.7, slopes["se"])


def test_a_study_makes_and_amputes_clusters_and_a_method_can_ignore_them():
    data = {
        "generator": "simulate",
        "n": 900,
        "covariates": 2,
        "clusters": {
            "count": 60,
            "variance": 1,
            "covariates": ["x2"],
            "correlation": 0.3,
            "largest": 9,
        },
        "coefficients": {"x1": 0.5, "x2": 1},
        "fresh_rows": 100,
    }
    amputation = [{"columns": ["x2"], "share": "$missing", "cluster": "cluster"}]
    joint = {"method": "joint", "target_error": 0.05}
    methods = {
        "joint": joint,
        "oracle": {"target_error": 0.05},
        "naive": joint | {"cluster": False},
    }
    analysis = {"cluster": "cluster", "coefficients": True}
    scenario = scenario_with(analysis, methods, data=data, amputation=amputation, replicates=1)
    assert scenario.terms == ["x1", "x2"]

    clusters = first_amputed_frame(scenario).groupby("cluster", observed=True)
    assert len(clusters) == 60
    assert 6 < clusters.size().max() / clusters.size().min() <= 9
    assert set(clusters["x2"].nunique(dropna=False)) == {1}
    n_without_x2 = (clusters["x2"].count() == 0).sum()
    assert 8 < n_without_x2 < 30  # 30 % of 60 is 18

    run_jobs("one")
    slopes = muq.read_table("results/one/coefficients.parquet").query("term == 'x2'")
    se = slopes.groupby("method", observed=True)["se"].mean()
    assert se["joint"] > 2 * se["naive"]  # x2 has 60 independent values, and not 900
    assert_within_errors(slopes.query("method != 'naive'")["estimate"], 1, se["joint"])


def test_a_given_table_can_have_more_clusters_than_a_factor_has_levels():
    complete = clustered("gaussian", 60, 0.3, 0, size=4)[0]
    complete.assign(site="s" + complete["site"].astype(str)).to_csv("t.csv", index=False)
    scenario = scenario_with(
        analysis={"cluster": "site"},
        methods=["deletion"],
        data={"generator": "table", "file": "t.csv", "response": "y", "cluster": "site"},
        amputation={"columns": ["a"], "share": "$missing"},
        replicates=1,
    )
    run_jobs("one")
    assert scenario.terms == ["a", "q", "z"]
    assert (stored("replicates").query("term == 'q'")["value"] > 0.9).all()  # q has an effect


def test_a_function_gets_the_weights_and_the_derived_columns():
    analysis = {
        "derived": {"r": "x3 / abs(x3)", "v": "2 + 0 * w"},  # r is ±1, and v is 2
        "weights": "v",
        "covariates": ["r", "x1"],
    }
    scenario_with(analysis, {"mine": {"function": "mine.py:mean_weight"}})
    run_jobs("one")
    numbers = muq.read_table("results/one/numbers.parquet").query("method == 'mine'")
    assert set(numbers["weight"]) == {2}
    assert set(numbers["top"]) == {1}
    assert stored("replicates")["value"].notna().all()


@pytest.mark.parametrize(
    ("analysis", "methods", "message"),
    [
        (
            {"weights": "w"},
            ["imputed"],
            "methods.imputed: The method 'imputed' does not support weights",
        ),
        (
            {"weights": "w", "imputation": "normal"},
            ["joint"],
            "weights need the method 'joint' and the flexible",
        ),
        (
            {"weights": "v", "derived": {"v": "exp(x1)"}},
            ["joint"],
            "analysis.weights: .* 'x1' is amputed",
        ),
        ({"offset": "x1"}, ["joint"], "analysis.offset: .* 'x1' is amputed"),
        ({"impute_as": {"x1": "binary"}}, ["joint"], "'x1' cannot be imputed as binary"),
        ({"impute_as": {"x9": "count"}}, ["joint"], "analysis.impute_as: Unknown column"),
        (
            {"heredity": True, "models": [["x1"], []]},
            ["joint"],
            "analysis.heredity: .* no such option",
        ),
        ({"weights": "w", "errors": {"alternative": {"df": 3}}}, ["joint"], "analysis.weights"),
    ],
)
def test_what_cannot_work_is_refused_before_any_job(analysis, methods, message):
    with pytest.raises(muq.MuqError, match=message):
        scenario_with(analysis, methods)
