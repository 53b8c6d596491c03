"""A table's source columns, and a regression's columns as functions of them."""

import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from muq.inference.numerics.arrays import Array


def piecewise(values: Array, *table: float) -> Array:
    """Each piece has its start, and a cubic's coefficients about that. The outer ones go on."""
    starts, *coefficients = np.reshape(table, (-1, 5)).T
    piece = np.searchsorted(starts[1:], values, side="right")
    own = np.array(coefficients)[:, piece]
    return np.polynomial.polynomial.polyval(values - starts[piece], own, tensor=False)


FUNCTIONS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in FUNCTIONS},
    **{name: getattr(operator, name) for name in ("neg", "add", "sub", "mul", "truediv", "pow")},
    "equals": lambda values, level: np.where(np.isnan(values), np.nan, values == level),
    "positive": lambda values: np.heaviside(values, 0.0),
    "piecewise": piecewise,
}


@dataclass(frozen=True)
class Expression:
    """One of the `OPERATIONS` on source columns, given by name, numbers and other expressions."""

    operation: str
    arguments: tuple["Operand", ...]


@dataclass(frozen=True)
class Label:
    """A column's level by name. It must become that level's number before it is evaluated."""

    column: str
    text: str


Operand = Expression | Label | str | float


def evaluate(operand: Operand, sources: Mapping[str, Array]) -> Any:
    if isinstance(operand, Expression):
        with np.errstate(all="ignore"):
            return OPERATIONS[operand.operation](*(evaluate(a, sources) for a in operand.arguments))
    assert not isinstance(operand, Label)
    return sources[operand] if isinstance(operand, str) else np.float64(operand)


def parts_of(operand: Operand) -> Iterator[Operand]:
    """Itself, and all that it is made of."""
    yield operand
    for argument in operand.arguments if isinstance(operand, Expression) else ():
        yield from parts_of(argument)


def rewritten(operand: Operand, rule: Callable[[Operand], Operand]) -> Operand:
    """With each name, label and number replaced by this rule."""
    if isinstance(operand, Expression):
        return replace(operand, arguments=tuple(rewritten(a, rule) for a in operand.arguments))
    return rule(operand)


def names_in(operand: Operand) -> Iterator[str]:
    """The source columns that it uses, with repeats."""
    return (part for part in parts_of(operand) if isinstance(part, str))


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    levels: dict[str, float] = field(default_factory=dict)  # a categorical one's values, by label
    ordered: bool = False  # whether the order of the levels means something
    applies: Operand | None = None  # what is 0 where it has no value, not even a missing one
    filler: float = 0.0  # what stands there instead, and has no effect on the regression
    by_cluster: bool = False  # whether it has one value in each cluster


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a regression's columns follow from the table."""

    sources: tuple[Source, ...]
    values: Array  # (row, source), in the table's own units and with NaN for a missing cell
    columns: tuple[Operand, ...]

    def at(self, values: Array) -> Array:
        """The columns at these values. A missing cell stays missing in all that is made of it."""
        sources = {source.name: values[:, j] for j, source in enumerate(self.sources)}
        result = np.empty((len(self.columns), len(values)))
        for row, column in zip(result, self.columns, strict=True):
            row[:] = evaluate(column, sources)
            for name in names_in(column) if isinstance(column, Expression) else ():
                row[np.isnan(sources[name])] = np.nan
        return result.T

    def made_of(self, source: int) -> list[Operand]:
        """The columns that use a source."""
        return [one for one in self.columns if self.sources[source].name in names_in(one)]

    def as_it_stands(self, source: int) -> list[Operand]:
        """The columns of a term that is just this source: itself, or its levels but the first."""
        name, levels = self.sources[source].name, list(self.sources[source].levels.values())
        return [Expression("equals", (name, level)) for level in levels[1:]] or [name]

    def applies(self, source: int, values: Array | None = None) -> Array:
        """In which rows of its own, or of other `values`, a source may have a value."""
        values, condition = self.values if values is None else values, self.sources[source].applies
        if condition is None:
            return np.ones(len(values), bool)
        return (
            evaluate(condition, {one.name: values[:, j] for j, one in enumerate(self.sources)}) != 0
        )

    def with_fillers(self, values: Array) -> Array:
        """One column's filler can settle where another applies, so it goes round once for each."""
        gated = [j for j, source in enumerate(self.sources) if source.applies]
        values = values.copy() if gated else values
        for j in gated * len(gated):
            values[~self.applies(j, values), j] = self.sources[j].filler
        return values

    def cells(self, source: int) -> Array:
        """Those of a source's values that are not fillers."""
        return self.values[self.applies(source), source]

    def part(self, rows: Array, n_columns: int) -> "Recipe":
        """For the flagged rows and the first few columns."""
        return replace(self, values=self.values[rows], columns=self.columns[:n_columns])
