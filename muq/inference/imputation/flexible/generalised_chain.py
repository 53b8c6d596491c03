"""A chain of the flexible sampler for a response that is not Gaussian."""

import math
from typing import Any, cast

import numpy as np
from numpy.random import Generator

from muq.inference.families.family import Dispersion
from muq.inference.families.generalised import Generalised
from muq.inference.families.kernels.glm_state import NOW, VECTORS, Glm
from muq.inference.families.kernels.intercepts import VALUE
from muq.inference.families.kernels.models import SIGMA, Space
from muq.inference.imputation.flexible.chain import FlexibleChain
from muq.inference.imputation.flexible.packing import PackedModel
from muq.inference.model.clusters import sums_by
from muq.inference.model.space import padded_width
from muq.inference.numerics.arrays import Array, aligned_zeros, batches

_MEASUREMENTS = 5  # of the curvature, in each stage of the warm-up


class GeneralisedChain(FlexibleChain):
    """Its proposals use a curvature that the warm-up measures, and that then stays as it is."""

    glm: Glm

    def __init__(self, packed: PackedModel, space: Space, rng: Generator, **options: Any) -> None:
        super().__init__(packed, space, rng, **options)
        observed = packed.observed
        data, c, width = (
            observed.data,
            observed.data.n_columns,
            padded_width(observed.data.n_columns),
        )
        family, outcome = cast(Generalised, data.family), data.outcome(data.has_response)
        curvature, fixed, unit, precision = aligned_zeros(4, c + 1, width)
        fixed[:, : c + 1], unit[:, : c + 1] = family.prior_precisions(
            self.response.covariance[:, :c], data.n_always
        )
        self.family, self.glm = family, Glm(
            self.response.columns, curvature, fixed, unit, precision, aligned_zeros(VECTORS, width),
            aligned_zeros(2, 2, len(self.response.weight)), np.zeros(2), np.zeros(c + 1, np.int64),
            np.zeros(1, np.int64), np.zeros(data.n_terms, bool), self.response.intercepts,
            self.moves,
        )  # fmt: skip
        self.sigma = self.model.scalars[SIGMA] = math.sqrt(family.unit_variance(outcome))
        self.glm.vectors[NOW, c] = family.null_intercept(outcome) / self.sigma

    def measure(self, share: float = 1.0) -> None:
        """Move the curvature so far towards that at the present state."""
        data, columns, like = self.observed.data, self.glm.columns, self.response.like
        c, rows = data.n_columns, np.flatnonzero(like.weight)
        design = columns[np.ix_(np.append(np.arange(c), c + 1), rows)].T
        eta = like.offset[rows] + self.sigma * design @ self.glm.vectors[NOW, : c + 1]
        outcome = data.outcome(rows)._replace(y=like.y[rows])
        dispersion, curvature = Dispersion(*like.dispersion), self.glm.curvature
        if data.clusters is not None and (own := self.glm.intercepts):
            clusters, curvature = data.clusters[rows], own.within
            eta += own.lines[VALUE, clusters]
            weights = self.family.working_terms(outcome, eta, dispersion)[1][:, None] + 1e-100
            design -= (
                (sums_by(clusters, weights * design)[clusters])
                / sums_by(clusters, weights)[clusters]
            )
            found = design.T @ (weights * design)
        else:
            found = self.family.information(outcome, design, eta, dispersion)
        found *= self.sigma**2
        # Rounding must not make it indefinite, as it could where every row is separated.
        found += self.glm.fixed[:, : c + 1] + np.diag(1e-10 * np.abs(found.diagonal()) + 1e-6)
        curvature[:, : c + 1] += share * (found - curvature[:, : c + 1])

    def discard(self, sweeps: int) -> None:
        for k, part in enumerate(batches(sweeps, 1, max(1, sweeps // _MEASUREMENTS))):
            self.measure(1.0 if self.updates.warming else 1 / (k + 1))
            self.run(part.stop - part.start)

    def hold(self, parameters: Array) -> None:
        """Keep β, α, the dispersion and ρ at the first of these values from now on."""
        count = len(self.glm.unit)
        self.glm.vectors[NOW, :count] = parameters[:count] / self.sigma
        self.response.scales[:3] = parameters[count : count + 3]
        self.updates = self.updates._replace(held=True)


def new_chain(packed: PackedModel, space: Space, rng: Generator, **options: Any) -> FlexibleChain:
    """For the table's family."""
    kind = FlexibleChain if packed.observed.data.family.linear else GeneralisedChain
    return kind(packed, space, rng, **options)
