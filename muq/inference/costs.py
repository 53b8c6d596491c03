"""Rough CPU seconds of the methods on one dataset, on the machine of docs/performance.md."""

from dataclasses import dataclass

from muq.inference.settings import Settings

KERNELS = ("sampler", "enumeration")  # the groups of them that every method of a study needs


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
    size: Size
    settings: Settings
    flexible: bool = False  # the imputation model is, or may be
    gaussian: bool = True

    @property
    def set_up(self) -> float:
        return 5e-4 + 4e-8 * self.size.rows * self.size.columns

    @property
    def sweep(self) -> float:
        size, q = self.size, self.size.columns
        return 1e-6 * (
            1 + 0.3 * q + 6e-4 * q**3 + size.cells * (0.025 + 4e-4 * q) + 0.1 * size.patterns
        )

    @property
    def flexible_sweep(self) -> float:
        """If half of the columns have holes."""
        size, entries = self.size, self.size.columns + 12
        each = 10 + size.rows * (0.012 + 0.001 * entries + 8e-5 * entries**2)
        return 1e-6 * (size.columns / 2 * each + 0.15 * size.cells)

    @property
    def likelihood_sweep(self) -> float:
        """What a response that is not Gaussian adds."""
        return (
            0.0
            if self.gaussian
            else 1e-6 * (1.5 * self.size.columns + 8) * (0.3 + 0.005 * self.size.rows)
        )

    @property
    def sweeps(self) -> float:
        return min(max(2000, 0.5 / self.settings.target_error**2), self.settings.max_sweeps or 1e9)


def complete(work: Workload) -> float:
    models = work.size.models
    if not work.gaussian:
        return 0.05 + min(work.sweeps, 4000) * work.likelihood_sweep
    return work.set_up + (
        15e-9 * models if models < 2**27 else 1e-6 * work.size.columns * work.sweeps
    )


def averaged(work: Workload) -> float:
    draws = work.settings.draws
    enumerating = 3e-9 * draws * min(work.size.models, 2**22)
    return 3 * work.set_up + 0.8 * (draws + 120) * work.sweep + enumerating


def sampled(work: Workload) -> float:
    if work.flexible:
        return 0.1 + work.sweeps * (work.flexible_sweep + work.likelihood_sweep)
    return 6 * work.set_up + work.sweeps * work.sweep


def refitted(work: Workload) -> float:
    """Many fits on each of a few completed tables."""
    tables, size = work.settings.tables, work.size
    fits = tables * size.columns * (5e-5 + 1e-8 * size.rows * size.columns)
    sweep = work.flexible_sweep if work.flexible else work.sweep
    return 0.01 + (10 * tables + 100) * sweep + fits * (1 if work.gaussian else 20)


def errors_complete(work: Workload) -> float:
    return complete(work) + 1e-3 * work.size.rows * work.size.student_t


def errors_averaged(work: Workload) -> float:
    return averaged(work) + 2e-8 * work.settings.draws * work.size.rows * work.size.columns


def errors_integrated(work: Workload) -> float:
    if work.flexible:
        return 0.1 + 10 * work.sweeps * work.flexible_sweep
    return work.size.rows * (4e-3 if work.size.student_t else 4e-4)
