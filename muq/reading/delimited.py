"""Cut a text file into rows of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path

from muq.exceptions import MuqError
from muq.reading.cells import is_number
from muq.reading.containers import FORMATS
from muq.reading.limits import require_bytes, require_size
from muq.reading.messages import Messages

Row = tuple[int, list[str]]  # the line number and the cells

# In order of preference: a decimal comma can make commas look like separators, but not the reverse.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(content: bytes, encoding: str | None, messages: Messages) -> tuple[str, str]:
    """The text and the name of its encoding."""
    head = content[:2000]
    chosen = encoding or next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if not chosen and head.count(0) > len(head) / 4:
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise MuqError(
            f"Unknown encoding '{encoding}'. Use a name such as utf-8 or cp1250."
        ) from None
    except UnicodeError as error:
        if chosen:
            raise MuqError(
                f"The file is not valid {chosen}. Name its encoding with --encoding."
            ) from None
        lenient = content.decode("utf-8", "replace")
        if (
            len(re.findall("[^\0-\x7f]", lenient)) > 2 * lenient.count("\ufffd")
            and b"\0" not in head
        ):
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise MuqError(
                f"The file is UTF-8 but for some bytes, first on line {line}. Retype that line, "
                "or name another encoding with --encoding."
            ) from None
        chosen = "Windows-1252"
        # Latin-1 takes the five bytes that Windows-1252 lacks, so distinct labels stay distinct.
        table = {
            byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)
        }
        text = content.decode("latin-1").translate(table)
        messages.warn(
            "encoding",
            "The file is not UTF-8, so it was read as Windows-1252. If names look wrong, "
            "name its code page with --encoding, such as cp1250 or cp1251.",
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise MuqError(
            f"This is not a text table, nor any format that muq knows. Save it as {FORMATS}."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), chosen or "UTF-8"


def _swallows_rows(cells: list[str], separator: str, width: int) -> bool:
    """Whether a cell's later lines look like rows of the table, and not like a remark."""
    for cell in (cell for cell in cells if "\n" in cell):
        lines = [line.split(separator) for line in cell.split("\n")[1:] if line]
        rows = [line for line in lines if len(line) >= min(width, 3) and any(map(is_number, line))]
        if lines and (len(cells) < width or 2 * len(rows) > len(lines)):
            return True
    return False


def _rows(text: str, separator: str) -> Iterator[Row]:
    lines = io.StringIO(text)
    source = (line.strip(" \n") + "\n" for line in lines) if separator == " " else lines
    # The module's limit on a value, 131,072 characters, can be raised only for the whole process.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    line, width = 1, 0
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator, width or len(cells)):
                raise csv.Error
            yield line, cells
            line, width = reader.line_num + 1, len(cells) or width
    except csv.Error:
        raise MuqError(
            f"A quotation mark on line {line} is never closed. Close or remove it."
        ) from None


def _aligned(text: str, rows: list[Row]) -> list[Row]:
    """Spaces do not mark an empty cell, so place a short row's cells by where they stand."""
    lines, width = text.split("\n"), Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    full = [line for line, cells in rows if len(cells) == width]
    short = [(line, cells) for line, cells in rows if 0 < len(cells) < width and line > full[0]]

    def spans(line: int) -> list[tuple[int, int]]:
        return [found.span() for found in re.finditer(r'"[^"]*"|\S+', lines[line - 1])]

    known = [one for one in map(spans, full if short else []) if len(one) == width]
    reach = [(min(a for a, _ in one), max(b for _, b in one)) for one in zip(*known, strict=True)]
    lined_up = len(known) > 2 and all(one[1] < after[0] for one, after in pairwise(reach))
    for line, cells in short:
        places = [
            [j for j, (a, b) in enumerate(reach) if a < end and start < b]
            for start, end in spans(line)
        ]
        if lined_up and len({one[0] for one in places if len(one) == 1}) == len(places) == len(
            cells
        ):
            placed = {one[0]: cell for one, cell in zip(places, cells, strict=True)}
            cells[:] = [placed.get(j, "") for j in range(width)]
        elif line < full[-1] or is_number(cells[0]):
            raise MuqError(
                f"Line {line} has {len(cells)} of {width} cells, and spaces do not show which is "
                "missing. Write NA in the gap, or save the table with commas."
            )
    return rows


def _consistency(text: str, separator: str) -> float:
    """The share of the first lines that this separator cuts into the usual number of cells."""
    try:
        rows = [cells for _, cells in islice(_rows(text, separator), 200) if any(cells)]
    except MuqError:
        rows = [line.split(separator) for line in text.split("\n")[:200] if line]
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    # Spaces also stand inside titles, dates and labels, so they count only as a last resort.
    return 0.0 if width < 2 else count / len(rows) * (0.4 if separator == " " else 1)


def split(text: str, separator: str | None, first: int | None = None) -> tuple[list[Row], str]:
    """The rows from the line `first` on, and the separator that was used."""
    if first:
        text = "\n" * min(first - 1, len(text)) + "".join(text.split("\n", first - 1)[first - 1 :])
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text)
    if declared:
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    separator = {"\\t": "\t", "tab": "\t"}.get(separator or "", separator)
    if separator is None:
        head = text[:1_000_000]
        separator = max(SEPARATORS, key=lambda candidate: _consistency(head, candidate))
    if len(separator) != 1 or separator in '"\n':
        raise MuqError(f"Cannot separate cells by '{separator}'. Give one character, or 'tab'.")
    widths = sorted(len(cells) for _, cells in islice(_rows(text, separator), 20)) or [0]
    require_size(text.count("\n") - 1, widths[len(widths) // 2])
    rows = list(_rows(text, separator))
    return _aligned(text, rows) if separator == " " and rows else rows, separator


def read_text(path: str | Path) -> str:
    """A small text file in any usual encoding."""
    try:
        require_bytes(Path(path).stat().st_size)
        return decode(Path(path).read_bytes(), None, Messages())[0]
    except OSError as error:
        raise MuqError(f"Cannot read the file: {error.strerror}. Check its path.") from None


def read_rows(path: str | Path) -> list[list[str]]:
    """The cells of a text file's rows, other than the empty ones."""
    return [cells for _, cells in split(read_text(path), None)[0] if any(cells)]
