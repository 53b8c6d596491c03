"""Objective Bayesian model uncertainty with missing data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Imported on first use, so that `muq --help` and the workflow's jobs load only what they need.
_HOMES = {
    "select": "muq.api.selection",
    "compare": "muq.api.selection",
    "compare_errors": "muq.api.errors",
    "ampute": "muq.api.amputation",
    "read_table": "muq.data.reading",
    "Selection": "muq.api.result",
    "ErrorComparison": "muq.api.errors",
    "MuqError": "muq.exceptions",
    "MuqWarning": "muq.exceptions",
}
__all__ = [
    "ErrorComparison",
    "MuqError",
    "MuqWarning",
    "Selection",
    "ampute",
    "compare",
    "compare_errors",
    "datasets",
    "read_table",
    "select",
]

if TYPE_CHECKING:
    from muq import datasets
    from muq.api.amputation import ampute
    from muq.api.errors import ErrorComparison, compare_errors
    from muq.api.result import Selection
    from muq.api.selection import compare, select
    from muq.data.reading import read_table
    from muq.exceptions import MuqError, MuqWarning


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("muq.datasets")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'muq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
