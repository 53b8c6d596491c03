"""Parse a model formula without running it as code.

formulaic expands the operators between terms. What it would then hand to `eval` is interpreted
here instead, from a short list of functions, and column names are replaced by placeholders first.
"""

import ast
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from muq.design import special_terms
from muq.design.expressions import BASES, in_words, operand, with_placeholders, written
from muq.design.unsupported import require_supported
from muq.exceptions import MuqError, require_choice
from muq.inference.model.sources import Operand, names_in
from muq.reading.cells import clean_label

_MOST_PRODUCTS, _LONGEST = 4000, 20_000
_SMOOTH_COLUMNS = 7
DOT = re.compile(r"(?<![\w.])\.(?![\w.])")  # which stands for the other columns


@dataclass(frozen=True)
class Factor:
    """A column, or a function of columns."""

    label: str
    expression: Operand
    categorical: bool = False
    degree: int = 1  # of a polynomial, or a spline's degrees of freedom
    plain: bool = False  # it is a column as it stands, so that text in it means levels
    levels: tuple[str, ...] = ()  # of a derived column of text, which its values number from 0
    basis: str = "poly"  # one of `BASES`, if the degree is above 1
    nonlinear: bool = False  # whether a spline is without its straight line
    straight: "Factor | None" = None  # that line, for s()
    code: str = field(default="", compare=False)  # the label, as a formula would take it

    @classmethod
    def of(cls, column: str) -> "Factor":
        return cls(column, column, plain=True, code=written(column))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(names_in(self.expression)))

    def powers(self) -> list["Factor"]:
        """A polynomial in one column as its separate powers; anything else as it is."""
        if self.degree == 1 or not isinstance(self.expression, str):
            return [self]
        higher = (
            _factor(f"I(_v0 ** {power})", self.columns) for power in range(2, self.degree + 1)
        )
        return [Factor.of(self.expression), *higher]

    def parts(self) -> list["Factor"]:
        """Taken apart, a polynomial or a spline can be compared with its column alone."""
        if self.basis == "poly" or not (self.straight or isinstance(self.expression, str)):
            return self.powers()
        rest = replace(self, label=f"nonlinear({self.label})", nonlinear=True)
        return [self.straight or Factor.of(str(self.expression)), rest]


@dataclass(frozen=True)
class Response:
    """The left side of a formula, and the offset, the strata and the clusters from its right."""

    value: Factor
    event: str | None = None  # the level or number of `value` that counts as 1
    time: Factor | None = None
    offset: Factor | None = None
    strata: tuple[Factor, ...] = ()
    cluster: Factor | None = None
    assumed: bool = False  # muq chose the event

    @property
    def label(self) -> str:
        return f"Surv({self.time.label}, {self.value.label})" if self.time else self.value.label

    @property
    def columns(self) -> tuple[str, ...]:
        parts = filter(None, (self.value, self.time, self.offset, *self.strata, self.cluster))
        return tuple(dict.fromkeys(name for part in parts for name in part.columns))


def _factor(code: str, columns: Sequence[str]) -> Factor:
    label, text = in_words(code, columns), in_words(code, columns, written)
    if not re.search(r"\b_v\d", code):
        raise SyntaxError(f"'{label}' uses no column")
    match node := ast.parse(code, mode="eval").body:
        case ast.Name():
            return Factor.of(str(operand(node, columns)))
        case ast.Call(ast.Name(id="C" | "factor"), [ast.Name() as column], []):
            return Factor(label, operand(column, columns), categorical=True, plain=True, code=text)
        case ast.Call(ast.Name(id=basis), [inner, ast.Constant(int() as degree)], []) | ast.Call(
            ast.Name(id=basis), [inner], [ast.keyword("df", ast.Constant(int() as degree))]
        ) if basis in BASES:
            if degree not in (allowed := BASES[basis]):
                raise SyntaxError(f"{basis}() takes a number from {allowed[0]} to {allowed[-1]}")
        case ast.Call(ast.Name(id="s" as basis), [inner], []):
            degree = _SMOOTH_COLUMNS
        case _:
            return Factor(label, operand(node, columns), code=text)
    straight = _factor(ast.unparse(inner), columns) if basis == "s" else None
    expression = operand(inner, columns)
    return Factor(label, expression, degree=degree, basis=basis, straight=straight, code=text)


