"""Predict the response at new rows of a table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.analysis.clusters import clusters_for_imputing, with_clusters
from muq.analysis.imputation import choose, doubtful
from muq.analysis.inputs import Values, as_pandas, by_row, generator, source_of
from muq.analysis.new_rows import read_new_rows
from muq.analysis.problem import Problem
from muq.design.formula import Factor
from muq.design.responses import offsets, strata_of
from muq.design.terms import sources_of
from muq.exceptions import CodedWarning, MuqError, in_file, listing, require_choice
from muq.inference.imputation.normal.chain import NormalModel
from muq.inference.imputation.normal.covariates import NormalCovariates
from muq.inference.model.priors import FLEXIBLE, NORMAL
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.draws import Draws, NewRows
from muq.inference.posterior.prediction import SUMMARIES, predict
from muq.reading.columns import Column, Columns
from muq.reading.declarations import ByColumn
from muq.reading.messages import Messages
from muq.reading.suspects import missing_codes

Times = float | Sequence[float] | None
UNSEEN = "error", "missing"
_OFFSET = "(offset)"


def predict_rows(
    problem: Problem,
    draws: Draws,
    table: pd.DataFrame,
    na: ByColumn,
    level: float,
    seed: int | None,
    times: Times,
    offset: Values,
    unseen: str,
) -> tuple[pd.DataFrame, list[CodedWarning]]:
    """The predictions, and the warnings that go with them."""
    design, data, rng = problem.design, draws.data, generator(seed or 0)
    at = data.family.prediction_times(data.outcome(data.has_response), times)
    with in_file(source_of(table)):
        table = as_pandas(table)
        columns, new, messages = new_rows_of(problem, draws, table, na, offset, unseen)
        draws = _with_covariates(problem, draws, new, messages, rng)
        values = predict(draws, new, level, rng, at)
    predictions = pd.DataFrame(values, table.index.repeat(len(at) or 1), SUMMARIES)
    if at:
        predictions.insert(0, "time", np.tile(at, len(table)))
    warnings = [
        *messages.warnings,
        *_extrapolation(problem, new.sources),
        *(
            w
            for name in design.sources
            for w in _unlike_the_fit(columns[name], problem.columns[name])
        ),
    ]
    return predictions, warnings


def new_rows_of(
    problem: Problem,
    draws: Draws,
    table: pd.DataFrame,
    na: ByColumn,
    offset: Values = None,
    unseen: str = UNSEEN[0],
) -> tuple[Columns, NewRows, Messages]:
    require_choice("rule for unseen levels", unseen, UNSEEN)
    response = problem.design.response
    if offset is not None:
        if not response.offset:
            raise MuqError("The fit has no offset. Leave it out, or fit with one.")
        own = offset if np.ndim(offset) else np.full(len(table), offset)
        table = table.assign(**{_OFFSET: by_row(own, table, "offset")})
        response = replace(response, offset=Factor.of(_OFFSET))
    parts = filter(None, (response.offset, *response.strata, response.cluster))
    also = [name for one in parts for name in one.columns]
    columns, sources, messages = read_new_rows(problem, table, na, also, unseen != UNSEEN[0])
    new = NewRows(
        sources,
        offsets(response.offset, columns, np.ones(len(table), bool)) if response.offset else None,
        _strata(problem, draws, columns) if response.strata else None,
    )
    return columns, with_clusters(problem, new, columns) if response.cluster else new, messages


def _strata(problem: Problem, draws: Draws, columns: Columns) -> Array:
    """The new rows', by the fit's numbers."""
    response, fit = problem.design.response, draws.data
    assert problem.data.strata is not None and fit.strata is not None
    words = strata_of(response, problem.columns, np.zeros(len(problem.frame), bool))[problem.rows]
    seen = problem.data.has_response & np.isin(problem.data.strata, fit.strata[fit.has_response])
    known = dict(zip(words[seen].tolist(), problem.data.strata[seen], strict=True))
    first = columns[response.strata[0].columns[0]]
    new = strata_of(response, columns, np.ones(len(first.values), bool)).tolist()
    for row in (row for row, word in enumerate(new) if word not in known):
        raise MuqError(
            f"The stratum on {first.where(row)} is '{new[row]}', which the fit has not seen. Use "
            f"one of {listing(known)}."
        )
    return np.array([known[word] for word in new], np.int64)


def _with_covariates(
    problem: Problem, draws: Draws, new: NewRows, messages: Messages, rng: Generator
) -> Draws:
    """The new rows may lack other columns than the fit's did, so `auto` chooses again."""
    data, sources = draws.data, new.sources
    incomplete = np.isnan(data.standardised(sources)[:, : data.n_columns]).sum(axis=1) > 0
    if not incomplete.any():
        return replace(draws, covariates=None)
    choice = problem.choice
    if choice.model != FLEXIBLE:
        choice = choose(data, problem.options, sources[incomplete])
    prior = replace(problem.prior, imputation=str(choice.model))
    if choice.model == NORMAL and not choice.automatic:
        advice = "For the incomplete new rows, use the imputation 'flexible' with `joint`."
        messages.warnings += doubtful(data, advice, sources[incomplete])
    if choice.model == FLEXIBLE:
        from muq.inference.imputation.flexible.covariates import FlexibleCovariates

        if problem.design.auxiliary and not data.family.imputable:
            text = f"In a {data.family.model}, auxiliary columns do not help to impute new rows."
            messages.warn("auxiliary-unused", text, sources_of(problem.design.auxiliary))
        fitted = problem.data if prior.imputation_model else data
        rows = clusters_for_imputing(fitted, new.at(incomplete))
        return replace(draws, covariates=FlexibleCovariates(fitted, prior, rows))
    covariates = draws.covariates or NormalCovariates.fit(
        NormalModel(data, prior), len(draws.beta), rng
    )
    return replace(draws, covariates=covariates)


def _unlike_the_fit(new: Column, fitted: Column) -> list[CodedWarning]:
    """A value is suspicious only beside the fit's: a few new rows say nothing of what is usual."""
    if fitted.labels is not None or new.labels is not None:
        return []
    novel = (new.values < np.nanmin(fitted.values)) | (new.values > np.nanmax(fitted.values))
    return (
        missing_codes(replace(new, values=np.append(fitted.values, new.values[novel])))
        if novel.any()
        else []
    )


def _extrapolation(problem: Problem, sources: Array) -> list[CodedWarning]:
    data, c = problem.data, problem.data.n_columns
    reach = 3 + np.nanmax(np.abs(data.x[:, :c]), axis=0)
    far = (np.abs(data.standardised(sources)[:, :c]) > reach).any(axis=0)
    names = np.array(data.names[:c])[far]
    text = (
        f"Some new values of {listing(names)} lie far outside the fitted data, so their "
        "predictions extrapolate."
    )
    columns = sources_of(problem.owners[j] for j in np.flatnonzero(far))
    return [CodedWarning("extrapolation", text, columns)] if far.any() else []
