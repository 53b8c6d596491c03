"""What the work costs, on the machine of docs/performance.md. Nothing reads the clock.

A sampler counts its own table's parts, and sets its budgets by the cost of a sweep: a change to
these two formulas changes seeded results. A study's plan guesses the same counts from a `Size`.
"""

from dataclasses import dataclass

import numpy as np

from muq.inference.families.family import Family
from muq.inference.families.generalised import Generalised
from muq.inference.numerics.arrays import Array
from muq.inference.sampling.settings import Settings


def normal_sweep(columns: int, cells: float, factor_entries: float) -> float:
    """In microseconds, given the size of the patterns' Cholesky factors."""
    of_cells = cells * (0.012 + 0.0002 * columns)
    return 1 + 0.3 * columns + 0.0006 * columns**3 + of_cells + 0.02 * factor_entries


def flexible_sweep(
    family: Family,
    shape: tuple[int, int, int],
    conditionals: tuple[Array, Array],
    variables: tuple[Array, Array],
    bounded: int = 0,
) -> float:
    """In microseconds.

    The `shape` is the rows, columns and terms. Each conditional model has its coefficients and the
    share of sweeps that update it. Each variable has its missing cells and the conditional models
    after it. `bounded` counts the latent values that are drawn between two limits.
    """
    (n, c, terms), (entries, rate), (missing, later) = shape, conditionals, variables
    size = entries + 5
    regressions = 8 + 4e-4 * size**3 + n * (0.012 + 0.001 * size + 8e-5 * size**2)
    cells, own = missing @ (0.08 + 0.01 * later + 0.03 * (later > 0)), (8e-5 * n + 0.05) * c * c
    if isinstance(family, Generalised):
        each = 0.004 + 1e-4 * min(c, 30) + family.row_cost
        own = (1.5 * terms + 8) * (0.3 + 0.004 * c + each * n) + 0.5 * cells
    return float(5 + regressions @ rate + 0.04 * bounded + cells + own)


@dataclass(frozen=True)
class Size:
    rows: int
    columns: int
    cells: int  # that are missing
    patterns: int  # of missing cells
    models: int
    student_t: bool = False  # errors are compared, and some are Student-t


@dataclass(frozen=True)
class Workload:
    """One method on one dataset. From here on, costs are CPU seconds."""

    size: Size
    settings: Settings
    family: Family
    flexible: bool  # the imputation model is, or may be

    @property
    def set_up(self) -> float:
        return 5e-4 + 4e-8 * self.size.rows * self.size.columns

    @property
    def sweep(self) -> float:
        """The normal sampler pads the cells to whole blocks, which about doubles them."""
        size, q = self.size, self.size.columns
        if self.flexible:
            return self.flexible_sweep(q // 2 + 1)
        return 1e-6 * normal_sweep(q, 2 * size.cells, 5 * size.patterns)

    def flexible_sweep(self, incomplete: int) -> float:
        size, later, ones = self.size, np.arange(incomplete), np.ones(incomplete)
        shape, missing = (size.rows, size.columns, size.columns), size.cells / max(incomplete, 1)
        return 1e-6 * flexible_sweep(
            self.family, shape, (size.columns + 7 - later, ones), (missing * ones, later)
        )

    @property
    def sweeps(self) -> float:
        return min(max(2000, 0.5 / self.settings.target_error**2), self.settings.max_sweeps or 1e9)


def complete(work: Workload) -> float:
    models = work.size.models
    if not work.family.conjugate:
        return 0.05 + min(work.sweeps, 4000) * work.flexible_sweep(0)
    return work.set_up + (
        15e-9 * models if models < 2**27 else 1e-6 * work.size.columns * work.sweeps
    )


def averaged(work: Workload) -> float:
    draws = work.settings.draws
    enumerating = 3e-9 * draws * min(work.size.models, 2**22)
    return 3 * work.set_up + 0.8 * (draws + 120) * work.sweep + enumerating


def averaged_twice(work: Workload) -> float:
    return 1.6 * averaged(work)


def sampled(work: Workload) -> float:
    return (0.1 if work.flexible else 6 * work.set_up) + work.sweeps * work.sweep


def refitted(work: Workload) -> float:
    """Many fits on each of a few completed tables."""
    tables, size = work.settings.tables, work.size
    fits = tables * size.columns * (5e-5 + 1e-8 * size.rows * size.columns)
    return 0.01 + (10 * tables + 100) * work.sweep + fits * (1 if work.family.conjugate else 20)


def errors_complete(work: Workload) -> float:
    return complete(work) + (1e-3 * work.size.rows if work.size.student_t else 0.0)


def errors_averaged(work: Workload) -> float:
    return averaged(work) + 2e-8 * work.settings.draws * work.size.rows * work.size.columns


def errors_integrated(work: Workload) -> float:
    if work.flexible:
        return 0.1 + 10 * work.sweeps * work.sweep
    return work.size.rows * (4e-3 if work.size.student_t else 4e-4)
