"""The flexible model's chains, as the driver takes them."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array
from muq.inference.draws import Draws
from muq.inference.families.gaussian_state import model_space
from muq.inference.families.kernels.gaussian import Space
from muq.inference.flexible.chain import Chain, Target
from muq.inference.flexible.structure import Structure
from muq.inference.priors import Prior
from muq.inference.regression import COLLINEAR, Regression

_PILOT_TABLES = 40
_PILOT_SEED = 0  # S is part of the prior, so it must not change with the user's seed


def _target(data: Regression, prior: Prior, new: Array | None, *, auxiliary: bool) -> Target:
    sources, y = data.recipe.values, data.y
    holes = np.isnan(sources).sum(axis=0).astype(float)
    if new is not None:
        holes += 0.5 * np.isnan(new).any(axis=0)
        sources, y = np.concatenate([sources, new]), np.append(y, np.full(len(new), np.nan))
    structure = Structure.build(data, dict(prior.kinds), holes, auxiliary=auxiliary)
    return Target(data, structure, sources, y)


@functools.lru_cache(maxsize=1)  # the fit, its checks and its predictions share one
def _pilot(data: Regression, prior: Prior) -> tuple[Array, float]:
    """S, and how many optional entries a mean tends to have.

    S is the terms' covariance on the rows with a response, over imputations that do not see it.
    """
    c, x, optional = data.n_columns, data.x[data.has_response, : data.n_columns], 0.0
    if np.isnan(x).any():
        rng, target = (
            np.random.default_rng(_PILOT_SEED),
            _target(data, prior, None, auxiliary=False),
        )
        chain = Chain(target, model_space(data, prior), rng).warm_up(20)
        cross = chain.run(2 * _PILOT_TABLES, keep_every=2, cross=True).cross[:, :c, :c]
        # A few tables with a wild cell in a long tail would otherwise decide it.
        tame = np.argsort(np.trace(cross, axis1=1, axis2=2))[: _PILOT_TABLES * 9 // 10]
        covariance = cross[tame].mean(axis=0) / len(x)
        optional = float((chain.state.n_entries - target.structure.nodes.n_linear).mean())
    else:
        covariance = data.cross_products(data.x)[1][:c, :c] / len(x)
    # Too many columns, or a level that no row with a response has, leave S singular.
    # It then gets one more row's worth.
    singular = c and np.linalg.eigvalsh(covariance)[0] < COLLINEAR
    return covariance + np.eye(c) / len(x) * bool(singular), optional


@dataclass(frozen=True, eq=False)
class FlexibleSampler:
    target: Target
    prior: Prior
    space: Space
    covariance: Array
    sweep_cost: float
    models: Array | None = None  # the only ones to visit

    draws_to_keep = 8000
    first_round = 512

    @classmethod
    def build(cls, data: Regression, prior: Prior, new: Array | None = None) -> "FlexibleSampler":
        """`new` rows (row, source) are imputed too, and inform nothing."""
        target = _target(data, prior, new, auxiliary=True)
        dof = int(target.counted[: len(data.y)].sum()) - 1 - data.n_always
        space = model_space(data, prior)._replace(dof=dof)
        covariance, optional = _pilot(data, prior)
        return cls(target, prior, space, covariance, target.sweep_cost(optional))

    @property
    def data(self) -> Regression:
        return self.target.data

    @property
    def traced(self) -> list[str]:
        holes = np.diff(self.target.rows.cell_start)
        return [one.name for one, n in zip(self.target.structure.models, holes, strict=True) if n]

    def held_at(self, model: Array, rng: Generator) -> Chain:
        """A chain whose model does not change."""
        return Chain(self.target, self.space, rng, model=model, covariance=self.covariance)

    def start(self, model: Array, rng: Generator) -> Chain:
        search: bool | Array = True
        model = model if self.models is not None else self.prior.constraints.start(model)
        if self.models is not None:
            model, search = self.models[(self.models != model).sum(axis=1).argmin()], self.models
        return Chain(
            self.target, self.space, rng, model=model, covariance=self.covariance, search=search
        )

    def draws(self, kept: dict[str, Array], beta_mean: Array) -> Draws:
        beta, (alpha, sigma) = kept["parameters"][:, :-2], kept["parameters"][:, -2:].T
        helpers = self.data.x.shape[1] - self.data.n_columns
        beta, beta_mean = np.pad(beta, ((0, 0), (0, helpers))), np.pad(beta_mean, (0, helpers))
        return Draws(self.data, beta, alpha, sigma, beta_mean)
