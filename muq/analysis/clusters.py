"""Find the clusters of new rows."""

import numpy as np

from muq.analysis.problem import Problem
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.draws import NewRows
from muq.reading.columns import Columns


def _values_by_cluster(data: Regression, clusters: Array) -> Array:
    """(row, source): of the sources that have one in each, where the fit has seen it; or NaN."""
    assert data.clusters is not None
    table = np.full((data.n_clusters + 1, len(data.recipe.sources)), np.nan)
    own = [source.by_cluster for source in data.recipe.sources]
    table[data.clusters] = np.where(own, data.recipe.values, np.nan)
    return table[clusters.clip(max=data.n_clusters)]


def with_clusters(problem: Problem, new: NewRows, columns: Columns) -> NewRows:
    """A label that is empty or unseen is a new cluster. A known one fills in its own values."""
    assert problem.design.response.cluster
    name, count = problem.design.response.cluster.label, problem.data.n_clusters
    known, column = (
        {label: k for k, label in enumerate(problem.columns[name].levels)},
        columns[name],
    )
    codes = {value: known.get(label, count) for label, value in column.levels.items()}
    clusters = np.array([codes.get(value, count) for value in column.values.tolist()], np.int64)
    own = _values_by_cluster(problem.data, clusters)
    return new._replace(
        sources=np.where(np.isnan(new.sources), own, new.sources), clusters=clusters
    )


def clusters_for_imputing(data: Regression, new: NewRows) -> NewRows:
    """To impute, a new row joins a cluster only if it has all of that cluster's own values."""
    if new.clusters is None:
        return new
    own = [source.by_cluster for source in data.recipe.sources]
    alike = (_values_by_cluster(data, new.clusters) == new.sources)[:, own].all(axis=1)
    alike &= new.clusters < data.n_clusters
    return new._replace(
        clusters=np.where(alike, new.clusters, data.n_clusters + np.cumsum(~alike) - 1)
    )
