"""A table of text cells, as Markdown or LaTeX. Pages render it from a template."""

import math
import re
import sys
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from muq.exceptions import number

_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "−": "$-$",
    "′": "$'$",
    "∝": r"$\propto$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "★": r"$\star$",
    "∞": r"$\infty$",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)")
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΦΨΩ"


def in_ascii(character: str) -> str:
    """Transliterated, or else by its code point."""
    from anyascii import anyascii

    spelt = anyascii(character) if character > "~" else ""
    return spelt or f"[U+{ord(character):04X}]"


def for_console(text: str) -> str:
    """With the characters that standard output cannot take transliterated."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = [one for one in set(text) if not one.encode(encoding, "ignore")]
    return text.translate({ord(one): in_ascii(one) for one in lacking})


def with_messages(parts: list[str], notes: list[str], warnings: Sequence[str]) -> str:
    messages = [
        "\n".join(f"{kind}: {line}" for line in lines)
        for kind, lines in (("Note", notes), ("Warning", warnings))
        if lines
    ]
    return "\n\n".join([*parts, *messages])


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    greek = _GREEK.fullmatch(unicodedata.name(character, ""))
    if greek and (character in _GREEK_CAPITALS or (greek[1] == "SMALL" and greek[2] != "OMICRON")):
        name = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if greek[1] == 'CAPITAL' else name}$"
    # pdfLaTeX stops at a character outside its Latin fonts, so the others are transliterated.
    latin = (
        " " <= character <= "~"
        or ("\xa1" <= character <= "ž" and character not in "Ħħĸ\u013fŀŉŦŧ")
        or character in "–—‘’“”„‰…€"
    )
    return character if latin else escape_latex(in_ascii(character))


def escape_latex(text: str) -> str:
    return "".join(map(_latex_character, text))


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]|$~<>&]|(?<!\w)_|_(?!\w))", r"\\\1", text).replace("\n", " ")


def with_error(value: float, error: float, digits: int = 3) -> str:
    return f"{number(value, digits)} ({number(error, digits)})" if math.isfinite(value) else "–"


@dataclass
class TextTable:
    caption: str
    header: list[str]
    rows: list[list[str]]  # a row of one cell heads the rows below it
    text_columns: int = 1  # the leading columns, which are aligned left
    spans: list[tuple[str, int]] = field(default_factory=list)  # headings over runs of columns

    @classmethod
    def of(cls, caption: str, frame: pd.DataFrame, text_columns: int = 1) -> "TextTable":
        return cls(
            caption,
            [str(name) for name in frame.columns],
            frame.astype(object).map(str).to_numpy().tolist(),
            text_columns,
        )

    def text(self) -> str:
        """For a terminal, which must not receive control characters."""
        rows = [
            [re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", cell) for cell in row]
            for row in [self.header, *self.rows]
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        aligned = (
            [
                cell.ljust(widths[j])
                if j < self.text_columns or self.header[j] == "terms"
                else cell.rjust(widths[j])
                for j, cell in enumerate(row)
            ]
            for row in rows
        )
        return "\n".join([self.caption, *("  " + "  ".join(row).rstrip() for row in aligned)])

    def markdown(self) -> str:
        above = [title for title, count in self.spans for _ in range(count)] or [""] * len(
            self.header
        )
        header = [
            f"{title}: {name}" if title else name
            for title, name in zip(above, self.header, strict=True)
        ]
        rule = ["---" if j < self.text_columns else "---:" for j in range(len(header))]
        rows = [[escape_markdown(cell) for cell in row] for row in [header, *self.rows]]
        rows = [
            [f"**{row[0]}**", *[""] * (len(header) - 1)] if len(row) < len(header) else row
            for row in rows
        ]
        return f"{escape_markdown(self.caption)}\n\n" + "".join(
            f"| {' | '.join(row)} |\n" for row in [rows[0], rule, *rows[1:]]
        )

    def latex(self) -> str:
        """A whole document, on a page as wide as the table needs."""
        count = len(self.header)
        full = [row for row in [self.header, *self.rows] if len(row) == count]
        width = max(
            21.0, 4 + sum(0.17 * max(map(len, column)) + 0.3 for column in zip(*full, strict=True))
        )

        def line(row: list[str]) -> str:
            if len(row) < count:
                return (
                    rf"\midrule \multicolumn{{{count}}}{{l}}{{\itshape {escape_latex(row[0])}}} \\*"
                )
            return " & ".join(map(escape_latex, row)) + r" \\"

        spans = " & ".join(
            rf"\multicolumn{{{n}}}{{c}}{{{escape_latex(title)}}}" for title, n in self.spans
        )
        lines = [
            r"\documentclass{article}",
            r"\usepackage[T1]{fontenc}",
            rf"\usepackage[paperwidth={width:.0f}cm,paperheight=29.7cm,margin=2cm]{{geometry}}",
            r"\usepackage{booktabs,longtable}",
            r"\setlength{\tabcolsep}{4pt}\setlength{\LTcapwidth}{\textwidth}",
            r"\begin{document}\small",
            rf"\begin{{longtable}}{{{'l' * self.text_columns}{'r' * (count - self.text_columns)}}}",
            rf"\caption*{{{escape_latex(self.caption)}}} \\ \toprule",
            *([spans + r" \\"] if spans else []),
            line(self.header) + r" \midrule \endhead",
            *map(line, self.rows),
            r"\bottomrule",
            r"\end{longtable}",
            r"\end{document}",
        ]
        return "\n".join(lines) + "\n"
