"""What a posterior says beyond its inclusion probabilities."""

from dataclasses import dataclass

import numpy as np

from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.draws import Draws

_CORRELATED = 0.7
_LEAST_GAIN = 0.15  # of "at least one" over the likeliest single term


def terms_in(draws: Draws) -> Array:
    """(draw, term) flags."""
    return draws.beta[:, draws.data.starts[:-1]] != 0


@dataclass(frozen=True)
class Shared:
    terms: list[int]
    probability: float  # that at least one is in


def _kinship(data: Regression, cross: Array) -> Array:
    """The largest canonical correlation between each two terms."""
    blocks = [slice(*pair) for pair in zip(data.starts[:-1], data.starts[1:], strict=True)]
    whiten = np.zeros(cross.shape)
    for block in blocks:
        sizes, directions = np.linalg.eigh(cross[block, block])
        whiten[block, block] = directions / np.sqrt(np.maximum(sizes, 1e-9 * (sizes[-1] or 1)))
    white = whiten.T @ cross @ whiten
    bound = (
        np.add.reduceat(
            np.add.reduceat(white[:-1, :-1] ** 2, data.starts[:-1]), data.starts[:-1], axis=1
        )
        ** 0.5
    )
    wide = np.diff(data.starts) > 1
    for a, b in np.argwhere((bound > _CORRELATED) & wide & wide[:, None]):
        bound[a, b] = np.linalg.norm(white[blocks[a], blocks[b]], 2)
    return bound


def shared_probability(inclusion: Array, draws: Draws, cross: Array) -> list[Shared]:
    """Sets of correlated terms that stand in for each other: one of them is likely, and none is.

    `cross` holds the centred cross-products of the columns and y.
    """
    open_terms = (inclusion < 0.9) & (inclusion > 0.03)
    linked = (_kinship(draws.data, cross) > _CORRELATED) & open_terms & open_terms[:, None]
    held, found = terms_in(draws), []
    for first in np.argsort(-inclusion):
        members = linked[first].copy()
        while (grown := linked[members].any(axis=0)).sum() > members.sum():
            members = grown
        linked[members] = False
        if members.sum() > 1:
            chance, best = float(held[:, members].any(axis=1).mean()), inclusion[members].max()
            # Independent weak terms add up too, but their sum is no evidence for any of them.
            exclusive = chance > 1.02 - np.prod(1 - inclusion[members]) or chance > 0.9
            if chance > max(0.5, best + _LEAST_GAIN) and exclusive:
                found.append(Shared(np.flatnonzero(members).tolist(), chance))
    return found
