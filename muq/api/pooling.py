"""Combine the analyses of completed tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from muq.exceptions import MuqError
from muq.inference.numerics.rubin import rubin
from muq.inference.posterior.prediction import tails


def _named(fit: Any) -> tuple[pd.Series, pd.Series]:
    try:
        estimates = pd.Series(fit.params)
        if isinstance(fit.params, np.ndarray) and len(fit.model.exog_names) == len(estimates):
            estimates.index = fit.model.exog_names
        return estimates, pd.Series(np.asarray(fit.bse), estimates.index)
    except (AttributeError, TypeError, ValueError):
        raise MuqError(
            f"A {type(fit).__name__} has no vectors `params` and `bse`. Give what a statsmodels "
            "model's fit() returns, once for each completed table."
        ) from None


def pool(fits: Iterable[Any], *, level: float = 0.95, df: float | None = None) -> pd.DataFrame:
    """Rubin's rules, with Barnard and Rubin's degrees of freedom, as in mice's `pool`.

    Parameters
    ----------
    fits
        One model of statsmodels, fitted to each of `Selection.completed`'s tables.
    level
        Of the intervals.
    df
        The degrees of freedom with a complete table. By default they are the fits' residual ones.

    Returns
    -------
    DataFrame
        By term: `estimate`, `se`, `df`, `lower`, `upper`, `p_value`, and `fmi`, the fraction of
        missing information.
    """
    fits, limits = list(fits) if isinstance(fits, Iterable) else [fits], tails(level)
    if len(fits) < 2:
        raise MuqError(f"There are {len(fits)} fit(s). Give at least two, one for each table.")
    named = list(map(_named, fits))
    terms = named[0][0].index
    for k, (estimates, errors) in enumerate(named, 1):
        if set(estimates.index) != set(terms):
            raise MuqError(
                f"Fit {k} has other terms than the first. Fit one formula to every table, with the "
                "same levels."
            )
        if not np.isfinite(estimates + errors).all():
            raise MuqError(f"Fit {k} has an undefined estimate or error. Simplify the model.")
    if df is None:
        df = min(getattr(fit, "df_resid", np.inf) for fit in fits)
    if not df > 0:
        raise MuqError(f"df is {df}. Give a positive number.")
    values, errors = np.array([[one.loc[terms] for one in pair] for pair in named]).swapaxes(0, 1)
    found = rubin(values, errors**2, df)
    lower, upper = (found.estimate + stdtrit(found.dof, p) * found.se for p in limits)
    columns = {
        "estimate": found.estimate,
        "se": found.se,
        "df": found.dof,
        "lower": lower,
        "upper": upper,
        "p_value": 2 * stdtr(found.dof, -np.abs(found.estimate / found.se)),
        "fmi": found.lost + (1 - found.lost) * 2 / (found.dof + 3),
    }
    return pd.DataFrame(columns, terms.rename("term"))
