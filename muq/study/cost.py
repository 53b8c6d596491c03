"""Rough run times and memory of the jobs, for batch sizes, cluster requests and `muq check`.

The constants are CPU seconds on the machine of docs/performance.md.
"""

from typing import Any

from muq.inference.posterior import Settings
from muq.study.generators import is_fixed

START_UP_SECONDS = 0.8
PLUGIN_SECONDS = 0.05  # a guess, for a user's function
BASE_MB = 500


def estimate_seconds(scenario: dict[str, Any], label: str) -> float:
    """For one dataset."""
    method, size = scenario["methods"][label], scenario["size"]
    rows, q, models = size["rows"], size["columns"], size["models"]
    set_up = 5e-4 + 4e-8 * rows * q
    sweep = 1e-6 * (
        1 + 0.3 * q + 6e-4 * q**3 + size["cells"] * (0.025 + 4e-4 * q) + 0.1 * size["patterns"]
    )
    draws = method["draws"] or Settings.draws
    sweeps = min(
        max(2000, 0.5 / (method["target_error"] or Settings.target_error) ** 2),
        method["max_sweeps"] or 1e9,
    )
    complete = set_up + (15e-9 * models if models < 2**27 else 1e-6 * q * sweeps)
    averaged = 3 * set_up + 0.8 * (draws + 120) * sweep + 3e-9 * draws * min(models, 2**22)
    seconds = {"imputed": averaged, "its": 1.6 * averaged, "joint": 6 * set_up + sweeps * sweep}
    if scenario["analysis"]["errors"]:
        t_errors = any(side["df"] for side in scenario["analysis"]["errors"].values())
        complete += 1e-3 * rows * t_errors
        seconds = {
            "imputed": averaged + 2e-8 * draws * rows * q,
            "joint": rows * (4e-3 if t_errors else 4e-4),
        }
    once = PLUGIN_SECONDS if method["function"] else seconds.get(method["method"], complete)
    return once * (1 + method["second_seed"])


def generate_seconds(scenario: dict[str, Any]) -> float:
    size = scenario["size"]
    return (
        3e-4
        + 5e-8 * size["rows"] * size["columns"]
        + 5e-3 * (scenario["data"]["generator"] == "function")
    )


def megabytes(scenario: dict[str, Any]) -> float:
    """Held by a job for each dataset of its batch, copies included."""
    cells = scenario["size"]["rows"] * len(scenario["names"])
    per_cell = 3 if is_fixed(scenario["data"]) else 20
    return (per_cell * cells + 200 * len(scenario["terms"]) * len(scenario["methods"])) / 1e6


def working_megabytes(scenario: dict[str, Any]) -> float:
    """Used while one dataset is analysed."""
    size = scenario["size"]
    return (150 * size["rows"] * size["columns"] + 30_000 * size["columns"] ** 2) / 1e6
