"""Priors on the models, on g′ and on the covariates' covariance."""

import functools
import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muq.exceptions import MuqError, require_choice, under_key
from muq.inference.model import g_rules
from muq.inference.model.constraints import Constraints
from muq.inference.model.g_rules import GRule
from muq.inference.model.model_prior import ModelPrior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array

CERTAIN = 1 - 1e-12  # the prior probability of a term in a study that does not select
COVARIATE_PRIORS = ("reference", "jeffreys", "ridge")
IMPUTATIONS = ("auto", "normal", "flexible")
AUTO, NORMAL, FLEXIBLE = IMPUTATIONS
COLUMN_KINDS = ("continuous", "binary", "ordered", "nominal", "count")
# Each kind with the defaults of its arguments.
_MODEL_PRIORS = {
    "scott-berger": (),
    "uniform": (),
    "beta-binomial": (1.0, 1.0),
    "bernoulli": (0.5,),
}
_G_PRIORS = {"zellner-siow": (), "hyper-g/n": (3.0,), "robust": ()}
# Beyond these, rounding spoils the log beta function, and the rule for g′ has too many nodes.
_ARGUMENT_RANGES = {"beta-binomial": (1e-12, 1e12), "hyper-g/n": (2, 1e6)}


@functools.cache
def _parse(text: str, what: str) -> tuple[str, tuple[float, ...]]:
    """Split `name(1, 2)` into a known kind and its arguments."""
    kinds: dict = _MODEL_PRIORS if what == "model prior" else _G_PRIORS
    name, inside = re.fullmatch(r"(?s)\s*(.*?)\s*(?:\((.*)\))?\s*", text).groups()  # type: ignore[union-attr]
    name = name.lower().replace("_", "-").replace("hyper-g-n", "hyper-g/n")
    require_choice(what, name, kinds)
    defaults = kinds[name]
    try:
        values = tuple(float(part) for part in inside.split(",")) if inside else defaults
    except ValueError:
        values = (math.nan,)
    low, high = (2 if name == "hyper-g/n" else 0), (1 if name == "bernoulli" else math.inf)
    if len(values) != len(defaults) or not all(low < value < high for value in values):
        if not defaults:
            raise MuqError(f"The {what} '{name}' takes no arguments. Write '{name}'.")
        example = f"{name}({', '.join(f'{value:g}' for value in defaults)})"
        bounds = f"above {low}" + (f" and below {high}" if high < math.inf else "")
        raise MuqError(
            f"Cannot use the {what} '{text}'. Write it as '{example}', with numbers {bounds}."
        )
    least, most = _ARGUMENT_RANGES.get(name, (0, math.inf))
    if not all(least <= value <= most for value in values):
        raise MuqError(f"Cannot use the {what} '{text}'. Give numbers from {least:g} to {most:g}.")
    return name, values


@dataclass(frozen=True)
class Prior:
    """The priors of a variable selection.

    Parameters
    ----------
    g
        g′ of the prior β ~ N(0, g′σ²Σ⁻¹), which for complete data is Zellner's with g = n·g′.
        A positive number, ``"zellner-siow"``, ``"hyper-g/n(a)"`` or ``"robust"``.
    model
        ``"scott-berger"``, ``"uniform"``, ``"beta-binomial(a, b)"`` or ``"bernoulli(p)"``.
    covariates
        The prior of the normal imputation model: ``"reference"``, ``"jeffreys"``, or ``"ridge"``
        for tables with so few complete rows that the other two give no proper posterior.
    imputation
        The model of the covariates: ``"normal"`` or ``"flexible"``. ``"auto"`` stands until the
        analysis has chosen.
    kinds
        (column, kind) pairs that override the flexible model's own choice.
    chances
        (candidate, probability) pairs. `model` then holds for the other candidates.
    simplified, collapsed
        The variables that get the flexible model's linear and its normal regression. If
        `simplified` is None, the flexible model chooses both from the data.
    imputation_model
        A flexible `ImputationModel` that was fitted to the same dataset. Without it, one is fitted.
    """

    g: float | str = 1.0
    model: str = "scott-berger"
    covariates: str = "reference"
    imputation: str = NORMAL
    kinds: tuple[tuple[str, str], ...] = ()
    constraints: Constraints = field(default_factory=Constraints)
    chances: tuple[tuple[int, float], ...] = ()
    simplified: frozenset[str] | None = None
    collapsed: frozenset[str] = frozenset()
    imputation_model: Any = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        require_choice("covariate prior", self.covariates, COVARIATE_PRIORS, key="covariate_prior")
        require_choice("imputation model", self.imputation, IMPUTATIONS, key="imputation")
        for name, kind in self.kinds:
            require_choice(f"kind for imputing '{name}':", kind, COLUMN_KINDS, key="impute_as")
        with under_key("model_prior"):
            _parse(str(self.model), "model prior")
        try:
            g = float(self.g)
        except (TypeError, ValueError, OverflowError):
            with under_key("g"):
                _parse(str(self.g), "prior on g")
        else:
            if not 1e-12 <= g <= 1e12:
                raise MuqError(
                    f"g is {self.g}. Give a number between 1e-12 and 1e12; 1 is usual.", key="g"
                )
            object.__setattr__(self, "g", g)

    @property
    def certain(self) -> list[int]:
        """The terms that are candidates in name only."""
        return [term for term, chance in self.chances if chance >= CERTAIN]

    def over_models(self, p: int) -> ModelPrior:
        """Of p terms, before any constraint."""
        return _over_models(self.model, p, self.chances)

    def g_rule(self, data: Regression) -> GRule:
        """To integrate over g′; it has one node if g′ is fixed."""
        if not isinstance(self.g, str):
            return g_rules.fixed(self.g)
        name, arguments = _parse(self.g, "prior on g")
        if name == "robust":
            return g_rules.robust(data.n_columns, data.n_always, data.n_observed)
        rule = g_rules.zellner_siow if name == "zellner-siow" else g_rules.hyper_g
        return rule(data.n_columns, *arguments)


@functools.lru_cache(maxsize=64)
def _over_models(text: str, p: int, chances: tuple[tuple[int, float], ...]) -> ModelPrior:
    return ModelPrior.build(p, _log_model_prior(text, p - len(chances)), dict(chances))


def _log_model_prior(text: str, p: int) -> Array:
    name, arguments = _parse(text, "model prior")
    if name in ("uniform", "bernoulli"):
        (chance,) = arguments or (0.5,)
        sizes = np.arange(p + 1)
        return sizes * math.log(chance) + (p - sizes) * math.log1p(-chance)
    a, b = arguments or (1.0, 1.0)
    return np.array([_log_beta(a + k, b + p - k) - _log_beta(a, b) for k in range(p + 1)])


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
