"""The arguments that the public analyses share, checked before any table is looked at."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from muq.exceptions import MuqError
from muq.inference.methods import DEFAULT, METHODS, find_method
from muq.inference.priors import AUTO, FLEXIBLE, Prior
from muq.inference.settings import Settings
from muq.reading.cells import clean_label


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
        of_methods = {option for method in METHODS.values() for option in method.selection.options}
        # Every method can impute by the normal model, so asking for it asks for nothing more.
        values = {**arguments, "impute_as": kinds or None}
        values["imputation"] = FLEXIBLE if prior.imputation == FLEXIBLE else AUTO
        given = [
            name
            for name, parameter in inspect.signature(function).parameters.items()
            if name in of_methods and values[name] != parameter.default
        ]
        most = arguments.get("max_terms")
        if most is not None and not (isinstance(most, Integral) and int(most) >= 1):
            raise MuqError(f"max_terms is {most!r}. Give a whole number of at least 1.")
        method, heredity = arguments["method"], bool(arguments.get("heredity"))
        options = METHODS[method].selection.options
        if "weights" in given and "weights" not in options:
            raise MuqError(f"The method '{method}' takes no weights. Use '{DEFAULT}'.")
        wide = "max_terms" in arguments and "imputation" in options
        return cls(
            method, errors, prior, settings, given, heredity, arguments.get("max_terms"), wide
        )
