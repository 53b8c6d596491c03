"""Set up the space of models, and one chain's place in it."""

import numpy as np

from muq.inference.families.kernels.models import Model, Space
from muq.inference.kernels.simd import STRETCH
from muq.inference.model.g_rules import GRule
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, aligned_zeros


def padded_width(q: int) -> int:
    """The length of a row that holds q covariates, y and a constant."""
    return -(-(q + 2) // STRETCH) * STRETCH


def with_rule(space: Space, rule: GRule) -> Space:
    return space._replace(
        g_nodes=rule.nodes,
        log_g_nodes=np.log(rule.nodes),
        log_g_weights=rule.log_weights,
        g_by_size=np.empty((0, 0)) if rule.by_size is None else rule.by_size,
    )


def model_space(data: Regression, prior: Prior) -> Space:
    models, most = prior.over_models(data.n_terms), prior.constraints.most_terms
    by_size = np.where(models.sizes <= (most or data.n_terms), models.by_size, -np.inf)
    requires, unset = np.array(prior.constraints.requires, np.int64).reshape(-1, 2), np.empty(0)
    space = Space(
        data.starts, by_size, models.steps, models.log_odds, unset, unset, unset, unset,
        data.dof, requires, data.wide,
    )  # fmt: skip
    return with_rule(space, prior.g_rule(data))


def with_even_odds(space: Space) -> Space:
    """Every subset of the terms is allowed, and as likely as any other."""
    return space._replace(
        log_size_prior=np.zeros_like(space.log_size_prior),
        log_odds=np.zeros_like(space.log_odds),
        requires=space.requires[:0],
    )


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
        scalars=np.array([0.0, nodes[0] if len(nodes) == 1 else 1.0, len(nodes) - 1]),
        fit=fit,
        prior=aligned_zeros(q, width),
        scratch=scratch,
        changing=np.zeros(q + 1, dtype=np.int64),
        g_scores=np.zeros(len(nodes)),
    )
