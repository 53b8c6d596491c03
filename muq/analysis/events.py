"""Find a response whose events were taken the wrong way round, or whose times are lacking."""

import numpy as np

from muq.analysis.problem import Problem
from muq.analysis.remedies import Remedy, as_formula
from muq.design.expressions import constant
from muq.design.numbers import numbers
from muq.design.responses import event_column, response_values
from muq.design.special_terms import sides
from muq.exceptions import CodedWarning, MuqError
from muq.inference.checks.censoring import Signs, censoring_signs, lacks_more_often
from muq.inference.families.event_words import is_reversed, marks_censoring, sense
from muq.reading.cells import is_number


def _left_side(problem: Problem, level: str) -> str:
    response = problem.design.response
    value = response.value.code if response.value.plain else f"({response.value.code})"
    event = f"{value} == {constant(event_column(problem.columns, response.value), level)}"
    return f"Surv({response.time.code}, {event})" if response.time else event


def _turned(problem: Problem, level: str) -> Remedy:
    remedy = as_formula(problem)
    return remedy | {"formula": f"{_left_side(problem, level)} ~ {sides(remedy['formula'])[1]}"}


def _doubt(problem: Problem, event: str, other: str) -> str:
    """Why `other` seems to be the event. What the data show outweighs a column's name."""
    response, data = problem.design.response, problem.data
    if not response.time:
        words = not is_number(event) and is_reversed(event, other, response.value.label)
        return f"the words suggest '{other}', and every ratio is then inverted" if words else ""
    if len(event) > 1 and event.casefold() not in ("yes", "true") and sense(event) > 0:
        return ""  # it says what happened
    rows = data.has_response
    signs = censoring_signs(data.outcome(rows), data.x[rows, : data.n_columns])
    if signs.last is Signs.REVERSED:
        return f"all {signs.n_last:,} rows with the longest time have it, as censored rows would"
    if response.value.plain and marks_censoring(response.value.label) and Signs.RIGHT not in signs:
        return "that name usually marks censoring"
    if signs.terms is Signs.REVERSED and signs.last is None:
        return "the terms explain when the other rows end, and not when these do"
    return ""


def _of_reversal(problem: Problem) -> list[CodedWarning]:
    response = problem.design.response
    others = set(event_column(problem.columns, response.value).levels) - {response.event}
    if not response.assumed or len(others) != 1:
        return []
    event, other = str(response.event), others.pop()
    if not (why := _doubt(problem, event, other)):
        return []
    text = (
        f"The event was taken to be {response.value.label} = {event}, but {why}. If the event is "
        f"{other}, write {_left_side(problem, other)} as the response. If not, "
        f"{_left_side(problem, event)} says so."
    )
    return [CodedWarning("event-reversed", text, response.value.columns, _turned(problem, other))]


def _of_follow_up(problem: Problem) -> list[CodedWarning]:
    """A time of 0 that only censored rows have stands for none."""
    response = problem.design.response
    assert response.time
    y, times = response_values(response, problem.columns), numbers(problem.columns, response.time)
    censored, name, columns = y == 0, response.time.label, list(response.columns)
    lacking = np.isnan(times) | ((times == 0) & censored)
    advice = "A censored row needs its follow-up time, up to its last contact or the study's end."
    if censored.sum() > 4 and lacking[censored].all():
        raise MuqError(
            f"None of the {censored.sum():,} censored rows has a time above 0 in '{name}', so only "
            f"the events would be analysed. {advice} Fill it in; or, without times, use the family "
            "'binomial'."
        )
    if not censored.any() and (blank := (np.isnan(y) & ~lacking).sum()):
        text = (
            f"'{response.value.label}' is an event or empty, and the {blank:,} empty rows were "
            "left out. If they are censored, the result is biased: fill in 0 there."
        )
        return [CodedWarning("follow-up-missing", text, columns)]
    groups = {"censored rows": censored, "events": y == 1}
    for (these, rows), (those, rest) in (groups.items(), reversed(groups.items())):
        if lacks_more_often(lacking[rows], lacking[rest]):
            text = (
                f"'{name}' has no time for {lacking[rows].sum():,} of the {rows.sum():,} {these}, "
                f"but for only {lacking[rest].sum():,} of the {rest.sum():,} {those}. Such rows "
                f"add nothing, which biases the hazard ratios. Fill in their times. {advice}"
            )
            return [CodedWarning("follow-up-missing", text, columns)]
    return []


def event_warnings(problem: Problem) -> list[CodedWarning]:
    """Raises where no answer would be right."""
    response = problem.design.response
    if response.event is None:
        return []
    return [*(_of_follow_up(problem) if response.time else ()), *_of_reversal(problem)]
