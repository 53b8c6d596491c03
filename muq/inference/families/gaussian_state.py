"""Set up what the Gaussian family's kernels work on."""

import numpy as np

from muq.inference.arrays import Array, aligned_zeros
from muq.inference.families.kernels.gaussian import Model, Space
from muq.inference.kernels.simd import STRETCH
from muq.inference.priors import Prior
from muq.inference.regression import Regression


def padded_width(q: int) -> int:
    """The length of a row that holds q covariates, y and a constant."""
    return -(-(q + 2) // STRETCH) * STRETCH


def model_space(data: Regression, prior: Prior) -> Space:
    nodes, log_weights = prior.g_rule(data.n_columns)
    log_size_prior = prior.log_model_prior(data.n_terms)
    most, requires = prior.constraints.most_terms, np.array(prior.constraints.requires, np.int64)
    if most is not None:
        log_size_prior[most + 1 :] = -np.inf
    return Space(
        data.starts, log_size_prior, nodes, np.log(nodes), log_weights, data.dof,
        requires.reshape(-1, 2), data.wide,
    )  # fmt: skip


def first_model(space: Space, q: int, included: Array | None) -> Model:
    """For q columns, with these terms in and every coefficient at 0."""
    width, nodes = padded_width(q), space.g_nodes
    contrast, (fit, scratch) = aligned_zeros(1, width), aligned_zeros(2, q + 1, width)
    contrast[0, q] = 1.0
    return Model(
        included=np.array(
            [False] * (len(space.starts) - 1) if included is None else included, bool
        ),
        order=np.arange(q, dtype=np.int64),
        contrast=contrast,
        scalars=np.array([0.0, nodes[0] if len(nodes) == 1 else 1.0]),
        fit=fit,
        prior=aligned_zeros(q, width),
        scratch=scratch,
        changing=np.zeros(q + 1, dtype=np.int64),
        g_scores=np.zeros(len(nodes)),
    )
