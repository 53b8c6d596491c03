"""Take Surv(), `== level`, offset(), strata() and (1 | g) out of a formula."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from muq.design.brackets import calls, inside, outline, outside_calls, split, without_quoted
from muq.design.unsupported import require_supported
from muq.exceptions import MuqError

_PACKAGE = re.compile(r"(?<![\w.])(?:base|stats|splines|survival|mgcv|rms|lme4)::")
_COMPARISON = re.compile(r"[<>]|[=!]=|%in%\s*c\s*\(")
_CONNECTIVE = re.compile(r"[&|]|!(?!=)|\s(?:and|or)\s|^not\s")
_ON_THEIR_OWN = {
    "offset": ("an offset", "y ~ a + offset(log(years))"),
    "strata": ("strata()", "Surv(time, event) ~ a + strata(site)"),
}
ONE_GROUPING = (
    "A second grouping, nested or crossed, is not supported. Give the random intercepts to the "
    "grouping with the most groups, and put the other into every model as a factor: for pupils in "
    "classes in schools, 'y ~ a + C(school) + (1 | class)' with always='C(school)' (--always). If "
    "the factor has too many levels, give only the finer grouping. muq then warns of any term that "
    "the other puts at risk."
)


class Parts(NamedTuple):
    formula: str
    event: str | None
    time: str | None
    offset: str | None
    strata: tuple[str, ...] = ()
    cluster: str | None = None


def _survival(text: str) -> tuple[str, str]:
    """The time and the event."""
    arguments = [
        re.fullmatch(r"(?s)(?:(time|event)\s*=(?!=))?\s*(.*)", a) for a in split(text, ",")
    ]
    pairs = [(found[1], found[2]) for found in arguments if found and found[2]]
    if len(pairs) != 2:
        raise MuqError(
            "Write the response as Surv(time, event). Delayed entry, censoring by intervals and "
            "covariates that change with time are not supported."
        )
    (key, first), (other, second) = pairs
    return (second, first) if key == "event" or other == "time" else (first, second)


def _cluster(term: str) -> str | None:
    """Of a random intercept, as lme4 or the package survival writes it."""
    pieces = split(inside("", term) or "", r"\|+")
    if len(pieces) == 1:
        return inside(r"frailty(?:\.gaussian)?", term)
    if pieces[0] != "1":
        raise MuqError(
            f"Random slopes, as in {term}, are not supported. Write (1 | {pieces[-1]}) for a "
            "random intercept."
        )
    if len(pieces) > 2 or len(split(pieces[1], r"[/:*+]|%in%")) > 1:
        raise MuqError(ONE_GROUPING)
    return pieces[1]


def sides(formula: str) -> list[str]:
    return split(formula, "~")


def _without_packages(formula: str) -> str:
    """Return the formula without the packages' names before functions, as in splines::ns."""
    for package in reversed(list(_PACKAGE.finditer(without_quoted(formula)))):
        formula = formula[: package.start()] + formula[package.end() :]
    return formula


def _response(left: str) -> tuple[str, str | None, str | None]:
    """Return the response's value, the level that is its event and its time, from the left side."""
    if inside("cbind", left) is not None:
        raise MuqError(
            "For counts of successes, write 'successes / trials ~ …' with the family 'binomial', "
            "and give the column of trials as the weights."
        )
    time = None
    if (arguments := inside("Surv", left)) is not None:
        time, left = _survival(arguments)
    condition = inside("I?", left) or left
    value, *levels = split(condition, "==")
    if len(levels) != 1 or _CONNECTIVE.search(outline(condition)):
        return left, None, time
    event = re.sub(r"(?s)^([\"'`])(.*)\1$", r"\2", levels[0])
    return value, event, time


def _require_wrapped_conditions(right: str) -> None:
    """Raise if a condition stands among the terms without I(), where | means a random effect."""
    bare = outside_calls(right)
    if _COMPARISON.search(bare) or re.search("[&!]", bare):
        raise MuqError(
            "A condition among the terms needs I() around it, as in 'y ~ x + I(a > 0 & b > 0)'. "
            "A name with such signs needs `backticks`."
        )


def _require_none_left(right: str) -> None:
    """Raise if a random intercept, an offset or strata are part of another term."""
    if "|" in outside_calls(right):
        raise MuqError(
            "Add a random intercept as a term of its own, as in 'y ~ a + (1 | site)'. A condition "
            "needs I() around it, as in I(a > 0 | b > 0)."
        )
    functions = {function for function, _ in calls(right)}
    for function, (what, example) in _ON_THEIR_OWN.items():
        if function in functions:
            raise MuqError(f"Add {what} as a term of its own, as in '{example}'.")


def take_out(formula: str) -> Parts:
    """Return the formula's special terms, and the formula that is left without them."""
    formula = _without_packages(formula)
    require_supported(formula)
    if len(sides(formula)) != 2:
        return Parts(formula, None, None, None)
    left, right = sides(formula)
    value, event, time = _response(left)
    _require_wrapped_conditions(right)
    terms: list[str] = []
    offsets: list[str] = []
    strata: list[str] = []
    clusters: list[str] = []
    for term in split(right, r"\+"):
        added, *removed = split(term, "-")
        if offset := inside("offset", added):
            offsets.append(offset)
        elif factors := inside("strata", added):
            strata += split(factors, ",")
        elif cluster := _cluster(added):
            clusters.append(cluster)
        else:
            terms.append(term)
            continue
        terms.append(" - ".join(["1", *removed]))
    if len(set(clusters)) > 1:
        raise MuqError(ONE_GROUPING)
    right = " + ".join(terms)
    _require_none_left(right)
    offset = " + ".join(offsets) or None
    return Parts(f"{value} ~ {right}", event, time, offset, tuple(strata), *clusters[:1])


def _without_terms(formula: str, is_special: Callable[[str], object]) -> str:
    left, right = sides(_without_packages(formula))
    terms = []
    for term in split(right, r"\+"):
        first, *removed = split(term, "-")
        if not is_special(first):
            terms.append(term)
        elif removed:
            terms.append(" - ".join(["1", *removed]))
    return f"{left} ~ {' + '.join(terms) or '1'}"


def without_cluster(formula: str) -> str:
    """Return the formula without its random intercept, or as it is if it has none."""
    return _without_terms(formula, _cluster) if take_out(formula).cluster else formula


def with_offset(formula: str, code: str) -> str:
    """Return the formula with `code` in place of all its offsets."""
    return f"{_without_terms(formula, partial(inside, 'offset'))} + offset({code})"
