"""Find the table among the rows of a text file or a worksheet."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

import pandas as pd

from muq.exceptions import MuqError
from muq.reading.delimited import Row
from muq.reading.messages import Messages
from muq.reading.missing import MISSING_WORDS
from muq.reading.summaries import summary_rows

ROW_NAMES = "row names"
_NUMERIC = re.compile(r"[-+−]?[\d.,]*\d[.,]?([eE][-+]?\d+)?")
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")
_NOTE = re.compile(r"(?i)[*†#]|(source|notes?|footnote)\b|\w[\w ]*: ")
_MEASURED = re.compile(r"[<>≤≥~=\s$€£-]*\d[\d.,]*\s*%?$")
_MOST_HEADERS = 3

Lines = int | Iterable[int] | None


@dataclass(frozen=True)
class Layout:
    """Where the table lies. None leaves a matter to be guessed."""

    header: int | None = None
    skip: set[int] | None = None
    footer: int | None = None

    @classmethod
    def of(cls, header: int | None, skip: Lines, footer: int | None) -> "Layout":
        lines = [] if skip is None else list(skip) if isinstance(skip, Iterable) else [skip]
        for name, value in (("header", header), ("footer", footer), *(("skip", n) for n in lines)):
            if value is not None and not (isinstance(value, Integral) and int(value) >= 0):
                raise MuqError(f"{name} is {value!r}. Give a whole number that is not negative.")
        return cls(header, None if skip is None else set(lines), footer)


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


def _further_headers(header: list[str], body: list[Row]) -> int:
    """How many first rows hold labels or units: words found nowhere else, above numbers."""
    if len(body) > 2 and any("ImportId" in cell for cell in body[1][1]):
        return 2  # Qualtrics
    below = [cells for _, cells in body[_MOST_HEADERS:200]]
    numeric = {}
    for j in range(len(header)):
        cells = [
            c.strip()
            for row in below
            for c in row[j : j + 1]
            if c.strip().lower() not in MISSING_WORDS
        ]
        if len(cells) > 2 and all(map(_NUMERIC.fullmatch, cells)):
            numeric[j] = cells
    for count, (_, cells) in enumerate(body[:_MOST_HEADERS]):
        own = _filled([cells[j] for j in numeric if j < len(cells)])
        if len(own) < 2 or not all(_words([c]) and not _MEASURED.match(c) for c in own):
            return count
    return _MOST_HEADERS if below else 0


def _is_footnote(cells: list[str], above: list[Row], width: int) -> bool:
    """Some words at the left, unlike anything in the column above them."""
    if not (
        width > 2
        and _words(cells[:1])
        and _words(cells) == len(_filled(cells)) <= max(1, width // 3)
    ):
        return False
    first, others = cells[0].strip(), [other[0] for _, other in above]
    if first in others:
        return False
    among_numbers = len(others) > 3 and _words(others) < len(_filled(others)) / 2
    if len(cells) < width or _NOTE.match(first) or among_numbers:
        return True
    return len(first) > 2 * max(map(len, others)) + 4 and " " in first


def _drop_footer(body: list[Row], width: int, messages: Messages) -> None:
    keep = "To keep every row, pass --footer 0."
    while len(body) > 1 and _is_footnote(body[-1][1], body[:-1], width):
        line, cells = body.pop()
        messages.notes.append(
            f"Line {line} ('{cells[0].strip()[:40]}') was skipped as a footnote. {keep}"
        )
    held, certain = summary_rows([cells for _, cells in body])
    if held:
        lines = " and ".join(
            f"line {line} holds the {what}"
            for (line, _), what in zip(body[-len(held) :], held, strict=True)
        )
        said = f"{lines[0].upper()}{lines[1:]} of the rows above"
        if certain:
            del body[-len(held) :]
            messages.warn("summary-rows", f"{said}: such summaries were left out. {keep}")
            return _drop_footer(body, width, messages)
    while len(body) > 1:
        line, cells = body[-1]
        label = next((j for j, cell in enumerate(cells) if _TOTAL.fullmatch(cell.strip())), None)
        if label is None or any(
            other[label : label + 1] == [cells[label]] for _, other in body[:-1]
        ):
            break
        messages.warn(
            "summary-rows",
            f"Line {line} is labelled '{cells[label]}', so it was left out as a summary. {keep}",
        )
        held = []
        body.pop()
    if held:
        messages.warn(
            "summary-rows",
            f"{said}, perhaps by chance. If these are no data, pass --footer {len(held)}.",
        )
    return None


def _header_and_body(rows: list[Row], layout: Layout, messages: Messages) -> tuple[Row, list[Row]]:
    kept = [row for row in rows if "".join(row[1]).strip() and row[0] not in (layout.skip or ())]
    if layout.header == 0 and kept:
        return (0, [f"V{j + 1}" for j in range(max(len(cells) for _, cells in kept))]), kept
    if len(kept) < 2:
        raise MuqError("The file holds no table. It needs a header line and rows of data.")
    lines = [line for line, _ in kept]
    if layout.header and layout.header not in lines:
        raise MuqError(f"Line {layout.header} is empty or skipped. Give the header's line, from 1.")
    start = lines.index(layout.header) if layout.header else _find_header(kept)
    (line, header), body = kept[start], kept[start + 1 :]
    if start and not layout.header:
        messages.notes.append(
            f"The header is line {line}; the text above it was skipped. Name another with --header."
        )
    further = _further_headers(header, body) if layout.skip is None else 0
    if further:
        messages.notes.append(
            f"The labels or units on line {' and '.join(str(n) for n, _ in body[:further])} were "
            "skipped as part of the header. To read them as data, pass --skip 0."
        )
    body = body[further:]
    again = [n for n, cells in body if cells == header] if len(header) > 1 else []
    if again and layout.skip is None:
        messages.notes.append(
            f"The header stands {len(again)} more time(s), first on line {again[0]}, and was "
            "skipped there. To read it as data, pass --skip 0."
        )
        body = [row for row in body if row[1] != header]
    return (line, [cell.strip() for cell in header]), body


def to_frame(rows: list[Row], layout: Layout, messages: Messages) -> pd.DataFrame:
    """A frame of text cells, indexed by line."""
    (header_line, header), body = _header_and_body(rows, layout, messages)
    if layout.footer is None and body:
        _drop_footer(body, len(header), messages)
    body = body[: max(len(body) - (layout.footer or 0), 0)]
    if not body:
        raise MuqError(f"There are no rows of data below the header on line {header_line}.")
    lines = {line for line, _ in body} | (layout.skip or set())
    empty = sum(body[0][0] < line < body[-1][0] and line not in lines for line, _ in rows)
    if empty:
        messages.notes.append(f"{empty} empty row(s) were skipped.")
    numeric = [
        name
        for name, cell in zip(header, body[0][1], strict=False)
        if _NUMERIC.fullmatch(cell.strip())
    ]
    if any(numeric) and not _words(numeric) and layout.header is None:
        raise MuqError(
            f"Line {header_line} holds numbers, not column names. If the file has no header, pass "
            f"--header 0; if these are the names, pass --header {header_line}."
        )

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
        messages.notes.append(
            "The header is one name short, as R writes it: the first column holds row names."
        )
    width = len(header)
    named = max(j for j, name in enumerate(header) if name) + 1
    short = [line for line, cells in body if len(cells) < named]
    if short:
        messages.warn(
            "short-rows",
            f"{len(short)} row(s) have fewer cells than the header, first on line {short[0]}. "
            "Their last cells were taken as missing; check that the file is not cut short.",
        )
    for line, cells in body:
        if len(cells) != width:
            if _filled(cells[width:]):
                raise MuqError(
                    f"Line {line} has {len(cells)} cells, and the header has {width}. Quote any "
                    "cell that contains the separator, or name the separator with --separator."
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
