"""Where cells are missing: what predicts them, and whether anything observed is near them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from muq.exceptions import CodedWarning
from muq.inference.imputation.flexible.scales import even_scale
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import critical, from_chi_square, skewness

_MOST_ROWS = 20_000


def _logistic(blocks: list[Array], outcome: Array) -> Array:
    """For each block (row, column), a deviate for what it adds to a logistic regression on all.

    A block of one column keeps its sign. A mild ridge keeps separation finite.
    """
    x = np.column_stack([np.ones(len(outcome)), *blocks])
    beta, ridge = np.zeros(x.shape[1]), np.diag([0.01, *[0.25] * (x.shape[1] - 1)])
    for _ in range(50):
        chance = 0.5 + 0.5 * np.tanh(x @ beta / 2)
        information = (x.T * (chance * (1 - chance))) @ x + ridge
        step = np.linalg.solve(information, x.T @ (outcome - chance) - ridge @ beta)
        beta += step / max(1.0, np.abs(step).max() / 2)
        if np.abs(step).max() < 1e-6:
            break
    covariance, deviates, first = np.linalg.inv(information), [], 1
    for block in blocks:
        k, own = block.shape[1], slice(first, first + block.shape[1])
        wald = float(beta[own] @ np.linalg.solve(covariance[own, own], beta[own]))
        signed = np.sign(beta[first]) * np.sqrt(wald) if k == 1 else None
        deviates.append(max(from_chi_square(wald, max(k, 1)), 0.0) if signed is None else signed)
        first += k
    return np.array(deviates)


def as_predictors(values: Array, levels: bool) -> Array:
    """(row, predictor), with 0 where the column is missing."""
    seen = ~np.isnan(values)
    distinct = np.unique(values[seen])
    if len(distinct) < 2:
        return np.empty((len(values), 0))
    if levels and len(distinct) > 2:
        return 2.0 * (values[:, None] == distinct[1:])
    block = np.zeros((len(values), 1))
    plain = (values[seen] - values[seen].mean()) / values[seen].std()
    block[seen, 0] = even_scale(values[seen])(values[seen]) if abs(skewness(plain)) > 1 else plain
    return block.clip(-5, 5)


@dataclass(frozen=True, eq=False)
class Predictors:
    """How strongly each column, given the others, predicts each incomplete one's missingness."""

    incomplete: list[str]
    columns: list[str]  # the response last
    deviates: Array  # (incomplete, column); NaN for a column and itself


def _table(data: Regression) -> tuple[Array, list[Array], list[str]]:
    sources = data.recipe.sources
    table = np.column_stack([data.recipe.values, data.response_scores])[
        :: -(-len(data.y) // _MOST_ROWS)
    ]
    levels = [*(bool(source.levels) and not source.ordered for source in sources), False]
    names = [*(source.name for source in sources), data.names[-1]]
    return table, list(map(as_predictors, table.T, levels)), names


def missingness_predictors(data: Regression) -> Predictors:
    table, blocks, names = _table(data)
    incomplete = np.flatnonzero(np.isnan(table).any(axis=0))
    deviates = np.full((len(incomplete), len(names)), np.nan)
    for line, j in zip(deviates, incomplete, strict=True):
        others = [k for k in range(len(names)) if k != j]
        line[others] = _logistic([blocks[k] for k in others], np.isnan(table[:, j]))
    return Predictors([names[j] for j in incomplete], names, deviates)


def depends_on_response(data: Regression) -> bool:
    """Whether y predicts that a row with a response is incomplete, beyond the complete terms."""
    table, blocks, _ = _table(data)
    rows, used = ~np.isnan(table[:, -1]), np.flatnonzero(data.model_sources)
    whole = [blocks[j][rows] for j in used if not np.isnan(table[rows, j]).any()]
    squares = [block**2 - 1 for block in whole if block.shape[1] == 1]
    y, absent = blocks[-1][rows], np.isnan(table[np.ix_(rows, used)]).any(axis=1)
    powers = [y, y**2 - 1] if len(np.unique(y)) > 2 else [y]
    deviates = _logistic([*whole, *squares, *powers], absent)[-len(powers) :]
    return bool(np.abs(deviates).max() > critical(0.01, len(powers)))


def response_missing_by_auxiliaries(data: Regression) -> bool:
    """Return whether an auxiliary variable predicts that y is missing, beyond the other columns."""
    auxiliary = np.flatnonzero(~data.model_sources)
    if data.has_response.all() or not len(auxiliary):
        return False
    table, blocks, _ = _table(data)
    z = _logistic(blocks[:-1], np.isnan(table[:, -1]))[auxiliary]
    return bool(np.abs(z).max() > critical(0.01, len(auxiliary)))


def _beyond(seen: Array, unseen: Array, name: str) -> Iterator[tuple[int, str]]:
    """How many of the `unseen` values lie past each end of the `seen` ones, if they lie far."""
    places = even_scale(np.concatenate([seen, unseen]))
    for sign, word, edge in ((-1, "below", seen.min()), (1, "above", seen.max())):
        outside = unseen[sign * (unseen - edge) > 0]
        gaps = sign * (places(outside) - places(edge))
        if (
            len(outside) >= max(10, 0.25 * len(unseen))
            and np.median(gaps) >= 0.5 * places(seen).std()
        ):
            yield len(outside), f"'{name}' is {word} {edge:.4g}"


def unseen_regions(data: Regression) -> list[CodedWarning]:
    """Warnings of the columns whose imputations rest on extrapolation."""
    sources, values, found = data.recipe.sources, data.recipe.values, []
    missing = np.isnan(values)
    for j in np.flatnonzero(missing.any(axis=0) & data.model_sources):
        places: list[tuple[int, str]] = []
        for k in (k for k in range(len(sources)) if k != j):
            seen, unseen = (
                values[rows & ~missing[:, k], k] for rows in (~missing[:, j], missing[:, j])
            )
            if not len(seen):
                places.append((len(unseen), f"'{sources[k].name}' is observed"))
            elif sources[k].levels:
                share = len(unseen) / (len(seen) + len(unseen))
                for label, level in sources[k].levels.items():
                    count = int((unseen == level).sum())
                    if count >= 5 and share**count < 1e-3 and level not in seen:
                        places.append((count, f"'{sources[k].name}' is '{label}'"))
            elif ((unseen < seen.min()) | (unseen > seen.max())).sum() >= 10:
                places += _beyond(seen, unseen, sources[k].name)
        name, n_seen = sources[j].name, int((~missing[:, j]).sum())
        if n_seen < min(data.x.shape[1] + 2, 0.5 * len(values)):
            text = (
                f"Column '{name}' is seen in only {n_seen} rows, too few to show how it relates to "
                "the others. Its imputations rest on the prior: consider leaving it out."
            )
            found.append(CodedWarning("rarely-observed", text, [name], {"exclude": [name]}))
        elif places:
            count, place = max(places)
            text = (
                f"Column '{name}' is never seen where {place}, which is so for {count:,} of its "
                f"{missing[:, j].sum():,} missing cells. Their imputations are extrapolation, "
                "which the data cannot check. Consider leaving out those rows or the column."
            )
            found.append(CodedWarning("never-observed", text, [name], {"exclude": [name]}))
    return found
