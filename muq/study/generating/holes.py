"""A config's designs for missing cells."""

from dataclasses import fields

import numpy as np
from numpy.random import Generator

from muq.amputation.mechanisms import Amputation
from muq.exceptions import MuqError, listing
from muq.inference.arrays import Array
from muq.study import plugins
from muq.study.config.spec import Holes, Plugin
from muq.study.generating.dataset import Dataset, frame_of

_KEYS = [one.name for one in fields(Amputation)]


def _by_function(dataset: Dataset, holes: Holes, rng: Generator) -> Array:
    """`function(table, rng, **options)` gives flags for the cells of some columns to remove."""
    plugins.require_signature(holes, 1)
    result = plugins.call(holes, (frame_of(dataset.columns.values()),), rng)
    mask = np.zeros(dataset.values.shape, bool)
    try:
        for name, flags in result.items():
            if np.shape(flags) != mask.shape[:1] or np.asarray(flags).dtype != bool:
                raise ValueError
            mask[:, dataset.names.index(name)] = flags
    except (AttributeError, ValueError):
        raise plugins.PluginError(
            f"{holes.function} must return a DataFrame or a dict with true or false for each row, "
            f"for some of {listing(dataset.names)}.",
            key="function",
        ) from None
    return mask


def holes_in(dataset: Dataset, holes: Holes, rng: Generator) -> Array:
    others = _KEYS if holes.function else Plugin.model_fields
    for key in (key for key in others if getattr(holes, key) != Holes.model_fields[key].default):
        raise MuqError("Give either a `function` with its options, or a design.", key=key)
    if holes.function:
        return _by_function(dataset, holes, rng)
    if holes.share is None:
        raise MuqError("This key is required. Add it.", key="share")
    design = Amputation(**{key: getattr(holes, key) for key in _KEYS})
    return design.mask(list(dataset.columns.values()), dataset.covariates, rng)


def _drivers(holes: Holes) -> set[str]:
    named = (name for drivers in (holes.drivers, *(holes.weights or ())) for name in drivers or ())
    return {name.partition("[")[0] for name in named} if holes.mechanism == "MAR" else set()


def _columns(holes: Holes, dataset: Dataset) -> list[str]:
    if holes.patterns:
        return [name for name in dataset.names if any(name in one for one in holes.patterns)]
    if isinstance(holes.share, dict):
        return list(holes.share)
    drivers = _drivers(holes.model_copy(update={"weights": None}))
    return holes.columns or [name for name in dataset.covariates if name not in drivers]


def amputed_columns(designs: list[Holes], dataset: Dataset, mask: Array) -> list[str]:
    """Those that the designs name, and any others with holes in this `mask`."""
    named = [name for one in designs if not one.function for name in _columns(one, dataset)]
    holed = (dataset.names[j] for j in np.flatnonzero(mask.any(axis=0)))
    return list(dict.fromkeys([*named, *holed]))


def hidden_drivers(designs: list[Holes], dataset: Dataset) -> list[str]:
    """A warning if one design removes what another's missingness depends on."""
    found, built_in = set(), [one for one in designs if not one.function]
    for holes in (one for one in built_in if one.mechanism == "MAR"):
        drivers = _drivers(holes) or set(dataset.covariates) - set(_columns(holes, dataset))
        found |= {
            name for other in built_in if other is not holes for name in _columns(other, dataset)
        } & drivers
    warning = (
        f"{listing(sorted(found))} drives one design's holes and loses cells in another, so "
        "together they are not missing at random."
    )
    return [warning] * bool(found)
