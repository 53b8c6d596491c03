"""From what the user says of the errors to their distributions."""

import numpy as np
from numpy.typing import ArrayLike

from muq.analysis.problem import Problem
from muq.design.formula import parse_expression
from muq.design.numbers import numbers
from muq.exceptions import MuqError
from muq.inference.error_models.distributions import ErrorModel
from muq.inference.numerics.arrays import Array

Psi = str | ArrayLike | None


def _psi(psi: Psi, problem: Problem) -> Array | None:
    if isinstance(psi, str):
        columns = problem.columns
        factor = parse_expression(psi, list(columns))
        if set(factor.columns) & set(problem.design.response.columns):
            raise MuqError(
                f"The error variance '{psi}' uses the response. Ψ must be known beforehand: use "
                "other columns."
            )
        values = numbers(columns, factor)
        bad = np.flatnonzero(~(values > 0))
        if len(bad):
            raise MuqError(
                f"The error variance '{psi}' is {values[bad[0]]:g} on "
                f"{columns[factor.columns[0]].where(bad[0])}. It must be known and positive in "
                "every row: correct it, or drop such rows."
            )
        return values
    try:
        return None if psi is None else np.asarray(psi, float)
    except (TypeError, ValueError):
        raise MuqError(
            "Ψ must be a column's name, a vector of variances or a covariance matrix."
        ) from None


def error_model(problem: Problem, psi: Psi, df: float | None) -> tuple[str, ErrorModel]:
    """With its description."""
    model = ErrorModel.build(len(problem.frame), _psi(psi, problem), df).on(problem.rows)
    spread = f"variance ∝ {psi}" if isinstance(psi, str) else "the given Ψ"
    shape = "normal" if df is None else f"Student-t ({df:g} df)"
    return f"{shape}, {'constant variance' if psi is None else spread}", model
