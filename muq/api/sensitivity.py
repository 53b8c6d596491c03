"""What if a column's cells are not missing at random?"""

import inspect
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from muq.api.imputation import Choice
from muq.api.inputs import announce, generator, source_of
from muq.api.problem import Problem
from muq.api.results.selection import Selection
from muq.api.results.sensitivity import Sensitivity
from muq.api.review import Review
from muq.api.selection import fit, select, selection_problem
from muq.exceptions import CannotAnalyse, MuqError, in_file, listing, require_choice
from muq.inference.methods import DEFAULT
from muq.inference.priors import FLEXIBLE, NORMAL
from muq.inference.settings import Settings
from muq.reading.cells import clean_label

_DEVIATIONS = np.arange(-4, 5) / 2
_MOST_SHIFTS = 101
_NARROW = 0.14  # deviations: a step in which a conclusion tips is halved until it is this wide
_MOST_REFINED, _MOST_HALVINGS = 4, 8


def _source_to_shift(problem: Problem, column: str | None) -> int:
    data = problem.data
    sources, holes = data.recipe.sources, np.isnan(data.recipe.values[data.has_response])
    holed = {
        one.name: j for j, one in enumerate(sources) if holes[:, j].any() and data.model_sources[j]
    }
    if problem.tables or problem.request.method != DEFAULT:
        raise MuqError(f"A shift needs the table with its holes, and the method '{DEFAULT}'.")
    if not holed:
        raise MuqError(
            "No covariate has a missing cell in a row with a response, so there is nothing to "
            "shift."
        )
    if column is None and len(holed) > 1:
        raise MuqError(f"{listing(holed)} have missing cells. Name the one to shift with --column.")
    name = next(iter(holed)) if column is None else clean_label(column)
    require_choice("incomplete covariate", name, holed)
    values = data.recipe.values[:, holed[name]]
    if sources[holed[name]].levels or len(np.unique(values[~np.isnan(values)])) < 3:
        raise MuqError(
            f"Column '{name}' is categorical or binary, and only numbers can be shifted. Choose "
            "another."
        )
    return holed[name]


def _shifts(given: Sequence[float] | None, deviation: float) -> list[float]:
    """By default from −2 to 2 standard deviations, in steps of one or two digits."""
    if given is None:
        return [float(f"{v:.6g}") for v in _DEVIATIONS * float(f"{deviation:.2g}")]
    try:
        shifts = np.unique(np.append(np.asarray(given, float), 0.0).round(12)) + 0.0
    except (TypeError, ValueError):
        shifts = np.empty(0)
    if not (1 < len(shifts) <= _MOST_SHIFTS and np.isfinite(shifts).all()):
        raise MuqError(
            f"The shifts are {given}. Give up to {_MOST_SHIFTS} numbers, such as -2,-1,1,2."
        )
    return shifts.tolist()


def _first_coefficients(result: Selection) -> pd.Series:
    """By term; 0 for one of several columns, which has no one sign."""
    data = result.problem.data
    names = pd.Index([term.name for term in result.problem.owners[: data.n_columns]])
    means = pd.Series(result.coefficients["mean"].to_numpy()[-data.n_columns :], names)
    return (means * ~names.duplicated(keep=False))[~names.duplicated()]


def _crossings(results: dict[float, Selection]) -> Iterator[tuple[str, float, float]]:
    """On each side of 0, the first two neighbouring shifts with other conclusions about a term.

    A term can drop out and return with the other sign within one step, so the sign counts too.
    """
    verdicts = {
        shift: (one.inclusion["probability"] > 0.5) * (1 + (_first_coefficients(one) > 0))
        for shift, one in results.items()
    }
    for term, sign in itertools.product(verdicts[0].index, (-1, 1)):
        side = sorted((shift for shift in verdicts if sign * shift >= 0), key=abs)
        pairs = (
            p for p in itertools.pairwise(side) if verdicts[p[0]][term] != verdicts[p[1]][term]
        )
        yield from ((term, *pair) for pair in itertools.islice(pairs, 1))


