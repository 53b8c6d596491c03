"""Multiple imputation, then backward selection by Rubin's rules (Wood, White and Royston 2008)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import fdtrc

from muq.exceptions import CannotAnalyse
from muq.inference.competitors.imputing import imputed_datasets
from muq.inference.families.family import Outcome
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.rubin import rubin
from muq.inference.posterior.estimates import PointFit
from muq.inference.sampling.settings import Settings


@dataclass(frozen=True, eq=False)
class Pooled:
    estimates: Array  # (table, coefficient)
    covariances: Array
    dof: float  # that a complete table would have

    def _parts(self, which: Array) -> tuple[Array, Array, Array]:
        own, m = self.estimates[:, which], len(self.estimates)
        centred = own - own.mean(axis=0)
        between = (1 + 1 / m) * centred.T @ centred / max(m - 1, 1)
        return own.mean(axis=0), self.covariances.mean(axis=0)[np.ix_(which, which)], between

    def summary(self) -> Array:
        """Estimates, standard errors and degrees of freedom."""
        variances = np.diagonal(self.covariances, axis1=1, axis2=2)
        return np.column_stack(rubin(self.estimates, variances, self.dof)[:3])

    def p_value(self, which: Array) -> float:
        """For several coefficients, by D1 (Li, Raghunathan and Rubin 1991)."""
        if len(which) == 1:
            mean, error, dof = self.summary()[which[0]]
            return float(fdtrc(1, dof, (mean / error) ** 2))
        (mean, within, between), k = self._parts(which), len(which)
        t, dof = k * (len(self.estimates) - 1), self.dof
        rise = np.trace(np.linalg.solve(within, between)) / k
        if rise > 0:
            large = 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2
            dof = min(dof, large if t > 4 else t * (1 + 1 / k) * (1 + 1 / rise) ** 2 / 2)
        return float(fdtrc(k, dof, mean @ np.linalg.solve(within, mean) / (k * (1 + rise))))


def pool(data: Regression, tables: Array, outcomes: list[Outcome]) -> Pooled:
    """Fit each imputed dataset, given as its columns and its response, by maximum likelihood."""
    try:
        fits = [
            data.family.maximum_likelihood(outcome, x)
            for outcome, x in zip(outcomes, tables, strict=True)
        ]
    except np.linalg.LinAlgError:
        raise CannotAnalyse("The model's columns are collinear. Leave some out.") from None
    estimates, covariances = map(np.array, zip(*fits, strict=True))
    return Pooled(estimates, covariances, tables.shape[1] - tables.shape[2] - 1)


def select(
    data: Regression, prior: Prior, models: None, settings: Settings, rng: Generator
) -> PointFit:
    """Drop the term with the largest p-value, while that is above `alpha`."""
    if data.wide:
        raise CannotAnalyse("Backward selection needs more rows than columns. Use fewer columns.")
    if data.family.shape:
        raise CannotAnalyse("Backward selection takes no zero-inflated family. Use another method.")
    tables, outcomes = imputed_datasets(data, prior, settings, rng)
    included = np.ones(data.n_terms, bool)
    owner = np.repeat(np.arange(-1, data.n_terms), np.diff(data.starts, prepend=0))
    while True:
        columns = np.append(included, True)[owner]
        pooled = pool(data, tables[:, :, columns], outcomes)
        p_values = {
            term: pooled.p_value(np.flatnonzero(owner[columns] == term))
            for term in np.flatnonzero(included)
            if term not in prior.certain
        }
        worst = max(p_values, key=p_values.__getitem__, default=None)
        if worst is None or p_values[worst] <= settings.alpha:
            break
        included[worst] = False
    change, shift = data.to_own_units(columns)
    own = Pooled(
        pooled.estimates @ change.T + shift, change @ pooled.covariances @ change.T, pooled.dof
    )
    return PointFit.of(included, columns, *own.summary().T)
