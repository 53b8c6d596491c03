"""Columns that do not apply to some rows, as hours of work do not to those without a job.

Such a column's terms are centred where it applies, and 0 elsewhere. A term for applying stands
beside them (Dziak and Henry 2017). Where the condition's own cells are missing, it is imputed.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from muq.design.arrays import term_columns
from muq.design.derived import Definitions, by_name, substituted
from muq.design.expressions import apply, negated
from muq.design.formula import Factor, parse_expression
from muq.design.numbers import numbers, require_levels
from muq.design.terms import Design, Term, sources_of
from muq.exceptions import MuqError, listing, require_choice
from muq.inference.model.sources import evaluate
from muq.inference.numerics.arrays import Array
from muq.reading.columns import Column, Columns
from muq.reading.messages import Messages

_STRAYS = 0.05  # the share of a column's values that may be set aside without a warning


def parse_conditions(
    given: Definitions, columns: Columns, derived: Mapping[str, Factor]
) -> dict[str, Factor]:
    """By column: what is 1 where it applies. It does not where one in its condition does not."""
    own, found = {}, dict[str, Factor]()
    for name, text in by_name(
        given, "use the condition of", "\"hours = job != 'employed'\""
    ).items():
        require_choice(
            "column that does not always apply", name, [c for c in columns if c not in derived]
        )
        own[name] = parse_expression(text, list(columns))
        require_levels(own[name], columns)
        own[name] = replace(own[name], expression=substituted(own[name].expression, derived))
        values = numbers(columns, own[name])
        if not np.isin(values[~np.isnan(values)], (0, 1)).all() or not (values == 0).any():
            raise MuqError(
                f"For '{name}', \"{text}\" must be a condition that holds in some rows, "
                "those where the column does not apply, and not in all. An example is "
                "\"job != 'employed'\"."
            )
    while own:
        ready = [name for name, one in own.items() if own.keys().isdisjoint(one.columns)]
        if not ready:
            raise MuqError(
                f"The conditions of {listing(own)} depend on those columns themselves. Use others."
            )
        for name in ready:
            condition = own.pop(name)
            applies = negated(condition.expression)
            for earlier in (found[one] for one in condition.columns if one in found):
                applies = apply("mul", applies, earlier.expression)
            found[name] = Factor(f"applies({name})", applies)
    return found


def inapplicable(columns: Columns, conditions: Mapping[str, Factor]) -> dict[str, Array]:
    """By column, the rows where it is known not to apply."""
    found: dict[str, Array] = {}
    for name, factor in conditions.items():
        inherited = [found[one] for one in factor.columns if one in found]
        found[name] = np.any([numbers(columns, factor) == 0, *inherited], axis=0)
    return found


def emptied(
    columns: Columns, conditions: Mapping[str, Factor], messages: Messages
) -> dict[str, Column]:
    """Those columns, without what is recorded where they do not apply."""
    found = {}
    for name, rows in inapplicable(columns, conditions).items():
        column = columns[name]
        found[name], strays = column.without(rows), rows & ~column.missing
        text = f"'{name}' does not apply to {rows.sum():,} row(s), and is not imputed there."
        # One value throughout, such as 0, is only a way to write that it does not apply.
        values = column.values[strays]
        if len(values):
            first = column.where(int(strays.argmax()))
            text += f" {len(values):,} of them have a value, first on {first}, which was not used."
        if len(values) > _STRAYS * (~column.missing).sum() and np.ptp(values):
            messages.warn("inapplicable-recorded", f"{text} Check the condition.", [name])
        else:
            messages.notes.append(text)
    return found


def _is_spanned(design: Design, columns: Columns, factor: Factor) -> bool:
    """Whether the model's other terms already tell where it is 1."""
    applies = numbers(columns, factor)
    rows, values = ~np.isnan(applies), {name: columns[name].values for name in design.model_sources}
    lines = [
        evaluate(operand, values)[rows]
        for term in (*design.always, *design.candidates)
        for _, operand in term_columns(replace(design, applies={}), columns, term)
    ]
    x = np.column_stack([np.ones(rows.sum()), *(one for one in lines if np.isfinite(one).all())])
    x /= np.abs(x).max(axis=0).clip(1e-300)
    residuals = applies[rows] - x @ np.linalg.lstsq(x, applies[rows])[0]
    return bool(len(x) > x.shape[1] and np.abs(residuals).max() < 1e-6)


def with_conditions(
    design: Design, columns: Columns, conditions: Mapping[str, Factor], *, selecting: bool
) -> Design:
    """A term for applying is a candidate if its column is, when `selecting`; else always in."""
    used = {
        *design.sources,
        *(n for s in design.sources if s in conditions for n in conditions[s].columns),
    }
    applies = {name: factor for name, factor in conditions.items() if name in used}
    for name, factor in conditions.items():
        if {name, *(factor.columns if name in used else ())} & {
            *design.response.columns,
            design.weights,
        }:
            raise MuqError(
                f"The response, its offset, weights, strata and clusters can have no part in where "
                f"'{name}' applies. Use other columns, or leave out those rows."
            )
    for name in sources_of([*design.always, *design.candidates]):
        if name in applies and not _is_spanned(design, columns, applies[name]):
            role = "candidates" if selecting and name not in sources_of(design.always) else "always"
            terms = [*getattr(design, role), Term.of((applies[name],))]
            design = replace(design, **{role: terms})  # type: ignore[arg-type]
    return replace(design, applies=applies)
