"""An analysis of one's own, for any imputer."""

import pandas as pd
from numpy.random import Generator


def spearman(table: pd.DataFrame, rng: Generator) -> dict[str, float]:
    """With the standard error of Bonett and Wright (2000)."""
    r = table["a"].rank().corr(table["b"].rank())
    return {"estimate": r, "se": (1 - r**2) * ((1 + r**2 / 2) / (len(table) - 3)) ** 0.5}
