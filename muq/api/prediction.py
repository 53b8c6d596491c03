"""Predict the response at new rows of a table."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.api.imputation import doubtful, prior_for_new_rows
from muq.api.inputs import generator, source_of, typed, with_derived
from muq.api.problem import Problem
from muq.design.arrays import new_rows
from muq.exceptions import MuqError, in_file, listing
from muq.inference.arrays import Array
from muq.inference.checks.normality import doubts
from muq.inference.draws import Draws
from muq.inference.joint import settled
from muq.inference.normal.chain import Target
from muq.inference.normal.covariates import NormalCovariates
from muq.inference.prediction import SUMMARIES, predict
from muq.inference.priors import FLEXIBLE, NORMAL
from muq.inference.regression import Regression
from muq.reading.kinds import TypedColumns
from muq.reading.remarks import Remarks
from muq.reading.suspects import suspicious_values


def predict_rows(
    problem: Problem,
    draws: Draws,
    table: pd.DataFrame,
    na: Iterable[object],
    level: float,
    seed: int | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The predictions, and the warnings that go with them."""
    design, rng = problem.design, generator(seed or 0)
    with in_file(source_of(table)):
        given, remarks = typed(table, na)
        absent = [name for name in design.model_sources if name not in given.frame]
        if absent:
            raise MuqError(
                f"The new rows lack the column {listing(absent)}. Add it, with empty cells if "
                "it is unknown."
            )
        derived = {
            name: factor
            for name, factor in problem.derived.items()
            if name in given.frame and set(factor.columns) <= set(given.frame)
        }
        given = with_derived(given, derived, remarks, problem.columns)
        columns = TypedColumns(given.frame.reindex(columns=design.sources))
        sources = new_rows(design, problem.data.recipe.sources, columns)
        draws = _with_covariates(problem, draws, sources, remarks, rng)
        values = predict(draws, sources, level, rng)
    warnings = [
        *remarks.warnings,
        *_extrapolation(problem.data, sources),
        *(warning for column in columns.values() for warning in suspicious_values(column)),
    ]
    return pd.DataFrame(values, table.index, SUMMARIES), warnings


def _with_covariates(
    problem: Problem, draws: Draws, sources: Array, remarks: Remarks, rng: Generator
) -> Draws:
    """The new rows may lack other columns than the fit's did, so `auto` chooses again."""
    data, prior = draws.data, prior_for_new_rows(problem.request, problem.choice)
    holed = np.isnan(data.standardised(sources)[:, : data.n_columns]).any(axis=1)
    if not holed.any():
        return replace(draws, covariates=None)
    if prior.imputation == NORMAL:
        remedy = "For the new rows with holes, use the imputation 'flexible' with `joint`."
        remarks.warnings += doubtful(doubts(data, sources[holed]), remedy)
    prior = settled(data, prior, sources[holed])
    if prior.imputation == FLEXIBLE:
        from muq.inference.flexible.covariates import FlexibleCovariates

        return replace(draws, covariates=FlexibleCovariates(prior))
    covariates = draws.covariates or NormalCovariates.fit(Target(data, prior), len(draws.beta), rng)
    return replace(draws, covariates=covariates)


def _extrapolation(data: Regression, sources: Array) -> list[str]:
    c = data.n_columns
    reach = 3 + np.nanmax(np.abs(data.x[:, :c]), axis=0)
    far = (np.abs(data.standardised(sources)[:, :c]) > reach).any(axis=0)
    if not far.any():
        return []
    return [
        f"Some new values of {listing(np.array(data.names[:c])[far])} lie far outside the "
        "fitted data, so their predictions extrapolate."
    ]
