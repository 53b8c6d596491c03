"""What a scenario asks of a dataset, as the arrays that the methods take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from muq.exceptions import MuqError, listing, require_choice, under_key
from muq.inference.arrays import Array
from muq.inference.error_models import ErrorModel
from muq.inference.posterior import Settings
from muq.inference.priors import Prior
from muq.inference.regression import Regression, model_flags
from muq.study.dataset import Dataset

LOG_BAYES_FACTOR = "log_bayes_factor"  # the one term of a comparison of errors
_PRIOR_KEYS = {"g": "g", "model_prior": "model", "covariate_prior": "covariates"}
_SETTINGS_KEYS = ("draws", "burn_in", "target_error", "max_sweeps", "chains", "search")


@dataclass(frozen=True, eq=False)
class Question:
    always: list[str]
    candidates: list[str]
    auxiliary: list[str]
    models: Array | None
    errors: dict[str, Any] | None

    @classmethod
    def of(cls, analysis: dict[str, Any], names: list[str]) -> "Question":
        """From the config's `analysis`, for a table with these columns."""
        always, auxiliary, candidates = (
            analysis["always"],
            analysis["auxiliary"],
            analysis["covariates"],
        )
        for key in ("covariates", "always", "auxiliary"):
            for name in analysis[key] or []:
                require_choice("column", name, names[:-1], key=key)
        if candidates is None:
            candidates = [name for name in names[:-1] if name not in always + auxiliary]
        roles = [*always, *candidates, *auxiliary]
        if len(set(roles)) < len(roles):
            raise MuqError(
                f"{listing({name for name in roles if roles.count(name) > 1})} has two roles. "
                "Give it one.",
                key="covariates",
            )
        if analysis["errors"]:
            for side, errors in analysis["errors"].items():
                if errors["variance_column"] is not None:
                    require_choice(
                        "column",
                        errors["variance_column"],
                        names[:-1],
                        key=f"errors.{side}.variance_column",
                    )
            return cls(always + candidates, [], auxiliary, None, analysis["errors"])
        if not candidates:
            raise MuqError("There is no candidate covariate. Name at least one.", key="covariates")
        with under_key("models"):
            models = (
                None if analysis["models"] is None else model_flags(analysis["models"], candidates)
            )
        return cls(always, candidates, auxiliary, models, None)

    @property
    def terms(self) -> list[str]:
        return [LOG_BAYES_FACTOR] if self.errors else self.candidates

    @property
    def variables(self) -> list[str]:
        return [*self.always, *self.candidates, *self.auxiliary]

    def regression(self, dataset: Dataset) -> Regression:
        blocks = [dataset.design_columns(name) for name in self.variables]
        response = dataset.names[-1], dataset.values[:, -1]
        return Regression.of_terms(blocks, response, len(self.always), len(self.candidates))

    def error_models(self, dataset: Dataset) -> list[ErrorModel]:
        """The alternative and the null."""
        assert self.errors
        models = []
        for errors in (self.errors["alternative"], self.errors["against"]):
            column = errors["variance_column"]
            psi = None if column is None else np.abs(dataset.column(column)) ** errors["power"]
            models.append(ErrorModel.build(len(dataset.values), psi, errors["df"]))
        return models


def prior_of(*sections: dict[str, Any]) -> Prior:
    """A method's priors override those of the analysis."""
    given = {
        key: section[key] for section in sections for key in _PRIOR_KEYS if section[key] is not None
    }
    for key, value in given.items():
        with under_key(key):
            Prior(**{_PRIOR_KEYS[key]: value})
    return Prior(**{_PRIOR_KEYS[key]: value for key, value in given.items()})


def settings_of(method: dict[str, Any]) -> Settings:
    return Settings(
        top=1,
        detail=False,
        **{key: method[key] for key in _SETTINGS_KEYS if method[key] is not None},
    )
