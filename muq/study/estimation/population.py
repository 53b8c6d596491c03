"""True values that have to be computed: by a user's function, or from one very large table."""

import math
from numbers import Real

import numpy as np

from muq.exceptions import MuqError, under_key
from muq.study import plugins
from muq.study.baselines import FULL_DATA
from muq.study.config import spec
from muq.study.config.estimands import TruthSource
from muq.study.config.scenario import Population
from muq.study.estimation.pipeline import Pipeline
from muq.study.generating.dataset import Dataset
from muq.study.generating.generators import GENERATORS
from muq.study.generating.streams import stream

_ROWS, _STACKED_ROWS = 1_000_000, 100_000
_PARTS = 20  # of the large table, whose estimates give its error


def offered_to_truth(population: Population) -> dict[str, object]:
    """What a function may ask for by the name of a parameter."""
    data = population.data
    own = data.options if isinstance(data, spec.Function) else data.model_dump()
    return own | population.factors


def _large(data: spec.Data, source: TruthSource, rng: np.random.Generator) -> Dataset:
    changes: dict[str, object] = {"fresh_rows": 0}
    if isinstance(data, spec.Simulate):
        changes["n"] = rows = source.rows or _ROWS
        if data.clusters:
            count = max(round(data.clusters.count * rows / data.n), _PARTS)
            changes["clusters"] = data.clusters.model_copy(update={"count": count})
    elif isinstance(data, spec.Function):
        changes["options"] = data.options | source.options
        changes["fresh_rows"] = source.rows or (0 if source.options else _STACKED_ROWS)
    dataset = GENERATORS[data.generator](data.model_copy(update=changes), rng)
    if np.isnan(dataset.values).any():
        raise MuqError("The generator's tables have missing cells. Give the truth another way.")
    return dataset.fresh_rows if changes["fresh_rows"] else dataset


def true_value(
    population: Population, name: str, seed: int, experiment: str
) -> tuple[float, float]:
    """With its standard error. A given table is itself the population."""
    estimand = population.estimands[name]
    source, rng = estimand.truth, stream(seed, experiment, {}, 0, f"truth {population.key(name)}")
    assert isinstance(source, TruthSource)
    with under_key(f"estimands.{name}.truth"):
        if source.function:
            offered = offered_to_truth(population)
            more = {key: offered[key] for key in plugins.wanted(source, 0, offered)}
            found = plugins.call(source, (), rng, more)
            if not (isinstance(found, Real) and math.isfinite(found)):
                raise MuqError(f"{source.function} must return one finite number.")
            return float(found), 0.0
        table = _large(population.data, source, rng)
        entry = spec.MethodEntry(method=FULL_DATA)
        analyse = Pipeline(entry, population.analysis, population.estimands, table).analyse

        def estimate(part: Dataset) -> float:
            return float(analyse(part, rng, {}).get(name, [math.nan])[0])

        value, error = estimate(table), 0.0
        if not isinstance(population.data, spec.GivenTable):
            units = np.arange(len(table.values))
            units = table.columns[table.cluster].values if table.cluster else units
            parts = [estimate(table.rows(units % _PARTS == k)) for k in range(_PARTS)]
            error = float(np.std(parts, ddof=1)) / math.sqrt(_PARTS)
        if not math.isfinite(value + error):
            raise MuqError(f"The analysis gives no '{name}' on the large table. Correct it.")
        return value, error
