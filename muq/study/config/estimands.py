"""What a config may declare as its estimands, and their true values."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Annotated, Any, Literal

from pydantic import Field

from muq.exceptions import MuqError, require_choice
from muq.study.config.spec import Analysis, Count, Number, Plugin, Spec

_KINDS = "mean", "risk", "quantile", "correlation", "contrast"
_NORMAL = NormalDist()
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "gamma", "tanh", "atanh")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    "abs": abs,
    "min": min,
    "max": max,
    "pnorm": _NORMAL.cdf,
    "dnorm": _NORMAL.pdf,
    "qnorm": _NORMAL.inv_cdf,
    "expit": lambda x: 1 / (1 + math.exp(-x)),
    "logit": lambda p: math.log(p / (1 - p)),
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class TruthSource(Plugin):
    """A `function` that gives it; or else the analysis of one very large complete table."""

    rows: Annotated[Count, Field(ge=1000, le=2_000_000)] | None = None
    """Of that table. With a generator of your own, `options` may set its size instead."""


class EstimandEntry(Spec):
    """Without a definition, it is whatever a function returns under its name."""

    mean: str | None = None
    """A column, or an expression of columns."""
    risk: str | None = None
    """A condition, such as `y > 1`."""
    quantile: str | None = None
    p: Annotated[Number, Field(gt=0, lt=1)] = 0.5
    """The quantile's level."""
    correlation: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    contrast: Annotated[dict[str, Number], Field(min_length=1)] | None = None
    """Weights of the regression's coefficients, as in `{x1: 1, x2: -1}`."""
    scale: Literal["identity", "log", "logit", "fisher"] | None = None
    """On which estimates are pooled and intervals made. By default that of a risk is logit, and
    that of a correlation fisher."""
    truth: Number | str | TruthSource | None = None
    """A number, an expression in the factors, or `simulated`. By default the generator's."""

    @property
    def kind(self) -> str | None:
        given = [key for key in _KINDS if getattr(self, key)]
        if given[1:]:
            raise MuqError(f"This is a {given[0]} already. Keep one.", key=given[1])
        if self.p != 0.5 and not self.quantile:
            raise MuqError("This is the level of a quantile. Remove it.", key="p")
        return next(iter(given), None)

    @property
    def expressions(self) -> list[str]:
        return self.correlation or list(filter(None, [self.mean, self.risk, self.quantile]))

    @property
    def normal_scale(self) -> str:
        return self.scale or (
            "logit" if self.risk else "fisher" if self.correlation else "identity"
        )


Estimands = dict[str, EstimandEntry]


def has_regression(analysis: Analysis, estimands: Estimands) -> bool:
    return not estimands or bool(
        analysis.formula or any(one.contrast for one in estimands.values())
    )


def arithmetic(text: str, factors: Mapping[str, Any], used: set[str]) -> float:
    """The value of an expression in a scenario's factors, which are noted in `used`."""

    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(name):
                name = name.removeprefix("_")
                require_choice("grid factor", name, [*factors, "pi"])
                used.add(name)
                return float(factors.get(name, math.pi))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(left), value(right))
            case ast.UnaryOp(sign, inner) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(inner))
            case ast.Call(ast.Name(name), arguments, []):
                require_choice("function", name[1:], _FUNCTIONS)
                return _FUNCTIONS[name[1:]](*map(value, arguments))
        raise SyntaxError("it is not arithmetic")

    # With the prefix, a factor may have the name of one of Python's keywords, such as lambda.
    code = re.sub(r"(?<![\w.])\$?([A-Za-z]\w*)", r"_\1", text.strip()).replace("^", "**")
    try:
        found = value(ast.parse(code, mode="eval").body)
    except MuqError:
        raise
    except (SyntaxError, ArithmeticError, TypeError, ValueError, RecursionError):
        found = math.nan
    if not math.isfinite(found):
        raise MuqError(
            f"'{text}' has no value. Write arithmetic on numbers and numeric factors, such as "
            "6 / pi * asin(rho / 2)."
        )
    return found
