"""Recognise answers that stand for ranges of a quantity, such as <5, 5, 6-9 and 10+."""

import itertools
import math
import re
from collections.abc import Iterable

_MOST_ANSWERS = 25
_LONGEST_ANSWER = 80  # characters; the patterns below take too long on an essay
_NUMBER = re.compile(r"(?<![\d.])(?:(?<![\d\s])-)?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+(?:\.\d+)?)k?")
_UNIT = r"(?: ?[^\W\d]+\.?){0,4}"
# Each form, with # for a number, and the end that it leaves open.
_FORMS = (
    (r"(?:<=?|≤|under|below|(?:less|fewer|younger) than|up to|at most) ?#" + _UNIT, -1),
    (rf"#{_UNIT} (?:or|and|&) (?:less|fewer|under|below|younger){_UNIT}", -1),
    (r"(?:>=?|≥|over|above|(?:more|older|greater) than|at least) ?#" + _UNIT, 1),
    (rf"#{_UNIT}(?: ?\+| (?:or|and|&) (?:more|over|above|older|up|higher)){_UNIT}", 1),
    (rf"#{_UNIT} ?(?:-|to) ?<?#{_UNIT}|[(\[]#, ?#[)\]]|#{_UNIT}", 0),
)
_NONE = ("none", "never", "zero")


def _range(label: str) -> tuple[float, float] | None:
    if len(label) > _LONGEST_ANSWER:
        return None
    text = re.sub("[$€£%]", "", re.sub("[–—−]", "-", label.casefold())).strip()
    if text in _NONE:
        return 0.0, 0.0
    if text[:1] in "([":
        text = text.replace(",", ", ")
    numbers = [float(v.replace(",", "").replace("k", "e3")) for v in _NUMBER.findall(text)]
    outline = _NUMBER.sub("#", text).replace(",  ", ", ")
    for form, side in _FORMS:
        if re.fullmatch(form, outline):
            return -math.inf if side < 0 else numbers[0], math.inf if side > 0 else numbers[-1]
    return None


def ordered_answers(labels: Iterable[str]) -> list[str] | None:
    """In their order, if they are three or more ranges that follow one another.

    Measurements with a limit of detection, as in <0.5, 0.8 and 2.3, are not: they leave gaps.
    """
    ranges: dict[str, tuple[float, float]] = {}
    for label in set(labels):
        if len(ranges) == _MOST_ANSWERS or not (found := _range(label)) or found[0] > found[1]:
            return None
        ranges[label] = found
    if (0, 0) in ranges.values():  # beside 0, 'under 5' starts there
        ranges = {
            label: (max(low, 0), high) if low == -math.inf else (low, high)
            for label, (low, high) in ranges.items()
        }
    order = sorted(ranges, key=ranges.__getitem__)
    ends = [ranges[label] for label in order]
    gaps = [after[0] - before[1] for before, after in itertools.pairwise(ends)]
    if len(set(ends)) < max(len(ends), 3) or min(gaps) < 0 or all(a == b for a, b in ends):
        return None
    bounded = any(0 < high - low < math.inf for low, high in ends)
    whole = all(low % 1 == 0 for low, high in ends if low == high)
    return order if bounded or (whole and sum(gaps) <= 1.5 * len(gaps)) else None
