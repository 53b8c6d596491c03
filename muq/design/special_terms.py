"""Take Surv(), `== level`, offset(), strata() and (1 | g) out of a formula."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from muq.exceptions import MuqError

_QUOTED = r"`[^`]*`|\"[^\"]*\"|'[^']*'"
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


def _outline(text: str) -> str:
    """As long as the text, with all that is within quotes or brackets blotted out."""
    text = re.sub(_QUOTED, lambda found: "#" * len(found[0]), text)
    depth, signs = 0, []
    for sign in text:
        depth -= sign in ")}"
        signs.append("#" if depth > 0 else sign)
        depth += sign in "({"
    return "".join(signs)


def _split(text: str, mark: str) -> list[str]:
    cuts = [found.span() for found in re.finditer(mark, _outline(text))]
    starts, stops = [0, *(stop for _, stop in cuts)], [*(start for start, _ in cuts), len(text)]
    return [text[start:stop].strip() for start, stop in zip(starts, stops, strict=True)]


def _inside(function: str, text: str) -> str | None:
    found = re.fullmatch(rf"{function}\s*\((#*)\)", _outline(text))
    return text[found.start(1) : found.end(1)].strip() if found else None


def _survival(inside: str) -> tuple[str, str]:
    """The time and the event."""
    arguments = [
        re.fullmatch(r"(?s)(?:(time|event)\s*=(?!=))?\s*(.*)", a) for a in _split(inside, ",")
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
    pieces = _split(_inside("", term) or "", r"\|+")
    if len(pieces) == 1:
        return _inside(r"frailty(?:\.gaussian)?", term)
    if pieces[0] != "1":
        raise MuqError(
            f"Random slopes, as in {term}, are not supported. Write (1 | {pieces[-1]}) for a "
            "random intercept."
        )
    if len(pieces) > 2 or len(_split(pieces[1], r"[/:*+]|%in%")) > 1:
        raise MuqError(ONE_GROUPING)
    return pieces[1]


def sides(formula: str) -> list[str]:
    return _split(formula, "~")


def _without_terms(formula: str, is_special: Callable[[str], object]) -> str:
    left, right = sides(formula)
    terms = []
    for term in _split(right, r"\+"):
        first, *removed = _split(term, "-")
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
    return f"{_without_terms(formula, partial(_inside, 'offset'))} + offset({code})"


def take_out(formula: str) -> Parts:
    left, *others = sides(formula)
    if len(others) != 1:
        return Parts(formula, None, None, None)
    if _inside("cbind", left) is not None:
        raise MuqError(
            "For counts of successes, write 'successes / trials ~ …' with the family 'binomial', "
            "and give the column of trials as the weights."
        )
    time, inside = None, _inside("(?:survival::)?Surv", left)
    if inside is not None:
        time, left = _survival(inside)
    inner = _inside("I?", left) or ""
    value, *level = _split(inner if len(_split(inner, "==")) == 2 else left, "==")
    event = re.sub(r"(?s)^([\"'`])(.*)\1$", r"\2", level[0]) if len(level) == 1 else None
    terms, offsets, strata, clusters = [], [], list[str](), list[str]()
    for term in _split(others[0], r"\+"):
        first, *removed = _split(term, "-")
        offset, layers = _inside("offset", first), _inside("strata", first)
        strata += _split(layers, ",") if layers else []
        offsets += [offset] if offset else []
        clusters += filter(None, [cluster := _cluster(first)])
        terms.append(" - ".join(["1", *removed]) if offset or layers or cluster else term)
    if len(set(clusters)) > 1:
        raise MuqError(ONE_GROUPING)
    special = offsets or strata or clusters
    right = " + ".join(terms) if special else others[0]
    if "|" in re.sub(_QUOTED, "", right) and "|" not in _outline(right):
        raise MuqError("Add a random intercept as a term of its own, as in 'y ~ a + (1 | site)'.")
    for word, (what, example) in _ON_THEIR_OWN.items():
        if re.search(rf"(?<![\w.]){word}\s*\(", re.sub(_QUOTED, "", right)):
            raise MuqError(f"Add {what} as a term of its own, as in '{example}'.")
    if not (time or special) and event is None:
        return Parts(formula, None, None, None)
    plain = f"{left if event is None else value} ~ {right}"
    return Parts(plain, event, time, " + ".join(offsets) or None, tuple(strata), *clusters[:1])
