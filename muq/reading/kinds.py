"""Decide what a column is: a measurement, a category, or nothing to regress on."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from muq.exceptions import MuqError
from muq.reading.cells import clean_label, is_number
from muq.reading.columns import Column, Kind, number_label
from muq.reading.layout import ROW_NAMES
from muq.reading.limits import MOST_LEVELS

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


def _labels_of(column: pd.Series) -> pd.Series:
    """A column's cells as text, so that 1, 1.0 and "1" are one level."""

    def label(value: object) -> str:
        return number_label(value) if isinstance(value, float) else clean_label(value)

    return column.astype(object).map(label, na_action="ignore")


def _levels_of(column: pd.Series) -> list[str]:
    """The levels that occur, in the column's own order or else sorted."""
    present = column.dropna().drop_duplicates()
    ordered = present.sort_values() if column.dtype != object else present
    labels = list(dict.fromkeys(_labels_of(ordered)))
    return labels if column.dtype != object else sorted(labels)


def _kind_of(column: pd.Series) -> Kind:
    """Classify a column that `interpret` has typed; raise if it mixes numbers and text."""
    name, present = str(column.name), column.dropna()
    if name.startswith("unnamed column "):
        return Kind.UNNAMED
    if _ID_NAME.fullmatch(name) and (
        column.dtype.kind != "f" or name == ROW_NAMES or (present % 1 == 0).all()
    ):
        return Kind.IDENTIFIER
    if column.dtype.kind in "mM":
        return Kind.DATE
    if column.dtype.kind == "f":
        values = column.to_numpy()
        # A spreadsheet's day number for 1954 to 2064, or a date written as 20240131.
        is_day = present.between(20_000, 60_000) | (
            present.between(1900e4, 2100e4) & (present % 1 == 0)
        )
        if _DATE_NAME.search(name) and len(present) and is_day.all():
            return Kind.DATE
        counts_rows = len(values) > 9 and values[0] in (0, 1) and (np.diff(values) == 1).all()
        named_so = _COUNTER_NAME.fullmatch(name) and (values % 1 == 0).all() and column.is_unique
        return Kind.IDENTIFIER if counts_rows or named_so else Kind.NUMERIC
    counts = _labels_of(present).value_counts()
    many = len(counts) > MOST_LEVELS or (len(counts) > 5 and len(counts) > len(present) / 2)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        if (
            counts[[bool(_DATE.fullmatch(label)) for label in counts.index]].sum()
            > len(present) / 2
        ):
            return Kind.DATE
        if len(counts) == len(column) and all(label.isdigit() for label in counts.index):
            return Kind.IDENTIFIER
        _refuse_stray_text(column, counts)
        many |= len(counts) < 2 or len(present) < len(column) / 5  # a column of remarks
    return Kind.FREE_TEXT if many else Kind.CATEGORICAL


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
        for i, v in enumerate(_labels_of(column))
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
        f"Column '{column.name}' holds numbers, but {_row_word(column)} "
        f"{column.index[position]} has '{value}'{others}. Correct the cell, "
        "declare it missing with --na, or use --categorical or --exclude."
    )


def _row_word(column: pd.Series) -> str:
    return "line" if column.index.name == "line" else "row"


def _typed(series: pd.Series) -> Column:
    try:
        kind, fault = _kind_of(series), ""
    except MuqError as error:
        kind, fault = Kind.MIXED, str(error)
    labels = None if series.dtype.kind == "f" else tuple(_levels_of(series))
    values = (
        series if labels is None else _labels_of(series).map({v: k for k, v in enumerate(labels)})
    )
    return Column(
        str(series.name),
        kind,
        values.to_numpy(dtype=float, na_value=np.nan),
        labels,
        bool(getattr(series.dtype, "ordered", False)),
        fault,
        series.index,
        _row_word(series),
    )


class TypedColumns(Mapping[str, Column]):
    """The columns of a frame from `interpret`. Each gets its kind once, when first used."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._known: dict[str, Column] = {}

    def __getitem__(self, name: str) -> Column:
        if name not in self._known:
            self._known[name] = _typed(self.frame[name])
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.frame.columns)

    def __len__(self) -> int:
        return self.frame.shape[1]
