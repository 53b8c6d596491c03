"""The look of every figure."""

import functools
import io
import itertools
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure

from muq.inference.methods import METHODS
from muq.report.mathematics import as_plain, converted, has_mathematics, in_dollars
from muq.report.tables import in_ascii

PAGE_WIDTH = 7.0  # inches: the text width of a journal page
_SPARE_COLOURS = [
    "#CC79A7",
    "#56B4E9",
    "#8C6D31",
    "#666666",
    "#0072B2",
    "#EDB120",
    "#117733",
    "#332288",
]
# The first comes with Matplotlib. The others lend it the scripts that it lacks, if they are there.
_FAMILIES = (
    *("DejaVu Sans", "Noto Sans CJK JP", "Noto Sans CJK SC", "Source Han Sans", "Hiragino Sans"),
    *("PingFang SC", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "WenQuanYi Zen Hei"),
)
_SETTINGS: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}


@contextmanager
def styled(*, mathematics: bool = False) -> Iterator[None]:
    """With `mathematics`, every text from a user must pass through `typeset`."""
    own = {"font.family": _fonts()[0], "text.parse_math": mathematics}
    with matplotlib.rc_context(_SETTINGS | own), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class _Figure(Figure):
    """Shows in a notebook without pyplot, which muq never imports."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=110)


def new_figure(height: float, width: float = PAGE_WIDTH) -> Figure:
    return _Figure(figsize=(width, min(height, 60)), layout="constrained")


def colours_for(methods: Sequence[str]) -> dict[str, str]:
    taken = {METHODS[name].colour for name in methods if name in METHODS}
    spare = itertools.cycle(colour for colour in _SPARE_COLOURS if colour not in taken)
    return {name: METHODS[name].colour if name in METHODS else next(spare) for name in methods}


def shades_of(colour: str) -> Colormap:
    """From white through `colour` to black, darkening at one rate whatever the colour."""
    darkness = 1 - float(np.dot(to_rgb(colour), (0.299, 0.587, 0.114)))
    return LinearSegmentedColormap.from_list(
        colour, [(0, "white"), (min(darkness, 0.99), colour), (1, "black")]
    )


@functools.cache
def _fonts() -> tuple[list[str], frozenset[int]]:
    """The families to draw with, in order, and the characters that they have between them."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    names = [name for name in _FAMILIES if name in installed]
    return names, frozenset(
        c for n in names for c in font_manager.get_font(font_manager.findfont(n)).get_charmap()
    )


def _drawable(text: str) -> str:
    return "".join(one if ord(one) in _fonts()[1] else in_ascii(one) for one in text)


def short(name: str, length: int = 32) -> str:
    """Cut in the middle, since names often differ only at their ends; and never drawn as boxes."""
    name = _drawable(" ".join(name.split()))
    head = (length - 1) // 2
    return name if len(name) <= length else f"{name[:head]}…{name[head + 1 - length :]}"


def typeset(label: str, length: int = 32) -> str:
    """The same for a label, whose mathematics is kept. A name such as $a_b stays text."""
    if not has_mathematics(label) or len(as_plain(label)) > length:
        return short(as_plain(label), length).replace("$", r"\$")
    return converted(
        label,
        lambda text: _drawable(text).replace("$", r"\$"),
        lambda tex: in_dollars(re.sub(r"(?<=[A-Za-z]) (?=[A-Za-z])", "{}", tex).replace(" ", "")),
    )


def wrapped(label: str, length: int) -> str:
    """A label from `typeset`, in lines of about this length. Its mathematics has no spaces."""
    return textwrap.fill(label, max(length, 1), break_long_words=False, break_on_hyphens=False)


def _where_they_part(names: list[str]) -> int:
    """The start of the first word that is not the same in all."""
    shared = next((i for i, at in enumerate(zip(*names, strict=False)) if len(set(at)) > 1), 0)
    return names[0].rfind(" ", 0, shared) + 1 or max(shared - 4, 0)


def distinct_labels(names: Iterable[str], length: int = 32) -> list[str]:
    """Short ones. Those that would be equal show where they differ, or else get a number."""
    names = list(map(str, names))
    labels = [short(name, length) for name in names]
    for label in {label for label in labels if labels.count(label) > 1}:
        alike = [i for i, one in enumerate(labels) if one == label]
        start = _where_they_part([names[i] for i in alike])
        own = [
            short(("…" if start else "") + names[i][start:][: length - 2], length) for i in alike
        ]
        for k, i in enumerate(alike):
            labels[i] = own[k] if len(set(own)) == len(own) else f"{label} ({k + 1})"
    return labels


def render(figure: Figure, kind: str, dpi: int = 200, *, mathematics: bool = False) -> bytes:
    """As `png` or `pdf`, without a date inside."""
    buffer = io.BytesIO()
    with styled(mathematics=mathematics):
        figure.savefig(
            buffer, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else None
        )
    return buffer.getvalue()
