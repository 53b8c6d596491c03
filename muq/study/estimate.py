"""Run one method on one dataset."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from muq.exceptions import MuqError, collected_warnings, listing
from muq.inference.arrays import Array
from muq.inference.error_comparison import compare_error_models
from muq.inference.methods import METHODS
from muq.study import plugins
from muq.study.dataset import Dataset
from muq.study.question import Question, prior_of, settings_of
from muq.study.streams import stream


@dataclass
class Estimate:
    """One number per term; NaN, with a `reason`, if the method could not analyse the dataset."""

    value: Array | float = math.nan
    mcse: Array | float = math.nan
    in_best_model: Array | float = math.nan
    value_second_seed: Array | float = math.nan
    effective_draws: float = math.nan
    warnings: list[str] = field(default_factory=list)
    reason: str = ""

    def by_term(self, terms: list[str]) -> dict[str, dict[str, float]]:
        values, errors = (np.broadcast_to(v, len(terms)).tolist() for v in (self.value, self.mcse))
        return {
            term: {"value": v, "mcse": e} for term, v, e in zip(terms, values, errors, strict=True)
        }


class Estimator:
    """One method, set up for one scenario."""

    def __init__(
        self, seed: int, experiment: str, label: str, scenario: dict[str, Any], names: list[str]
    ) -> None:
        self.key = seed, experiment, scenario["factors"]
        self.label, self.method = label, scenario["method"]
        self.question = Question.of(scenario["analysis"], names)
        self.prior, self.settings = (
            prior_of(scenario["analysis"], self.method),
            settings_of(self.method),
        )

    def __call__(self, dataset: Dataset, mask: Array, replicate: int) -> Estimate:
        if self.method["method"] != "oracle":
            dataset = dataset.masked(mask)
        estimate = self._attempt(dataset, stream(*self.key, replicate, f"method {self.label}"))
        if self.method["second_seed"]:
            estimate.value_second_seed = self._attempt(
                dataset, stream(*self.key, replicate, f"again {self.label}")
            ).value
        return estimate

    def _attempt(self, dataset: Dataset, rng: Generator) -> Estimate:
        try:
            return (
                self._plugin(dataset, rng)
                if self.method["function"]
                else self._built_in(dataset, rng)
            )
        except plugins.PluginError:
            raise
        except MuqError as error:
            return Estimate(reason=str(error))

    def _built_in(self, dataset: Dataset, rng: Generator) -> Estimate:
        name, question = self.method["method"].replace("oracle", "deletion"), self.question
        data = question.regression(dataset)
        if question.errors:
            alternative, null = question.error_models(dataset)
            found = compare_error_models(
                data, alternative, null, name, self.prior, self.settings, rng
            )
            value = found.log_bayes_factor
            return Estimate(
                value,
                found.mcse,
                value > 0,
                effective_draws=found.effective_draws,
                warnings=found.warnings,
            )
        result = METHODS[name](data, self.prior, question.models, self.settings, rng)
        return Estimate(
            result.inclusion,
            result.inclusion_mcse,
            result.highest_model,
            effective_draws=result.effective_draws,
            warnings=result.warnings,
        )

    def _plugin(self, dataset: Dataset, rng: Generator) -> Estimate:
        """Call `function(table, response, covariates, rng, **options)`."""
        question, response, function = self.question, dataset.names[-1], self.method["function"]
        table = dataset.frame()[[*question.variables, response]]
        with collected_warnings() as messages:
            result = plugins.call(
                function,
                table,
                response,
                list(question.candidates or question.always),
                rng,
                **self.method["options"],
            )
        try:
            values = np.array([result[term] for term in question.terms], float).reshape(
                len(question.terms)
            )
        except (LookupError, TypeError, ValueError):
            values = np.array([math.inf])
        if np.isnan(values).any():
            return Estimate(reason=f"{function} returned NaN.")
        if not (
            np.isfinite(values) if question.errors else np.abs(values - 0.5) <= 0.5 + 1e-9
        ).all():
            what = "a finite number" if question.errors else "a probability"
            raise plugins.PluginError(
                f"{function} must return a dict or Series with {what} for each of "
                f"{listing(question.terms)}."
            )
        return Estimate(values, warnings=messages)
