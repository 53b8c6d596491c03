"""Which distribution do the errors have?"""

from collections.abc import Callable, Mapping

import pandas as pd

from muq.analysis.early_warnings import early_warnings
from muq.analysis.error_models import Psi, error_model
from muq.analysis.fitting import fit
from muq.analysis.inputs import Seed, source_of
from muq.analysis.options import Derived, Options
from muq.analysis.preparation import prepare
from muq.exceptions import MuqError, announce, in_file
from muq.reading.declarations import ByColumn, Levels, Names
from muq.results.error_comparison import ErrorComparison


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
    not_applicable: Derived = None,
    na: ByColumn = (),
    not_na: ByColumn = (),
    psi: Psi = None,
    df: float | None = None,
    null_psi: Psi = None,
    null_df: float | None = None,
    method: str = Options.method,
    imputation: str = Options.imputation,
    impute_as: Mapping[str, str] | None = None,
    covariate_prior: str | None = None,
    seed: Seed = 1,
    target_error: float = Options.target_error,
    max_sweeps: int | None = None,
    draws: int = Options.draws,
    burn_in: int = Options.burn_in,
    progress: Callable[[str], None] = Options.progress,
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
    options = Options(
        function="compare_errors", formula=formula, response=response, covariates=covariates,
        exclude=exclude, auxiliary=auxiliary, categorical=categorical, numeric=numeric,
        levels=levels, derived=derived, na=na, not_na=not_na, method=method, imputation=imputation,
        impute_as=impute_as, covariate_prior=covariate_prior, seed=seed, target_error=target_error,
        max_sweeps=max_sweeps, draws=draws, burn_in=burn_in, progress=progress,
        not_applicable=not_applicable, threads=1,
    )  # fmt: skip
    if all(value is None for value in (psi, df, null_psi, null_df)):
        raise MuqError(
            "There is nothing to compare. Give psi (--psi) or df (--df) for the alternative."
        )
    with in_file(source_of(table)):
        problem = prepare(table, options)
        name, alternative = error_model(problem, psi, df)
        null_name, null = error_model(problem, null_psi, null_df)
        pair = alternative, null
        announced = announce(early_warnings(problem))
        problem, checked, estimate = fit(problem, pair)
        result = ErrorComparison(problem, checked, name, null_name, pair, estimate)
    announce(result.warnings, announced)
    return result
