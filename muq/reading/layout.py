"""Find the table among the rows of a text file or a worksheet."""

import re
from collections import Counter

import pandas as pd

from muq.exceptions import MuqError
from muq.reading.delimited import Row
from muq.reading.remarks import Remarks
from muq.reading.values import MISSING_WORDS

ROW_NAMES = "row names"
_NUMERIC = re.compile(r"[-+−]?[\d.,]*\d[.,]?([eE][-+]?\d+)?")
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _words(cells: list[str]) -> int:
    return sum(
        not _NUMERIC.fullmatch(cell) and cell.lower() not in MISSING_WORDS
        for cell in _filled(cells)
    )


def _find_header(rows: list[Row]) -> int:
    """The first row that is about as full as the table, unless a fuller row of names follows."""
    width = max(len(_filled(cells)) for _, cells in rows[len(rows[:200]) // 2 : 200])
    header = None
    for index, (_, cells) in enumerate(rows[:100]):
        filled = len(_filled(cells))
        if header is None:
            comment = cells[0].startswith("#") and (
                len(cells) != len(rows[-1][1]) or filled < width
            )
            if filled >= max(min(2, width), 0.6 * width) and not comment:
                header = index
        elif _words(cells) == filled > _words(rows[header][1]) and filled >= 0.6 * width:
            header = index
        elif filled >= 0.6 * width:
            break
    return header or 0


def _drop_footer(body: list[Row], width: int, remarks: Remarks) -> None:
    while len(body) > 1:
        line, cells = body[-1]
        filled = _filled(cells)
        label = next((j for j, cell in enumerate(cells) if _TOTAL.fullmatch(cell.strip())), None)
        if label is not None and all(
            other[label : label + 1] != [cells[label]] for _, other in body[:-1]
        ):
            remarks.warnings.append(
                f"Line {line} is labelled '{cells[label]}', so it was left out as a summary."
            )
        elif (
            width > 2
            and _words(cells[:1])
            and _words(cells) == len(filled) <= max(1, width // 3)
            and all(other[0] != cells[0] for _, other in body[:-1])
        ):
            remarks.notes.append(f"Line {line} ('{filled[0][:40]}') was skipped as a footnote.")
        else:
            return
        body.pop()


def to_frame(rows: list[Row], remarks: Remarks) -> pd.DataFrame:
    """A frame of text cells, indexed by line."""
    kept = [row for row in rows if "".join(row[1]).strip()]
    if len(kept) < 2:
        raise MuqError("The file holds no table. It needs a header line and rows of data.")
    start = _find_header(kept)
    (header_line, header), body = kept[start], kept[start + 1 :]
    header = [cell.strip() for cell in header]
    if start:
        remarks.notes.append(f"The header is line {header_line}; the text above it was skipped.")
    _drop_footer(body, len(header), remarks)
    if not body:
        raise MuqError(f"There are no rows of data below the header on line {header_line}.")
    empty = sum(header_line < line < body[-1][0] for line, _ in rows) + 1 - len(body)
    if empty:
        remarks.notes.append(f"{empty} empty row(s) were skipped.")
    numeric = [
        name
        for name, cell in zip(header, body[0][1], strict=False)
        if _NUMERIC.fullmatch(cell.strip())
    ]
    if any(numeric) and not _words(numeric):
        raise MuqError(f"Line {header_line} holds numbers, not column names. Add a header line.")

    usual = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    if usual == len(header) + 1 and any(
        cells[-1].strip() for _, cells in body if len(cells) == usual
    ):
        if len({cells[0] for _, cells in body}) < len(body):
            raise MuqError(
                f"The header on line {header_line} has {len(header)} names for {usual} columns. "
                "Name every column."
            )
        header = ["", *header]
        remarks.notes.append(
            "The header is one name short, as R writes it: the first column holds row names."
        )
    width = len(header)
    named = max(j for j, name in enumerate(header) if name) + 1
    short = [line for line, cells in body if len(cells) < named]
    if short:
        remarks.warnings.append(
            f"{len(short)} row(s) have fewer cells than the header, first on line {short[0]}. "
            "Their last "
            "cells were taken as missing; check that the file is not cut short."
        )
    for line, cells in body:
        if len(cells) != width:
            if _filled(cells[width:]):
                raise MuqError(
                    f"Line {line} has {len(cells)} cells, and the header has {width}. "
                    "Quote any cell that contains the separator, or name the separator with "
                    "--separator."
                )
            cells[width:] = []
            cells += [""] * (width - len(cells))
    frame = pd.DataFrame(
        [cells for _, cells in body],
        index=pd.Index([line for line, _ in body], name="line"),
        dtype=object,
    )
    used = [j for j, name in enumerate(header) if name or "".join(frame[j]).strip()]
    names = [header[j] or (ROW_NAMES if j == used[0] else f"unnamed column {j + 1}") for j in used]
    return frame[used].set_axis(names, axis=1)
