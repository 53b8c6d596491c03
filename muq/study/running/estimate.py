"""Run one method on one dataset."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.design.numbers import numbers
from muq.design.responses import outcome_of
from muq.design.terms import Design, Term
from muq.exceptions import MuqError, collected_warnings, listing
from muq.inference.arrays import Array
from muq.inference.methods import METHODS
from muq.reading.columns import Column, Kind
from muq.study import plugins
from muq.study.config.options import prior_of, settings_of
from muq.study.config.scenario import Assignment
from muq.study.generating.dataset import Dataset, frame_of
from muq.study.generating.streams import stream
from muq.study.questions import Estimate, question_of


def _as_column(term: Term, design: Design, dataset: Dataset) -> Column:
    first, *others = term.factors
    if first in design.categorical and not others:
        return replace(dataset.columns[first.columns[0]].by_levels(), name=term.name)
    if any(factor in design.categorical or factor.degree > 1 for factor in term.factors):
        raise MuqError(
            f"A function gets each term as one column, and '{term.name}' has several. Write its "
            "columns as separate terms."
        )
    values = math.prod(numbers(dataset.columns, factor) for factor in term.factors)
    return Column(term.name, Kind.NUMERIC, np.asarray(values))


def plugin_inputs(design: Design, dataset: Dataset) -> tuple[list[Column], str, list[str]]:
    """The columns of the table that a user's function gets, its response and its covariates."""
    response, columns = (
        design.response,
        [_as_column(term, design, dataset) for term in design.terms],
    )
    y, more = outcome_of(design, dataset.columns)
    beside = {"times": "time", "offset": "offset"}
    columns += [Column(beside[key], Kind.NUMERIC, values) for key, values in more.items()]
    columns.append(Column(response.value.label, Kind.NUMERIC, y))
    return columns, columns[-1].name, [term.name for term in design.candidates or design.always]


class Estimator:
    """One method, set up for the scenario that `example` comes from."""

    def __init__(
        self, seed: int, experiment: str, label: str, assignment: Assignment, example: Dataset
    ) -> None:
        self.key = seed, experiment, assignment.factors
        self.label, self.entry = label, assignment.method
        self.question = question_of(assignment.analysis, example, [])
        self.prior = prior_of(self.question.design, assignment.analysis, self.entry)
        self.settings = settings_of(self.entry)

    def __call__(self, dataset: Dataset, mask: Array, replicate: int) -> Estimate:
        if not (self.entry.method and METHODS[self.entry.method].sees_all):
            dataset = dataset.masked(mask)
        estimate = self._attempt(dataset, stream(*self.key, replicate, f"method {self.label}"))
        if self.entry.second_seed:
            estimate.value_second_seed = self._attempt(
                dataset, stream(*self.key, replicate, f"again {self.label}")
            ).value
        return estimate

    def _attempt(self, dataset: Dataset, rng: Generator) -> Estimate:
        try:
            if self.entry.method:
                return self.question.answer(
                    self.entry.method, dataset.columns, self.prior, self.settings, rng
                )
            return self._plugin(str(self.entry.function), dataset, rng)
        except MuqError as error:
            if isinstance(error, plugins.PluginError) and self.entry.on_error == "stop":
                raise MuqError(
                    f"{error} To count this as a failed replicate, set `on_error: record`."
                ) from error.__cause__
            return Estimate(reason=str(error))

    def _plugin(self, function: str, dataset: Dataset, rng: Generator) -> Estimate:
        """Call `function(table, response, covariates, rng, **options)`."""
        terms, estimand = self.question.terms, self.question.estimand
        columns, *names = plugin_inputs(self.question.design, dataset)
        with collected_warnings() as messages:
            result = plugins.call(self.entry, frame_of(columns), *names, rng)
        try:
            values = np.array([result[term] for term in terms], float).reshape(len(terms))
        except (LookupError, TypeError, ValueError):
            values = np.array([math.inf])
        if np.isnan(values).any():
            return Estimate(reason=f"{function} returned NaN.")
        if not estimand.admits(values):
            raise plugins.PluginError(
                f"{function} must return a dict or Series with {estimand.description} for each of "
                f"{listing(terms)}."
            )
        return Estimate(values, warnings=messages)
