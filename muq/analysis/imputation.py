"""Choose the imputation model, for a user's table, its new rows and a study's alike."""

from dataclasses import dataclass, field, replace

import numpy as np

from muq.analysis.options import Options
from muq.exceptions import CannotAnalyse, CodedWarning, MuqError, require_choice
from muq.inference.checks.identification import require_identified
from muq.inference.checks.normality import Doubt, doubts
from muq.inference.imputation.flexible.column_models import column_model
from muq.inference.methods import METHODS
from muq.inference.model.priors import AUTO, FLEXIBLE, NORMAL, Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.reading.messages import Messages

GIVEN = "given"  # in place of a model, for a user's own imputations
_MOST_REASONS = 4


@dataclass(frozen=True)
class Choice:
    model: str | None = None  # None if nothing is imputed
    reason: str = ""
    automatic: bool = False
    columns: dict[str, tuple[str, str]] = field(default_factory=dict)  # its model, and why
    doubtful: bool = False


def _in_words(found: list[Doubt]) -> str:
    text, more = "; ".join(one.text for one in found[:_MOST_REASONS]), len(found) - _MOST_REASONS
    return f"{text}; and {more} more" if more > 0 else text


def required(options: Options, data: Regression) -> Choice | None:
    """Where the options and the response's model leave the table no say."""
    family = data.family
    asked, takes = options.imputation, METHODS[options.method].selection.options
    normal = asked == NORMAL or (asked == AUTO and options.covariate_prior is not None)
    # A method that starts from ordinary imputations has no regression in the normal model.
    if not family.linear and not (normal and "tables" in takes):
        if asked == NORMAL:
            raise MuqError(
                "The normal imputation model takes only a Gaussian response, and this one's "
                f"family is '{family.name}'. Leave the imputation at 'auto'.",
                key="imputation",
            )
        return Choice(FLEXIBLE, "the normal model takes only a Gaussian response")
    if family.linear and data.extended:
        used = {"clusters": data.n_clusters, "s()": data.blocks, "variance": data.variance}
        why = f"takes no {next((what for what in used if used[what]), 'Student-t errors')}"
        if asked == NORMAL:
            text = f"The normal imputation model {why}. Leave the imputation at 'auto'."
            raise MuqError(text, key="imputation")
        return Choice(FLEXIBLE, f"the normal model {why}")
    if "imputation" not in takes:
        return Choice(NORMAL, f"the method '{options.method}' has no other")
    if options.weights and asked != NORMAL:
        return Choice(FLEXIBLE, "the normal model takes no weights")
    if asked != AUTO:
        return Choice(asked, "you asked for it")
    if normal:
        return Choice(NORMAL, "you gave it a covariate prior")
    if options.not_applicable:
        return Choice(FLEXIBLE, "a column does not apply to every row")
    return Choice(FLEXIBLE, "you chose the kind of a column") if options.impute_as else None


def choose(data: Regression, options: Options, new: Array | None = None) -> Choice:
    """For the table, or for these `new` rows (row, source) of it."""
    if not data.wide and (fixed := required(options, data)):
        return fixed
    try:
        require_identified(data)
    except CannotAnalyse:
        return Choice(
            FLEXIBLE, "too few rows observe the columns together for the normal model", True
        )
    if found := doubts(data, new):
        return Choice(FLEXIBLE, _in_words(found), True)
    return Choice(NORMAL, "nothing speaks against it", True)


def doubtful(data: Regression, advice: str, new: Array | None = None) -> list[CodedWarning]:
    """A warning, if something speaks against a normal model that was not up to muq."""
    if not (found := doubts(data, new)):
        return []
    text = (
        f"The normal imputation model is doubtful here: {_in_words(found)}. It can then be "
        f"confidently wrong, the more so the more rows there are. {advice}"
    )
    columns = filter(None, (one.column for one in found))
    return [CodedWarning("normal-imputation-doubtful", text, columns, {"imputation": FLEXIBLE})]


def check_kinds(data: Regression, prior: Prior) -> None:
    names = [source.name for source in data.recipe.sources]
    for name, kind in prior.kinds:
        require_choice("column to impute", name, names, key="impute_as")
        j = names.index(name)
        column_model(data.recipe.sources[j], data.distinct_cells(j), kind)


def require_unweighted(options: Options) -> None:
    if options.weights:
        raise MuqError("With missing cells, weights need `joint` and the imputation 'flexible'.")


def explained_choice(
    data: Regression, options: Options, prior: Prior, messages: Messages
) -> Choice:
    """With each column's model, and the warnings. Raises if the model cannot take the table."""
    choice, warnings = required(options, data) or choose(data, options), []
    if choice.model == NORMAL and not choice.automatic:
        require_unweighted(options)
        require_identified(data)
        advice = "Use the method `joint` with the imputation 'flexible' (--imputation flexible)."
        warnings = doubtful(data, advice)
    messages.warnings += warnings
    ignored = "covariate_prior" if choice.model == FLEXIBLE else "impute_as"
    if ignored in options.given and "imputation" in METHODS[options.method].selection.options:
        text = f"does not use {ignored}, so that option had no effect."
        messages.warn(
            "unused-option", f"The {choice.model} imputation model {text}", (), **{ignored: None}
        )
    columns, kinds = {}, dict(prior.kinds)
    for j, source in enumerate(data.recipe.sources):
        cells = data.distinct_cells(j)
        if np.isnan(cells).any() and choice.model == FLEXIBLE:
            own = column_model(source, cells, kinds.get(source.name))
            reason = f"{own.reason}; one in each cluster" if source.by_cluster else own.reason
            columns[source.name] = own.description, reason
        elif np.isnan(cells).any():
            columns[source.name] = NORMAL, choice.reason
    if choice.model == NORMAL and (~np.isnan(data.x).any(axis=1)).sum() <= data.x.shape[1]:
        messages.notes.append(
            "There are no more complete rows than columns, so the imputation model leans on its "
            "prior. Check the result with the covariate prior 'ridge'."
        )
    return replace(choice, columns=columns, doubtful=bool(warnings))
