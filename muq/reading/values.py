"""Turn cells into numbers, labels and missing values."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from muq.exceptions import MuqError, listing
from muq.reading.cells import NUMBER, clean_label, is_number
from muq.reading.limits import require_size
from muq.reading.remarks import Remarks

MISSING_WORDS = frozenset({"", "na", "nan", "n/a", "null", ".", "#n/a", "<na>", "#null!"})
_UNITS = "%$€£¥"


_PLAIN = {
    mark: str.maketrans({mark: ".", other: None, " ": None, "'": None, "’": None})
    for mark, other in (".,", ",.")
}


class _TextColumn:
    """The distinct labels of a column, and which decimal marks can read them all."""

    def __init__(self, column: pd.Series, missing: frozenset[str]) -> None:
        try:
            self.codes, distinct = pd.factorize(column)
        except TypeError:  # cells that hold lists or dicts
            self.codes, distinct = pd.factorize(column.map(str, na_action="ignore"))
        labels = [clean_label(value) for value in distinct]
        self.labels = [None if label.lower() in missing else label for label in labels]
        self.present = [label for label in self.labels if label is not None]
        units = {
            label[0] if label[0] in _UNITS else label[-1]
            for label in self.present
            if not is_number(label[-1]) or label[0] in _UNITS
        }
        self.unit = units.pop() if len(units) == 1 and units <= set(_UNITS) else ""
        if self.unit and all(self.unit in label for label in self.present):
            self.present = [label.strip(self.unit + " ") for label in self.present]
        self.marks = [
            mark for mark, number in NUMBER.items() if all(map(number.fullmatch, self.present))
        ]
        is_code = re.compile(r"0\d+|\d{16,}").fullmatch
        if (
            self.marks
            and len(self.present) == len(column)
            and all(map(str.isdigit, self.present))
            and any(map(is_code, self.present))
        ):
            self.marks = []  # an identifier, which would lose digits as a number

    def values(self, mark: str | None) -> np.ndarray:
        if mark is None:
            return np.array([*self.labels, None], dtype=object)[self.codes]
        numbers = iter([float(label.translate(_PLAIN[mark])) for label in self.present])
        return np.array(
            [*(np.nan if label is None else next(numbers) for label in self.labels), np.nan]
        )[self.codes]


def _choose_mark(
    name: str, column: _TextColumn, evidence: set[str], separator: str | None, remarks: Remarks
) -> str | None:
    """Settle the decimal mark of a column that either could read, such as one of 1,234s."""
    if len(column.marks) < 2:
        return column.marks[0] if column.marks else None
    example = next((label for label in column.present if "." in label or "," in label), None)
    if example is None:
        return "."
    if len(evidence) == 1:
        (mark,) = evidence
    elif "." in example:
        mark = "."
    elif separator == ";":
        mark = ","
    else:
        raise MuqError(
            f"In column '{name}', '{example}' could hold a decimal comma or a thousands "
            "separator. Name the decimal mark with --decimal."
        )
    if mark not in example or (len(evidence) != 1 and separator == ";"):
        remarks.warnings.append(
            f"In column '{name}', '{example}' was read as {example.translate(_PLAIN[mark])}. If "
            "that is wrong, name the decimal mark with --decimal."
        )
    return mark


def interpret(
    frame: pd.DataFrame,
    remarks: Remarks,
    na: Iterable[object] = (),
    decimal: str | None = None,
    separator: str | None = None,
) -> pd.DataFrame:
    """Give each column its type: float wherever every cell is a number or missing."""
    require_size(*frame.shape)
    if decimal not in (None, ".", ","):
        raise MuqError(f"The decimal mark is '{decimal}'. Give '.' or ','.")
    names = [clean_label(name) for name in frame.columns]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise MuqError(
            f"The column name {listing(repeated)} is a duplicate. Give each column its own name."
        )
    extra = [clean_label(word) for word in ([na] if isinstance(na, str | int | float) else na)]
    missing = MISSING_WORDS | {word.lower() for word in extra}
    codes = [
        float(word.translate(_PLAIN["." if is_number(word, ".") else ","]))
        for word in extra
        if is_number(word)
    ]
    if codes:
        remarks.notes.append(
            f"These numbers were taken as missing: {listing(f'{code:.15g}' for code in codes)}."
        )
    columns = {name: frame.iloc[:, j] for j, name in enumerate(names)}
    texts = {
        name: _TextColumn(column, missing)
        for name, column in columns.items()
        if column.dtype.kind in "OUS" and not isinstance(column.dtype, pd.CategoricalDtype)
    }
    for text in texts.values() if decimal else []:
        text.marks = [mark for mark in text.marks if mark == decimal]
    evidence = {text.marks[0] for text in texts.values() if len(text.marks) == 1}
    result, commas = {}, False
    for name, column in columns.items():
        if name in texts:
            mark = _choose_mark(name, texts[name], evidence, separator, remarks)
            values = texts[name].values(mark)
            commas |= mark == ","
            if mark and texts[name].unit:
                remarks.notes.append(
                    f"The sign {texts[name].unit} was dropped from column '{name}'."
                )
        elif isinstance(column.dtype, pd.CategoricalDtype):
            values = column.cat.remove_categories(
                [
                    c
                    for c in column.cat.categories
                    if clean_label(c).lower() in missing or c in codes
                ]
            ).array
        elif column.dtype.kind in "iuf":
            values = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = column.array
        result[name] = (
            np.where(np.isin(values, codes), np.nan, values)
            if codes and values.dtype.kind == "f"
            else values
        )
    if commas:
        remarks.notes.append("Numbers were read with a decimal comma.")
    return pd.DataFrame(result, index=frame.index)
