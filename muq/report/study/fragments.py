"""A table as LaTeX to \\input: floats that each fit an ordinary page."""

import textwrap
from collections.abc import Iterator

from muq.report.tables import TextTable, escape_latex

_PAGE_CHARACTERS, _PAGE_LINES = 104, 38
_LONGEST = 40  # of a line in a cell


def _lines(table: TextTable) -> list[list[list[str]]]:
    """Each cell's lines, the header first. A heading is about as wide as its column."""
    whole = [row for row in table.rows if len(row) == len(table.header)]
    widths = [max([8, *(len(row[j]) for row in whole)]) for j in range(len(table.header))]
    header = [
        textwrap.wrap(name, min(width, _LONGEST), break_long_words=False) or [""]
        for name, width in zip(table.header, widths, strict=True)
    ]
    wrapped = [
        [textwrap.wrap(cell, _LONGEST if len(row) > 1 else 90) or [""] for cell in row]
        for row in table.rows
    ]
    return [header, *wrapped]


def _column_groups(table: TextTable, lines: list[list[list[str]]]) -> Iterator[list[int]]:
    """Each repeats the leading columns. A table with spans stays in one piece."""
    whole = [row for row in lines if len(row) == len(table.header)]
    widths = [
        2 + max(len(line) for cell in column for line in cell)
        for column in zip(*whole, strict=True)
    ]
    group = keys = list(range(table.text_columns))
    for j in range(len(keys), len(widths)):
        if (
            sum(widths[k] for k in (*group, j)) > _PAGE_CHARACTERS
            and group != keys
            and not table.spans
        ):
            yield group
            group = keys
        group = [*group, j]
    yield group


def _pages(rows: list[list[list[str]]]) -> Iterator[list[list[list[str]]]]:
    page, used = list[list[list[str]]](), 0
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


def fragment(table: TextTable, label: str) -> str:
    """A part that is still too wide is scaled down."""
    header, *rows = lines = _lines(table)
    spans = " & ".join(
        rf"\multicolumn{{{n}}}{{c}}{{{escape_latex(title)}}}" for title, n in table.spans
    )
    parts = [(group, page) for group in _column_groups(table, lines) for page in _pages(rows)]
    text = [r"% Needs \usepackage{booktabs,graphicx}."]
    for k, (group, page) in enumerate(parts):
        sides = ["l" if j < table.text_columns else "r" for j in group]

        def line(
            row: list[list[str]], edge: str, group: list[int] = group, sides: list[str] = sides
        ) -> str:
            if len(row) < len(header):
                return (
                    rf"\midrule "
                    rf"\multicolumn{{{len(group)}}}{{l}}{{\itshape {_cell(row[0], 'l', edge)}}} \\"
                )
            return (
                " & ".join(_cell(row[j], side, edge) for j, side in zip(group, sides, strict=True))
                + r" \\"
            )

        caption = rf"\caption{{{escape_latex(table.caption)}}}\label{{{label}}}"
        text += [
            r"\begin{table}[tbp]\centering",
            rf"Table~\ref{{{label}}}, continued.\par" if k else caption,
            r"\smallskip\footnotesize\setlength{\tabcolsep}{3pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{''.join(sides)}}}\toprule",
            *([spans + r" \\"] if spans else []),
            line(header, "b") + r" \midrule",
            *(line(row, "t") for row in page),
            r"\bottomrule\end{tabular}}",
            r"\end{table}" + (r"\clearpage" if k % 8 == 7 else ""),
        ]
    return "\n".join(text) + "\n"
