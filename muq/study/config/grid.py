"""Fill a grid's factors into the sections of an experiment."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from muq.exceptions import MuqError, require_choice, under_key

Factors = dict[str, Any]
# The columns of the result tables, which a factor may not shadow.
RESERVED = frozenset({
    "replicate", "method", "term", "value", "mcse", "in_best_model", "value_second_seed", "reason",
    "effective_draws", "warned", "missing_cells", "missing_rows", "seconds", "analysed", "failed",
    "mean", "sd", "bias", "rmse", "snr", "agreement", "efficiency", "seed_sd", "quoted",
})  # fmt: skip


def combinations(grid: Mapping[str, list[Any]]) -> list[Factors]:
    return [dict(zip(grid, levels, strict=True)) for levels in itertools.product(*grid.values())]


def expand(
    grid: Mapping[str, list[Any]], listed: list[Factors]
) -> tuple[dict[str, list[Any]], list[Factors]]:
    """Every factor's levels, and the scenarios: each listed one crossed with the grid."""
    for i, one in enumerate(listed):
        if not one or set(one) != set(listed[0]) or set(one) & set(grid) or one in listed[:i]:
            raise MuqError(
                "Give every scenario the same factors, none of the grid's, and levels of its own.",
                key=f"scenarios.{i}",
            )
    own = {
        name: list(dict.fromkeys(one[name] for one in listed)) for one in listed[:1] for name in one
    }
    _check(own | dict(grid), max(len(listed), 1) * math.prod(map(len, grid.values())))
    first = [{name: one[name] for name in own} for one in listed] or [{}]
    return own | dict(grid), [one | crossed for one in first for crossed in combinations(grid)]


def present(
    scenarios: Iterable[Factors], grid: Mapping[str, list[Any]], names: Iterable[str]
) -> list[Factors]:
    """The combinations of these factors that occur at the grid's levels, in the grid's order."""
    names = list(names)
    found = {
        tuple(grid[name].index(one[name]) for name in names)
        for one in scenarios
        if matches(one, grid)
    }
    return [
        {name: grid[name][i] for name, i in zip(names, one, strict=True)} for one in sorted(found)
    ]


def _check(grid: Mapping[str, list[Any]], count: int) -> None:
    for name, levels in grid.items():
        if name in RESERVED:
            raise MuqError(
                f"'{name}' names a column of the results. Call the factor '{name}_level', say.",
                key=f"grid.{name}",
            )
        if len(set(levels)) < len(levels) or len(set(map(str, levels))) < len(levels):
            raise MuqError("A level appears twice. List each once.", key=f"grid.{name}")
    if count > 10_000:
        raise MuqError(
            f"The grid has {count:,} scenarios, and the limit is 10,000. Split the experiment.",
            key="grid",
        )


def substitute(node: Any, factors: Factors, used: set[str]) -> Any:
    """Replace `$factor` and `{switch: factor, cases: …}`, noting the factors met in `used`."""
    if isinstance(node, str) and node.startswith("$"):
        if node.startswith("$$"):
            return node[1:]
        require_choice("grid factor", node[1:], factors)
        used.add(node[1:])
        return factors[node[1:]]
    if isinstance(node, list):
        return [substitute(item, factors, used) for item in node]
    if not isinstance(node, dict):
        return node
    if "switch" in node or "cases" in node:
        if set(node) != {"switch", "cases"} or not isinstance(node["cases"], dict):
            raise MuqError("Write a switch as {switch: factor, cases: {level: value, …}}.")
        level = substitute(f"${str(node['switch']).lstrip('$')}", factors, used)
        if level not in node["cases"]:
            raise MuqError(
                f"There is no case for {node['switch']} = {level}. Add one.", key="cases"
            )
        return substitute(node["cases"][level], factors, used)
    filled = {}
    for key, value in node.items():
        with under_key(str(key)):
            filled[key] = substitute(value, factors, used)
    return filled


def matches(factors: Factors, *selectors: Mapping[str, Any]) -> bool:
    """Whether a scenario has the level, or one of the levels, that each selector asks for."""
    return all(
        factors[name] in levels_in(wanted)
        for selector in selectors
        for name, wanted in selector.items()
    )


def levels_in(wanted: Any) -> list[Any]:
    return wanted if isinstance(wanted, list) else [wanted]


def narrowed(
    grid: Mapping[str, list[Any]], selector: Mapping[str, Any], key: str = "where"
) -> dict[str, list[Any]]:
    """The grid with only the selected levels, which must exist."""
    for name, wanted in selector.items():
        require_choice("grid factor", name, grid, key=key)
        for level in levels_in(wanted):
            require_choice(f"level of {name}", level, grid[name], key=f"{key}.{name}")
    return {
        name: [v for v in levels if v in levels_in(selector.get(name, levels))]
        for name, levels in grid.items()
    }


def selected(
    grid: Mapping[str, list[Any]], selector: Mapping[str, Any], scenarios: Iterable[Factors]
) -> dict[str, list[Any]]:
    """The same, if some scenario has them together."""
    found = narrowed(grid, selector)
    if not present(scenarios, found, []):
        raise MuqError("No scenario has these levels together. Choose others.", key="where")
    return found


def describe(factors: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {level}" for name, level in factors.items())
