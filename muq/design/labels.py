"""Match the labels of new rows to those of a fit, however another file spells them."""

import re
from collections.abc import Callable, Iterable

from muq.reading.cells import is_number
from muq.reading.columns import number_label
from muq.reading.numbers import to_number

_LARGEST_EXACT = 2**53  # beyond it, different whole numbers can be the same float
_LEADING_ZEROS = re.compile(r"(?<![\d.,])0+(?=\d)")
_SPACE = re.compile(r"(?<!\d) | (?!\d)")  # one between two digits separates them, so it stays


def _as_number(label: str) -> str:
    """Return one spelling for 7, 007 and 7.0. Any other text stays as it is."""
    if is_number(label, ".") and abs(to_number(label)) < _LARGEST_EXACT:
        return number_label(to_number(label))
    return label


def _loosely(label: str) -> str:
    """Return one spelling for 'Site 07' and 'site7'."""
    words = " ".join(_as_number(label).casefold().split())
    return _SPACE.sub("", _LEADING_ZEROS.sub("", words))


def matching_labels(
    labels: Iterable[str], known: Iterable[str], *, from_numbers: bool = False
) -> dict[str, list[str]]:
    """Return, for each label, the `known` ones that it could stand for.

    An exact match comes first, then the same number, and then a label that differs only in
    leading zeros, spaces or letter case. So `known` labels that differ in those ways stay distinct.
    Labels that come `from_numbers` have lost their spelling, so no match of theirs is exact.
    """
    known = list(known)
    matches: dict[str, list[str]] = {label: [] for label in labels}
    spellings: list[Callable[[str], str]] = [_as_number, _loosely]
    if not from_numbers:
        spellings.insert(0, str)
    for spelling in spellings:
        unmatched = [label for label, candidates in matches.items() if not candidates]
        if not unmatched:
            break
        by_spelling: dict[str, list[str]] = {}
        for label in known:
            by_spelling.setdefault(spelling(label), []).append(label)
        for label in unmatched:
            matches[label] = by_spelling.get(spelling(label), [])
    return matches
