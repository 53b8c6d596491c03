"""Open a saved fit."""

from pathlib import Path

from muq.results.saved import read_fit
from muq.results.selection import Selection


def load(path: str | Path) -> Selection:
    """The result that `Selection.save` wrote to a .muq file.

    It prints, plots, predicts and completes as the original did. The file holds only data, so
    loading it runs no code. That includes the whole table: share it only as you would that.
    """
    return read_fit(path, Selection)
