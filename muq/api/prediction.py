"""Predict the response at new rows of a table."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from muq.api.inputs import generator, source_of, typed
from muq.api.problem import Problem
from muq.design.arrays import new_rows
from muq.exceptions import MuqError, in_file, listing
from muq.inference.arrays import Array
from muq.inference.draws import Draws
from muq.inference.normal.chain import Target
from muq.inference.normal.covariates import NormalCovariates
from muq.inference.prediction import SUMMARIES, predict
from muq.inference.priors import Prior
from muq.inference.regression import Regression
from muq.reading.kinds import TypedColumns
from muq.reading.suspects import suspicious_values


def predict_rows(
    problem: Problem,
    draws: Draws,
    prior: Prior,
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
        columns = TypedColumns(given.frame.reindex(columns=design.sources))
        sources = new_rows(design, problem.data.recipe.sources, columns)
    if not draws.covariates and np.isnan(draws.data.standardised(sources)).any():
        covariates = NormalCovariates.fit(Target(draws.data, prior), len(draws.beta), rng)
        draws = replace(draws, covariates=covariates)
    values = predict(draws, sources, level, rng)
    warnings = [
        *remarks.warnings,
        *_extrapolation(problem.data, sources),
        *(warning for column in columns.values() for warning in suspicious_values(column)),
    ]
    return pd.DataFrame(values, table.index, SUMMARIES), warnings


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
