"""The tables that ship with muq. `muq/datasets/README.md` gives their sources and terms."""

from pathlib import Path
from typing import TYPE_CHECKING

from muq.exceptions import require_choice

if TYPE_CHECKING:
    import pandas as pd

RESPONSES = {
    "airquality": "Ozone",
    "ozone": "y",
    "boston": "log.medv",
    "pima": "type",
    "warpbreaks": "breaks",
    "lung": "status",
    "brandsma": "lpo",
}


def path(name: str) -> Path:
    """Where a shipped table lies."""
    require_choice("dataset", name, RESPONSES)
    return Path(__file__).parent / f"{name}.csv"


def load(name: str) -> "pd.DataFrame":
    """A shipped table by its name."""
    import pandas as pd

    return pd.read_csv(path(name))


def ozone() -> "pd.DataFrame":
    """Los Angeles ozone (Breiman and Friedman 1985): 178 complete days, y and x4 to x10."""
    return load("ozone")


def masked_ozone() -> "pd.DataFrame":
    """Ozone with x_k, for k = 6 to 10, missing in every (k − 3)-th row: a fixed test case."""
    frame = ozone().astype(float)
    for k in range(6, 11):
        frame.loc[(frame.index + 1) % (k - 3) == 0, f"x{k}"] = float("nan")
    return frame


def boston() -> "pd.DataFrame":
    """Boston housing (Harrison and Rubinfeld 1978): 506 complete tracts, response log.medv.

    The column `black` encodes a racial assumption of the 1978 study. It is kept only to
    reproduce the paper.
    """
    return load("boston")


def airquality() -> "pd.DataFrame":
    """New York air quality in 1973 (Chambers et al. 1983): 153 days with 44 real missing cells."""
    return load("airquality")


def pima() -> "pd.DataFrame":
    """Diabetes (`type`) in 300 Pima women (Smith et al. 1988). The last 100 rows are incomplete."""
    return load("pima")


def warpbreaks() -> "pd.DataFrame":
    """Counts of `breaks` on 54 looms, by wool and tension (Tippett 1950). It is complete."""
    return load("warpbreaks")


def brandsma() -> "pd.DataFrame":
    """Language scores `lpo` of 4,106 pupils in 216 schools `sch` (Brandsma and Knuver 1989)."""
    return load("brandsma")


def lung() -> "pd.DataFrame":
    """Survival of 228 patients with lung cancer (Loprinzi et al. 1994); `status` 2 is death."""
    return load("lung")
