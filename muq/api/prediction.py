"""Predict the response at new rows of a table."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.api.imputation import doubtful, prior_for_new_rows
from muq.api.inputs import as_pandas, generator, source_of, typed, with_derived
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
from muq.reading.columns import Column, Kind
from muq.reading.declarations import ByColumn, Declarations, hints_of
from muq.reading.kinds import TypedColumns
from muq.reading.remarks import Remarks
from muq.reading.suspects import missing_codes


def declarations_for_new_rows(problem: Problem, na: ByColumn = ()) -> Declarations:
    """So that their columns are read as the fit's were."""
    used = [problem.columns[name] for name in problem.design.sources]
    return Declarations(
        na,
        {name: hint["kept"] for name, hint in hints_of(problem.frame).items() if "kept" in hint},
        numeric=[c.name for c in used if c.declared and c.kind == Kind.NUMERIC],
        categorical=[c.name for c in used if c.labels is not None],
        lenient=True,
    )


def predict_rows(
    problem: Problem,
    draws: Draws,
    table: pd.DataFrame,
    na: ByColumn,
    level: float,
    seed: int | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The predictions, and the warnings that go with them."""
    design, rng = problem.design, generator(seed or 0)
    with in_file(source_of(table)):
        table = as_pandas(table)
        given, remarks = typed(table, declarations_for_new_rows(problem, na))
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
        *(
            w
            for name in design.sources
            for w in _unlike_the_fit(columns[name], problem.columns[name])
        ),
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


def _unlike_the_fit(new: Column, fitted: Column) -> list[str]:
    """A value is suspicious only beside the fit's: a few new rows say nothing of what is usual."""
    if fitted.labels is not None or new.labels is not None:
        return []
    novel = (new.values < np.nanmin(fitted.values)) | (new.values > np.nanmax(fitted.values))
    return (
        missing_codes(replace(new, values=np.append(fitted.values, new.values[novel])))
        if novel.any()
        else []
    )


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
