"""The look of every figure."""

import io
import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure

from muq.inference.methods import METHODS

PAGE_WIDTH = 7.0  # inches: the text width of a journal page
_SPARE_COLOURS = ["#CC79A7", "#56B4E9", "#8C6D31", "#000000"]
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
    # A name such as $a_b is text, not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class _Figure(Figure):
    """Shows in a notebook without pyplot, which muq never imports."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=110)


def new_figure(height: float, width: float = PAGE_WIDTH) -> Figure:
    return _Figure(figsize=(width, min(height, 60)), layout="constrained")


def colours_for(methods: Sequence[str]) -> dict[str, str]:
    spare = itertools.cycle(_SPARE_COLOURS)
    return {name: METHODS[name].colour if name in METHODS else next(spare) for name in methods}


def shades_of(colour: str) -> Colormap:
    """From white through `colour` to black, darkening at one rate whatever the colour."""
    darkness = 1 - float(np.dot(to_rgb(colour), (0.299, 0.587, 0.114)))
    return LinearSegmentedColormap.from_list(
        colour, [(0, "white"), (min(darkness, 0.99), colour), (1, "black")]
    )


def short(name: str, length: int = 32) -> str:
    return name if len(name) <= length else name[: length - 1] + "…"


def render(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    """As `png` or `pdf`, without a date inside."""
    buffer = io.BytesIO()
    with styled():
        figure.savefig(
            buffer, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else None
        )
    return buffer.getvalue()
