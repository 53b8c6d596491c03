"""Render self-contained HTML. Everything that a template prints is escaped."""

import base64
import functools
import unicodedata
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from muq import __version__
from muq.report.mathematics import as_html, as_plain, has_mathematics
from muq.report.tables import TextTable

_WIDEST = 66  # of a table in ems, so that it prints legibly on A4
_UNBROKEN, _LONGEST_WORD = 16, 24  # characters of a cell


def _ems(text: str) -> float:
    """In a wide font, with some to spare."""
    return sum(
        0.38
        if one in " .,:;()ijl"
        else 1.0
        if one in "MWmw%∞" or unicodedata.east_asian_width(one) == "W"
        else 0.78
        if one.isupper() or one == "−"
        else 0.65
        for one in text
    )


def _least(text: str, unbroken: int) -> float:
    """The width below which a cell cannot wrap."""
    text = as_plain(text)
    if len(text) <= unbroken:
        return _ems(text)
    return max(_ems(text[:unbroken]), *(_ems(word[:_LONGEST_WORD]) for word in text.split(" ")))


def _widths(table: TextTable) -> list[float]:
    rows = [row for row in table.rows if len(row) == len(table.header)]
    return [
        1.0
        + max(
            1.15 * _least(name, 0),
            0,
            *(
                _least(cell, _UNBROKEN if table.is_text(j) else len(cell))
                for cell in {row[j] for row in rows}
            ),
        )
        for j, name in enumerate(table.header)
    ]


def _parts(table: TextTable) -> list[tuple[TextTable, int]]:
    """Each with the width that it needs."""
    return [(one, round(sum(_widths(one)) + 1)) for one in table.parts(_widths(table), _WIDEST)]


def rows_in_view(table: TextTable) -> int:
    """With the headings, over all of its parts."""
    return len(_parts(table)) * (len(table.rows) + 2)


def _typeset(value: Any) -> Any:
    return Markup(as_html(value)) if type(value) is str and has_mathematics(value) else value


@functools.cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("muq.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_typeset,
    )
    environment.filters |= {"plain": as_plain, "parts": _parts, "thousands": "{:,}".format}
    environment.globals |= {"UNBROKEN": _UNBROKEN, "WIDTHS": (24, 32, 40, 50, 60, 72, 90)}
    return environment


def render_page(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **values)


def data_url(content: bytes, kind: str = "image/png") -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
