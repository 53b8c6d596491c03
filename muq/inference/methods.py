"""The table of methods. All else that muq knows of a method, it reads here.

This loads no numerical library, so that the command line and a study's plan can use it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from muq.exceptions import require_choice

Estimator = Callable[..., Any]
KERNELS = ("sampler", "enumeration")  # the groups of them that every method of a study needs


@dataclass(frozen=True)
class Ability:
    """How a method answers one kind of question."""

    function: Estimator
    options: frozenset[str]  # the priors and settings that it reads, by the names that users give
    seconds: Callable[..., float]  # of a `cost.Workload`
    stacked: Estimator | None = None  # for many small tables at once: see enumeration/stacks.py


@dataclass(frozen=True)
class Method:
    """Its functions take `(data, prior, alternatives, settings, rng)`.

    For `selection` the alternatives are (model, term) flags, or None for all subsets, and it
    returns a `Posterior`, or in a study a `PointFit`. For `errors` they are two error models; it
    returns an `ErrorEstimate`.
    """

    label: str
    colour: str
    about: str  # what it does, to follow its name in a report
    selection: Ability
    errors: Ability | None = None
    student_t: bool = True  # whether `errors` takes such errors
    imputes: bool = True
    averages_logs: bool = False  # its log Bayes factors are means over completed tables
    sees_all: bool = False  # it gets the table before amputation
    for_studies: bool = False  # only a study can run it
    needs: str = ""  # a module that comes with the extra `competitors`
    kernels: str = ""  # a group of them beside the usual ones


def _later(path: str) -> Estimator:
    module, _, name = f"muq.inference.{path}".rpartition(".")
    return lambda *arguments: getattr(import_module(module), name)(*arguments)


def _ability(function: str, options: frozenset[str], cost: str, stacked: str = "") -> Ability:
    seconds = _later(f"sampling.cost.{cost}")
    return Ability(_later(function), options, seconds, _later(stacked) if stacked else None)


_PRIORS = frozenset({"g", "model_prior", "heredity", "max_terms", "prior_inclusion"})
_PRECISION = frozenset({"target_error", "max_sweeps"})
_CHAINS = _PRECISION | {"chains", "burn_in"}
_IMPUTING = frozenset({"covariate_prior", "burn_in"})
_FLEXIBLE = frozenset({"imputation", "impute_as", "weights", "family", "variance", "errors"})
_STACKING = _IMPUTING | {"tables", "imputation", "family"}
_DELETION = Method(
    "deletion",
    "#5CC8A0",
    "applies the Bayesian analysis to the complete rows alone (listwise deletion)",
    # It imputes the missing cells of new rows, to predict.
    _ability(
        "estimators.completed.deletion",
        _PRIORS | _CHAINS | _FLEXIBLE | {"search"},
        "complete",
        "enumeration.stacks.deletion",
    ),
    _ability("error_models.normal.deletion", _PRECISION, "errors_complete"),
    imputes=False,
)
DEFAULT, DELETION, ORACLE, IMPUTED, ITS = "joint", "deletion", "oracle", "imputed", "its"
# Blue, green and red mean what they do in the paper. The shades differ in lightness as well as
# in hue, for colour-blind readers.
METHODS = {
    DEFAULT: Method(
        "joint (recommended)",
        "#EDB120",
        "samples the model, its coefficients and the missing cells together, so that the "
        "imputations see the response",
        _ability("estimators.joint.select", _PRIORS | _CHAINS | _IMPUTING | _FLEXIBLE, "sampled"),
        _ability(
            "estimators.joint.compare_errors",
            _PRECISION | _IMPUTING | _FLEXIBLE,
            "errors_integrated",
        ),
    ),
    IMPUTED: Method(
        "imputed (the paper's estimator)",
        "#0072B2",
        "averages each model's marginal likelihood over imputations that do not see the response, "
        "as García-Donato et al. (2025) propose",
        _ability("estimators.completed.imputed", _PRIORS | _IMPUTING | {"draws"}, "averaged"),
        _ability("error_models.normal.imputed", _IMPUTING | {"draws"}, "errors_averaged"),
        student_t=False,
    ),
    DELETION: _DELETION,
    ITS: Method(
        "its (impute, then select)",
        "#555555",
        "imputes, then selects: it averages the posterior probabilities of completed tables",
        _ability(
            "estimators.completed.its",
            _PRIORS | _CHAINS | _IMPUTING | {"draws", "search"},
            "averaged_twice",
        ),
        averages_logs=True,
    ),
    ORACLE: replace(
        _DELETION,
        label="oracle",
        colour="#D55E00",
        about="analyses each table before any cell is removed",
        sees_all=True,
        for_studies=True,
    ),
    "backward": Method(
        "backward selection by Rubin's rules",
        "#882255",
        "drops terms by their p-values after multiple imputation and Rubin's rules",
        _ability("competitors.backward.select", _STACKING | {"alpha"}, "refitted"),
        for_studies=True,
    ),
    "lasso": Method(
        "lasso on stacked imputations",
        "#56B4E9",
        "fits a cross-validated lasso to stacked imputations",
        _ability("competitors.lasso.select", _STACKING | {"rule"}, "refitted"),
        for_studies=True,
        needs="sklearn",
    ),
    "sias": Method(
        "spike and slab inside the imputation sampler",
        "#332288",
        "has a spike-and-slab prior inside the imputation sampler (Yang, Belin and Boscardin 2005)",
        _ability("competitors.sias.select", _CHAINS | {"prior_inclusion"}, "sampled"),
        for_studies=True,
        kernels="slab",
    ),
}


def offered(*, errors: bool = False) -> dict[str, Method]:
    """The methods for a user's own table."""
    return {
        name: method
        for name, method in METHODS.items()
        if not method.for_studies and (method.errors or not errors)
    }


def find_method(name: str, *, errors: bool = False) -> Method:
    methods = offered(errors=errors)
    require_choice("method for comparing errors" if errors else "method", name, methods)
    return methods[name]
