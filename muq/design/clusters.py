"""The rows' clusters, and the columns that have one value in each."""

from dataclasses import replace

import numpy as np

from muq.design.formula import Factor, Response
from muq.design.special_terms import ONE_GROUPING
from muq.exceptions import CannotAnalyse, MuqError
from muq.inference.model.clusters import FEWEST_CLUSTERS, value_by
from muq.inference.model.sources import Recipe
from muq.inference.numerics.arrays import Array
from muq.reading.columns import Column


def with_cluster(response: Response, names: list[str]) -> Response:
    """Those `names` are the option's; the formula may have one too."""
    if response.cluster and not response.cluster.plain:
        raise MuqError(
            f"The cluster must be a column, and not '{response.cluster.label}'. Add one."
        )
    found = {*names, *(response.cluster.columns if response.cluster else ())}
    if len(found) > 1:
        raise MuqError(ONE_GROUPING, key="cluster")
    return replace(response, cluster=Factor.of(*found)) if found else response


def numbered(column: Column, y: Array) -> Array:
    """By the order of its levels. A row with neither a label nor a response is on its own."""
    for row in np.flatnonzero(column.missing & ~np.isnan(y))[:1]:
        raise MuqError(
            f"The cluster '{column.name}' is missing on {column.where(row)}, and in "
            f"{column.missing.sum():,} row(s) in all. A cluster is never imputed: fill it in, or "
            "give each such row a label of its own."
        )
    codes = column.by_levels().values
    codes[column.missing] = len(column.levels) + np.arange(column.missing.sum())
    return codes.astype(np.int64)


def require_clusters(response: Response, clusters: Array, y: Array, times: Array | None) -> None:
    """Raise unless they can show a variance between them, and one within."""
    assert response.cluster
    name, rows = response.cluster.label, ~np.isnan(y)
    sizes = np.unique(clusters[rows], return_counts=True)[1]
    if len(sizes) < FEWEST_CLUSTERS:
        raise CannotAnalyse(
            f"'{name}' has {len(sizes)} cluster(s), too few to show their deviation. Make it a "
            f"factor in every model instead: write C({response.cluster.code}) as a term, and name "
            "it in always (--always)."
        )
    if sizes.max() == 1:
        raise CannotAnalyse(
            f"Each row with a response has a '{name}' of its own, so it groups no rows. Leave it "
            "out, or name the column that does."
        )
    if value_by(clusters, y if times is None else times + 0 * y) is not None:
        raise CannotAnalyse(
            f"The response '{response.label}' has one value in each '{name}'. Analyse a table with "
            "one row for each instead."
        )


def filled_by_cluster(recipe: Recipe, clusters: Array) -> Recipe:
    """Mark the sources that have one value in each cluster, and give it to all of its rows."""
    sources, values = list(recipe.sources), recipe.values.copy()
    for j, source in enumerate(sources):
        if source.applies is None and (own := value_by(clusters, values[:, j])) is not None:
            sources[j], values[:, j] = replace(source, by_cluster=True), own[clusters]
    return replace(recipe, sources=tuple(sources), values=values)
