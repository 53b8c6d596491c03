import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "a": rng.normal(size=90),
            "b": rng.lognormal(0, 0.3, 90),
            "c": rng.normal(size=90),
            "site": rng.choice(["east", "north", "west"], 90),
        }
    )
    return frame.assign(y=2 * frame["a"] + 3 * (frame["site"] == "west") + rng.normal(size=90))


@pytest.fixture
def incomplete(table):
    table = table.copy()
    table.loc[:8, "a"], table.loc[7:14, "site"] = np.nan, None
    return table
