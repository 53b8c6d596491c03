"""What a page's measures and abbreviations mean."""

import re
from collections.abc import Iterable

from muq.report.study.labels import Labeller

_ESTIMATE = "the inclusion probability, or the log Bayes factor where errors are compared"
MEANINGS = {
    "value": f"the mean of {_ESTIMATE}",
    "variance": f"of {_ESTIMATE}",
    "seed_sd": "how much a result on one dataset changes with the random seed",
    "effective_draws": "the number of independent draws that a result is worth",
    "missing_cells": "of the covariates",
    "missing_rows": "those that lack any cell",
    "seconds": "on the machine that ran the study",
    "efficiency": "the precision that a second of computing buys",
    "model_size": "the number of terms with a probability above ½",
    "failed": "of the replicates, those that a method could not analyse",
    "warned": "of the replicates, those on which a method gave a warning",
    "bias": "a method's value minus the oracle's on the same table",
    "distance": "the absolute difference from the oracle's value on the same table",
    "rmse": "the root mean squared difference from the oracle's values on the same table",
    "agreement": "how often the terms with a probability above ½ are those of the oracle",
    "agreement_highest": "how often the most probable model is that of the oracle",
    "sensitivity": "the share of the true terms that is selected",
    "specificity": "the share of the spurious terms that is left out",
    "fdr": "the share of the selected terms that is spurious",
    "exact_model": "how often just the true terms are selected",
    "separation": "how often every true term is more probable than every spurious one",
    "snr": "the least probability of a true term over the greatest of a spurious one (SNR); "
    "its mean is ∞ if some replicate gives every spurious term 0",
    "brier": "the mean squared difference between a probability and the truth, 1 or 0",
    "calibration": "the mean probability minus the share of terms that are true",
    "mean_estimate": "over the replicates",
    "coefficient_bias": "the mean estimate minus the true value",
    "absolute_bias": "the size of the bias, without its sign",
    "relative_bias": "the bias as a share of the true value",
    "empirical_se": "the standard deviation of the estimates",
    "model_se": "the root mean square of the standard errors that a method states",
    "se_error": "by how much the model SE exceeds the empirical one",
    "relative_precision": "by how much 1/variance exceeds that of the baseline method",
    "coefficient_rmse": "the root mean squared difference between estimate and true value",
    "coverage": "the share of intervals that hold the true value",
    "bias_eliminated_coverage": "the share of intervals that hold the mean estimate",
    "width": "the mean distance between an interval's limits",
    "power": "how often a test rejects the value 0, by its p-value or else its interval",
    "prediction_error": "on fresh rows: the mean squared error, or for survival 1 − Harrell's C",
}
_ABBREVIATIONS = {
    "MCAR": "missing completely at random",
    "MAR": "missing at random: the chance depends on observed values only",
    "MNAR": "missing not at random: the chance depends on the value that is missing",
    "MCSE": "Monte Carlo standard error: how much a number would vary if the study were run again",
}


def glossary(measures: Iterable[str], text: str, labels: Labeller) -> dict[str, str]:
    """Of these measures, and of the abbreviations in the text."""
    found = {labels.measure(name): MEANINGS[name] for name in measures if name in MEANINGS}
    found |= {k: v for k, v in _ABBREVIATIONS.items() if re.search(rf"\b{k}\b", text)}
    return {word: f"{meaning}." for word, meaning in found.items()}