def _tipping_points(
    results: dict[float, Selection], run: Callable[[float], None], deviation: float
) -> pd.DataFrame:
    """Those nearest 0 get further runs. Each is then interpolated, in the log odds if it can be."""
    tried: set[float] = set()
    for _ in range(_MOST_HALVINGS):
        steps = {(near, far) for _, near, far in _crossings(results)}
        for near, far in sorted(steps, key=lambda step: (abs(step[1]), step))[:_MOST_REFINED]:
            middle = (near + far) / 2
            if abs(far - near) > _NARROW * deviation and middle not in tried:
                tried.add(middle)
                run(middle)
    rows = []
    for term, near, far in _crossings(results):
        ends = np.clip(
            [results[s].inclusion["probability"][term] for s in (near, far)], 1e-4, 1 - 1e-4
        )
        before, after = np.log(ends / (1 - ends))
        becomes = "in" if before <= 0 else "out" if after <= 0 else "reversed"
        if becomes == "reversed":
            before, after = (_first_coefficients(results[s])[term] for s in (near, far))
        rows.append((term, near + (far - near) * before / (before - after), becomes))
    return pd.DataFrame(
        sorted(rows, key=lambda row: abs(row[1])), columns=["term", "shift", "becomes"]
    )


def sensitivity(
    table: pd.DataFrame,
    formula: str | None = None,
    *,
    column: str | None = None,
    shifts: Sequence[float] | None = None,
    **options: Any,
) -> Sensitivity:
    """Repeat a selection with one column's missing cells shifted, and find where it tips.

    Under a shift δ, a missing cell is on average δ higher than an observed one in a row whose
    other covariates are the same. The regression is the same in both kinds of row. δ is assumed,
    not estimated; `select` assumes 0.

    Parameters
    ----------
    column
        A numeric covariate with holes. It can be left out if there is only one.
    shifts
        In the column's own units; 0 is added. By default from −2 to 2 standard deviations.
    options
        Those of `select`.

    Examples
    --------
    >>> import muq
    >>> holes = muq.datasets.masked_ozone()
    >>> found = muq.sensitivity(holes, "y ~ x4 + x6", shifts=[-20, 20])
    >>> found.inclusion.index[found.inclusion.index % 20 == 0].tolist()
    [-20.0, 0.0, 20.0]
    """
    bound = inspect.signature(select).bind(table, formula, **options | {"bayes_factors": False})
    bound.apply_defaults()
    seed, level, warnings = bound.arguments["seed"], bound.arguments["level"], []
    seed = seed if isinstance(seed, int) else int(generator(seed).integers(2**63))
    with in_file(source_of(table)):
        problem = selection_problem(bound.arguments)
        data, j = problem.data, _source_to_shift(problem, column)
        name, deviation = data.recipe.sources[j].name, float(np.nanstd(data.recipe.values[:, j]))
        if problem.choice.model == NORMAL and not data.is_plain(j):
            reason = f"the normal model imputes terms, and it is '{name}' itself that is shifted"
            problem = replace(problem, choice=Choice(FLEXIBLE, reason))
        wanted, results = _shifts(shifts, deviation), {0.0: fit(problem, None, seed, level)}

        def run(shift: float) -> None:
            def progress(message: str) -> None:
                problem.request.settings.progress(f"shift {shift:g}: {message}")

            settings: Settings = replace(problem.request.settings, progress=progress)
            shifted = replace(
                problem,
                data=replace(data, shift=(j, shift)),
                request=replace(problem.request, settings=settings),
            )
            try:
                posterior = shifted.solve(None, generator(seed))
            except CannotAnalyse as error:
                warnings.append(f"The shift {shift:g} was left out. {error}")
            else:
                results[shift] = Selection(shifted, Review([]), None, posterior, seed, level)
                warnings.extend(f"At the shift {shift:g}: {text}" for text in posterior.warnings)

        for shift in filter(None, wanted):
            run(shift)
        tips = _tipping_points(results, run, deviation)
        ordinary = results[0.0]
        result = Sensitivity(
            problem, ordinary.review, name, deviation, dict(sorted(results.items())), tips, warnings
        )
    announce(result.warnings)
    return result
