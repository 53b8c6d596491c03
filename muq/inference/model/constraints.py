"""Which models are allowed: heredity among the terms, and a bound on their number.

The prior over models is renormalised over those that are.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from muq.exceptions import MuqError
from muq.inference.numerics.arrays import Array

MOST_LOWER_TERMS = 22  # that are linked by common higher ones


def _binomials(count: int, first: int, size: int) -> Array:
    """The coefficients of x^first (1 + x)^count, up to x^(size − 1)."""
    line = np.zeros(size)
    line[first : first + count + 1] = [float(math.comb(count, k)) for k in range(count + 1)]
    return line


@dataclass(frozen=True)
class Constraints:
    requires: tuple[tuple[int, int], ...] = ()  # (term, a lower term that it needs)
    most_terms: int | None = None

    def __bool__(self) -> bool:
        return bool(self.requires) or self.most_terms is not None

    def allows(self, codes: Array) -> Array:
        """Of models whose bit t says whether they hold term t."""
        allowed = np.bitwise_count(codes) <= min(
            64 if self.most_terms is None else self.most_terms, 64
        )
        for term, lower in self.requires:
            allowed &= (codes >> term) & ~(codes >> lower) & 1 == 0
        return allowed

    def start(self, model: Array) -> Array:
        """An allowed model within this one. Under a bound it is small, lest it be singular."""
        model = model.copy()
        if self.most_terms is not None:
            model[np.flatnonzero(model)[min(self.most_terms, 1) :]] = False
        while lacking := [
            term for term, lower in self.requires if model[term] and not model[lower]
        ]:
            model[lacking] = False
        return model

    def _linked_sets(self) -> list[list[int]]:
        """The sets of terms that heredity links."""
        sets_of_terms: list[set[int]] = []
        for pair in map(set, self.requires):
            sets_of_terms = [
                *(f for f in sets_of_terms if not f & pair),
                pair.union(*(f for f in sets_of_terms if f & pair)),
            ]
        return [sorted(linked) for linked in sets_of_terms]

    def require_countable(self) -> None:
        lower = {term for _, term in self.requires}
        if any(
            len(lower.intersection(linked)) > MOST_LOWER_TERMS for linked in self._linked_sets()
        ):
            raise MuqError(
                f"Heredity can link {MOST_LOWER_TERMS} lower terms at most. Use fewer "
                "interactions, or put the main effects in every model with --always."
            )

    def _count_linked(self, linked: list[int]) -> Array:
        """(1 + term, size): its allowed subsets, and those that hold each term.

        Given the lower terms, each of the others is either free or barred.
        """
        lower = sorted({low for term, low in self.requires if term in linked})
        needs = {
            t: sum({1 << lower.index(low) for term, low in self.requires if term == t})
            for t in linked
        }
        sets = np.arange(1 << len(lower), dtype=np.int32)
        for bit, term in enumerate(lower):
            sets = sets[((sets >> bit) & 1 == 0) | (sets & needs[term] == needs[term])]
        size, free = len(linked) + 1, np.zeros(len(sets), np.int32)
        for term in set(linked) - set(lower):
            free += sets & needs[term] == needs[term]
        keys = np.bitwise_count(sets).astype(np.int32) * size + free

        def count(chosen: Array, moved: int) -> Array:
            tally = np.bincount(chosen)
            lines = (
                tally[key] * _binomials(key % size - moved, key // size + moved, size)
                for key in np.flatnonzero(tally).tolist()
            )
            return np.asarray(sum(lines))

        return np.array(
            [
                count(keys, 0),
                *(
                    count(keys[(sets >> lower.index(t)) & 1 == 1], 0)
                    if t in lower
                    else count(keys[sets & needs[t] == needs[t]], 1)
                    for t in linked
                ),
            ]
        )

    def counts(self, p: int) -> tuple[Array, Array]:
        """How many allowed models have each size; and how many hold each term (term, size)."""
        sets_of_terms = self._linked_sets()
        parts = [self._count_linked(linked) for linked in sets_of_terms]
        free = sorted(set(range(p)).difference(*sets_of_terms))
        if free:
            holding = _binomials(len(free) - 1, 1, len(free) + 1)
            parts.append(
                np.array([_binomials(len(free), 0, len(free) + 1), *[holding] * len(free)])
            )
            sets_of_terms.append(free)
        by_term = np.zeros((p, p + 1))
        for linked, part in zip(sets_of_terms, parts, strict=True):
            rest = functools.reduce(
                np.convolve, [one[0] for one in parts if one is not part], np.ones(1)
            )
            by_term[linked] = [np.convolve(line, rest) for line in part[1:]]
        within = np.arange(p + 1) <= (p if self.most_terms is None else self.most_terms)
        return functools.reduce(np.convolve, [one[0] for one in parts]) * within, by_term * within
