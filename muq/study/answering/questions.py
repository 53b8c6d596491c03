"""What a scenario asks of each dataset. Each kind of question knows how a method answers it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from muq.design.arrays import regression
from muq.design.formula import Factor
from muq.design.roles import build_design
from muq.design.terms import Design, Term
from muq.exceptions import MuqError, require_choice, under_key
from muq.inference.arrays import Array
from muq.inference.constraints import Constraints
from muq.inference.error_models.distributions import ErrorModel
from muq.inference.families import GAUSSIAN
from muq.inference.methods import METHODS, Ability, require_family
from muq.inference.posterior import PointFit
from muq.inference.priors import Prior
from muq.inference.regression import model_flags
from muq.inference.settings import Settings
from muq.reading.columns import Columns
from muq.reading.remarks import Remarks
from muq.study.answering.estimate import Estimate
from muq.study.config import spec
from muq.study.estimands import INCLUSION, LOG_BAYES_FACTOR, Estimand
from muq.study.generating.dataset import Dataset, surv


@dataclass(frozen=True, eq=False)
class Question(ABC):
    design: Design
    estimand: ClassVar[Estimand]

    @property
    @abstractmethod
    def terms(self) -> list[str]:
        """The names of the estimates."""

    @property
    def n_models(self) -> int:
        return 1

    @property
    def student_t(self) -> bool:
        return False

    @property
    def may_be_wide(self) -> bool:
        return False

    @abstractmethod
    def ability(self, method: str) -> Ability:
        """How this method answers. Raises if it cannot."""

    @abstractmethod
    def alternatives(self, columns: Columns) -> Any:
        """What the method weighs against each other."""

    @abstractmethod
    def estimate(self, found: Any) -> Estimate: ...

    def at_once(
        self, method: str, names: list[str], values: Array, prior: Prior, settings: Settings
    ) -> list[Estimate | None]:
        """For `values` (dataset, row, column), where that is quicker than one by one."""
        return [None] * len(values)

    def answer(
        self, method: str, columns: Columns, prior: Prior, settings: Settings, rng: Generator
    ) -> Any:
        """What the method returns."""
        ability = self.ability(method)
        data = regression(
            self.design, columns, wide=self.may_be_wide and "imputation" in ability.options
        )
        if data.wide:
            most = data.most_terms(prior.constraints.most_terms)
            prior = replace(prior, constraints=Constraints(most_terms=most))
        return ability.function(data, prior, self.alternatives(columns), settings, rng)


@dataclass(frozen=True, eq=False)
class WhichTerms(Question):
    models: Array | None
    estimand = INCLUSION

    @property
    def terms(self) -> list[str]:
        return [term.name for term in self.design.candidates]

    @property
    def n_models(self) -> int:
        return 2 ** min(len(self.terms), 40) if self.models is None else len(self.models)

    @property
    def may_be_wide(self) -> bool:
        return self.models is None

    def ability(self, method: str) -> Ability:
        if self.design.family is not GAUSSIAN:
            require_family(method, METHODS[method].selection, self.design.family.name)
        if self.models is not None and METHODS[method].for_studies and not METHODS[method].sees_all:
            raise MuqError(
                f"'{method}' searches among all models. Remove it, or `analysis.models`."
            )
        return METHODS[method].selection

    def alternatives(self, columns: Columns) -> Array | None:
        return self.models

    def at_once(
        self, method: str, names: list[str], values: Array, prior: Prior, settings: Settings
    ) -> list[Estimate | None]:
        stacked, plain, found = self.ability(method).stacked, self.design.plain_columns, None
        if stacked and plain and self.models is None:
            found = stacked(values.mT.take(list(map(names.index, plain)), axis=1), prior, settings)
        if found is None:
            return super().at_once(method, names, values, prior, settings)
        return [
            Estimate(inclusion, 0.0, best) if done else None
            for done, inclusion, best in zip(*found, strict=True)
        ]

    def estimate(self, found: Any) -> Estimate:
        if isinstance(found, PointFit):
            return Estimate(1.0 * found.included, in_best_model=found.included)
        return Estimate(
            found.inclusion,
            found.inclusion_mcse,
            found.highest_model,
            effective_draws=found.effective_draws,
            warnings=found.warnings,
        )


@dataclass(frozen=True, eq=False)
class WhichErrors(Question):
    sides: tuple[spec.Errors, spec.Errors]  # the alternative, and the null
    estimand = LOG_BAYES_FACTOR

    @property
    def terms(self) -> list[str]:
        return ["log_bayes_factor"]

    @property
    def student_t(self) -> bool:
        return any(side.df for side in self.sides)

    def ability(self, method: str) -> Ability:
        able = {
            name: one.errors
            for name, one in METHODS.items()
            if one.errors and (one.student_t or not self.student_t)
        }
        if method not in able:
            others = " or ".join(f"'{name}'" for name in able if not METHODS[name].sees_all)
            raise MuqError(f"'{method}' cannot compare these errors. Use {others}.")
        return able[method]

    def alternatives(self, columns: Columns) -> tuple[ErrorModel, ...]:
        n = len(columns[self.design.response.columns[0]].values)
        return tuple(
            ErrorModel.build(
                n,
                np.abs(columns[side.variance_column].values) ** side.power
                if side.variance_column is not None
                else None,
                side.df,
            )
            for side in self.sides
        )

    def estimate(self, found: Any) -> Estimate:
        value = found.log_bayes_factor
        return Estimate(
            value,
            found.mcse,
            value > 0,
            effective_draws=found.effective_draws,
            warnings=found.warnings,
        )


def _design(analysis: spec.Analysis, dataset: Dataset) -> Design:
    columns, covariates, response = dataset.columns, dataset.covariates, dataset.names[-1]
    left = surv(dataset.time, response) if dataset.time else response
    for key in ("covariates", "auxiliary", *["always"] * (analysis.formula is None)):
        for name in getattr(analysis, key) or []:
            require_choice("column", name, covariates, key=key)
    with under_key("covariates" if analysis.formula is None else "formula", nested=False):
        design = build_design(
            columns,
            Remarks(),
            formula=analysis.formula,
            response=left if analysis.formula is None else None,
            family=analysis.family,
            covariates=analysis.covariates,
            always=analysis.always,
            auxiliary=analysis.auxiliary,
        )
        if response not in design.response.columns:
            raise MuqError(f"The data's response is '{response}'. Put it left of the ~.")
        if not (design.terms if analysis.errors else design.candidates):
            raise MuqError("There is no candidate covariate. Name at least one.")
    return design


def _with_auxiliary(design: Design, dataset: Dataset, names: list[str]) -> Design:
    for name in names:
        free = [one for one in dataset.covariates if one not in design.model_sources]
        require_choice("column outside the models", name, free, key="auxiliary")
    terms = [Term.of((Factor.of(name),)) for name in dict.fromkeys(names)]
    factors = [term.factors[0] for term in terms if term.name in dataset.levels]
    kept = [one for one in design.categorical if one.columns[0] in design.model_sources]
    return replace(design, auxiliary=terms, categorical=(*kept, *factors))


def question_of(
    analysis: spec.Analysis,
    dataset: Dataset,
    amputed: list[str],
    auxiliary: list[str] | None = None,
) -> Question:
    """For a table that loses cells in `amputed`, and a method that may have its own `auxiliary`."""
    design, columns = _design(analysis, dataset), dataset.columns
    design = design if auxiliary is None else _with_auxiliary(design, dataset, auxiliary)
    if analysis.estimates and analysis.errors:
        raise MuqError("A comparison of errors gives no coefficients. Remove one.", key="errors")
    if not analysis.select and (analysis.models or analysis.prior_inclusion or analysis.max_terms):
        raise MuqError(
            "With every term in, there are no models to weigh. Remove those keys.", key="select"
        )
    if design.response.time and design.auxiliary and set(design.response.columns) & set(amputed):
        raise MuqError(
            "A survival time is never imputed, so these need it in every row. Do not ampute it.",
            key="auxiliary",
        )
    if not analysis.errors:
        names = [term.name for term in design.candidates]
        with under_key("models"):
            return WhichTerms(
                design, None if analysis.models is None else model_flags(analysis.models, names)
            )
    with under_key("errors"):
        if design.family is not GAUSSIAN:
            raise MuqError(
                f"The family '{design.family.name}' has no errors to compare. Remove this."
            )
        for key, side in analysis.errors:
            name = side.variance_column
            if name is not None:
                require_choice("column", name, list(columns)[:-1], key=f"{key}.variance_column")
            if name in amputed:
                raise MuqError(f"Ψ must be known, but '{name}' is amputed. Ampute other columns.")
        question = WhichErrors(
            design.with_all_in(), (analysis.errors.alternative, analysis.errors.against)
        )
        question.alternatives(columns)
    return question
