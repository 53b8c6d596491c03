"""What the work costs, on the machine of docs/performance.md. Nothing reads the clock.

A sampler counts its own table's parts, and sets its budgets by the cost of a sweep: a change to
these formulas changes seeded results. A study's plan guesses the same counts from a `Size`.
"""

from dataclasses import dataclass

import numpy as np

from muq.inference.families.family import Family
from muq.inference.families.generalised import Generalised
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.sampling.settings import Settings


def normal_sweep(columns: int, cells: float, factor_entries: float) -> float:
    """In microseconds, given the size of the patterns' Cholesky factors."""
    of_cells = cells * (0.012 + 0.0002 * columns)
    return 1 + 0.3 * columns + 0.0006 * columns**3 + of_cells + 0.02 * factor_entries


def pass_over_terms(family: Family, n: int, c: int, terms: int) -> float:
    """In microseconds."""
    if isinstance(family, Generalised):
        each = 0.004 + 1e-4 * min(c, 30) + family.row_cost
        return (1.5 * terms + 0.1) * (0.3 + 0.004 * c + each * n)
    return 0.1 + 0.25 * terms + 0.001 * c**3


def regression_sweep(family: Family, n: int, c: int, terms: int) -> float:
    """In microseconds: the regression's part of a sweep of the flexible sampler, with one pass."""
    if isinstance(family, Generalised):
        return 5 + pass_over_terms(family, n, c, terms + 5)
    return 5 + (8e-5 * n + 0.05) * c * c


def extensions(data: Regression, spline_values: float) -> float:
    """In microseconds: the errors and intercepts, and so many values of the curves' columns."""
    reweighted = data.family.linear and bool(data.variance or data.family.shape)
    each = 0.002 * data.n_columns + (0.0 if data.family.linear else 0.07)
    clustered = bool(data.n_clusters) * len(data.y) * each + 0.06 * data.n_clusters
    return (
        0.1 * spline_values
        + clustered
        + reweighted * len(data.y) * (0.05 + 0.002 * len(data.variance))
    )


def flexible_sweep(
    family: Family,
    *,
    cells: float,
    rows: float,
    moved: float,
    entries: int,
    conditionals: tuple[Array, Array, Array, Array],
) -> float:
    """In microseconds: the rest of it.

    It moves so many `cells` in so many `rows` one by one, and has `moved` so many by columns. Each
    conditional model has its coefficients, the rows whose sums change, those of them that only
    bound the score, and how often a sweep updates it.
    """
    size, listed, bounded, rate = conditionals
    blocks = len(size) // 8 + 1
    regressions = 1 + 3e-4 * size**3 + listed * (0.005 + 0.001 * size + 5e-5 * size**2)
    each = 0.14 + 0.02 * blocks + 0.06 * isinstance(family, Generalised)
    of_rows = (rows + moved) * (0.03 + 0.001 * entries * blocks)
    return float((regressions + 0.05 * bounded) @ rate + each * (cells + moved) + of_rows)


def collapsed_pass(places: int, lanes: int, patterns: int, offers: int, terms: int) -> float:
    """In microseconds: of (F25). The first offer to most terms costs a quarter of the others."""
    of_pair = 0.002 * max(patterns / 24, 1) + 1.3e-5 * places
    each = 1 + places**2 * of_pair + 0.002 * patterns * lanes**3
    return each * (offers - 0.75 * terms)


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
        size, ones = self.size, np.ones(incomplete)
        own = regression_sweep(self.family, size.rows, size.columns, size.columns)
        cells, rows = (min(size.cells, most) * bool(incomplete) for most in (np.inf, size.rows))
        conditionals = size.columns * ones, rows * ones, 0 * ones, ones
        return 1e-6 * own + 1e-6 * flexible_sweep(
            self.family, cells=cells, rows=rows, moved=0, entries=3 * size.columns,
            conditionals=conditionals,
        )  # fmt: skip

    @property
    def sweeps(self) -> float:
        return min(max(2000, 0.5 / self.settings.target_error**2), self.settings.max_sweeps or 1e9)


def complete(work: Workload) -> float:
    models = work.size.models
    if work.flexible:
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
    return 0.01 + (10 * tables + 100) * work.sweep + fits * (1 if work.family.linear else 20)


def errors_complete(work: Workload) -> float:
    return complete(work) + (1e-3 * work.size.rows if work.size.student_t else 0.0)


def errors_averaged(work: Workload) -> float:
    return averaged(work) + 2e-8 * work.settings.draws * work.size.rows * work.size.columns


def errors_integrated(work: Workload) -> float:
    if work.flexible:
        return 0.1 + 10 * work.sweeps * work.sweep
    return work.size.rows * (4e-3 if work.size.student_t else 4e-4)
