"""From typed columns and a design to the arrays of a regression, for studies and analyses alike."""

from collections.abc import Sequence

import numpy as np

from muq.design.formula import Factor
from muq.design.numbers import numbers, own_numbers
from muq.design.responses import outcome_of
from muq.design.terms import Design, Term
from muq.exceptions import MuqError, listing
from muq.inference.model.regression import Regression
from muq.inference.model.sources import Expression, Operand, Recipe, Source
from muq.inference.numerics.arrays import Array
from muq.reading.cells import is_number
from muq.reading.columns import Column, Columns
from muq.reading.numbers import to_number


def _factor_columns(design: Design, columns: Columns, factor: Factor) -> dict[str, Operand]:
    if factor in design.categorical:
        return {
            f"{factor.label}[{label}]": Expression("equals", (factor.expression, value))
            for label, value in list(columns[factor.columns[0]].levels.items())[1:]
        }
    values = numbers(columns, factor)
    if factor.degree == 1:
        return {factor.label: factor.expression}
    seen = ~np.isnan(values)
    centre = float(np.where(seen, values, 0.0).sum() / max(seen.sum(), 1))
    centred = Expression("sub", (factor.expression, centre))
    return {
        f"{factor.label}[{power}]": Expression("pow", (centred, float(power)))
        for power in range(1, factor.degree + 1)
    }


def term_columns(design: Design, columns: Columns, term: Term) -> list[tuple[str, Operand]]:
    """A term's columns by name, as functions of the sources."""
    result: list[tuple[str, Operand]] = []
    for first, *others in term.products:
        made = _factor_columns(design, columns, first)
        for factor in others:
            made = {
                f"{a}:{b}": Expression("mul", (u, v))
                for b, v in _factor_columns(design, columns, factor).items()
                for a, u in made.items()
            }
        result += made.items()
    return result


def regression(
    design: Design, columns: Columns, rows: Array | slice = slice(None), *, wide: bool = False
) -> Regression:
    """The standardised arrays of these rows, with the recipe that they follow from.

    With `wide`, there may be more columns than rows.
    """
    made = [term_columns(design, columns, term) for term in design.terms]
    named, sizes = [column for term in made for column in term], list(map(len, made))
    (y, more), used = outcome_of(design, columns), [columns[name] for name in design.sources]
    by_level = {factor.expression for factor in design.categorical}
    recipe = Recipe(
        tuple(
            Source(c.name, c.levels, c.ordered) if c.name in by_level else Source(c.name)
            for c in used
        ),
        np.array([column.values for column in used]).reshape(len(used), len(y)).T[rows],
        tuple(operand for _, operand in named),
    )
    n_always = len(design.always)
    return Regression.build(
        recipe.at(recipe.values),
        y[rows],
        n_always=sum(sizes[:n_always]),
        term_sizes=sizes[n_always : n_always + len(design.candidates)],
        names=[*(name for name, _ in named), design.response.label],
        recipe=recipe,
        family=design.family,
        wide=wide,
        **{name: values[rows] for name, values in more.items()},
    )


def owners(design: Design, columns: Columns) -> list[Term]:
    """The term that each column of the regression belongs to."""
    return [term for term in design.terms for _ in term_columns(design, columns, term)]


def _level(source: Source, label: str, *, as_number: bool) -> float:
    """A new table may spell a number otherwise. Infinite if no level fits, or several do."""
    if label in source.levels and not as_number:
        return source.levels[label]
    alike = [
        v
        for k, v in source.levels.items()
        if is_number(k, ".") and is_number(label, ".") and to_number(k) == to_number(label)
    ]
    return alike[0] if len(alike) == 1 else np.inf


def _as_fitted(column: Column, source: Source) -> Array:
    if not source.levels:
        return own_numbers(column)
    values = np.full(len(column.values), np.nan)
    for label, value in column.levels.items():
        values[column.values == value] = _level(source, label, as_number=column.labels is None)
    for position in np.flatnonzero(np.isinf(values))[:1]:
        label = next(k for k, v in column.levels.items() if v == column.values[position])
        raise MuqError(
            f"Column '{column.name}' has the level '{label}' on {column.where(position)}, which "
            f"the fit has not seen. Use one of {listing(source.levels)}, or leave the cell empty."
        )
    return values


def new_rows(design: Design, sources: Sequence[Source], columns: Columns) -> Array:
    """The values (row, source) of another table, coded as a fit's sources are."""
    for factor in (factor for term in design.terms for factor in term.factors):
        if factor not in design.categorical:
            numbers(columns, factor)
    return np.column_stack([_as_fitted(columns[source.name], source) for source in sources])
