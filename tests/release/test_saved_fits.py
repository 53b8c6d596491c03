"""The fits that 0.3 saved still open, give their stored numbers, and predict what they did."""

import json

import numpy as np
import pandas as pd
import pytest

import muq
from tests.helpers import assert_within_errors
from tests.release.v0_3 import observe

# A prediction for an incomplete row averages over a fit's 400 draws, each with its own imputation.
# Successive imputations are correlated, so they count as half as many independent ones.
EFFECTIVE_IMPUTATIONS = 200
# The standard error of each summary of n independent draws, in units of sd / sqrt(n). A spline or a
# survival probability skews the predictions, so these allow for an exponential distribution:
# sqrt(kurtosis - 1) / 2 for the sd, and sqrt(0.025 * 0.975) / 0.025 for a limit of the interval.
ERROR_FACTORS = {"mean": 1.0, "sd": 1.41, "lower": 6.24, "upper": 6.24}
ROUNDING = {"rel": 1e-7, "abs": 1e-9}

EVERY_FIT = pytest.mark.parametrize("name", observe.saved_analyses())


def load_fit(name):
    """Open a fit that 0.3 saved."""
    return muq.load(observe.FITS / f"{name}.muq")


def load_recorded(name):
    """Return the values and predictions that the fit gave in 0.3."""
    return json.loads((observe.FITS / f"{name}.json").read_text())


@EVERY_FIT
def test_the_stored_values_stay(name):
    """Coefficients are summarised from the stored draws, so only they may differ by rounding."""
    current = observe.stored_values(load_fit(name))
    released = load_recorded(name)["stored"]
    assert current["codes"] == released["codes"]
    assert current["column_models"] == released["column_models"]
    for table in ("inclusion", "models"):
        for column, values in released[table].items():
            np.testing.assert_equal(current[table][column], values, err_msg=f"{table}: {column}")
    for column, values in released["coefficients"].items():
        assert current["coefficients"][column] == pytest.approx(values, rel=1e-12), column


def test_a_collapsed_and_a_simplified_variable_keep_their_normal_models():
    collapsed = load_fit("collapsed")
    assert collapsed.column_models["model"]["answer"] == "normal"
    assert "mostly-missing" in [warning.code for warning in collapsed.warnings]

    simplified = load_fit("simplified")
    assert simplified.column_models["model"]["skewed"] == "normal"
    assert "mostly-missing" not in [warning.code for warning in simplified.warnings]


@EVERY_FIT
def test_predictions_for_complete_rows_stay(name):
    predictions = load_fit(name).predict(observe.complete_new_rows())
    for column, values in load_recorded(name)["complete_rows"].items():
        assert list(predictions[column]) == pytest.approx(values, **ROUNDING), column


@EVERY_FIT
def test_predictions_for_incomplete_rows_stay_within_their_monte_carlo_errors(name):
    """The rows are imputed afresh, and a later release may use other random numbers.

    The imputations cause only part of the predictive variance, so the whole of it bounds theirs.
    """
    predictions = load_fit(name).predict(observe.incomplete_new_rows())
    released = pd.DataFrame(load_recorded(name)["incomplete_rows"])
    error_of_mean = released["sd"].to_numpy() / np.sqrt(EFFECTIVE_IMPUTATIONS)
    for column, factor in ERROR_FACTORS.items():
        error = factor * error_of_mean
        # The released and the current prediction each have this error.
        assert_within_errors(predictions[column].to_numpy(), released[column], error, error)


@EVERY_FIT
def test_a_saved_fit_completes_its_data_and_writes_its_report(name):
    fit = load_fit(name)
    datasets = fit.completed(2)
    assert len(datasets) == 2
    for completed in datasets:
        original = observe.incomplete_data().loc[completed.index, completed.columns]
        unchanged = completed.astype(object) == original
        assert len(completed) == fit.n_rows
        assert completed.notna().all(axis=None)
        assert (unchanged | original.isna()).all(axis=None)
    assert "Inclusion probabilities" in fit.report()


def test_a_fit_keeps_its_model_where_the_same_call_would_now_get_another():
    """0.3 fitted a linear model to a labelled yes or no, with a term that only varies without y."""
    fit = muq.load(observe.FITS.parent / "other_rules.muq")
    assert fit.family == "gaussian"
    assert fit.inclusion.index.tolist() == ["a", "b", "lost"]
    assert fit.predict(fit.problem.frame[:2])["mean"].between(1, 2).all()  # the codes are 1 and 2
