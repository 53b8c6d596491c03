"""Completed tables, reduced to what their Bayes factors need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse, listing
from muq.inference.arrays import Array, batches, schur
from muq.inference.chain import Chain, Target
from muq.inference.posterior import Settings
from muq.inference.priors import Prior
from muq.inference.regression import COLLINEAR, Regression


@dataclass(frozen=True, eq=False)
class Tables:
    """A stack of completed tables, each with its imputation model unless the data are complete."""

    data: Regression
    cross: Array  # (table, …): centred cross-products of the model columns and y, on rows with y
    averages: Array  # (table, …): their means
    zellner: bool  # take Σ from the table itself
    mean: Array | None = None
    covariance: Array | None = None

    def __len__(self) -> int:
        return len(self.cross)

    def pick(self, table: int) -> "Tables":
        one = slice(table, table + 1)
        normal = [None if part is None else part[one] for part in (self.mean, self.covariance)]
        return Tables(self.data, self.cross[one], self.averages[one], self.zellner, *normal)

    @cached_property
    def gram(self) -> Array:
        """`cross` for the candidates and y, given the columns that are in every model."""
        return np.ascontiguousarray(schur(self.cross, self.data.n_always))

    @cached_property
    def sigma(self) -> Array:
        """Σ for the candidates, given the columns that are in every model."""
        if self.zellner:
            return np.ascontiguousarray(self.gram[:, :-1, :-1] / self.data.n_observed)
        assert self.covariance is not None
        c = self.data.n_columns
        return np.ascontiguousarray(schur(self.covariance[:, :c, :c], self.data.n_always))

    @cached_property
    def log_design_factor(self) -> Array:
        """With the Bayes factor's own r^(−dof/2), this makes up each table's marginal."""
        k = self.data.n_always
        return -0.5 * np.linalg.slogdet(self.cross[:, :k, :k])[1] if k else np.zeros(len(self))

    @cached_property
    def log_null(self) -> Array:
        """The log marginal of each table's null model, up to a constant."""
        return self.log_design_factor - 0.5 * self.data.dof * np.log(self.gram[:, -1, -1])


def complete_table(data: Regression) -> Tables:
    """The one table of complete data."""
    table = np.column_stack([data.x[:, : data.n_columns], data.y])
    averages = table.mean(axis=0)
    cross = (table - averages).T @ (table - averages)
    require_full_rank(cross[:-1, :-1], data.names)
    return Tables(data, cross[None], averages[None], zellner=True)


def require_full_rank(cross: Array, names: tuple[str, ...]) -> None:
    """Raise if the columns with these centred cross-products are collinear."""
    if not len(cross):
        return
    values, vectors = np.linalg.eigh(cross)
    if not values[0] > COLLINEAR * np.trace(cross) / len(cross):
        involved = [names[j] for j in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4)]
        raise CannotAnalyse(
            f"Columns {listing(involved)} are collinear in the usable rows. Leave one out."
        )


def impute_tables(
    data: Regression, prior: Prior, settings: Settings, rng: Generator, *, with_y: bool
) -> Tables:
    """Draw completed tables from the normal imputation model.

    Without y they follow (x_mis, μ, Σ | x_obs), as the imputed Bayes factor needs. With y among
    the normal variables they are ordinary multiple imputations, for Zellner's prior.
    """
    q = data.x.shape[1]
    chain = Chain(Target(data.with_response_imputed() if with_y else data, prior), rng)
    chain.warm_up(settings.burn_in)
    averages = np.empty((settings.draws, data.n_columns + 1))
    cross = np.empty((*averages.shape, data.n_columns + 1))
    mean, covariance = np.empty((settings.draws, q)), np.empty((settings.draws, q, q))
    for part in batches(settings.draws, len(data.x) + 4 * q * q):
        settings.progress(f"imputing, draw {part.start} of {settings.draws}")
        record = chain.run(part.stop - part.start, keep_every=1, tables=True)
        cross[part], averages[part] = record.cross, record.averages
        mean[part], covariance[part] = record.mean[:, :q], record.covariance[:, :q, :q]
    return Tables(data, cross, averages, with_y, mean, covariance)
