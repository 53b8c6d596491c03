"""Performance measures with their Monte Carlo standard errors, summed block by block."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from muq.inference.numerics.arrays import Array
from muq.study.summaries.header import Header
from muq.study.summaries.measures import (
    EFFICIENCY,
    MEASURES,
    Requirement,
    measure,
    needing,
    of_numbers,
)
from muq.study.summaries.moments import Moments, mean_ignoring_nan
from muq.study.summaries.results import Block, beside, truth_error

COUNT = "_count"  # ends the name of a column that counts the replicates behind a measure
_PERFORMANCE = (
    *("bias", "rmse", "seed_sd", "agreement", "agreement_highest", "snr"),
    *("effective_draws", "missing_cells", "missing_rows"),
)
SELECTION = (
    "sensitivity",
    "specificity",
    "fdr",
    "exact_model",
    "model_size",
    "separation",
    "brier",
    "calibration",
)


def tidy(
    about: Header, columns: dict[str, Array], last: str = "", methods: Any = None
) -> pd.DataFrame:
    """From arrays (scenario, method) to rows; a `last` axis is the `terms` or `coefficients`."""
    arrays = np.broadcast_arrays(*columns.values())
    s, m, *t = np.indices(arrays[0].shape).reshape(arrays[0].ndim, -1)
    scenarios = about.scenarios
    keys: dict[str, Any] = {name: [scenarios[i].factors[name] for i in s] for name in about.grid}
    keys["method"] = np.array(methods or about.methods)[m]
    if last:
        keys["term"] = np.array(getattr(about, last))[t[0]]
    values = {name: one.ravel() for name, one in zip(columns, arrays, strict=True)}
    frame = pd.DataFrame(beside(keys, values))
    if not last:
        return frame
    own = [set(getattr(scenario, last)) for scenario in scenarios]
    return frame.loc[[term in own[i] for i, term in zip(s, keys["term"], strict=True)]]


def with_errors(name: str, pair: tuple[Array, Array]) -> dict[str, Array]:
    return {name: pair[0], f"{name}_mcse": pair[1]}


@dataclass(frozen=True, eq=False)
class Summary:
    moments: dict[str, list[Moments]]  # of each measure's parts
    reasons: Counter[tuple[int, int, str]]
    first: Block  # the replicates that claims and pairs use: all, unless there are very many
    said: Counter[tuple[int, int, str]]  # the warnings

    @property
    def about(self) -> Header:
        return self.first.about

    def of(self, name: str) -> tuple[Array, Array]:
        """A measure and its error (scenario, method[, coefficient])."""
        if name == EFFICIENCY:
            return self._per_second("seed_sd")
        one = measure(name)
        value, error = one.summary(self.moments[name])
        if one.needs is not Requirement.COEFFICIENTS:
            return value, error
        return value, np.hypot(error, truth_error(self.first, lambda b: one.of_block(b)[0]))

    def count(self, name: str) -> Array:
        """Return the number of replicates that a measure rests on, in the shape of its value."""
        return np.asarray(self.moments["seed_sd" if name == EFFICIENCY else name][0].count)

    def _per_second(self, name: str) -> tuple[Array, Array]:
        """Return the reciprocal of a measure's mean square, for each second of computing."""
        value, error = self.moments[name][0].power(-1)
        seconds = self.of("seconds")[0]
        seconds = np.where(seconds > 0, seconds, np.nan)  # a coarse clock can give 0
        return value / seconds, error / seconds

    def _count_columns(self, names: Iterable[str], prefix: str = "") -> dict[str, Array]:
        return {name.removeprefix(prefix) + COUNT: self.count(name) for name in names}

    def _columns(self, names: Iterable[str], prefix: str = "") -> dict[str, Array]:
        pairs = (with_errors(name.removeprefix(prefix), self.of(name)) for name in names)
        return {key: values for pair in pairs for key, values in pair.items()}

    def _total(self, name: str) -> Array:
        found = self.moments[name][0]
        return np.asarray(np.rint(np.nan_to_num(found.mean) * found.count).astype(int))

    @cached_property
    def _counts(self) -> dict[str, Array]:
        failed = self._total("failed")
        return {"analysed": self.about.replicates - failed, "failed": failed}

    @cached_property
    def performance(self) -> pd.DataFrame:
        counts = self._counts | {"warned": self._total("warned")}
        later = {"snr_infinite": self._total("snr_infinite")}
        for name in ("failed", "warned"):
            later |= with_errors(f"{name}_share", self.of(name))
        later |= self._count_columns(_PERFORMANCE)
        return tidy(self.about, counts | self._columns(_PERFORMANCE) | later)

    @cached_property
    def by_term(self) -> pd.DataFrame:
        value, error, square = (
            self.moments[f"term {key}"][0] for key in ("value", "error", "square")
        )
        columns = {name: values[..., None] for name, values in self._counts.items()}
        columns |= with_errors("mean", (value.mean, value.mcse)) | {"sd": value.sd}
        columns |= with_errors("bias", (error.mean, error.mcse)) | with_errors(
            "rmse", square.power(0.5)
        )
        for name, moments in (("mean", value), ("bias", error), ("rmse", square)):
            columns[name + COUNT] = moments.count
        return tidy(self.about, columns, "terms")

    @cached_property
    def speed(self) -> pd.DataFrame:
        """The only table that differs between runs."""
        accuracy = with_errors("accuracy_per_second", self._per_second("rmse"))
        columns = self._columns(["seconds"]) | accuracy | self._columns([EFFICIENCY])
        columns |= self._count_columns(["seconds", EFFICIENCY])
        columns[f"accuracy_per_second{COUNT}"] = self.count("rmse")
        return tidy(self.about, columns)

    def _by_text(self, counts: Counter[tuple[int, int, str]], column: str) -> pd.DataFrame:
        about = self.about
        rows = [
            about.scenarios[s].factors | {"method": about.methods[m], "reason": text, column: count}
            for (s, m, text), count in sorted(counts.items())
        ]
        return pd.DataFrame(rows, columns=[*about.grid, "method", "reason", column])

    @cached_property
    def failures(self) -> pd.DataFrame:
        return self._by_text(self.reasons, "failed")

    @cached_property
    def warnings(self) -> pd.DataFrame:
        return self._by_text(self.said, "warned")

    @cached_property
    def selection(self) -> pd.DataFrame:
        columns = self._columns(SELECTION) | self._count_columns(SELECTION)
        return tidy(self.about, self._counts | columns)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        columns = {
            "analysed": self.moments["empirical_se"][0].count,
            "truth": self.moments["truth"][0].mean,
        }
        columns |= self._columns(needing(Requirement.COEFFICIENTS), "coefficient_")
        columns |= self._count_columns(needing(Requirement.COEFFICIENTS), "coefficient_")
        return tidy(self.about, columns, "coefficients")

    @cached_property
    def numbers(self) -> pd.DataFrame:
        """A row for each number that a method has given in a scenario."""
        names = of_numbers(self.about.numbers)
        about = self.about.model_copy(deep=True)
        about.terms = about.numbers
        for scenario in about.scenarios:
            scenario.terms = about.numbers
        shape = *self._counts["failed"].shape, len(names)
        count, mean, mcse = (np.zeros(shape, kind) for kind in (int, float, float))
        for k, name in enumerate(names):
            count[..., k], (mean[..., k], mcse[..., k]) = self.moments[name][0].count, self.of(name)
        frame = tidy(about, {"analysed": count} | with_errors("mean", (mean, mcse)), "terms")
        return frame[frame["analysed"].to_numpy() > 0]


