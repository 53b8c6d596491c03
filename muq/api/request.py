"""The arguments that the public analyses share, checked before any table is looked at."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from muq.exceptions import MuqError
from muq.inference.methods import DEFAULT, METHODS, find_method
from muq.inference.priors import AUTO, FLEXIBLE, Prior
from muq.inference.settings import Settings
from muq.reading.cells import clean_label


def _chances(given: Any) -> dict[str, float]:
    if given is not None and not hasattr(given, "items"):
        raise MuqError("Give prior_inclusion as a dict by term, such as {'age': 0.8}.")
    chances = {} if given is None else {clean_label(name): value for name, value in given.items()}
    for name, value in chances.items():
        if not (isinstance(value, Real) and 1e-6 <= float(value) <= 1 - 1e-6):
            raise MuqError(
                f"The prior probability of '{name}' is {value!r}. Give a number between 0 and 1; "
                "for 1 itself use --always, and for 0 --exclude."
            )
    return chances


@dataclass(frozen=True)
class Request:
    method: str
    errors: bool  # the question is about the errors, and not about the terms
    prior: Prior  # its imputation model is as it was asked for
    settings: Settings
    given: list[str]  # the priors and settings that differ from their defaults
    heredity: bool = False
    max_terms: int | None = None
    may_be_wide: bool = False  # it searches over models by a method that can bound their size
    chances: Mapping[str, float] = field(default_factory=dict)  # prior ones, by term
    saw_response: bool | None = None  # of a user's own imputations

    @classmethod
    def of(
        cls, function: Callable[..., Any], arguments: Mapping[str, Any], *, errors: bool = False
    ) -> "Request":
        """From the arguments of a call to `function`."""
        find_method(arguments["method"], errors=errors)
        kinds = arguments["impute_as"] or {}
        if not isinstance(kinds, Mapping):
            raise MuqError("Give impute_as as a dict, such as {'stage': 'ordered'}.")
        prior = Prior(
            arguments.get("g", Prior.g),
            arguments.get("model_prior", Prior.model),
            Prior.covariates
            if arguments["covariate_prior"] is None
            else arguments["covariate_prior"],
            arguments["imputation"],
            tuple((clean_label(name), kind) for name, kind in kinds.items()),
        )
        settings = Settings(
            **{one.name: arguments[one.name] for one in fields(Settings) if one.name in arguments}
        )
        chances = _chances(arguments.get("prior_inclusion"))
        of_methods = {option for method in METHODS.values() for option in method.selection.options}
        # Every method can impute by the normal model, so asking for it asks for nothing more.
        values = {**arguments, "impute_as": kinds or None, "family": None}
        values["prior_inclusion"] = chances or None
        values["imputation"] = FLEXIBLE if prior.imputation == FLEXIBLE else AUTO
        given = [
            name
            for name, parameter in inspect.signature(function).parameters.items()
            if name in of_methods and values[name] != parameter.default
        ]
        most: Any = arguments.get("max_terms")
        if most is not None and not (isinstance(most, Integral) and int(most) >= 1):
            raise MuqError(f"max_terms is {most!r}. Give a whole number of at least 1.")
        method, heredity = arguments["method"], bool(arguments.get("heredity"))
        options = METHODS[method].selection.options
        if "weights" in given and "weights" not in options:
            raise MuqError(f"The method '{method}' takes no weights. Use '{DEFAULT}'.")
        wide = "max_terms" in arguments and "imputation" in options
        saw = arguments.get("saw_response")
        if saw not in (None, True, False):
            raise MuqError(f"saw_response is {saw!r}. Give True or False.")
        bound = None if most is None else int(most)
        return cls(method, errors, prior, settings, given, heredity, bound, wide, chances, saw)
