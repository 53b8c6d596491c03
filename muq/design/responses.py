"""Settle a response's family and what counts as an event, and turn it into numbers."""

from dataclasses import replace

import numpy as np

from muq.design.clusters import numbered
from muq.design.formula import Factor, Response
from muq.design.numbers import numbers, own_numbers
from muq.design.terms import Design
from muq.exceptions import MuqError, require_choice
from muq.inference.families import (
    CATEGORICAL,
    ERRORS,
    NUMERIC,
    SURVIVAL,
    default_family,
    find_family,
)
from muq.inference.families.family import OUTLIERS, Family, Require
from muq.inference.numerics.arrays import Array
from muq.reading.cells import is_number
from muq.reading.columns import Column, Columns, Kind
from muq.reading.numbers import to_number


def event_column(table: Columns, value: Factor) -> Column:
    """Whose levels an event or a stratum is one of."""
    if value.plain:
        return table[value.columns[0]].checked()
    return Column(value.label, Kind.NUMERIC, numbers(table, value, coded=True))


def _levels(table: Columns, value: Factor) -> dict[str, float]:
    return event_column(table, value).levels


def _is_text(table: Columns, value: Factor) -> bool:
    column = table[value.columns[0]]
    return value.plain and bool(column.labels) and column.checked().kind != Kind.DATE


def _named_event(table: Columns, response: Response) -> str:
    """A level may be given by its label, by its code, or as a number in another spelling."""
    levels, event = _levels(table, response.value), str(response.event)
    codes = table[response.value.columns[0]].codes if response.value.plain else None
    for k, label in enumerate(levels):
        number = codes[k] if codes else to_number(label) if is_number(label, ".") else None
        same = is_number(event, ".") and number == to_number(event)
        if event not in levels and (same or label.casefold() == event.casefold()):
            return label
    require_choice(f"level of '{response.value.label}':", event, levels)
    return event


def _kind_of_response(table: Columns, response: Response, family_name: str | None) -> str:
    """Return whether a response is a survival time, categorical or numeric.

    A labelled column with two levels is categorical, as text is. It counts by its codes if it has
    more levels, or if the user names a family.
    """
    value = response.value
    if response.time:
        return SURVIVAL
    if value.categorical or response.event is not None:
        return CATEGORICAL
    if not _is_text(table, value):
        return NUMERIC
    codes = table[value.columns[0]].codes
    if not codes or (len(codes) == 2 and family_name is None):
        return CATEGORICAL
    return NUMERIC


def settle(table: Columns, response: Response, name: str | None) -> tuple[Response, Family]:
    """With the family that was asked for by `name`, or else the one that the response implies."""
    value = response.value
    if value.degree > 1:
        raise MuqError(f"The response cannot be '{value.label}'. Choose one column, or arithmetic.")
    kind = _kind_of_response(table, response, name)
    family = default_family(kind) if name is None else find_family(name)
    if kind not in family.responses:
        raise MuqError(
            f"The family '{family.name}' needs a formula such as 'Surv(time, event) ~ a + b'."
            if SURVIVAL in family.responses
            else f"The response '{response.label}' is {kind}, so its family is "
            f"'{default_family(kind).name}' and not '{family.name}'. Leave the family out.",
            key="family",
        )
    if response.strata and not response.time:
        raise MuqError("strata() is for a Cox model. Write the column as a term, or with C().")
    if response.event is not None:
        return replace(response, event=_named_event(table, response)), family
    if family.responses == (NUMERIC,):
        return response, family
    time = response.time.label if response.time else ""
    event = family.event(_levels(table, value), _is_text(table, value), value.label, time)
    return replace(response, event=event, assumed=True), family


def with_errors(family: Family, errors: str, variance: list[str]) -> Family:
    require_choice("distribution of the errors", errors, ERRORS, key="errors")
    for key in ["errors"] * (errors != ERRORS[0]) + ["variance"] * bool(variance):
        if not family.linear:
            raise MuqError(
                f"The option {key} is for a Gaussian response, and this one's family is "
                f"'{family.name}'. Leave it out.",
                key=key,
            )
    return (errors != ERRORS[0] and family.widened(OUTLIERS)) or family


def _requiring(values: Array, what: str, column: Column) -> Require:
    def require(good: Array, remedy: str) -> None:
        for row in np.flatnonzero(~good)[:1]:
            found = "missing" if np.isnan(values[row]) else f"{values[row]:g}"
            raise MuqError(f"The {what} is {found} on {column.where(row)}. {remedy}")

    return require


def response_values(response: Response, table: Columns) -> Array:
    """Before any offset; 1 for an event."""
    value = response.value
    if response.event is None:
        return numbers(table, value, coded=True)
    cells = table[value.columns[0]].values if value.plain else numbers(table, value, coded=True)
    return np.where(
        np.isnan(cells), np.nan, cells == _levels(table, value).get(response.event, np.inf)
    )


def offsets(offset: Factor, table: Columns, needed: Array) -> Array:
    values = numbers(table, offset)
    _requiring(values, f"offset '{offset.label}'", table[offset.columns[0]])(
        ~(needed & np.isnan(values)), "An offset is never imputed: fill it in, or drop such rows."
    )
    return values


def strata_of(response: Response, table: Columns, needed: Array) -> Array:
    """Each row's stratum in words, as in 'site = a, sex = f'."""
    words = []
    for factor in response.strata:
        column, levels = table[factor.columns[0]], _levels(table, factor)
        values = column.values if factor.plain else numbers(table, factor)
        _requiring(values, f"stratum '{factor.label}'", column)(
            ~(needed & np.isnan(values)),
            "A stratum is never imputed: fill it in, or make it a term.",
        )
        labels = {value: f"{factor.label} = {label}" for label, value in levels.items()}
        words.append([labels.get(value, "") for value in values.tolist()])
    return np.array(list(map(", ".join, zip(*words, strict=True))))


def outcome_of(design: Design, table: Columns) -> tuple[Array, dict[str, Array]]:
    """y, and those of `Regression`'s weights, offset, times, strata and clusters that it has."""
    response, family, more = design.response, design.family, {}
    y, column = response_values(response, table), table[response.columns[0]]
    if response.time:
        times = more["times"] = numbers(table, response.time)
        _requiring(times, f"time '{response.time.label}'", column)(
            ~(times < 0), "It cannot be negative: correct it, or declare it missing with --na."
        )
        y = np.where(np.isnan(times), np.nan, y)
    if response.strata:
        words = strata_of(response, table, ~np.isnan(y))
        known = np.unique(words[~np.isnan(y)])
        more["strata"] = np.searchsorted(known, words).clip(max=len(known) - 1)
    if response.cluster:
        more["clusters"] = numbered(table[response.cluster.label], y)
    of_y = of_weights = _requiring(y, f"response '{response.label}'", column)
    if design.weights:
        if not family.weights:
            raise MuqError(
                f"The family '{family.name}' takes no weights. Exposure belongs in an offset, as "
                "in 'y ~ a + offset(log(years))'. Survey weights are not supported."
            )
        weights = more["weights"] = own_numbers(table[design.weights])
        of_weights = _requiring(weights, f"weight '{design.weights}'", table[design.weights])
        of_weights(
            np.isnan(y) | (np.isfinite(weights) & (weights > 0)),
            "It must be known and positive in every row with a response: correct it, or drop such "
            "rows.",
        )
    y = family.read(y, more.get("weights", 1.0), of_y, of_weights)
    if response.offset:
        more["offset"] = offsets(response.offset, table, ~np.isnan(y))
    return (y - more.get("offset", 0.0) if family.linear else y), more
