"""A table as LaTeX to \\input: floats that each fit an ordinary page."""

import textwrap
from collections.abc import Iterator

from muq.report.mathematics import as_plain, has_mathematics
from muq.report.tables import TextTable, escape_latex

_PAGE_CHARACTERS, _PAGE_LINES = 104, 38
_LONGEST = 40  # of a line in a cell
Row = list[list[str]]  # each cell's lines


def _wrapped(text: str, width: int, *, words: bool = False) -> list[str]:
    if has_mathematics(text):
        return [text]
    return textwrap.wrap(text, width, break_long_words=not words) or [""]


def _lines(table: TextTable) -> list[Row]:
    """The header first. A heading is about as wide as its column."""
    whole = [row for row in table.rows if len(row) == len(table.header)]
    widths = [max([8, *(len(row[j]) for row in whole)]) for j in range(len(table.header))]
    header = [
        _wrapped(name, min(width, _LONGEST), words=True)
        for name, width in zip(table.header, widths, strict=True)
    ]
    rows = ([_wrapped(c, _LONGEST if len(row) > 1 else 90) for c in row] for row in table.rows)
    return [header, *rows]


def _widths(table: TextTable) -> list[float]:
    whole = [row for row in _lines(table) if len(row) == len(table.header)]
    return [
        2 + max(len(as_plain(line)) for cell in column for line in cell)
        for column in zip(*whole, strict=True)
    ]


def _pages(rows: list[Row]) -> Iterator[list[Row]]:
    page, used = list[Row](), 0
    for row in rows:
        if used + max(map(len, row)) + 2 * (len(row) == 1) > _PAGE_LINES and page:
            yield page
            page, used = [], 0
        page, used = [*page, row], used + max(map(len, row))
    yield page


def _cell(lines: list[str], side: str, edge: str) -> str:
    text = r"\\".join(map(escape_latex, lines))
    return (
        text
        if len(lines) == 1
        else rf"\begin{{tabular}}[{edge}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"
    )


def _line(row: Row, sides: str, edge: str) -> str:
    if len(row) < len(sides):
        text = _cell(row[0], "l", edge)
        return rf"\midrule \multicolumn{{{len(sides)}}}{{l}}{{\itshape {text}}} \\"
    return " & ".join(_cell(c, side, edge) for c, side in zip(row, sides, strict=True)) + r" \\"


def fragment(table: TextTable, label: str) -> str:
    """A part that is still too wide is scaled down."""
    parts = table.parts(_widths(table), _PAGE_CHARACTERS)
    pages = [
        (part, header, page)
        for part, (header, *rows) in zip(parts, map(_lines, parts), strict=True)
        for page in _pages(rows)
    ]
    text = [rf"% Needs \usepackage{{{table.packages},graphicx}}."]
    for k, (part, header, page) in enumerate(pages):
        caption = rf"\caption{{{escape_latex(table.caption)}}}\label{{{label}}}"
        text += [
            r"\begin{table}[tbp]\centering",
            rf"Table~\ref{{{label}}}, continued.\par" if k else caption,
            r"\smallskip\footnotesize\setlength{\tabcolsep}{3pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{part.sides}}}\toprule",
            *part.latex_spans(),
            _line(header, part.sides, "b") + r" \midrule",
            *(_line(row, part.sides, "t") for row in page),
            r"\bottomrule\end{tabular}}",
            r"\end{table}" + (r"\clearpage" if k % 8 == 7 else ""),
        ]
    return "\n".join(text) + "\n"
