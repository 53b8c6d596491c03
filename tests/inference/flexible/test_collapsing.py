"""Columns that most rows lack, with their missing cells integrated out (F25)."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import muq
from muq.inference.imputation.flexible.collapsible import count_collapsed
from muq.inference.imputation.flexible.gaussian_evidence import log_bayes_factor
from muq.inference.imputation.flexible.sampler import FlexibleSampler
from muq.inference.sampling.driver import sample_models
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stepping_stones import Goal
from tests.helpers import assert_within_errors

QUICK = {"target_error": 0.02, "bayes_factors": False}


def _table(n=120):
    rng = np.random.default_rng(0)
    z, w, a, b, c, e = rng.normal(size=(6, n))
    level = np.digitize(0.5 * z + c, [-0.5, 0.5])
    table = pd.DataFrame({"z": z, "w": w + 0.5 * z, "a": a + z, "b": b + 0.6 * a})
    table = table.assign(f=np.array(list("pqr"))[level], y=0.3 * (a + z + (level == 2) + w) + e)
    return table.mask(rng.random((n, 6)) < [0, 0.15, 0.45, 0.6, 0.5, 0.1])


TABLE = _table()


def _problem(formula="y ~ z + w + a + b + f", table=TABLE, **options):
    return muq.select(table, formula, imputation="flexible", max_sweeps=100, **options).problem


def _collapsed(problem, *names):
    prior = replace(
        problem.prior, simplified=frozenset(), collapsed=frozenset(names), imputation_model=None
    )
    return FlexibleSampler.build(problem.data, prior, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("y ~ z + w + a + b + f", {}, ["a", "f", "f", "b"]),
        ("y ~ z + a * b + f", {}, ["f", "f"]),
        ("y ~ z + exp(b)", {}, []),
        ("y ~ z + b", {"auxiliary": ["w"]}, []),
        ("y ~ z + b", {"errors": "student"}, []),
    ],
)
def test_only_terms_that_would_be_jointly_normal_with_y_can_be_collapsed(
    formula, options, expected
):
    problem = _problem(formula, **QUICK, **options)
    observed = _collapsed(problem, "a", "b", "f").observed
    names = [variable.model.name for variable in observed.basis.variables]
    assert sorted(names[len(names) - count_collapsed(observed) :]) == sorted(expected)


@pytest.mark.parametrize(
    ("formula", "options", "named"),
    [
        ("y ~ z + w + a + b + f", {"g": "robust", "prior_inclusion": {"b": 0.7}}, None),
        ("y ~ z * w + b + f", {"always": ["a"], "g": "zellner-siow"}, None),
        ("y ~ s(z) + a + b + f", {"max_terms": 3}, None),
        ("y ~ z + a + b + f", {}, [[1, 1, 0, 0], [1, 0, 1, 1], [0, 1, 1, 0]]),
    ],
    ids=["robust", "always and heredity", "a curve", "named models"],
)
def test_the_collapsed_moves_have_the_posterior_of_data_augmentation(formula, options, named):
    ours = _collapsed(_problem(formula, **QUICK, **options), "a", "b", "f")
    ours = replace(ours, models=named and np.array(named, bool))
    moves = ours.packed.tuning
    plain = replace(ours, packed=replace(ours.packed, tuning=replace(moves, collapsed_passes=0)))
    one, other = (
        sample_models(own, Settings(target_error=0.005), np.random.default_rng(0), own.models)
        for own in (ours, plain)
    )
    assert moves.collapsed_passes
    errors = np.hypot(one.inclusion_mcse, other.inclusion_mcse)
    assert_within_errors(one.inclusion, other.inclusion, errors)
    assert one.draws.dispersion.mean() == pytest.approx(other.draws.dispersion.mean(), rel=0.01)


def test_a_collapsed_factor_is_its_indicators():
    dummies = TABLE.assign(
        **{k: TABLE["f"].map({k: 1.0}).fillna(0 * TABLE["f"].str.len()) for k in "qr"}
    )
    pairs = ("y ~ z + f", TABLE, "f"), ("y ~ z + q + r", dummies, "qr")
    one, other = (
        _collapsed(_problem(formula, table, **QUICK), *names)
        .held_at(np.ones(1 + len(names), bool), np.random.default_rng(0))
        .warm_up(50)
        .advance(3000, 1)
        .kept["parameters"]
        for formula, table, names in pairs
    )
    assert_within_errors(one.mean(axis=0), other.mean(axis=0), other.std(axis=0) / 25)
    assert one.std(axis=0) == pytest.approx(other.std(axis=0), rel=0.08)


def _rarely_seen(seed):
    """The errors have two humps, which a's missing cells could mimic. It has no effect."""
    rng, n = np.random.default_rng(seed), 1500
    z, e = rng.normal(size=(2, n))
    a = pd.Series(np.where(rng.random(n) < 0.5, "no", "yes")).mask(np.arange(n) >= 60)
    return pd.DataFrame({"z": z, "a": a, "y": z + 0.8 * e + rng.choice([-1, 1], n)})


@pytest.fixture(scope="module")
def stuck():
    return muq.select(_rarely_seen(0), "y ~ z + a", bayes_factors=False)


def test_a_column_that_would_mimic_the_errors_is_judged_by_the_rows_that_have_it(stuck):
    seen = muq.select(_rarely_seen(0), "y ~ z + a", method="deletion").coefficients.loc["a[yes]"]
    (warning,) = (one for one in stuck.warnings if one.code == "mostly-missing")
    assert stuck.converged and stuck.column_models["model"]["a"] == "normal"
    assert list(warning.columns) == ["a"] and stuck.inclusion["probability"]["a"] < 0.5
    assert abs(stuck.coefficients["mean"]["a[yes]"] - seen["mean"]) < seen["sd"]


def test_completed_tables_have_its_levels_and_a_saved_fit_keeps_the_model(stuck, tmp_path):
    cells = pd.concat(stuck.completed(4))["a"]
    assert set(cells) == {"no", "yes"} and 0.3 < (cells == "yes").mean() < 0.7
    new = pd.DataFrame({"z": [-1.0, 1.0], "a": [None, "yes"]})
    stuck.save(tmp_path / "fit.muq")
    found = muq.load(tmp_path / "fit.muq").predict(new)
    assert found.equals(stuck.predict(new))
    assert found["mean"].tolist() == pytest.approx([-1, 1], abs=0.25)


def test_bayes_factors_against_the_null_agree_with_the_visits():
    """Each model has its own path from the null, and the chains that search know of neither."""
    ours, rng = _collapsed(_problem("y ~ a + b", **QUICK), "a", "b"), np.random.default_rng(0)
    models = np.array([[1, 0], [1, 1]], bool)
    visits = sample_models(replace(ours, models=models), Settings(), rng, models)
    one, other = (
        log_bayes_factor(ours, own, Goal(0.05), 4e4, Settings(), rng) for own in visits.models
    )
    # Scott and Berger's prior gives the model with both terms twice the chance.
    odds = np.log(visits.probability / visits.models.sum(axis=1))
    error = np.linalg.norm([one.mcse, other.mcse, visits.log_ratio_mcse[1]])
    assert_within_errors(one.log_ratio - other.log_ratio, odds[0] - odds[1], error)
