"""Objective Bayesian model uncertainty with missing data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

# Imported on first use, so that `muq --help` and the workflow's jobs load only what they need.
_HOMES = {
    "select": "muq.api.selection",
    "compare": "muq.api.selection",
    "compare_errors": "muq.api.error_distributions",
    "sensitivity": "muq.api.sensitivity",
    "Sensitivity": "muq.results.sensitivity",
    "ampute": "muq.api.amputation",
    "describe": "muq.api.description",
    "Description": "muq.results.description",
    "read_table": "muq.reading.formats",
    "write_table": "muq.reading.writing",
    "load": "muq.api.loading",
    "pool": "muq.api.pooling",
    "Selection": "muq.results.selection",
    "ErrorComparison": "muq.results.error_comparison",
    "CodedWarning": "muq.exceptions",
    "MuqError": "muq.exceptions",
    "MuqWarning": "muq.exceptions",
}
__all__ = [
    "CodedWarning",
    "Description",
    "ErrorComparison",
    "MuqError",
    "MuqWarning",
    "Selection",
    "Sensitivity",
    "ampute",
    "compare",
    "compare_errors",
    "datasets",
    "describe",
    "load",
    "pool",
    "read_table",
    "select",
    "sensitivity",
    "write_table",
]

if TYPE_CHECKING:
    from muq import datasets
    from muq.api.amputation import ampute
    from muq.api.description import describe
    from muq.api.error_distributions import compare_errors
    from muq.api.loading import load
    from muq.api.pooling import pool
    from muq.api.selection import compare, select
    from muq.api.sensitivity import sensitivity
    from muq.exceptions import CodedWarning, MuqError, MuqWarning
    from muq.reading.formats import read_table
    from muq.reading.writing import write_table
    from muq.results.description import Description
    from muq.results.error_comparison import ErrorComparison
    from muq.results.selection import Selection
    from muq.results.sensitivity import Sensitivity


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("muq.datasets")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'muq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
