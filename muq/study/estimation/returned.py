"""Read the estimates that a user's function returns, in any of the usual shapes."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from muq.study.estimation.estimate import SUMMARIES
from muq.study.estimation.inference import DOF, SE, Lines
from muq.study.estimation.truth import loose

# As muq's own results, broom, mice and R's summaries call them.
_ALIASES = {name: name for name in SUMMARIES} | {
    **dict.fromkeys(["mean", "Estimate"], "estimate"),
    **dict.fromkeys(["sd", "std.error", "Std. Error"], "se"),
    **dict.fromkeys(["df", "dof"], "degrees_of_freedom"),
    **dict.fromkeys(["p", "p.value", "pvalue"], "p_value"),
    "conf.low": "lower",
    "conf.high": "upper",
}
FAULTS = AttributeError, LookupError, TypeError, ValueError


def _by_name(given: Any, names: list[str]) -> dict[Any, Any]:
    if hasattr(given, "columns"):  # a table with a row for each
        labels = given["term"] if "term" in given.columns else given.index
        if len(names) == 1 and not any(isinstance(one, str) for one in labels):
            labels = names
        columns = {key: list(given[key]) for key in given.columns if key in _ALIASES}
        return {name: {k: v[i] for k, v in columns.items()} for i, name in enumerate(labels)}
    if not hasattr(given, "items"):
        (name,) = names
        return {name: given}
    given = dict(given.items())
    if "estimate" not in given or "estimate" in names:
        return given
    if not hasattr(given["estimate"], "items"):
        (name,) = names
        return {name: given}
    return {
        name: {k: v[name] if hasattr(v, "items") else v for k, v in given.items()}
        for name in dict(given["estimate"])
    }


def read_lines(given: Any, names: list[str], *, others: dict[str, float] | None = None) -> Lines:
    """What it gives of these. A number under another name is an error, or goes to `others`."""
    known, found = {loose(name): name for name in names}, {}
    for key, value in _by_name(given, names).items():
        name = key if key in names else known.get(loose(key))
        if name is None and others is not None:
            others |= {str(key): float(value)} if isinstance(value, Real | np.bool_) else {}
            continue
        if name is None:
            raise ValueError(f"'{key}' is not known")
        own = (
            value if isinstance(value, Mapping) or hasattr(value, "items") else {"estimate": value}
        )
        parts = {_ALIASES[k]: v for k, v in own.items() if k in _ALIASES and v is not None}
        line = np.array([parts["estimate"], *(parts.get(k, np.nan) for k in SUMMARIES[1:])], float)
        if line[SE] < 0 or line[DOF] <= 0 or line[2] > line[3] or abs(line[-1] - 0.5) > 0.5:
            raise ValueError(f"the se, df, interval or p-value of '{key}' is impossible")
        found[name] = np.where(np.isfinite(line[0]), line, np.nan)
    return found
