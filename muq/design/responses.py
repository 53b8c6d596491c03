"""Settle a response's family and what counts as an event, and turn it into numbers."""

import re
from dataclasses import replace

import numpy as np

from muq.design.formula import Factor, Response
from muq.design.numbers import numbers, own_numbers
from muq.design.terms import Design
from muq.exceptions import MuqError, listing, require_choice
from muq.inference.arrays import Array
from muq.inference.families import BINOMIAL, COX, GAUSSIAN, Family, find_family
from muq.reading.cells import is_number
from muq.reading.columns import Column, Columns, Kind, number_label
from muq.reading.numbers import to_number

_EVENT = re.compile(r"(?i)true|t|yes|y|1|dead|died|death|deceased|event|failed|failure|relapsed?")
_NO_EVENT = re.compile(r"(?i)false|f|no|n|0|alive|living|survived|censored|no event|none")


def _levels(table: Columns, value: Factor) -> dict[str, float]:
    if value.plain:
        return table[value.columns[0]].checked().levels
    values = numbers(table, value, coded=True)
    return {number_label(v): v for v in np.unique(values[~np.isnan(values)]).tolist()}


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


def _survival_event(table: Columns, response: Response) -> str:
    levels, value = list(_levels(table, response.value)), response.value.label
    if not _is_text(table, response.value) and levels == ["1", "2"]:
        return "2"  # as R's survival package has it
    events = [label for label in levels if _EVENT.fullmatch(label)]
    if len(events) == 1 and all(_NO_EVENT.fullmatch(v) for v in levels if v not in events):
        return events[0]
    assert response.time
    example = (events or levels or ["1"])[-1]
    raise MuqError(
        f"Column '{value}' has the values {listing(levels)}, which do not show what the event is. "
        f"Say so, as in Surv({response.time.label}, {value} == "
        f"{example if is_number(example) else repr(example)}); all others then count as censored."
    )


def _binary_event(table: Columns, value: Factor) -> str | None:
    """The second of two levels. None for a share of the trials."""
    levels, text = _levels(table, value), _is_text(table, value)
    if not text and all(0 <= v <= 1 for v in levels.values()) and set(levels) != {"0", "1"}:
        return None
    if len(levels) == 2:
        return list(levels)[1]
    if text:
        raise MuqError(
            f"The response '{value.label}' is categorical, with the levels {listing(levels)}. Set "
            f'one against the rest, as in "{value.label} == {list(levels)[-1]!r} ~ …", or choose '
            "another response."
        )
    raise MuqError(
        f"The binomial response '{value.label}' has {len(levels)} values. It needs two; or write "
        "'successes / trials ~ …', and give the column of trials as the weights."
    )


def settle(table: Columns, response: Response, name: str | None) -> tuple[Response, Family]:
    """With the family that was asked for by `name`, or else the one that the response implies."""
    value = response.value
    if value.degree > 1:
        raise MuqError(f"The response cannot be '{value.label}'. Choose one column, or arithmetic.")
    words = _is_text(table, value) and not table[value.columns[0]].codes
    two_sided = words or value.categorical or response.event is not None
    implied = COX if response.time else BINOMIAL if two_sided else GAUSSIAN
    family = implied if name is None else find_family(name)
    if family is COX and not response.time:
        raise MuqError(
            "The family 'cox' needs a formula such as 'Surv(time, event) ~ a + b'.", key="family"
        )
    if implied not in (GAUSSIAN, family):
        raise MuqError(
            f"The response '{response.label}' is "
            f"{'a survival time' if response.time else 'categorical'}, so its family is "
            f"'{implied.name}' and not '{family.name}'. Leave the family out.",
            key="family",
        )
    if response.event is not None:
        response = replace(response, event=_named_event(table, response))
    elif family is COX:
        response = replace(response, event=_survival_event(table, response))
    elif family is BINOMIAL:
        response = replace(response, event=_binary_event(table, value))
    return response, family


def _require(good: Array, values: Array, what: str, column: Column, remedy: str) -> None:
    for row in np.flatnonzero(~good)[:1]:
        found = "missing" if np.isnan(values[row]) else f"{values[row]:g}"
        raise MuqError(f"The {what} is {found} on {column.where(row)}. {remedy}")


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
    remedy = "An offset is never imputed: fill it in, or drop such rows."
    _require(
        ~(needed & np.isnan(values)),
        values,
        f"offset '{offset.label}'",
        table[offset.columns[0]],
        remedy,
    )
    return values


def _weights(column: Column, family: Family, y: Array) -> Array:
    if family not in (GAUSSIAN, BINOMIAL):
        raise MuqError(
            f"The family '{family.name}' takes no weights. Exposure belongs in an offset, as in "
            "'y ~ a + offset(log(years))'. Survey weights and clusters are not supported."
        )
    values, what, absent = own_numbers(column), f"weight '{column.name}'", np.isnan(y)
    remedy = (
        "It must be known and positive in every row with a response: correct it, or drop such rows."
    )
    _require(absent | (np.isfinite(values) & (values > 0)), values, what, column, remedy)
    remedy = "A binomial's weights are its numbers of trials. Survey weights are not supported."
    _require(absent | (family is GAUSSIAN) | (values % 1 == 0), values, what, column, remedy)
    return values


def outcome_of(design: Design, table: Columns) -> tuple[Array, dict[str, Array]]:
    """y, and those of `Regression`'s weights, offset and times that the design has."""
    response, family, more = design.response, design.family, {}
    y, column = response_values(response, table), table[response.columns[0]]
    if response.time:
        times = more["times"] = numbers(table, response.time)
        remedy = "It cannot be negative: correct it, or declare it missing with --na."
        _require(~(times < 0), times, f"time '{response.time.label}'", column, remedy)
        y = np.where(np.isnan(times), np.nan, y)
    if design.weights:
        more["weights"] = _weights(table[design.weights], family, y)
    what = f"response '{response.label}'"
    if family is BINOMIAL:
        successes, trials = y * more.get("weights", 1.0), more.get("weights", 1.0)
        # A share is often stored with two or three digits.
        whole = ~(np.abs(successes - successes.round()) > np.maximum(0.0051 * trials, 1e-9))
        remedy = (
            "Times its row's trials, which are the weights, that is no whole number of successes."
        )
        _require(whole, y, what, column, remedy + " Check the weights, or choose another family.")
        y = successes.round() / trials
    elif family not in (GAUSSIAN, COX):
        remedy = (
            "A count is whole and not negative. For a rate, use the count and "
            "offset(log(exposure))."
        )
        _require(~((y < 0) | (np.abs(y - y.round()) > 1e-9)), y, what, column, remedy)
        y = y.round()
    if response.offset:
        more["offset"] = offsets(response.offset, table, ~np.isnan(y))
    return (y - more.pop("offset", 0.0) if family is GAUSSIAN else y), more
