"""Which distribution do the errors have?"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from muq.api.inputs import Seed, announce, generator, source_of
from muq.api.preparation import prepare
from muq.api.request import Request
from muq.api.results.error_comparison import ErrorComparison
from muq.api.review import review
from muq.design.derived import Derived
from muq.design.formula import parse_expression
from muq.design.numbers import numbers
from muq.design.roles import build_design
from muq.design.terms import Design
from muq.exceptions import MuqError, in_file
from muq.inference.arrays import Array
from muq.inference.error_models.distributions import ErrorModel
from muq.inference.methods import DEFAULT, METHODS
from muq.inference.priors import AUTO
from muq.inference.settings import Settings
from muq.reading.columns import Columns
from muq.reading.declarations import ByColumn, Levels, Names
from muq.reading.kinds import TypedColumns
from muq.reading.remarks import Remarks

Psi = str | ArrayLike | None


def _psi(psi: Psi, columns: Columns) -> Array | None:
    if isinstance(psi, str):
        factor = parse_expression(psi, list(columns))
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


def _label(psi: Psi, df: float | None) -> str:
    spread = (
        "constant variance"
        if psi is None
        else f"variance ∝ {psi}"
        if isinstance(psi, str)
        else "the given Ψ"
    )
    return f"{'normal' if df is None else f'Student-t ({df:g} df)'}, {spread}"


def compare_errors(
    table: pd.DataFrame,
    formula: str | None = None,
    *,
    response: str | None = None,
    covariates: Names = None,
    exclude: Names = None,
    auxiliary: Names = None,
    categorical: Names = None,
    numeric: Names = None,
    levels: Levels = None,
    derived: Derived = None,
    na: ByColumn = (),
    not_na: ByColumn = (),
    psi: Psi = None,
    df: float | None = None,
    null_psi: Psi = None,
    null_df: float | None = None,
    method: str = DEFAULT,
    imputation: str = AUTO,
    impute_as: Mapping[str, str] | None = None,
    covariate_prior: str | None = None,
    seed: Seed = 1,
    target_error: float = Settings.target_error,
    max_sweeps: int | None = None,
    draws: int = Settings.draws,
    burn_in: int = Settings.burn_in,
    progress: Callable[[str], None] = Settings.progress,
) -> ErrorComparison:
    """The Bayes factor between two distributions for the errors of one regression.

    Both have the prior 1/σ on (α, β, σ). A positive log Bayes factor favours the alternative.

    Parameters
    ----------
    psi
        The alternative's errors are N(0, σ²Ψ). Give a column or an expression such as
        ``"sqrt(abs(TV))"`` for the diagonal, a vector of variances, or the whole matrix.
    df
        Make the alternative's errors independent Student-t with these degrees of freedom.
    null_psi, null_df
        The same for the null, which by default is normal with constant variance.
    auxiliary
        By default every usable column outside the regression helps to impute.
    method
        ``"joint"``, ``"imputed"`` (the paper's average; normal errors only) or ``"deletion"``.
    target_error
        In the posterior probability at even odds; four times as much in the log Bayes factor.

    The other parameters are those of `select`.

    Examples
    --------
    >>> import muq
    >>> muq.compare_errors(muq.datasets.ozone(), "y ~ x6 + x7", psi="x7").probability > 0.9
    True
    """
    arguments = dict(locals())
    request = Request.of(compare_errors, arguments, errors=True)
    if all(value is None for value in (psi, df, null_psi, null_df)):
        raise MuqError(
            "There is nothing to compare. Give psi (--psi) or df (--df) for the alternative."
        )

    def designer(columns: TypedColumns, remarks: Remarks, excluded: list[str]) -> Design:
        design = build_design(
            columns, remarks, formula=formula, response=response, covariates=covariates,
            exclude=excluded, auxiliary=auxiliary, others_help=METHODS[method].imputes,
        )  # fmt: skip
        for expression in (given for given in (psi, null_psi) if isinstance(given, str)):
            if set(parse_expression(expression, list(columns)).columns) & set(
                design.response.columns
            ):
                raise MuqError(
                    f"The error variance '{expression}' uses the response. Ψ must be known "
                    "beforehand: use other columns."
                )
        return design.with_all_in()

    with in_file(source_of(table)):
        problem = prepare(arguments, request, designer, [formula])
        columns = problem.columns
        alternative, null = (
            ErrorModel.build(len(table), _psi(given, columns), freedom).on(problem.rows)
            for given, freedom in ((psi, df), (null_psi, null_df))
        )
        estimate = problem.solve((alternative, null), generator(seed))
        labels = _label(psi, df), _label(null_psi, null_df)
        result = ErrorComparison(problem, review(problem), *labels, (alternative, null), estimate)
    announce(result.warnings)
    return result
