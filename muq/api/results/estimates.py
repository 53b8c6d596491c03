"""The numbers of a variable selection or of a comparison of models, as DataFrames."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from muq.api.imputation import Choice
from muq.api.inputs import announce, generator
from muq.api.prediction import predict_rows
from muq.api.problem import Problem
from muq.api.results.result import Result
from muq.api.review import Review
from muq.exceptions import CannotAnalyse
from muq.inference import prediction
from muq.inference.arrays import Array, softmax
from muq.inference.checks.identification import require_identified
from muq.inference.methods import DELETION
from muq.inference.posterior import Posterior
from muq.inference.priors import FLEXIBLE, NORMAL

_BRIEF_MICROSECONDS = 3e6  # for the normal model, where it is shown only for comparison
_ROUGHEST_SHOWN = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Result):
    given_models: Array | None
    posterior: Posterior
    seed: int | None
    level: float
    model_names: dict[bytes, str] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        return [*self.problem.remarks.warnings, *self.review.warnings, *self.posterior.warnings]

    def _terms(self, flags: Array) -> list[str]:
        design = self.problem.design
        return [term.name for term in design.always] + [
            term.name for term, held in zip(design.candidates, flags, strict=True) if held
        ]

    @property
    def median_model(self) -> list[str]:
        """The terms with an inclusion probability above one half."""
        return self._terms(self.posterior.median_model)

    @property
    def highest_model(self) -> list[str]:
        """The terms of the most probable model."""
        return self._terms(self.posterior.highest_model)

    @cached_property
    def _size_prior(self) -> Array:
        p = self.problem.data.n_terms
        sizes = np.arange(p + 1)
        counts = (
            np.cumprod([1.0, *((p - sizes[:-1]) / sizes[1:])])
            if self.given_models is None
            else np.bincount(self.given_models.sum(axis=1), minlength=p + 1)
        )
        with np.errstate(divide="ignore"):
            return softmax(self.prior.log_model_prior(p) + np.log(counts))

    @cached_property
    def inclusion(self) -> pd.DataFrame:
        """Each term's posterior inclusion `probability`, its `mcse`, and its `prior`."""
        p, given = self.problem.data.n_terms, self.given_models
        if given is None:
            prior = np.full(p, self._size_prior @ np.arange(p + 1) / p)
        else:
            prior = softmax(self.prior.log_model_prior(p)[given.sum(axis=1)]) @ given
        rows = [
            *[(1.0, 0.0, 1.0)] * len(self.problem.design.always),
            *zip(self.posterior.inclusion, self.posterior.inclusion_mcse, prior, strict=True),
        ]
        return pd.DataFrame(
            rows, pd.Index(self._terms(np.ones(p)), name="term"), ["probability", "mcse", "prior"]
        )

    @cached_property
    def models(self) -> pd.DataFrame:
        """The best models. Bayes factors are against the model with no candidate term."""
        posterior = self.posterior
        names = [
            self.model_names.get(flags.tobytes(), rank)
            for rank, flags in enumerate(posterior.models, 1)
        ]
        columns = {name: getattr(posterior, name) for name in ("probability", "probability_mcse")}
        for name in ("log_bayes_factor", "log_bayes_factor_mcse"):
            columns[name] = getattr(posterior, name) if self.settings.bayes_factors else np.nan
        return pd.DataFrame(
            {"terms": list(map(self._terms, posterior.models))} | columns,
            pd.Index(names, name="model"),
        )

    @cached_property
    def model_size(self) -> pd.DataFrame:
        """The posterior and prior of the number of candidate terms in the model."""
        return pd.DataFrame(
            {"probability": self.posterior.size, "prior": self._size_prior}
        ).rename_axis("size")

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """Model-averaged coefficients, counting 0 where a term is out, with credible intervals."""
        assert self.posterior.draws
        data = self.problem.data
        index = pd.Index(["(Intercept)", *data.names[: data.n_columns]], name="column")
        frame = pd.DataFrame(
            prediction.coefficients(self.posterior.draws, self.level), index, prediction.SUMMARIES
        )
        shares = self.inclusion["probability"]
        return frame.assign(
            inclusion=[1.0, *(shares[term.name] for term in self.problem.owners[: data.n_columns])]
        )

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Each candidate's Monte Carlo error, effective sample size and, for chains, R-hat."""
        posterior = self.posterior
        columns = {
            "mcse": posterior.inclusion_mcse,
            "ess": posterior.effective_draws if posterior.ess is None else posterior.ess,
            "r_hat": np.nan if posterior.r_hat is None else posterior.r_hat,
        }
        return pd.DataFrame(
            columns, pd.Index([term.name for term in self.problem.design.candidates], name="term")
        )

    def predict(
        self, table: pd.DataFrame, *, level: float | None = None, na: Iterable[object] = ()
    ) -> pd.DataFrame:
        """The `mean`, `sd` and interval of a new response at each row, which may have holes.

        They are on the scale of the formula's response: of log(y) for ``log(y) ~ …``.
        """
        assert self.posterior.draws
        level = self.level if level is None else level
        predictions, warnings = predict_rows(
            self.problem, self.posterior.draws, table, na, level, self.seed
        )
        announce(warnings)
        return predictions

    def _again(self, problem: Problem, **changes: Any) -> Self:
        problem = replace(problem, request=replace(problem.request, **changes))
        posterior = problem.solve(self.given_models, generator(self.seed or 0))
        return replace(self, problem=problem, review=Review([]), posterior=posterior)

    @cached_property
    def deletion(self) -> Self:
        """The same analysis of the complete rows alone."""
        return self._again(self.problem.by_deletion(), method=DELETION)

    @cached_property
    def others(self) -> dict[str, pd.DataFrame]:
        """The inclusion probabilities to read beside these, by where they come from.

        They are the normal model's if `auto` set it aside, and deletion's if that disagrees.
        """
        found, problem = {}, self.problem
        if problem.choice.automatic and self.imputation == FLEXIBLE:
            brief = replace(self.settings, bayes_factors=False, budget=_BRIEF_MICROSECONDS)
            with suppress(CannotAnalyse):
                require_identified(problem.data, imputing=True)
                normal = self._again(replace(problem, choice=Choice(NORMAL)), settings=brief)
                if normal.inclusion["mcse"].max() < _ROUGHEST_SHOWN:
                    found[NORMAL] = normal.inclusion
        if self.review.disagreements:
            with suppress(CannotAnalyse):
                found[DELETION] = self.deletion.inclusion
        return found
