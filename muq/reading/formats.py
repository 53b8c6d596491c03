"""Read a table from a file as people save it."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from muq.exceptions import MuqError, in_file
from muq.reading import delimited
from muq.reading.containers import STANDARD_INPUT, load
from muq.reading.declarations import ByColumn, Declarations, Levels, Names
from muq.reading.layout import Layout, Lines, to_frame
from muq.reading.messages import Messages
from muq.reading.typed_files import read_typed
from muq.reading.values import interpret
from muq.reading.workbooks import read_sheet

_WORKBOOKS = ("xlsx", "xlsb", "xls", "ods")
_LAYOUT = ("header", "skip", "footer")
_USES: dict[str | None, tuple[str, ...]] = {
    None: ("encoding", "separator", "decimal", *_LAYOUT),
    "Parquet": ("decimal",),
    "Feather": ("decimal",),
    "R": ("sheet", "encoding", "decimal"),
}
_USES.update(dict.fromkeys(_WORKBOOKS, ("sheet", "decimal", *_LAYOUT)))


@dataclass(eq=False)
class RawTable:
    """A file's cells, before they are given types."""

    cells: pd.DataFrame
    description: str
    source: str
    messages: Messages
    decimal: str | None
    separator: str | None = None  # of a text file
    other_sheets: dict[str, list[str]] = field(default_factory=dict)

    def typed(self, declarations: Declarations) -> pd.DataFrame:
        with in_file(self.source):
            frame = interpret(
                self.cells, self.messages, declarations, self.decimal, self.separator, final=False
            )
        summary = (
            f"Read as {self.description}: {len(frame):,} rows, {frame.shape[1]} columns, "
            f"{frame.isna().to_numpy().sum():,} missing cells."
        )
        frame.attrs |= {
            "source": self.source,
            "read_as": self.description,
            "shape": list(frame.shape),
            "notes": [summary, *self.messages.notes],
            "warnings": self.messages.warnings,
            "other_sheets": self.other_sheets,
        }
        return frame


def read_raw(
    path: str | Path,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    skip: Lines = None,
    footer: int | None = None,
    name: str | None = None,
) -> RawTable:
    """See `read_table`."""
    given = [
        key for key, value in locals().items() if key not in ("path", "name") and value is not None
    ]
    source = str(name or ("standard input" if str(path) == STANDARD_INPUT else path))
    messages = Messages()
    with in_file(source):
        layout, (content, kind) = Layout.of(header, skip, footer), load(path)
        for key in given:
            if key not in _USES.get(kind, ("encoding", "decimal")):
                why = f"does not apply to {kind or 'text'} files, so it had no effect."
                messages.warn("unused-option", f"The option {key} {why}")
        if kind is None:
            text, encoding = delimited.decode(content, encoding, messages)
            rows, separator = delimited.split(text, separator, first=header)
            marks = delimited.SEPARATORS.get(separator, repr(separator))
            description = f"{encoding} text separated by {marks}"
            return RawTable(
                to_frame(rows, layout, messages), description, source, messages, decimal, separator
            )
        try:
            if kind not in _WORKBOOKS:
                return RawTable(
                    read_typed(content, kind, sheet, encoding, messages),
                    kind,
                    source,
                    messages,
                    decimal,
                )
            page = read_sheet(content, kind, sheet, messages)
        except MuqError:
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise MuqError(
                f"Cannot read this as {kind} ({error}). Save it again, or as CSV."
            ) from None
        cells = to_frame(page.rows, layout, messages).rename_axis("row")
        return RawTable(cells, kind, source, messages, decimal, None, page.others)


def read_table(
    path: str | Path,
    *,
    na: ByColumn = (),
    not_na: ByColumn = (),
    numeric: Names = None,
    categorical: Names = None,
    levels: Levels = None,
    header: int | None = None,
    skip: Lines = None,
    footer: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    name: str | None = None,
) -> pd.DataFrame:
    """Read a text table, a spreadsheet, or a file of Parquet, Feather, Stata, SPSS, SAS or R.

    Parameters
    ----------
    path
        It may be compressed. ``"-"`` is standard input.
    na
        Values that mean missing, beside empty, NA, NaN, N/A, NULL and ".": for every column, as in
        ``[-999]``, or by column, as in ``{"q": [99]}``.
    not_na
        Words of that list to keep as levels, given in the same way.
    numeric, categorical
        Columns whose kind is guessed wrongly. A labelled column's numbers are its codes.
    levels
        ``{column: [levels]}`` puts these levels first. The very first is the base.
    header, skip, footer
        The header's line, counted from 1, or 0 if there is none; lines to leave out, such as
        ``[2, 3]``; and the number of last rows to leave out. Each replaces muq's guess.
    sheet
        The worksheet, or R's data frame; by default the first.
    encoding, separator, decimal
        Where what is detected is wrong.
    name
        What to call the file in messages; by default its path.

    Returns
    -------
    DataFrame
        Indexed by line or row number. ``attrs["notes"]`` and ``attrs["warnings"]`` say how the
        file was read, and results pass them on.
    """
    raw = read_raw(
        path, sheet=sheet, encoding=encoding, separator=separator, decimal=decimal, header=header,
        skip=skip, footer=footer, name=name,
    )  # fmt: skip
    return raw.typed(Declarations(na, not_na, numeric, categorical, levels))
