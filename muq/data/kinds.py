"""Decide what a column is: a measurement, a category, or nothing to regress on."""

import re

import numpy as np
import pandas as pd

from muq.data.grid import ROW_NAMES
from muq.data.limits import MOST_LEVELS
from muq.data.values import clean_label, is_number, where
from muq.exceptions import MuqError, listing

NUMERIC, CATEGORICAL = "numeric", "categorical"
IDENTIFIER, DATE, FREE_TEXT, UNNAMED = "an identifier", "a date", "free text", "unnamed"
UNUSABLE = (IDENTIFIER, DATE, FREE_TEXT, UNNAMED)

_ID_NAME = re.compile(
    rf"(?i:(.*[ _.-])?id|id[ _.-].*|{ROW_NAMES}|rownames?|unnamed: 0)|.*[a-z]I[dD]"
)
_COUNTER_NAME = re.compile(r"(?i)index|row|obs|no\.?|nr|case|subject|patient|participant|record")
_DATE_NAME = re.compile(r"(?i:(?<![a-z])(date|datum|fecha|dob)(?![a-z]))|Date$")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?i)(\d{{1,4}}([-/.])\d{{1,2}}\2\d{{1,4}}|\d{{4}}-\d\d|\d\d?:\d\d|"
    rf"\d\d?[ -]{_MONTH}[ -]\d+|{_MONTH}\.? \d+,? \d+)([ T:].*)?"
)
_NEARLY_NUMBER = re.compile(r"[<>≤≥~]=? ?[-+]?[\d.,]+|[-+]?\d*[.,]\d+ ?[^\d\s]{1,5}")
_MISSING_CODES = (-99999, -9999, -999, -99, -9, 99, 999, 9999, 99999)


def labels_of(column: pd.Series) -> pd.Series:
    """A column's cells as text, so that 1, 1.0 and "1" are one level."""

    def label(value: object) -> str:
        return (
            str(int(value))
            if isinstance(value, float) and value.is_integer()
            else clean_label(value)
        )

    return column.astype(object).map(label, na_action="ignore")


def levels_of(column: pd.Series) -> list[str]:
    """The levels that occur, in the column's own order or else sorted."""
    present = column.dropna().drop_duplicates()
    ordered = present.sort_values() if column.dtype != object else present
    labels = list(dict.fromkeys(labels_of(ordered)))
    return labels if column.dtype != object else sorted(labels)


def kind_of(column: pd.Series) -> str:
    """Classify a column that `interpret` has typed; raise if it mixes numbers and text."""
    name, present = str(column.name), column.dropna()
    if name.startswith("unnamed column "):
        return UNNAMED
    if _ID_NAME.fullmatch(name) and (
        column.dtype.kind != "f" or name == ROW_NAMES or (present % 1 == 0).all()
    ):
        return IDENTIFIER
    if column.dtype.kind in "mM":
        return DATE
    if column.dtype.kind == "f":
        values = column.to_numpy()
        # A spreadsheet's day number for 1954 to 2064, or a date written as 20240131.
        is_day = present.between(20_000, 60_000) | (
            present.between(1900e4, 2100e4) & (present % 1 == 0)
        )
        if _DATE_NAME.search(name) and len(present) and is_day.all():
            return DATE
        counts_rows = len(values) > 9 and values[0] in (0, 1) and (np.diff(values) == 1).all()
        named_so = _COUNTER_NAME.fullmatch(name) and (values % 1 == 0).all() and column.is_unique
        return IDENTIFIER if counts_rows or named_so else NUMERIC
    counts = labels_of(present).value_counts()
    many = len(counts) > MOST_LEVELS or (len(counts) > 5 and len(counts) > len(present) / 2)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        if (
            counts[[bool(_DATE.fullmatch(label)) for label in counts.index]].sum()
            > len(present) / 2
        ):
            return DATE
        if len(counts) == len(column) and all(label.isdigit() for label in counts.index):
            return IDENTIFIER
        _refuse_stray_text(column, counts)
        many |= len(counts) < 2 or len(present) < len(column) / 5  # a column of remarks
    return FREE_TEXT if many else CATEGORICAL


def _refuse_stray_text(column: pd.Series, counts: pd.Series) -> None:
    numbers = np.array([is_number(label) for label in counts.index], bool)
    nearly = np.array([bool(_NEARLY_NUMBER.fullmatch(label)) for label in counts.index], bool)
    if not (
        numbers.sum() >= 10
        or (numbers.any() and counts[numbers | nearly].sum() >= counts.sum() / 2)
    ):
        return
    mark = max(".,", key=lambda mark: sum(is_number(label, mark) for label in counts.index))
    stray = [
        (i, v)
        for i, v in enumerate(labels_of(column))
        if isinstance(v, str) and not is_number(v, mark)
    ]
    if not stray:
        raise MuqError(
            f"Column '{column.name}' has numbers such as '{counts.index[0]}' with another decimal "
            "mark. Correct --decimal."
        )
    position, value = stray[0]
    others = f" (and {len(stray) - 1} more such cells)" if len(stray) > 1 else ""
    raise MuqError(
        f"Column '{column.name}' holds numbers, but {where(column, position)} has "
        f"'{value}'{others}. Correct the cell, "
        "declare it missing with --na, or use --categorical or --exclude."
    )


def suspicious_values(column: pd.Series) -> list[str]:
    """Warnings of codes for missing values that were read as data, and of near-duplicate levels."""
    if column.dtype.kind != "f":
        levels, found = levels_of(column), []
        lone = labels_of(column).value_counts().loc[lambda counts: counts == 1].index
        if len(lone):
            found.append(
                f"In column '{column.name}', only one row has the level {listing(lone)}. Correct "
                "it if it is a typo."
            )
        folded = [level.casefold() for level in levels]
        twins = [level for level, key in zip(levels, folded, strict=True) if folded.count(key) > 1]
        if twins:
            found.append(
                f"Column '{column.name}' has the separate levels '{twins[0]}' and '{twins[1]}'. "
                "If they are one, spell them alike."
            )
        found += [
            f"Column '{column.name}' has a level '{level}'. If it means missing, pass --na "
            f"'{level}'."
            for level in levels
            if level.lower() in ("-", "--", "?", "missing", "n.a.", "-999", "-99")
        ]
        return found
    values, found = column.dropna().to_numpy(), []
    rest = values[~np.isin(values, _MISSING_CODES)]
    for code in np.intersect1d(values, _MISSING_CODES) if len(rest) else []:
        count = int((values == code).sum())
        gap = max(rest.min() - code, code - rest.max())
        pile = (
            code <= -999 and count > 1 and (gap > 0 or count > 3 * len(rest) / len(np.unique(rest)))
        )
        if pile or gap > (2 if count > 1 else 6) * rest.std() > 0:
            found.append(
                f"Column '{column.name}' has {count} cell(s) equal to {code:.0f}, which were used "
                "as numbers. "
                f"If that code means missing, pass --na {code:.0f} (in Python, na=[{code:.0f}])."
            )
    return found
