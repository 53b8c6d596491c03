"""Write tables for other programs, with their missing cells, their levels and their text."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from muq.exceptions import require_choice
from muq.files import replacing, write_text
from muq.reading.cells import is_number
from muq.reading.copies import MICE, NUMBERINGS
from muq.reading.r_files import write_r
from muq.reading.values import label_of

SUFFIXES = ".csv", ".tsv", ".xlsx", ".parquet", *NUMBERINGS
_RESERVED = re.compile(  # by Stata or SPSS
    r"(?i)byte|double|float|if|in|int|long|str(\d+|L)|using|with|all|and|by|eq|ge|gt|le|lt|ne|not|"
    r"or|to"
)


def _shield(value: object) -> object:
    risky = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    risky = risky and not is_number(str(value).strip())
    return f"'{value}" if risky else value


def to_csv(frame: pd.DataFrame, separator: str = ",", float_format: str | None = None) -> str:
    """Text that could start a formula gets a leading apostrophe, which `read_table` removes.

    In mice's format a missing cell is NA, since R takes an empty one for a level.
    """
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
    gap = "NA" if MICE[0] in frame else ""
    return safe.to_csv(
        index=False, sep=separator, na_rep=gap, lineterminator="\n", float_format=float_format
    )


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


def _with_factors(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers, dates, and levels of text."""
    columns = {}
    for name, column in frame.items():
        if column.dtype.kind in "iufbM":
            columns[str(name)] = column
        else:
            levels = column.astype("category")
            columns[str(name)] = levels.cat.rename_categories(
                list(map(label_of, levels.cat.categories))
            )
    return pd.DataFrame(columns)


def _legal_names(names: list[str], numbering: dict[str, str]) -> list[str]:
    """For Stata and SPSS: up to 32 letters, digits and underscores, and distinct in any case."""
    from anyascii import anyascii

    found: list[str] = []
    for name in names:
        stem = re.sub(r"\W+", "_", anyascii(name)).strip("_")
        stem = stem if stem[:1].isalpha() and not _RESERVED.fullmatch(stem) else f"v_{stem}"
        tries = (stem[:32] if k == 1 else f"{stem[:26]}_{k}" for k in range(1, len(names) + 2))
        taken = set(map(str.lower, found))
        found.append(numbering.get(name) or next(one for one in tries if one.lower() not in taken))
    return found


def _write_labelled(frame: pd.DataFrame, path: Path, suffix: str) -> None:
    """Levels become labelled numbers, and each column's own name its label."""
    import pyreadstat

    numbering = dict(zip(MICE, NUMBERINGS[suffix], strict=True))
    if not numbering[MICE[1]]:
        frame = frame.drop(columns=MICE[1], errors="ignore")
    own, labels, columns = list(frame.columns), dict[str, Any](), {}
    for name, (_, column) in zip(_legal_names(own, numbering), frame.items(), strict=True):
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels[name] = dict(enumerate(column.cat.categories, 1))
            column = (column.cat.codes + 1).where(column.notna())
        columns[name] = column if column.dtype.kind == "M" else column.astype(float)
    write = pyreadstat.write_dta if suffix == ".dta" else pyreadstat.write_sav
    write(
        pd.DataFrame(columns),
        str(path),
        column_labels=[name.encode()[:80].decode(errors="ignore") for name in own],
        variable_value_labels=labels,
    )


def require_table_suffix(path: str | Path) -> None:
    require_choice(
        f"kind of file for {path}:",
        Path(path).suffix.lower(),
        SUFFIXES,
    )


def write_table(frame: pd.DataFrame, path: str | Path, separator: str = ",") -> None:
    """Write a table as .csv, .tsv, .xlsx, .parquet, R's .rds, Stata's .dta or SPSS's .sav.

    The last three keep the levels and their order. `Selection.completed_long` gets each program's
    own columns to number the imputations.
    """
    require_table_suffix(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        write_workbook({"data": frame}, path)
    elif suffix in (".csv", ".tsv"):
        write_text(path, to_csv(frame, "\t" if suffix == ".tsv" else separator))
    else:
        with replacing(path) as temporary:
            if suffix == ".parquet":
                frame.to_parquet(temporary, index=False)
            elif suffix == ".rds":
                write_r(_with_factors(frame), temporary)
            else:
                _write_labelled(_with_factors(frame), temporary, suffix)
