"""The table of methods. All else that muq knows of a method, it reads here.

This loads no numerical library, so that the command line and a study's plan can use it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from muq.exceptions import MuqError, require_choice
from muq.inference import costs
from muq.inference.costs import Workload

Estimator = Callable[..., Any]


@dataclass(frozen=True)
class Ability:
    """How a method answers one kind of question."""

    function: Estimator
    options: frozenset[str]  # the priors and settings that it reads, by the names that users give
    seconds: Callable[[Workload], float]  # for one dataset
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
    selection: Ability
    errors: Ability | None = None
    student_t: bool = True  # whether `errors` takes such errors
    imputes: bool = True
    averages_logs: bool = False  # its log Bayes factors are means over completed tables
    sees_all: bool = False  # it gets the table before amputation
    for_studies: bool = False  # only a study can run it
    needs: str = ""  # a module that comes with the extra `competitors`
    kernels: str = ""  # a group of them beside the usual ones


def _later(module: str, name: str) -> Estimator:
    def function(*arguments: Any) -> Any:
        return getattr(import_module(f"muq.inference.{module}"), name)(*arguments)

    return function


_PRIORS = frozenset({"g", "model_prior", "heredity", "max_terms", "prior_inclusion"})
_PRECISION = frozenset({"target_error", "max_sweeps"})
_CHAINS = _PRECISION | {"chains", "burn_in"}
_IMPUTING = frozenset({"covariate_prior", "burn_in"})
_FLEXIBLE = frozenset({"imputation", "impute_as", "weights", "family"})
_STACKING = _IMPUTING | {"tables", "imputation", "family"}
_DELETION = Method(
    "deletion",
    "#5CC8A0",
    # It imputes the holes of new rows, to predict.
    Ability(
        _later("normal.estimators", "deletion"),
        _PRIORS | _CHAINS | _FLEXIBLE | {"search"},
        costs.complete,
        _later("enumeration.stacks", "deletion"),
    ),
    Ability(_later("error_models.comparison", "deletion"), _PRECISION, costs.errors_complete),
    imputes=False,
)
DEFAULT, DELETION, ORACLE, IMPUTED, ITS = "joint", "deletion", "oracle", "imputed", "its"
# Blue, green and red mean what they do in the paper. The shades differ in lightness as well as
# in hue, for colour-blind readers.
METHODS = {
    DEFAULT: Method(
        "joint (recommended)",
        "#EDB120",
        Ability(
            _later("joint", "select"), _PRIORS | _CHAINS | _IMPUTING | _FLEXIBLE, costs.sampled
        ),
        Ability(
            _later("joint", "compare_errors"),
            _PRECISION | _IMPUTING | _FLEXIBLE,
            costs.errors_integrated,
        ),
    ),
    IMPUTED: Method(
        "imputed (the paper's estimator)",
        "#0072B2",
        Ability(
            _later("normal.estimators", "imputed"), _PRIORS | _IMPUTING | {"draws"}, costs.averaged
        ),
        Ability(
            _later("error_models.comparison", "imputed"),
            _IMPUTING | {"draws"},
            costs.errors_averaged,
        ),
        student_t=False,
    ),
    DELETION: _DELETION,
    ITS: Method(
        "its (impute, then select)",
        "#555555",
        Ability(
            _later("normal.estimators", "its"),
            _PRIORS | _CHAINS | _IMPUTING | {"draws", "search"},
            lambda work: 1.6 * costs.averaged(work),
        ),
        averages_logs=True,
    ),
    ORACLE: replace(_DELETION, label="oracle", colour="#D55E00", sees_all=True, for_studies=True),
    "backward": Method(
        "backward selection by Rubin's rules",
        "#882255",
        Ability(_later("competitors.backward", "select"), _STACKING | {"alpha"}, costs.refitted),
        for_studies=True,
    ),
    "lasso": Method(
        "lasso on stacked imputations",
        "#56B4E9",
        Ability(_later("competitors.lasso", "select"), _STACKING | {"rule"}, costs.refitted),
        for_studies=True,
        needs="sklearn",
    ),
    "sias": Method(
        "spike and slab inside the imputation sampler",
        "#332288",
        Ability(_later("competitors.sias", "select"), _CHAINS | {"prior_inclusion"}, costs.sampled),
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


def require_family(name: str, ability: Ability, family: str) -> None:
    """For a family other than the Gaussian."""
    if "family" not in ability.options:
        raise MuqError(
            f"The method '{name}' takes only a Gaussian response, and this one's family is "
            f"'{family}'. Use '{DEFAULT}' or '{DELETION}'."
        )


def unused_options(name: str, given: Iterable[str], *abilities: Ability | None) -> list[str]:
    """A warning for each of the `given` options that none of the abilities reads."""
    used = {option for ability in abilities if ability for option in ability.options}
    return [
        f"The method '{name}' does not use {option} here, so that option had no effect."
        for option in given
        if option not in used
    ]
