"""Parse a model formula without running it as code.

formulaic expands the operators between terms. What it would then hand to `eval` is interpreted
here instead, from a short list of functions, and column names are replaced by placeholders first.
"""

import ast
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from muq.exceptions import MuqError, require_choice

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    **{
        name: getattr(np, name)
        for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
    },
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_NAME = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)(\s*\()?")


@dataclass(frozen=True)
class Factor:
    """A column, or a function of columns."""

    label: str
    columns: tuple[str, ...]
    expression: str | None = None  # in terms of _0, _1, …, which stand for `columns`
    categorical: bool = False
    degree: int = 1

    @classmethod
    def of(cls, column: str) -> "Factor":
        return cls(column, (column,))

    def powers(self) -> list["Factor"]:
        """A polynomial in one column as its separate powers; anything else as it is."""
        if self.degree == 1 or self.expression != "_0":
            return [self]
        higher = (
            _factor(f"I(_v0 ** {power})", self.columns) for power in range(2, self.degree + 1)
        )
        return [Factor.of(self.columns[0]), *higher]

    def evaluate(self, values: Sequence[np.ndarray]) -> np.ndarray:
        if self.expression is None:
            return values[0]
        with np.errstate(all="ignore"):
            return np.asarray(_evaluate(ast.parse(self.expression, mode="eval").body, values))


def _evaluate(node: ast.expr, values: Sequence[Any]) -> Any:
    match node:
        case ast.Name(id=name) if name[1:].isdigit():
            return values[int(name[1:])]
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(left, values), _evaluate(right, values))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(operand, values))
        case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, values))
    raise SyntaxError(
        "only arithmetic, C(column), poly(column, degree) and functions of one argument are allowed"
    )


def _with_placeholders(text: str, columns: Sequence[str]) -> str:
    def placeholder(found: re.Match[str]) -> str:
        if found[3]:
            function = found[2].removeprefix("np.")
            require_choice(
                "function in the formula", function, [*_FUNCTIONS, "C", "factor", "poly"]
            )
            return function + "("
        name = found[2] or found[1]
        try:
            require_choice("column in the formula", name, columns)
        except MuqError as error:
            raise MuqError(f"{error} Put a name with spaces or signs in `backticks`.") from None
        return f"_v{list(columns).index(name)}"

    return _NAME.sub(placeholder, text).replace("^", "**")


def _factor(code: str, columns: Sequence[str]) -> Factor:
    label = re.sub(r"\b_v(\d+)", lambda found: columns[int(found[1])], code)
    used = list(dict.fromkeys(int(number) for number in re.findall(r"\b_v(\d+)", code)))
    if not used:
        raise SyntaxError(f"'{label}' uses no column")
    names = tuple(columns[j] for j in used)
    code = re.sub(r"\b_v(\d+)", lambda found: f"_{used.index(int(found[1]))}", code)
    node, degree = ast.parse(code, mode="eval").body, 1
    match node:
        case ast.Name():
            return Factor.of(names[0])
        case ast.Call(ast.Name(id="C" | "factor"), [ast.Name()], []):
            return Factor(label, names, categorical=True)
        case ast.Call(ast.Name(id="poly"), [inner, ast.Constant(value=int() as power)], []) if (
            0 < power < 7
        ):
            node, degree = inner, power
    factor = Factor(label, names, ast.unparse(node), degree=degree)
    factor.evaluate([np.ones(1)] * len(names))
    return factor


def parse(
    formula: str, columns: Sequence[str], dot: Callable[[], Sequence[str]]
) -> tuple[Factor, list[tuple[Factor, ...]]]:
    """The response, and each term as the factors that it multiplies. `dot` lists what "." means."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    code = _with_placeholders(formula, columns)
    try:
        left, tilde, right = code.partition("~")
        if not (tilde and left.strip()) or re.search(r"[~|]", right):
            raise SyntaxError("it needs one response, one ~ and the terms")
        if re.search(r"(?<![\w.])\.(?![\w.])", right):
            others = [f"_v{list(columns).index(name)}" for name in dot()]
            others = [name for name in others if name not in re.findall(r"_v\d+", left)]
            right = re.sub(r"(?<![\w.])\.(?![\w.])", f"({' + '.join(others)})", right)
        outside = right
        while (shorter := re.sub(r"\([^()]*\)|\{[^{}]*\}", "#", outside)) != outside:
            outside = shorter
        if re.search(r"_v\d+\s*\*\*", outside):
            raise SyntaxError("a power of a column must be written I(a^2)")
        parsed: Any = Formula(f"{left} ~ {right}", _ordering="none")
        responses, terms = list(parsed.lhs), [term for term in parsed.rhs if str(term) != "1"]
        if len(terms) == len(parsed.rhs):
            raise SyntaxError("every model has an intercept, which cannot be removed")
        if len(responses) != 1 or len(responses[0].factors) != 1:
            raise SyntaxError("it needs one response")
        factors = [
            tuple(_factor(factor.expr, columns) for factor in term.factors) for term in terms
        ]
        return _factor(responses[0].factors[0].expr, columns), factors
    except (SyntaxError, FormulaicError, RecursionError, OverflowError) as error:
        reason = re.sub(
            r"\b_v(\d+)", lambda found: columns[int(found[1])], str(error).partition("\n")[0]
        ).rstrip(".")
        raise MuqError(
            f"Cannot use the formula '{formula}': {reason}. An example is 'y ~ a + log(b) + "
            "C(site)'."
        ) from None


def parse_expression(text: str, columns: Sequence[str]) -> Factor:
    """A column's name, or arithmetic on columns such as sqrt(abs(TV))."""
    if text in columns:
        return Factor.of(text)
    try:
        return _factor(_with_placeholders(text, columns).strip(), columns)
    except (SyntaxError, RecursionError, OverflowError):
        raise MuqError(
            f"Cannot use '{text}'. Give a column, or an expression such as sqrt(abs(a))."
        ) from None
