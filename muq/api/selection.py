"""Which covariates matter: over all subsets, or among named models."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import pandas as pd

from muq.analysis.early_warnings import early_warnings
from muq.analysis.inputs import Seed, Values, source_of
from muq.analysis.options import Derived, Options
from muq.analysis.preparation import named_flags, prepare
from muq.analysis.problem import Models
from muq.exceptions import MuqError, announce, in_file
from muq.reading.declarations import ByColumn, Levels, Names
from muq.results.selection import Selection


def select(
    table: pd.DataFrame | Sequence[pd.DataFrame],
    formula: str | None = None,
    *,
    response: str | None = None,
    covariates: Names = None,
    exclude: Names = None,
    always: Names = None,
    auxiliary: Names = None,
    categorical: Names = None,
    numeric: Names = None,
    levels: Levels = None,
    groups: Mapping[str, Iterable[str]] | None = None,
    derived: Derived = None,
    not_applicable: Derived = None,
    family: str | None = None,
    errors: str = Options.errors,
    variance: Names = None,
    offset: Values = None,
    weights: Values = None,
    cluster: Values = None,
    saw_response: bool | None = None,
    na: ByColumn = (),
    not_na: ByColumn = (),
    method: str = Options.method,
    g: float | str = Options.g,
    model_prior: str = Options.model_prior,
    prior_inclusion: Mapping[str, float] | None = None,
    heredity: bool = False,
    max_terms: int | None = None,
    imputation: str = Options.imputation,
    impute_as: Mapping[str, str] | None = None,
    covariate_prior: str | None = None,
    level: float = Options.level,
    seed: Seed = 1,
    target_error: float = Options.target_error,
    max_sweeps: int | None = None,
    chains: int = Options.chains,
    draws: int = Options.draws,
    burn_in: int = Options.burn_in,
    search: str = Options.search,
    top: int = Options.top,
    bayes_factors: bool = True,
    threads: int | None = None,
    progress: Callable[[str], None] = Options.progress,
) -> Selection:
    """Bayesian variable selection in a regression, with missing cells integrated out.

    Model γ is y ~ N(α + X_γ β, σ²I) with β ~ N(0, g′σ²Σ_γγ⁻¹), where Σ is the terms'
    covariance and cells are missing at random (García-Donato et al. 2025). A table with no missing
    cell gets Zellner's prior with g = n·g′, as in BAS and BayesVarSel. The other families put
    the inverse of one row's information in place of σ².

    Parameters
    ----------
    table
        A pandas or polars frame, one row per observation. `muq.read_table` reads a file. Or
        imputations of your own: a list of completed frames, or mice's long format.
    formula
        Such as ``"y ~ a + log(b) + C(site)"``. Give this or `response`. ``s(a)`` lets a be out,
        linear or curved, and ``strata(g)`` gives a Cox model a baseline hazard for each level.
    response, covariates, exclude
        Column names. By default every usable column is a candidate.
    always
        Terms that are in every model, with a flat prior.
    auxiliary
        Columns that only help to impute. ``"auto"`` takes those that tell of the missing values or
        of the missingness, and ``"all"`` every usable one.
    categorical, numeric, levels, na, not_na
        See `read_table`.
    groups
        ``{name: [terms]}``: terms that enter and leave together.
    derived
        Columns that are functions of others: ``"bmi = weight / height^2"``, a list of such, or
        ``{name: formula}``. They are recomputed from their sources, and never imputed themselves.
    not_applicable
        ``{column: condition}``, as in ``{"hours": "job != 'employed'"}``: the rows where a column
        has no value at all. It is not imputed there, and acts only elsewhere, beside a term
        ``applies(hours)``.
    family
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"negative-binomial"``, those two with
        ``"zero-inflated-"`` before them, ``"cox"`` or ``"grouped-cox"``. By default a numeric
        response is Gaussian, text is binomial, and ``Surv(time, event)`` is Cox.
    errors
        Of a Gaussian response: ``"normal"``, or ``"student"``, which discounts outliers and
        estimates the degrees of freedom.
    variance
        Terms of the model in which the errors' log variance is linear. ``"fitted"`` stands for the
        fitted mean.
    offset
        A term with a coefficient of 1, such as ``"log(years)"``; or ``offset()`` in the formula.
        This and the next two can also be an array, or a Series, which is aligned by its index.
    weights
        A column of precision weights: a row's error variance is σ² over its weight. For a binomial
        share, its trials. Survey weights are not supported.
    cluster
        A column that groups the rows, as sites or persons do; or ``(1 | site)`` in the formula.
        Each cluster has a random intercept in every model, and in the imputation model.
    saw_response
        Whether the response helped to make your own imputations. They are analysed by ``"its"`` if
        so, and by ``"imputed"`` if not.
    method
        ``"joint"``; ``"imputed"``, the paper's estimator of the same posterior; or the baselines
        ``"deletion"`` and ``"its"`` (Impute Then Select).
    g
        g′, or a prior on it: ``"zellner-siow"``, ``"hyper-g/n(a)"`` or ``"robust"``.
    model_prior
        ``"scott-berger"``, ``"uniform"``, ``"beta-binomial(a, b)"`` or ``"bernoulli(p)"``.
    prior_inclusion
        ``{term: probability}``, each on its own. `model_prior` then holds for the other candidates.
    heredity
        Admit an interaction or a power only together with its lower terms.
    max_terms
        The most candidates in one model. It is set for you if there are more columns than rows.
    imputation
        ``"normal"``, the paper's model of the covariates; ``"flexible"``, a model of its own kind
        for each column; or ``"auto"``, which is normal unless the table speaks against that.
    impute_as
        ``{column: kind}``, to override the flexible model's choice among ``"continuous"``,
        ``"count"``, ``"binary"``, ``"ordered"`` and ``"nominal"``.
    covariate_prior
        The normal model's prior on Σ: ``"reference"`` (the default), ``"jeffreys"`` or
        ``"ridge"``. Giving one makes ``"auto"`` normal.
    level
        Of the coefficients' credible intervals.
    seed
        The same seed gives the same result, on any number of `threads`.
    target_error, max_sweeps, chains, burn_in
        Samplers run until every inclusion probability has this Monte Carlo standard error, or
        until the sweeps are spent, and then warn.
    draws
        Completed tables for ``"imputed"`` and ``"its"``.
    search
        For complete tables: ``"enumerate"``, ``"sample"`` or, by their cost, ``"auto"``.
    top
        How many models to list.
    bayes_factors
        False skips the models' Bayes factors against the null. No probability needs them.
    progress
        Called with a line of text as long work goes on. Before sampling starts, it also gets each
        warning about the data, as a `CodedWarning`.

    Examples
    --------
    >>> import muq
    >>> muq.select(muq.datasets.ozone(), response="y").median_model
    ['x6', 'x7', 'x8']
    """
    options = Options(
        formula=formula, response=response, covariates=covariates, exclude=exclude, always=always,
        auxiliary=auxiliary, categorical=categorical, numeric=numeric, levels=levels, groups=groups,
        derived=derived, family=family, offset=offset, weights=weights, saw_response=saw_response,
        na=na, not_na=not_na, method=method, g=g, model_prior=model_prior,
        prior_inclusion=prior_inclusion, heredity=heredity, max_terms=max_terms,
        imputation=imputation, impute_as=impute_as, covariate_prior=covariate_prior, level=level,
        seed=seed, target_error=target_error, max_sweeps=max_sweeps, chains=chains, draws=draws,
        burn_in=burn_in, search=search, top=top, bayes_factors=bayes_factors, threads=threads,
        not_applicable=not_applicable, errors=errors, variance=variance, cluster=cluster,
        progress=progress,
    )  # fmt: skip
    with in_file(source_of(table)):
        problem = prepare(table, options)
        announced = announce(early_warnings(problem))
        result = Selection._fit(problem)
    announce(result.warnings, announced)
    return result


def compare(
    table: pd.DataFrame | Sequence[pd.DataFrame],
    models: Mapping[str, str | Sequence[str]] | Models,
    *,
    response: str | None = None,
    exclude: Names = None,
    always: Names = None,
    auxiliary: Names = None,
    categorical: Names = None,
    numeric: Names = None,
    levels: Levels = None,
    derived: Derived = None,
    not_applicable: Derived = None,
    family: str | None = None,
    errors: str = Options.errors,
    variance: Names = None,
    offset: Values = None,
    weights: Values = None,
    cluster: Values = None,
    saw_response: bool | None = None,
    na: ByColumn = (),
    not_na: ByColumn = (),
    method: str = Options.method,
    g: float | str = Options.g,
    model_prior: str = "uniform",
    imputation: str = Options.imputation,
    impute_as: Mapping[str, str] | None = None,
    covariate_prior: str | None = None,
    level: float = Options.level,
    seed: Seed = 1,
    target_error: float = Options.target_error,
    max_sweeps: int | None = None,
    draws: int = Options.draws,
    burn_in: int = Options.burn_in,
    bayes_factors: bool = True,
    threads: int | None = None,
    progress: Callable[[str], None] = Options.progress,
) -> Selection:
    """Bayes factors and posterior probabilities of named models, by default at even odds.

    Parameters
    ----------
    models
        A list, or a dict by name. A model is a formula or, with `response`, a list of columns.
    auxiliary
        By default every usable column outside the models helps to impute, as in the paper.

    The other parameters are those of `select`.

    Examples
    --------
    >>> import muq
    >>> models = {"small": "y ~ x7", "large": "y ~ x6 + x7 + x8"}
    >>> muq.compare(muq.datasets.ozone(), models).models.index[0]
    'large'
    """
    options = Options(
        function="compare", response=response, exclude=exclude, always=always, auxiliary=auxiliary,
        categorical=categorical, numeric=numeric, levels=levels, derived=derived, family=family,
        offset=offset, weights=weights, saw_response=saw_response, na=na, not_na=not_na,
        method=method, g=g, model_prior=model_prior, imputation=imputation, impute_as=impute_as,
        covariate_prior=covariate_prior, level=level, seed=seed, target_error=target_error,
        max_sweeps=max_sweeps, draws=draws, burn_in=burn_in, bayes_factors=bayes_factors,
        threads=threads, not_applicable=not_applicable, errors=errors, variance=variance,
        cluster=cluster, progress=progress,
    )  # fmt: skip
    if isinstance(models, str):
        raise MuqError("Give at least two models, as a list or a dict.")
    given = list(models.values() if isinstance(models, Mapping) else models)
    with in_file(source_of(table)):
        problem = prepare(table, options, given)
        flags = named_flags(given, options, problem.columns, problem.design)
        announced = announce(early_warnings(problem))
        result = Selection._fit(problem, flags, list(models) if isinstance(models, Mapping) else [])
    announce(result.warnings, announced)
    return result
