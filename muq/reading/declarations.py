"""What the user says of a table's columns, and what a file says of them."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

from muq.exceptions import require_choice
from muq.reading.cells import clean_label

ByColumn = Iterable[object] | Mapping[str, object] | str | float
Names = str | Iterable[str] | None
Levels = Mapping[str, object] | None


class Hint(TypedDict, total=False):
    """Kept by column in a frame's `attrs["columns"]`, so it holds only what JSON can."""

    kind: str  # a value of `Kind`, where the file or the user has settled it
    fault: str
    codes: dict[str, float]  # the numbers behind a labelled column's levels
    kept: list[str]  # words that do not mean missing here
    literal: bool  # a program made the column, so no guess that is meant for files applies
    origin: str  # the date from which a column of dates was turned into days


def hints_of(frame: Any) -> dict[str, Hint]:
    return {name: hint.copy() for name, hint in frame.attrs.get("columns", {}).items()}


def is_literal(frame: Any) -> bool:
    """Return whether a frame's rows and columns are to be taken as they stand, with no guess."""
    hints = getattr(frame, "attrs", {}).get("columns", {})
    return any(hint.get("literal") for hint in hints.values())


def as_list(names: Names, known: Iterable[str] = ()) -> list[str]:
    """Names as a table's are spelt, unless they are `known` as they stand."""
    listed = [names] if isinstance(names, str) else () if names is None else names
    return [name if name in known else clean_label(name) for name in listed]


def split_names(values: list[str], columns: Container[str]) -> list[str]:
    """Split each value at its commas, unless it is a column's name or they are within brackets."""
    parts = (
        part
        for value in values
        for part in ([value] if value in columns else re.split(r",(?![^()]*\))", value))
    )
    return [part.strip() for part in parts if part.strip()]


def several(values: object) -> list[Any]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


@dataclass(frozen=True)
class Word:
    text: str
    column: str | None = None  # None for every column
    typed: bool = False  # it came as `column=a,b`, so its commas may list several


def _words(given: ByColumn | None, columns: Sequence[str]) -> list[Word]:
    """From values, `column=value` texts and mappings, in any mixture."""
    words = []
    for item in [given] if isinstance(given, Mapping) else several(() if given is None else given):
        if isinstance(item, Mapping):
            words += [
                Word(clean_label(value), clean_label(name))
                for name, values in item.items()
                for value in several(values)
            ]
            continue
        text = clean_label(item)
        cuts = [i for i, sign in enumerate(text) if sign == "=" and text[:i].strip() in columns]
        cut = cuts[-1] if cuts else text.find("=") if text[:1].isalpha() else -1
        words.append(
            Word(text[cut + 1 :].strip(), text[:cut].strip(), True) if cut > 0 else Word(text)
        )
    return words


@dataclass(frozen=True)
class Declarations:
    """See `muq.read_table` for the fields."""

    na: ByColumn = ()
    not_na: ByColumn = ()
    numeric: Names = None
    categorical: Names = None
    levels: Levels = None
    coded: Sequence[str] = ()  # a formula takes them by their levels
    lenient: bool = False  # they were made for another table, so they need not all apply
    origins: Mapping[str, str] = field(default_factory=dict)  # of that table's dates, by column

    def resolve(self, columns: Sequence[str]) -> "Declared":
        found = Declared(
            _words(self.na, columns),
            _words(self.not_na, columns),
            as_list(self.numeric, columns),
            as_list(self.categorical, columns),
            {clean_label(name): several(values) for name, values in (self.levels or {}).items()},
            self.coded,
        )
        named = [word.column for word in (*found.na, *found.not_na) if word.column is not None]
        for name in (
            () if self.lenient else (*named, *found.numeric, *found.categorical, *found.levels)
        ):
            require_choice("column", name, columns)
        return found


@dataclass(frozen=True)
class Declared:
    na: list[Word]
    not_na: list[Word]
    numeric: list[str]
    categorical: list[str]
    levels: dict[str, list[Any]]
    coded: Sequence[str]
    used: set[Word] = field(default_factory=set)  # the words that met a cell
