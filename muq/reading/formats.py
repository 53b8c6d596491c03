"""Read a table from a file as people save it."""

import datetime
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from muq.exceptions import MuqError, in_file, listing, require_choice
from muq.reading import delimited
from muq.reading.layout import ROW_NAMES, to_frame
from muq.reading.limits import MOST_BYTES, require_bytes, require_size
from muq.reading.remarks import Remarks
from muq.reading.values import interpret

_MAGIC = {
    b"PK\x03\x04": "xlsx",
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
}
_SUFFIXES = {".dta": "Stata", ".parquet": "Parquet", ".sav": "SPSS"}


def read_table(
    path: str | Path,
    *,
    na: Iterable[object] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    name: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Parquet, Stata or SPSS file.

    Parameters
    ----------
    na
        Values that mean missing, beside empty, NA, NaN, N/A, NULL and ".".
    sheet
        The worksheet of an xlsx file; by default the first that holds anything.
    encoding, separator, decimal
        For a text file, where what is detected is wrong.
    name
        What to call the file in messages; by default its path.

    Returns
    -------
    DataFrame
        Indexed by line or row number. ``attrs["notes"]`` and ``attrs["warnings"]`` say how the
        file was read, and results pass them on.
    """
    path, remarks = Path(path), Remarks()
    with in_file(name or path):
        try:
            require_bytes(path.stat().st_size)
            with path.open("rb") as file:
                head = file.read(16)
                kind = next(
                    (k for magic, k in _MAGIC.items() if head.startswith(magic)),
                    _SUFFIXES.get(path.suffix.lower()),
                )
                content = b"" if kind else head + file.read(MOST_BYTES)
        except OSError as error:
            raise MuqError(f"Cannot read the file: {error.strerror}. Check its path.") from None
        if head.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise MuqError(
                "This is an old, encrypted or compressed file. Save it as plain xlsx or CSV."
            )
        if kind:
            frame = _read_binary(path, kind, sheet, remarks)
        else:
            text, encoding = delimited.decode(content, encoding, remarks)
            rows, separator = delimited.split(text, separator)
            frame = to_frame(rows, remarks)
            kind = (
                f"{encoding} text separated by "
                f"{delimited.SEPARATORS.get(separator, repr(separator))}"
            )
        frame = interpret(frame, remarks, na, decimal, separator)
    summary = (
        f"Read as {kind}: {len(frame):,} rows, {frame.shape[1]} columns, "
        f"{frame.isna().to_numpy().sum():,} missing cells."
    )
    frame.attrs = {
        "source": str(name or path),
        "notes": [summary, *remarks.notes],
        "warnings": remarks.warnings,
    }
    return frame


def _read_binary(path: Path, kind: str, sheet: str | None, remarks: Remarks) -> pd.DataFrame:
    try:
        if kind == "xlsx":
            return _read_workbook(path, sheet, remarks).rename_axis("row")
        frame = _read_parquet(path) if kind == "Parquet" else _read_labelled(path, kind, remarks)
    except MuqError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise MuqError(f"Cannot read this as {kind} ({error}). Save it again, or as CSV.") from None
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        require_size(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas(ignore_metadata=True)
    return frame.rename(columns={"__index_level_0__": ROW_NAMES})


def _read_labelled(path: Path, kind: str, remarks: Remarks) -> pd.DataFrame:
    import pyreadstat

    read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    _, about = read(str(path), metadataonly=True)
    require_size(about.number_rows or 0, about.number_columns or 0)
    frame = pd.DataFrame(read(str(path))[0])
    for name, labels in about.variable_value_labels.items():
        # Labels on a few values of a measurement do not make it categorical.
        seen = frame[name].dropna()
        if seen.isin(list(labels)).all():
            levels = list(dict.fromkeys(labels[code] for code in sorted(labels)))
            frame[name] = pd.Categorical(frame[name].map(labels), levels)
        elif seen.isin(list(labels)).any():
            some = listing(f"{code} = {label}" for code, label in labels.items())
            remarks.warnings.append(
                f"Column '{name}' was read as numbers, though some have labels: {some}. If those "
                "mean missing, pass them to --na."
            )
    return frame


def _read_workbook(path: Path, sheet: str | None, remarks: Remarks) -> pd.DataFrame:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        require_bytes(sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        if sheet is not None:
            require_choice("sheet", sheet, book.sheetnames)
        rows: list[delimited.Row] = []
        for title in names if sheet is None else [sheet]:
            book[title].reset_dimensions()
            rows = []
            for line, cells in enumerate(book[title].iter_rows(values_only=True), 1):
                if any(cell is not None for cell in cells):
                    rows.append((line, [_cell_text(cell) for cell in cells]))
                    require_size(len(rows), len(cells))
            if len(rows) > 1 and max(len(cells) for _, cells in rows) > 1:
                break
    if len(names) > 1 and sheet is None:
        remarks.warnings.append(
            f"Of the sheets {listing(names)}, '{title}' was read. Choose another with --sheet."
        )
    width = max((len(cells) for _, cells in rows), default=0)
    return to_frame([(line, cells + [""] * (width - len(cells))) for line, cells in rows], remarks)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        # A fourth decimal keeps a stored 1.234 from looking like a thousand and more.
        text = str(int(cell)) if cell.is_integer() else repr(cell)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(sep=" ")
    return "" if cell is None else str(cell)
