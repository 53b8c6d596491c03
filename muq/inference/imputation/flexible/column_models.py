"""Choose the kind of model that a source column gets, from its type and its observed values."""

import math
from dataclasses import dataclass

import numpy as np

from muq.exceptions import MuqError
from muq.inference.imputation.flexible.scales import Scale, even_scale
from muq.inference.model.priors import COLUMN_KINDS, NORMAL
from muq.inference.model.sources import Source
from muq.inference.numerics.arrays import Array

CONTINUOUS, BINARY, ORDERED, NOMINAL, COUNT = COLUMN_KINDS
RICH, LINEAR = "rich", "linear"  # with NORMAL, the models that a variable can have
MOST_LEVELS = 50
_FEW_VALUES = 10
_MOST_POINT_MASSES = 3
# In a column that is seen less, heaps at round numbers get no chance of their own: the missing
# cells would use them to mimic the response.
_MOSTLY_SEEN = 2 / 3
_FINE_ENOUGH = 10  # whole numbers with a larger deviation are as good as continuous


@dataclass(frozen=True, eq=False)
class ColumnModel:
    name: str
    kind: str
    reason: str
    levels: Array | None = None  # the possible values, in order, if they can be listed
    point_masses: tuple[float, ...] = ()  # values that have a chance of their own
    least: float = -math.inf  # of the other values
    most: float = math.inf
    whole: bool = False  # imputations are whole numbers
    coarse: bool = False  # an observed whole number stands for all that round to it
    linear: bool = False  # no optional part is in its own regression, or uses it in another
    normal: bool = False  # on its own scale, and without limits
    tie_ranks: Array | None = None  # (level): decides between levels that are equally frequent

    def scale(self, values: Array) -> Scale:
        return even_scale(values, bend=not self.normal)

    def by_frequency(self, values: Array) -> Array:
        """Return the positions of the `levels`, from the rarest in `values` to the commonest."""
        assert self.levels is not None
        counts = np.bincount(np.searchsorted(self.levels, values), minlength=len(self.levels))
        tie_ranks = np.arange(len(counts)) if self.tie_ranks is None else self.tie_ranks
        return np.lexsort((tie_ranks, counts))

    def as_normal(self) -> "ColumnModel":
        return ColumnModel(self.name, self.kind, self.reason, linear=True, normal=True)

    @property
    def description(self) -> str:
        if self.normal:
            return NORMAL
        if not self.point_masses:
            return self.kind
        places = " and ".join(f"{value:g}" for value in self.point_masses)
        return f"{self.kind}, piled at {places}"  # a released value of `column_models`


def _point_masses(values: Array, counts: Array) -> tuple[float, ...]:
    """Values that are far commoner than those beside them. The extremes and 0 need less."""
    found = []
    for i in np.argsort(-counts, kind="stable")[:_MOST_POINT_MASSES] if len(values) > 5 else []:
        beside = np.concatenate([counts[max(i - 3, 0) : i], counts[i + 1 : i + 4]])
        share = 0.03 if i in (0, len(values) - 1) or values[i] == 0 else 0.1
        if counts[i] >= max(5, share * counts.sum(), 4 * beside.mean()):
            found.append(float(values[i]))
    return tuple(sorted(found))


def _outer(point_masses: tuple[float, ...], cells: Array) -> tuple[float, ...]:
    """Those at 0 or at an end."""
    return tuple(one for one in point_masses if one in (0, np.nanmin(cells), np.nanmax(cells)))


def _least(values: Array, point_masses: tuple[float, ...], whole: bool) -> float:
    """A lower limit that the values suggest: a mass, or 0 if none is negative."""
    limit = values[0] if values[0] in point_masses else 0.0
    if values[0] < limit:
        return -math.inf
    if values[0] == limit and limit not in point_masses:
        return 0.0
    # A term such as log(a) must stay defined, and a mass's value belongs to the mass alone.
    nearest = values[values > limit][0]
    return float(limit + (1 if whole else (nearest - limit) / 2))


def _most(values: Array, point_masses: tuple[float, ...], whole: bool) -> float:
    """The same from above. Shares end at 1, marks at 10 and percentages at 100."""
    if values[-1] not in point_masses and values[0] >= 0:
        for limit, reached in ((1.0, 0.7), (10.0, 10.0), (100.0, 90.0)):
            if reached <= values[-1] <= limit:
                return limit if whole or values[-1] == limit else (values[-1] + limit) / 2
    return -_least(-values[::-1], tuple(-mass for mass in point_masses[::-1]), whole)


def _guess(source: Source, values: Array, counts: Array) -> tuple[str, str]:
    if len(values) <= 2:
        return BINARY, "two values"
    if source.levels:
        if source.ordered:
            return ORDERED, f"{len(values)} ordered levels"
        return NOMINAL, f"{len(values)} levels"
    whole = bool((values % 1 == 0).all())
    tails_off = whole and values[0] == 0 and counts[-1] <= max(2, 0.02 * counts.sum())
    if len(values) <= min(_FEW_VALUES, counts.sum() / 3) and not (tails_off and values[-1] >= 5):
        return ORDERED, f"only {len(values)} distinct values"
    if whole and 0 <= values[0] <= 1 and values @ counts < 30 * counts.sum():
        return COUNT, f"whole numbers from {values[0]:g}"
    return CONTINUOUS, f"{len(values):,} distinct {'whole numbers' if whole else 'values'}"


def _check(name: str, kind: str, source: Source, values: Array) -> None:
    if kind == BINARY and len(values) > 2:
        fault = f"has {len(values)} values"
    elif kind in (ORDERED, NOMINAL) and len(values) > MOST_LEVELS:
        fault = f"has {len(values):,} distinct values, and the limit is {MOST_LEVELS}"
    elif kind in (CONTINUOUS, COUNT) and source.levels:
        fault = "is categorical"
    elif kind == COUNT and not ((values % 1 == 0) & (values >= 0)).all():
        fault = "has values that are negative or not whole"
    else:
        return
    raise MuqError(
        f"Column '{name}' cannot be imputed as {kind}: it {fault}. Choose another kind with "
        "--impute-as."
    )


def column_model(source: Source, cells: Array, chosen: str | None = None) -> ColumnModel:
    """For a column whose missing `cells` are NaN. The user may have `chosen` its kind."""
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    kind, reason = (chosen, "your choice") if chosen else _guess(source, values, counts)
    _check(source.name, kind, source, values)
    if kind not in (CONTINUOUS, COUNT) or len(values) < 2:
        return ColumnModel(source.name, kind, reason, values)
    point_masses = _point_masses(values, counts)
    if counts.sum() < _MOSTLY_SEEN * len(cells):
        point_masses = _outer(point_masses, cells)
    whole = bool((values % 1 == 0).all()) and chosen != CONTINUOUS
    least = (
        0.0 if chosen == COUNT and 0 not in point_masses else _least(values, point_masses, whole)
    )
    coarse = whole and float(np.nanstd(cells)) < _FINE_ENOUGH
    return ColumnModel(
        source.name,
        kind,
        reason,
        None,
        point_masses,
        least,
        _most(values, point_masses, whole),
        whole,
        coarse,
    )
