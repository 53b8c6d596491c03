"""Rough needs of the jobs beside their estimates, for batch sizes and cluster requests.

The constants are CPU seconds on the machine of docs/performance.md.
"""

from muq.study.config.scenario import Scenario
from muq.study.config.spec import Function

START_UP_SECONDS = 0.8
BASE_MB = 500


def generate_seconds(scenario: Scenario) -> float:
    own = isinstance(scenario.generation.data, Function)
    return 3e-4 + 5e-8 * scenario.size.rows * scenario.size.columns + 5e-3 * own


def megabytes(scenario: Scenario) -> float:
    """Held by a job for each dataset of its batch, copies included."""
    cells = scenario.size.rows * len(scenario.names)
    per_cell = 3 if scenario.generation.data.fixed else 20
    return (per_cell * cells + 200 * len(scenario.terms) * len(scenario.methods)) / 1e6


def working_megabytes(scenario: Scenario) -> float:
    """Used while one dataset is analysed."""
    size = scenario.size
    return (150 * size.rows * size.columns + 30_000 * size.columns**2) / 1e6
