"""Which distribution do the errors have?"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from muq.api.inputs import Problem, Seed, announce, generator, source_of, typed
from muq.api.reporting import Result
from muq.data.design import Names, numbers
from muq.data.formula import parse_expression
from muq.data.roles import build_design
from muq.data.values import where
from muq.exceptions import MuqError, in_file, require_choice
from muq.inference.arrays import Array
from muq.inference.error_comparison import ERROR_METHODS, ErrorEstimate, compare_error_models
from muq.inference.error_models import ErrorModel
from muq.inference.posterior import Settings
from muq.inference.priors import Prior
from muq.report.tables import Table, number

Psi = str | ArrayLike | None


@dataclass(frozen=True, eq=False, repr=False)
class ErrorComparison(Result):
    """The evidence for the `alternative` error distribution against the `null`."""

    alternative: str
    null: str
    error_models: tuple[ErrorModel, ErrorModel]
    estimate: ErrorEstimate

    @property
    def log_bayes_factor(self) -> float:
        return self.estimate.log_bayes_factor

    @property
    def mcse(self) -> float:
        return self.estimate.mcse

    @property
    def effective_draws(self) -> float:
        return self.estimate.effective_draws

    @property
    def probability(self) -> float:
        """Of the alternative, at even prior odds."""
        return float(np.exp(-np.logaddexp(0, -self.log_bayes_factor)))

    @property
    def warnings(self) -> list[str]:
        return [*self.problem.remarks.warnings, *self.estimate.warnings]

    def _headline(self) -> list[str]:
        design = self.problem.design
        return [
            f"Comparison of error distributions for {design.response.label}",
            f"Regressors: {', '.join(term.name for term in design.always) or 'none'}.",
            self._rows_sentence(),
            f"Method: {self.method}.",
        ]

    def _tables(self) -> list[Table]:
        rows = [
            [
                self.alternative,
                number(self.probability),
                number(self.log_bayes_factor, 2),
                number(self.mcse),
            ],
            [self.null, number(1 - self.probability), number(0, 2), "–"],
        ]
        return [
            Table(
                "Evidence, at even prior odds",
                ["errors", "probability", "log Bayes factor", "MCSE"],
                rows,
            )
        ]

    def _fields(self) -> dict[str, Any]:
        names = (
            "alternative",
            "null",
            "log_bayes_factor",
            "mcse",
            "probability",
            "effective_draws",
        )
        return {name: getattr(self, name) for name in names}

    def _by_deletion(self) -> str:
        data = self.problem.data
        found = compare_error_models(
            data, *self.error_models, "deletion", self.prior, self.settings, generator(0)
        )
        return (
            f"On the {data.complete_rows.sum():,} complete rows alone, the log Bayes factor "
            f"is {number(found.log_bayes_factor, 2)}."
        )


def _psi(psi: Psi, frame: pd.DataFrame) -> Array | None:
    if isinstance(psi, str):
        values = numbers(frame, parse_expression(psi, list(frame)))
        bad = np.flatnonzero(~(values > 0))
        if len(bad):
            raise MuqError(
                f"The error variance '{psi}' is {values[bad[0]]:g} on "
                f"{where(frame.iloc[:, 0], bad[0])}. It must be known and positive in every row: "
                "correct it, or drop such rows."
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
    na: Iterable[object] = (),
    psi: Psi = None,
    df: float | None = None,
    null_psi: Psi = None,
    null_df: float | None = None,
    method: str = "joint",
    covariate_prior: str = "reference",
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
    require_choice("method for comparing errors", method, ERROR_METHODS)
    if all(value is None for value in (psi, df, null_psi, null_df)):
        raise MuqError(
            "There is nothing to compare. Give psi (--psi) or df (--df) for the alternative."
        )
    prior = Prior(covariates=covariate_prior)
    settings = Settings(
        draws=draws,
        burn_in=burn_in,
        target_error=target_error,
        max_sweeps=max_sweeps,
        progress=progress,
    )
    with in_file(source_of(table)):
        frame, remarks = typed(table, na)
        design = build_design(
            frame, remarks, formula=formula, response=response, covariates=covariates,
            exclude=exclude, auxiliary=auxiliary, categorical=categorical,
            others_help=method != "deletion",
        )  # fmt: skip
        for expression in (given for given in (psi, null_psi) if isinstance(given, str)):
            if set(parse_expression(expression, list(frame)).columns) & set(
                design.response.columns
            ):
                raise MuqError(
                    f"The error variance '{expression}' uses the response. Ψ must be known "
                    "beforehand: use other columns."
                )
        design.always, design.candidates = design.candidates, []
        problem = Problem.build(frame, design, method, remarks, source_of(table))
        alternative, null = (
            ErrorModel.build(len(frame), _psi(given, frame), freedom).on(problem.rows)
            for given, freedom in ((psi, df), (null_psi, null_df))
        )
        estimate = compare_error_models(
            problem.data, alternative, null, problem.method, prior, settings, generator(seed)
        )
    result = ErrorComparison(
        problem,
        method,
        prior,
        settings,
        _label(psi, df),
        _label(null_psi, null_df),
        (alternative, null),
        estimate,
    )
    announce(result.warnings)
    return result
