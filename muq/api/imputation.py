"""Choose the imputation model for a user's table, and say why."""

from dataclasses import dataclass, field, replace

import numpy as np

from muq.api.request import Request
from muq.exceptions import CannotAnalyse, MuqError, require_choice
from muq.inference.checks.identification import require_identified
from muq.inference.checks.normality import doubts
from muq.inference.flexible.column_models import column_model
from muq.inference.methods import METHODS
from muq.inference.priors import AUTO, FLEXIBLE, NORMAL, Prior
from muq.inference.regression import Regression
from muq.reading.remarks import Remarks

GIVEN = "given"  # in place of a model, for a user's own imputations
_MOST_REASONS = 4


@dataclass(frozen=True)
class Choice:
    model: str | None = None  # None if nothing is imputed
    reason: str = ""
    automatic: bool = False
    columns: dict[str, tuple[str, str]] = field(default_factory=dict)  # its model, and why
    doubtful: bool = False


def in_words(reasons: list[str]) -> str:
    more = len(reasons) - _MOST_REASONS
    return "; ".join(reasons[:_MOST_REASONS]) + f"; and {more} more" * (more > 0)


def _can_be_flexible(request: Request) -> bool:
    return "imputation" in METHODS[request.method].selection.options


def _fixed(data: Regression, request: Request) -> tuple[str, str] | None:
    """The model and the reason for it, where the request leaves no choice."""
    if not data.gaussian:
        if request.prior.imputation == NORMAL:
            raise MuqError(
                "The normal imputation model takes only a Gaussian response, and this one's "
                f"family is '{data.family.name}'. Leave the imputation at 'auto'."
            )
        return FLEXIBLE, "the normal model takes only a Gaussian response"
    if not _can_be_flexible(request):
        return NORMAL, f"the method '{request.method}' has no other"
    if "weights" in request.given and request.prior.imputation != NORMAL:
        return FLEXIBLE, "the normal model takes no weights"
    if request.prior.imputation != AUTO:
        return request.prior.imputation, "you asked for it"
    if "covariate_prior" in request.given:
        return NORMAL, "you gave it a covariate prior"
    return (FLEXIBLE, "you chose the kind of a column") if request.prior.kinds else None


def prior_for_new_rows(data: Regression, request: Request, choice: Choice) -> Prior:
    """It stays `auto` unless the request or the fit has settled the matter."""
    fixed = _fixed(data, request)
    model = fixed[0] if fixed else FLEXIBLE if choice.model == FLEXIBLE else AUTO
    return replace(request.prior, imputation=model)


def doubtful(reasons: list[str], remedy: str) -> list[str]:
    if not reasons:
        return []
    return [
        f"The normal imputation model is doubtful here: {in_words(reasons)}. It can then be "
        f"confidently wrong, the more so the more rows there are. {remedy}"
    ]


def _automatic(data: Regression) -> tuple[str, str]:
    try:
        require_identified(data)
    except CannotAnalyse:
        return FLEXIBLE, "too few rows observe the columns together for the normal model"
    reasons = doubts(data)
    return (FLEXIBLE, in_words(reasons)) if reasons else (NORMAL, "nothing speaks against it")


def check_kinds(data: Regression, prior: Prior) -> None:
    names = [source.name for source in data.recipe.sources]
    for name, kind in prior.kinds:
        require_choice("column to impute", name, names)
        j = names.index(name)
        column_model(data.recipe.sources[j], data.recipe.values[:, j], kind)


def choose_imputation(data: Regression, request: Request, remarks: Remarks) -> Choice:
    """For a table with holes. Raises if the model cannot analyse it."""
    fixed = _fixed(data, request)
    model, reason = fixed or _automatic(data)
    reasons: list[str] = []
    if fixed and model == NORMAL:
        if data.weights is not None:
            raise MuqError(
                "With holes, weights need the method `joint` and the imputation 'flexible'."
            )
        require_identified(data)
        remedy = "Use the method `joint` with the imputation 'flexible' (--imputation flexible)."
        reasons = doubts(data)
        remarks.warnings += doubtful(reasons, remedy)
    ignored = "covariate_prior" if model == FLEXIBLE else "impute_as"
    if ignored in request.given and _can_be_flexible(request):
        remarks.warnings.append(
            f"The {model} imputation model does not use {ignored}, so that option had no effect."
        )
    columns, kinds = {}, dict(request.prior.kinds)
    for source, cells in zip(data.recipe.sources, data.recipe.values.T, strict=True):
        if np.isnan(cells).any():
            own = column_model(source, cells, kinds.get(source.name)) if model == FLEXIBLE else None
            columns[source.name] = (own.description, own.reason) if own else (NORMAL, reason)
    if model == NORMAL and (~np.isnan(data.x).any(axis=1)).sum() <= data.x.shape[1]:
        remarks.notes.append(
            "There are no more complete rows than columns, so the imputation model leans on its "
            "prior. Check the result with the covariate prior 'ridge'."
        )
    return Choice(model, reason, not fixed, columns, bool(reasons))
