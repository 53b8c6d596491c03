"""Write tables so that a spreadsheet never takes their text for a formula."""

from pathlib import Path

import pandas as pd

from muq.exceptions import require_choice
from muq.files import replacing, write_text
from muq.reading.cells import is_number


def _shield(value: object) -> object:
    risky = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    risky = risky and not is_number(str(value).strip())
    return f"'{value}" if risky else value


def to_csv(frame: pd.DataFrame, separator: str = ",", float_format: str | None = None) -> str:
    """Text that could start a formula gets a leading apostrophe, which `read_table` removes."""
    safe = frame.copy()
    for j, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O":
            safe.isetitem(j, column.astype(object).map(_shield))
        elif (
            column.dtype.kind == "f"
            and ((column.dropna() % 1 == 0) & (column.dropna().abs() < 2**53)).all()
        ):
            safe.isetitem(j, column.astype("Int64"))
    safe.columns = [_shield(str(name)) for name in frame.columns]
    return safe.to_csv(index=False, sep=separator, lineterminator="\n", float_format=float_format)


def write_workbook(sheets: dict[str, pd.DataFrame], path: str | Path) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def printable(value: object) -> object:
        if getattr(value, "tzinfo", None):  # a workbook's dates have no time zone
            return value.isoformat()  # type: ignore[attr-defined]
        return ILLEGAL_CHARACTERS_RE.sub("\ufffd", value) if isinstance(value, str) else value

    with replacing(path) as temporary, pd.ExcelWriter(temporary, engine="openpyxl") as writer:
        for title, frame in sheets.items():
            frame.rename(columns=printable).map(printable).to_excel(
                writer, sheet_name=title, index=False
            )
            for row in writer.sheets[title].iter_rows():
                for cell in row:
                    if cell.data_type in "fe":
                        cell.data_type = "s"


def require_table_suffix(path: str | Path) -> None:
    require_choice(
        f"kind of file for {path}:",
        Path(path).suffix.lower(),
        (".csv", ".tsv", ".xlsx", ".parquet"),
    )


def write_table(frame: pd.DataFrame, path: str | Path, separator: str = ",") -> None:
    """As CSV, TSV, xlsx or Parquet, by the path's ending."""
    require_table_suffix(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        write_workbook({"data": frame}, path)
    elif suffix == ".parquet":
        with replacing(path) as temporary:
            frame.to_parquet(temporary, index=False)
    else:
        write_text(path, to_csv(frame, "\t" if suffix == ".tsv" else separator))