def _size(node: ast.expr) -> int:
    """A bound on the terms that the operators make, counted before any are merged."""
    total = 0
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        total, node = total + _size(node.right), node.left
    match node:
        case ast.BinOp(left, ast.Pow(), ast.Constant(value=int() as power)):
            total += _size(left) ** min(power, 64) if power < 64 else _MOST_PRODUCTS + 1
        case ast.BinOp(left, op, right):
            a, b = _size(left), _size(right)
            total += a * b + (a + b) * (not isinstance(op, ast.MatMult))
        case ast.UnaryOp(_, inner):
            total += _size(inner)
        case _:
            total += 1
    return min(total, 10 * _MOST_PRODUCTS)


def _require_small(right: str) -> None:
    code = right.replace(":", "@").replace("%in%", "@").replace("{", "I(").replace("}", ")")
    with suppress(SyntaxError):  # formulaic has the better words for it
        if _size(ast.parse(" ".join(code.split()), mode="eval").body) <= _MOST_PRODUCTS:
            return
        raise OverflowError(
            f"it expands to more than {_MOST_PRODUCTS:,} products, which is the limit. List the "
            "interactions that you need"
        )


def categorical_names(formula: str) -> list[str]:
    """The columns that it takes by their levels."""
    return [
        name.strip("`") for name in re.findall(r"\b(?:C|factor)\(\s*(`[^`]*`|[\w.]+)\s*\)", formula)
    ]


def parse(
    formula: str, columns: Sequence[str], dot: Callable[[], Sequence[str]]
) -> tuple[Response, list[tuple[Factor, ...]]]:
    """The response, and each term as the factors that it multiplies. `dot` lists what "." means."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str) or len(formula) > _LONGEST:
        raise MuqError(f"Give the formula as text of at most {_LONGEST:,} characters.")
    plain, event, time, offset, layers, grouping = special_terms.take_out(formula)
    code = with_placeholders(plain, columns)
    timing, shift, cluster = (
        None if text is None else parse_expression(text, columns)
        for text in (time, offset, grouping)
    )
    strata = tuple(parse_expression(text, columns) for text in layers)
    taken = [name for one in (timing, shift, *strata, cluster) if one for name in one.columns]
    try:
        left, tilde, right = code.partition("~")
        if not (tilde and left.strip()) or "~" in right:
            raise SyntaxError("it needs one response, one ~ and the terms")
        if DOT.search(right):
            others = [f"_v{list(columns).index(name)}" for name in dot() if name not in taken]
            others = [name for name in others if name not in re.findall(r"_v\d+", left)]
            right = DOT.sub(f"({' + '.join(others)})", right)
        outside = right
        while (shorter := re.sub(r"\([^()]*\)|\{[^{}]*\}", "#", outside)) != outside:
            outside = shorter
        if re.search(r"_v\d+\s*\*\*", outside):
            raise SyntaxError("a power of a column must be written I(a^2)")
        _require_small(right)
        parsed: Any = Formula(right, _ordering="none")
        terms = [term for term in parsed if str(term) != "1"]
        if len(terms) == len(parsed):
            raise SyntaxError("every model has an intercept, which cannot be removed")
        factors = [
            tuple(_factor(factor.expr, columns) for factor in term.factors) for term in terms
        ]
        if any(len(product) > 1 and factor.straight for product in factors for factor in product):
            raise SyntaxError("s() cannot be in an interaction, but ns(column, df) can")
        # The left side is arithmetic, as in R.
        arithmetic = ast.parse(left.strip().replace("{", "I(").replace("}", ")"), mode="eval")
        value = _factor(ast.unparse(arithmetic), columns)
        return Response(value, event, timing, shift, strata, cluster), factors
    except (SyntaxError, FormulaicError, RecursionError, OverflowError, MemoryError) as error:
        reason = in_words(str(error).partition("\n")[0], columns).rstrip(".")
        raise MuqError(
            f"Cannot use the formula '{formula}': {reason}. An example is 'y ~ a + log(b) + "
            "C(site)'."
        ) from None


def parse_expression(text: str, columns: Sequence[str]) -> Factor:
    """A column's name, or arithmetic on columns such as sqrt(abs(TV))."""
    if text in columns:
        return Factor.of(text)
    require_supported(text)
    try:
        return _factor(with_placeholders(text, columns).strip(), columns)
    except (SyntaxError, RecursionError, OverflowError):
        raise MuqError(
            f"Cannot use '{text}'. Give a column, or an expression such as sqrt(abs(a)) or a > 0."
        ) from None


def parse_response(text: object, columns: Sequence[str]) -> Response:
    """A column's name, or what could stand left of a ~ with Surv() or == in it."""
    name = clean_label(text)
    if name not in columns and re.search(r"Surv\s*\(|==", name):
        return parse(f"{name} ~ 1", columns, list)[0]
    require_choice("response column", name, columns)
    return Response(Factor.of(name))
