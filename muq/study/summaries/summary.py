"""Performance measures with their Monte Carlo standard errors, summed block by block."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from muq.inference.arrays import Array
from muq.study.summaries.header import Header
from muq.study.summaries.results import Block, mean_ignoring_nan


class Moments:
    """A running count, mean and sum of squares over the first axis, ignoring NaN."""

    def __init__(self) -> None:
        self.count: Any = 0
        self._mean: Any = 0.0
        self._squares: Any = 0.0

    def add(self, values: Array) -> "Moments":
        count, mean = (~np.isnan(values)).sum(axis=0), np.nan_to_num(mean_ignoring_nan(values, 0))
        share, gap = count / np.maximum(self.count + count, 1), mean - self._mean
        self._squares = (
            self._squares + np.nansum((values - mean) ** 2, axis=0) + gap**2 * self.count * share
        )
        self._mean, self.count = self._mean + share * gap, self.count + count
        return self

    @property
    def mean(self) -> Any:
        return np.where(self.count, self._mean, np.nan)

    @property
    def sd(self) -> Any:
        return np.sqrt(self._squares / np.where(self.count > 1, self.count - 1, np.nan))

    @property
    def mcse(self) -> Any:
        return self.sd / np.sqrt(np.maximum(self.count, 1))

    def columns(self, name: str, power: float = 1.0) -> dict[str, Array]:
        """The mean to the given power, and its error by the delta method."""
        defined = self.mean > 0 if power != 1 else ~np.isnan(self.mean)
        base = np.where(defined, self.mean, np.nan)
        rest = self.mean if power > 0 else np.nan
        return {
            name: np.where(defined, base**power, rest),
            f"{name}_mcse": np.where(defined, np.abs(power * base ** (power - 1)), rest)
            * self.mcse,
        }


@dataclass(frozen=True, eq=False)
class Summary:
    performance: pd.DataFrame  # by scenario and method
    by_term: pd.DataFrame  # by scenario, method and term
    speed: pd.DataFrame  # by scenario and method; the only table that differs between runs
    failures: pd.DataFrame  # by scenario, method and reason
    first: Block  # the replicates that figures and claims use: all, unless there are very many


def summarise(blocks: Iterable[Block], true_terms: list[str]) -> Summary:
    moments: dict[str, Moments] = defaultdict(Moments)
    reasons: Counter[tuple[int, int, str]] = Counter()
    first = None
    for block in blocks:
        first, error = first or block, block.error
        reasons += block.reasons
        measures = {
            "value": block.value,
            "error": error,
            "squared_error": error**2,
            "bias": mean_ignoring_nan(error, -1),
            "mse": mean_ignoring_nan(error**2, -1),
            "agreement": block.agreement(),
            "agreement_highest": block.agreement(highest=True),
            "snr": block.snr(true_terms),
            "seed_variance": mean_ignoring_nan(
                (block.value - block.columns["value_second_seed"]) ** 2 / 2, -1
            ),
            "failed": 1.0 * block.failed,
            **{
                name: block.columns[name]
                for name in (
                    "effective_draws",
                    "warned",
                    "missing_cells",
                    "missing_rows",
                    "seconds",
                )
            },
        }
        for name, values in measures.items():
            moments[name].add(values)
    assert first is not None
    about = first.about
    failed, warned = (
        np.rint(moments[name].mean * about.replicates).astype(int) for name in ("failed", "warned")
    )
    counts = {"analysed": about.replicates - failed, "failed": failed}
    performance = (
        counts
        | {"warned": warned}
        | moments["bias"].columns("bias")
        | moments["mse"].columns("rmse", 0.5)
    )
    performance |= moments["seed_variance"].columns("seed_sd", 0.5)
    for name in (
        "agreement",
        "agreement_highest",
        "snr",
        "effective_draws",
        "missing_cells",
        "missing_rows",
    ):
        performance |= moments[name].columns(name)
    by_term = (
        {name: values[..., None] for name, values in counts.items()}
        | moments["value"].columns("mean")
        | {"sd": moments["value"].sd}
    )
    by_term |= moments["error"].columns("bias") | moments["squared_error"].columns("rmse", 0.5)
    speed = moments["seconds"].columns("seconds")
    for name, source in (("accuracy_per_second", "mse"), ("efficiency", "seed_variance")):
        speed |= {
            key: values / speed["seconds"]
            for key, values in moments[source].columns(name, -1).items()
        }
    failures = [
        about.scenarios[s].factors | {"method": about.methods[m], "reason": reason, "failed": count}
        for (s, m, reason), count in sorted(reasons.items())
    ]
    return Summary(
        _tidy(about, performance),
        _tidy(about, by_term),
        _tidy(about, speed),
        pd.DataFrame(failures, columns=[*about.grid, "method", "reason", "failed"]),
        first,
    )


def _tidy(about: Header, columns: dict[str, Array]) -> pd.DataFrame:
    """From arrays (scenario, method[, term]) to rows."""
    arrays = np.broadcast_arrays(*columns.values())
    s, m, *t = np.indices(arrays[0].shape).reshape(arrays[0].ndim, -1)
    scenarios = about.scenarios
    keys = {name: [scenarios[i].factors[name] for i in s] for name in about.grid} | {
        "method": np.array(about.methods)[m]
    }
    if t:
        keys["term"] = np.array(about.terms)[t[0]]
    frame = pd.DataFrame(
        keys | {name: values.ravel() for name, values in zip(columns, arrays, strict=True)}
    )
    return (
        frame[[term in scenarios[i].terms for i, term in zip(s, frame["term"], strict=True)]]
        if t
        else frame
    )
