"""Formats whose columns have types already: those of Arrow, SPSS, Stata, SAS and R."""

import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from muq.exceptions import MuqError, listing, option, require_choice
from muq.reading.cells import clean_label
from muq.reading.columns import Kind, number_label
from muq.reading.declarations import Hint
from muq.reading.layout import ROW_NAMES
from muq.reading.limits import require_size
from muq.reading.messages import Messages

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_DATE_FORMAT = re.compile(
    r"(?i)%-?(t[cdwmqh]|d)|.?DATE|D?TIME|YMD|[QM]O?YR|YYMMDD|DDMMYY|MMDDYY|[EB]8601"
)


def from_arrow(table: Any) -> pd.DataFrame:
    """What pandas stored as an index is an identifier."""
    require_size(table.num_rows, table.num_columns)
    index = [
        n
        for n in (table.schema.pandas_metadata or {}).get("index_columns", [])
        if isinstance(n, str)
    ]
    frame = table.to_pandas(ignore_metadata=True).rename(columns={"__index_level_0__": ROW_NAMES})
    frame.attrs = {
        "columns": {clean_label(name): Hint(kind=Kind.IDENTIFIER.value) for name in index}
    }
    return frame


def _arrow(content: bytes, kind: str) -> pd.DataFrame:
    if kind == "Feather":
        from pyarrow import feather

        return from_arrow(feather.read_table(io.BytesIO(content)))
    from pyarrow import parquet

    with parquet.ParquetFile(io.BytesIO(content)) as file:
        require_size(file.metadata.num_rows, file.metadata.num_columns)
        return from_arrow(file.read())


def _apply_labels(
    frame: pd.DataFrame, name: str, labels: dict[Any, str], messages: Messages
) -> Hint:
    seen = frame[name].dropna()
    numeric = seen.infer_objects().dtype.kind in "iuf"
    # Stata labels its missing values .a to .z too, by their letters.
    labels = {
        code: clean_label(v) for code, v in labels.items() if isinstance(code, str) != numeric
    }
    if seen.isin(list(labels)).all():
        levels = list(dict.fromkeys(labels[code] for code in sorted(labels)))
        frame[name] = pd.Categorical(frame[name].map(labels), levels)
        distinct = numeric and len(levels) == len(labels)
        return (
            Hint(codes={label: float(code) for code, label in labels.items()})
            if distinct
            else Hint()
        )
    # Labels on a few values of a measurement do not make it categorical.
    if numeric and seen.isin(list(labels)).any():
        some = {number_label(float(code)): label for code, label in labels.items()}
        messages.warn(
            "labelled-numbers",
            f"Column '{name}' was read as numbers, though some have labels: "
            f"{listing(map(' = '.join, some.items()))}. If one means missing, pass it as in "
            f"{option('--na', f'{name}={list(some)[-1]}')}.",
            [name],
        )
    return Hint()


def _statistical(
    content: bytes, kind: str, encoding: str | None, messages: Messages
) -> pd.DataFrame:
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(content)

        def read(**options: bool) -> Any:
            return getattr(pyreadstat, _READERS[kind])(str(path), encoding=encoding, **options)

        about = read(metadataonly=True)[1]
        require_size(max(about.number_rows or 0, 0), about.number_columns or 0)
        hints: dict[str, Hint] = {}
        try:
            frame = pd.DataFrame(read()[0])
        except (OverflowError, ValueError):  # an impossible date need not cost the whole table
            frame = pd.DataFrame(read(disable_datetime_conversion=True)[0])
            formats = about.original_variable_types.items()
            hints = {
                n: Hint(kind=Kind.DATE.value)
                for n, form in formats
                if _DATE_FORMAT.match(form or "")
            }
    for name, labels in about.variable_value_labels.items():
        hints[name] = _apply_labels(frame, name, labels, messages)
    frame.attrs = {"columns": hints}
    return frame


def _r_data(
    content: bytes, sheet: str | None, encoding: str | None, messages: Messages
) -> pd.DataFrame:
    try:
        import rdata
    except ModuleNotFoundError:
        raise MuqError(
            "Reading R's files needs muq's extra 'r': pip install '.[r]' in a clone. Or save the "
            "table as CSV."
        ) from None

    def dates(scale: int) -> Any:
        return lambda values, attributes: pd.to_datetime(values * scale, unit="s", errors="coerce")

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates(86_400), "POSIXct": dates(1)}
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[:2] == b"RD" else ".rds"
        )
        found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(name): one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
    if not frames:
        raise MuqError("This R file holds no data frame. Save one with saveRDS().")
    if sheet is not None:
        require_choice("data frame", sheet, frames)
    name = sheet or next(iter(frames))
    if len(frames) > 1 and sheet is None:
        messages.warn(
            "several-tables",
            f"Of the data frames {listing(frames)}, '{name}' was read. Choose another with "
            "--sheet.",
        )
    return frames[name]


def read_typed(
    content: bytes, kind: str, sheet: str | None, encoding: str | None, messages: Messages
) -> pd.DataFrame:
    if kind == "R":
        frame = _r_data(content, sheet, encoding, messages)
    elif kind in _READERS:
        frame = _statistical(content, kind, encoding, messages)
    else:
        frame = _arrow(content, kind)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame
