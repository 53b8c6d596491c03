"""The flexible model's chains, as the driver takes them."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.families.kernels.models import Space
from muq.inference.imputation.flexible.chain import FlexibleChain
from muq.inference.imputation.flexible.generalised_chain import GeneralisedChain
from muq.inference.imputation.flexible.observed import Observed
from muq.inference.imputation.flexible.structure import Structure
from muq.inference.model.priors import Prior
from muq.inference.model.regression import COLLINEAR, Regression
from muq.inference.model.space import model_space
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.draws import Draws

_PILOT_TABLES = 40
_PILOT_SEED = 0  # S is part of the prior, so it must not change with the user's seed


def _target(
    data: Regression,
    prior: Prior,
    new: Array | None,
    *,
    auxiliary: bool,
    offset: Array | None = None,
) -> Observed:
    sources, y = data.recipe.values, data.y
    n_missing = np.isnan(sources).sum(axis=0).astype(float)
    if new is not None:
        n_missing += 0.5 * np.isnan(new).any(axis=0)
        sources, y = np.concatenate([sources, new]), np.append(y, np.full(len(new), np.nan))
    # Auxiliary columns are modelled given the response, so that must be known or imputed.
    auxiliary &= data.family.imputable or not np.isnan(y).any()
    structure = Structure.build(data, dict(prior.kinds), n_missing, auxiliary=auxiliary)
    return Observed(data, structure, sources, y, offset)


@functools.lru_cache(maxsize=1)  # the fit, its checks and its predictions share one
def _pilot(data: Regression, prior: Prior) -> tuple[Array, float]:
    """(F7) S, and how many optional entries a mean tends to have.

    S is the terms' covariance on the rows with a response, over imputations that do not see it.
    """
    c, x, optional = data.n_columns, data.x[data.has_response, : data.n_columns], 0.0
    trials = data.outcome(data.has_response).trials.sum()
    if np.isnan(x).any():
        rng = np.random.default_rng(_PILOT_SEED)
        target = _target(data, prior, None, auxiliary=False)
        chain = FlexibleChain(target, model_space(data, prior), rng).warm_up(20)
        cross = chain.run(2 * _PILOT_TABLES, keep_every=2, cross=True).cross[:, :c, :c]
        # A few tables with a wild cell in a long tail would otherwise decide it.
        tame = np.argsort(np.trace(cross, axis1=1, axis2=2))[: _PILOT_TABLES * 9 // 10]
        covariance = cross[tame].mean(axis=0) / trials
        optional = float((chain.state.n_entries - target.structure.conditionals.n_linear).mean())
    else:
        covariance = data.cross_products(data.x)[1][:c, :c] / trials
    # Too many columns, or a level that no row with a response has, leave S singular.
    # It then gets one more row's worth.
    singular = c and np.linalg.eigvalsh(covariance)[0] < COLLINEAR
    return covariance + np.eye(c) / len(x) if singular else covariance, optional


@dataclass(frozen=True, eq=False)
class FlexibleSampler:
    target: Observed
    prior: Prior
    space: Space
    covariance: Array
    sweep_cost: float
    models: Array | None = None  # the only ones to visit

    draws_to_keep = 8000
    first_round = 512

    @classmethod
    def build(
        cls, data: Regression, prior: Prior, new: Array | None = None, offset: Array | None = None
    ) -> "FlexibleSampler":
        """`new` rows (row, source), with their `offset`, are imputed too, and inform nothing."""
        target = _target(data, prior, new, auxiliary=True, offset=offset)
        dof = int(target.counted[: len(data.y)].sum()) - 1 - data.n_always
        space = model_space(data, prior)._replace(dof=dof)
        covariance, optional = _pilot(data, prior)
        return cls(target, prior, space, covariance, target.sweep_cost(optional))

    @property
    def data(self) -> Regression:
        return self.target.data

    @property
    def traced(self) -> list[str]:
        n_missing = np.diff(self.target.rows.cell_start)
        return [
            one.name for one, n in zip(self.target.structure.models, n_missing, strict=True) if n
        ]

    def _chain(self, model: Array, rng: Generator, search: bool | Array) -> FlexibleChain:
        return (FlexibleChain if self.data.family.conjugate else GeneralisedChain)(
            self.target, self.space, rng, model=model, covariance=self.covariance, search=search
        )

    def held_at(self, model: Array, rng: Generator) -> FlexibleChain:
        """A chain whose model does not change."""
        return self._chain(model, rng, search=False)

    def start(self, model: Array, rng: Generator) -> FlexibleChain:
        search: bool | Array = True
        model = model if self.models is not None else self.prior.constraints.start(model)
        if self.models is not None:
            model, search = self.models[(self.models != model).sum(axis=1).argmin()], self.models
        return self._chain(model, rng, search)

    def draws(self, kept: dict[str, Array], beta_mean: Array) -> Draws:
        beta, (alpha, sigma) = kept["parameters"][:, :-2], kept["parameters"][:, -2:].T
        helpers = self.data.x.shape[1] - self.data.n_columns
        beta, beta_mean = np.pad(beta, ((0, 0), (0, helpers))), np.pad(beta_mean, (0, helpers))
        dispersion = kept["hazards"] if kept["hazards"].size else sigma
        return Draws(self.data, beta, alpha, dispersion, beta_mean)
