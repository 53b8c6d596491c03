"""Predict the response at new rows of a table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.api.imputation import doubtful, prior_for_new_rows
from muq.api.inputs import as_pandas, generator, source_of
from muq.api.new_rows import read_new_rows
from muq.api.problem import Problem
from muq.design.responses import offsets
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
from muq.reading.columns import Column
from muq.reading.declarations import ByColumn
from muq.reading.remarks import Remarks
from muq.reading.suspects import missing_codes

Times = float | Sequence[float] | None


def _times(data: Regression, times: Times) -> list[float]:
    """By default the quartiles of the events' times."""
    if data.times is None:
        if times is not None:
            raise MuqError(
                f"Times are for survival, and this family is '{data.family.name}'. Leave them out."
            )
        return []
    if times is None:
        quartiles = np.quantile(data.times[data.y == 1], [0.25, 0.5, 0.75], method="lower")
        return list(np.unique(quartiles))
    last = data.times[data.has_response].max()
    try:
        wanted = np.ravel(np.asarray(times, float))
    except (TypeError, ValueError):
        wanted = np.empty(0)
    if not (len(wanted) and ((wanted >= 0) & (wanted <= last)).all()):
        raise MuqError(
            f"The times are {times}. Give numbers from 0 to {last:g}, where the follow-up ends."
        )
    return list(wanted)


def predict_rows(
    problem: Problem,
    draws: Draws,
    table: pd.DataFrame,
    na: ByColumn,
    level: float,
    seed: int | None,
    times: Times,
) -> tuple[pd.DataFrame, list[str]]:
    """The predictions, and the warnings that go with them."""
    design, rng, at = problem.design, generator(seed or 0), _times(draws.data, times)
    with in_file(source_of(table)):
        table, term = as_pandas(table), design.response.offset
        columns, sources, remarks = read_new_rows(problem, table, na, term.columns if term else ())
        offset = offsets(term, columns, np.ones(len(table), bool)) if term else None
        draws = _with_covariates(problem, draws, sources, offset, remarks, rng)
        values = predict(draws, sources, level, rng, offset, at)
    predictions = pd.DataFrame(values, table.index.repeat(len(at) or 1), SUMMARIES)
    if at:
        predictions.insert(0, "time", np.tile(at, len(table)))
    warnings = [
        *remarks.warnings,
        *_extrapolation(problem.data, sources),
        *(
            w
            for name in design.sources
            for w in _unlike_the_fit(columns[name], problem.columns[name])
        ),
    ]
    return predictions, warnings


def _with_covariates(
    problem: Problem,
    draws: Draws,
    sources: Array,
    offset: Array | None,
    remarks: Remarks,
    rng: Generator,
) -> Draws:
    """The new rows may lack other columns than the fit's did, so `auto` chooses again."""
    data, prior = draws.data, prior_for_new_rows(draws.data, problem.request, problem.choice)
    holed = np.isnan(data.standardised(sources)[:, : data.n_columns]).any(axis=1)
    if not holed.any():
        return replace(draws, covariates=None)
    if prior.imputation == NORMAL:
        remedy = "For the new rows with holes, use the imputation 'flexible' with `joint`."
        remarks.warnings += doubtful(doubts(data, sources[holed]), remedy)
    prior = settled(data, prior, sources[holed])
    if prior.imputation == FLEXIBLE:
        from muq.inference.flexible.covariates import FlexibleCovariates

        if data.times is not None and problem.design.auxiliary:
            remarks.warnings.append(
                "In a Cox model, auxiliary columns do not help to fill the holes of new rows."
            )
        own = None if offset is None else offset[holed]
        return replace(draws, covariates=FlexibleCovariates(prior, own))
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