@np.errstate(over="ignore", invalid="ignore")
def _values(block: Block) -> dict[str, tuple[Array, ...]]:
    names = [*MEASURES, *of_numbers(block.about.numbers)]
    found = {
        name: measure(name).parts(block)
        for name in names
        if block.coefficients or measure(name).needs is not Requirement.COEFFICIENTS
    }
    for name, parts in found.items():
        if parts[0].ndim == 4 and measure(name).needs is not Requirement.COEFFICIENTS:
            found[name] = (mean_ignoring_nan(parts[0], -1),)
    error = block.error
    more = {"term value": block.value, "term error": error, "term square": error**2}
    more |= {"snr_infinite": 1.0 * np.isinf(found["snr"][0])}
    more |= {"truth": block.coefficients["truth"]} if block.coefficients else {}
    return found | {name: (values,) for name, values in more.items()}


def summarise(
    blocks: Iterable[Block], true_terms: list[str], baseline: str | None = None
) -> Summary:
    moments: dict[str, list[Moments]] = {}
    reasons, warnings = (Counter[tuple[int, int, str]]() for _ in range(2))
    first = None
    for block in (one.given(true_terms, baseline) for one in blocks):
        first = first or block
        reasons += block.reasons
        warnings += block.warnings
        for name, parts in _values(block).items():
            moments.setdefault(name, [Moments() for _ in parts])
            for running, values in zip(moments[name], parts, strict=True):
                running.add(values)
    assert first is not None
    return Summary(moments, reasons, first, warnings)
