"""Columns that the user declares to be functions of others, as in bmi = weight / height^2."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from muq.design.formula import Factor, parse_expression
from muq.design.numbers import numbers
from muq.design.terms import Design, Term
from muq.exceptions import MuqError, listing
from muq.inference.model.sources import Expression, Operand, evaluate
from muq.inference.numerics.arrays import Array
from muq.reading.cells import clean_label
from muq.reading.columns import Column, Columns, Kind
from muq.reading.messages import Messages

_GRID = 400


def _substituted(operand: Operand, definitions: Mapping[str, Factor]) -> Operand:
    if isinstance(operand, Expression):
        return replace(
            operand, arguments=tuple(_substituted(a, definitions) for a in operand.arguments)
        )
    return definitions[str(operand)].expression if operand in definitions else operand


def parse_definitions(
    derived: str | Iterable[str] | Mapping[str, str] | None, columns: Iterable[str]
) -> dict[str, Factor]:
    """Each one in terms of columns that are not derived. It may use those declared before it."""
    lines = [derived] if isinstance(derived, str) else derived or []
    pairs = lines.items() if isinstance(lines, Mapping) else (x.partition("=")[::2] for x in lines)
    definitions: dict[str, Factor] = {}
    for left, text in pairs:
        name = clean_label(left).strip("`")
        if not (name and str(text).strip()) or name in definitions:
            raise MuqError(
                f"Cannot derive '{name}'. Declare it once, as in 'bmi = weight / height^2'."
            )
        factor = parse_expression(str(text).strip(), list(dict.fromkeys([*columns, *definitions])))
        if factor.categorical or factor.degree > 1:
            raise MuqError(f"Cannot derive '{name}' with C() or poly(). Use arithmetic on columns.")
        definitions[name] = Factor(name, _substituted(factor.expression, definitions))
        if any(name in one.columns for one in definitions.values()):
            raise MuqError(
                f"'{name}' is used before it is derived. Declare it first, and from other columns."
            )
    return definitions


def _solve(
    factor: Factor, name: str, inputs: dict[str, Array], wanted: Array, seen: Array
) -> Array:
    """The one value of the column `name`, near those `seen`, that gives `wanted`; else NaN."""

    def gap(values: Array) -> Array:
        others = {key: line[:, None] for key, line in inputs.items()}
        return evaluate(factor.expression, others | {name: values}) - wanted[:, None]

    low, high = seen.min() - np.ptp(seen), seen.max() + np.ptp(seen)
    grid = np.linspace(max(low, seen.min() / 100) if seen.min() >= 0 else low, high, _GRID)
    with np.errstate(invalid="ignore"):
        gaps = gap(grid[None])
        crossings = ((gaps[:, 1:] > 0) != (gaps[:, :-1] > 0)) & np.isfinite(np.diff(gaps))
    below, above = (grid[crossings.argmax(axis=1) + step, None] for step in (0, 1))
    for _ in range(50):
        middle = (below + above) / 2
        same = (gap(middle) > 0) == (gap(below) > 0)
        below, above = np.where(same, middle, below), np.where(same, above, middle)
    found = (crossings.sum(axis=1) == 1) & (np.abs(gap(below)[:, 0]) <= 1e-6 * (1 + np.abs(wanted)))
    return np.where(found, below[:, 0], np.nan)


def _use_recorded(
    table: dict[str, Column], factor: Factor, fitted: Columns, messages: Messages
) -> None:
    """Where the table has the derived value and lacks one of its sources, work that out."""
    recorded = numbers(table, Factor.of(factor.label))
    lacking = np.array([table[name].missing for name in factor.columns])
    for name, absent in zip(factor.columns, lacking, strict=True):
        rows = absent & (lacking.sum(axis=0) == 1) & ~np.isnan(recorded)
        seen = fitted[name].values[~fitted[name].missing]
        if rows.any() and len(seen):
            inputs = {n: table[n].values[rows] for n in factor.columns}
            values = table[name].values.copy()
            values[rows] = _solve(factor, name, inputs, recorded[rows], seen)
            table[name] = replace(table[name], values=values)
            messages.notes.append(
                f"{(~np.isnan(values[rows])).sum():,} missing cell(s) of '{name}' were worked out "
                f"from '{factor.label}'."
            )
    computed = numbers(table, factor)
    lost = np.isnan(computed) & ~np.isnan(recorded)
    if lost.any():
        messages.warn(
            "derived-unused",
            f"In {lost.sum():,} row(s), first on {table[factor.label].where(int(lost.argmax()))}, "
            f"'{factor.label}' is recorded but {listing(factor.columns)} cannot be worked out from "
            "it. The recorded value was not used there.",
            [factor.label],
        )
    both = ~np.isnan(computed + recorded)
    # Recorded values are often rounded.
    slack = max(0.1 * float(computed[both].std()), 1e-9) if both.any() else 0.0
    wrong = both & (np.abs(computed - recorded) > np.maximum(slack, 0.02 * np.abs(computed)))
    for row in np.flatnonzero(wrong)[:1]:
        messages.warn(
            "derived-mismatch",
            f"'{factor.label}' differs from its declared formula in {wrong.sum():,} row(s): on "
            f"{table[factor.label].where(row)} it is {recorded[row]:g}, and the formula gives "
            f"{computed[row]:g}. The formula's values were used; check its units.",
            [factor.label],
        )


def derived_values(
    columns: Columns, definitions: Mapping[str, Factor], fitted: Columns, messages: Messages
) -> dict[str, Array]:
    """New values for the derived columns and their sources, whose range is that in `fitted`."""
    names = dict.fromkeys(n for one in definitions.values() for n in (*one.columns, one.label))
    table = {name: columns[name] for name in names if name in columns}
    for name, factor in definitions.items():
        numbers(table, factor)
        if name in table:
            _use_recorded(table, factor, fitted, messages)
    table |= {n: Column(n, Kind.NUMERIC, numbers(table, one)) for n, one in definitions.items()}
    return {name: column.values for name, column in table.items()}


def from_sources(design: Design, definitions: Mapping[str, Factor]) -> Design:
    """With each derived column in its terms replaced by its formula."""
    for factor in design.categorical:
        if factor.expression in definitions:
            raise MuqError(f"'{factor.expression}' is derived, so it cannot be categorical too.")

    def rewritten(factor: Factor) -> Factor:
        expression = _substituted(factor.expression, definitions)
        same = expression == factor.expression
        return factor if same else replace(factor, expression=expression, plain=False)

    always, candidates, auxiliary = (
        [Term(t.name, tuple(tuple(map(rewritten, p)) for p in t.products)) for t in terms]
        for terms in (design.always, design.candidates, design.auxiliary)
    )
    return replace(design, always=always, candidates=candidates, auxiliary=auxiliary)
