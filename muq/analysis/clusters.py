"""Say that rows come in clusters, and find the clusters of new rows."""

import numpy as np

from muq.analysis.problem import Problem
from muq.design.terms import sources_of
from muq.exceptions import CodedWarning, listing, option
from muq.inference.checks.clustering import Grouping, find_clusters
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.draws import NewRows
from muq.reading.columns import Columns


def cluster_warnings(problem: Problem, x: Array) -> list[CodedWarning]:
    """By any column of text or whole numbers. Of two alike, that outside the model is named."""
    design, columns, groupings = problem.design, problem.columns, {}
    taken = {*design.response.columns, *(f.columns[0] for f in design.categorical)}
    taken -= set(sources_of(design.auxiliary))
    for name in sorted(set(columns) - taken, key=lambda one: (one in design.model_sources, one)):
        column = columns[name]
        if not (np.nan_to_num(column.values, posinf=0.5, neginf=0.5) % 1).any():
            ordered = column.labels is None or column.ordered
            groupings[name] = Grouping(column.values[problem.rows], ordered)
    if not (found := find_clusters(problem.data, x, groupings)):
        return []
    name, terms = found.name, [problem.owners[j] for j in np.flatnonzero(found.at_risk)]
    text = (
        f"The rows come in {found.n_clusters:,} clusters by '{name}', whose residuals have an "
        f"intraclass correlation of {found.correlation:.2f}. The model takes them as "
        f"independent, so {listing(dict.fromkeys(term.name for term in terms))} can be chosen "
        f"wrongly, with intervals up to {found.design_effects.max() ** 0.5:.1f} times too narrow. "
        f"Give each cluster an intercept: cluster={name!r} ({option('--cluster', name)})."
    )
    remedy: dict[str, object] = {"cluster": name}
    if name in design.sources and problem.options.function != "compare":
        remedy["exclude"] = [name]
    if (columns[name].missing[problem.rows] & problem.data.has_response).any():
        text, remedy = f"{text} First fill in its missing cells, or drop their rows.", {}
    return [CodedWarning("clustered-rows", text, [name, *sources_of(terms)], remedy)]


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
