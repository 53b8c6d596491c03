"""A method of one's own: impute each column's mean, then select as if complete."""

import pandas as pd
from numpy.random import Generator

import muq


def mean_imputation(
    table: pd.DataFrame, response: str, covariates: list[str], rng: Generator
) -> pd.Series:
    """Return each covariate's inclusion probability."""
    filled = table.fillna(table[covariates].mean())
    result = muq.select(filled, response=response, covariates=covariates, seed=rng)
    return result.inclusion["probability"]
