"""A config's designs for missing cells."""

import re
from dataclasses import fields

import numpy as np
from numpy.random import Generator

from muq.amputation.mechanisms import Amputation
from muq.exceptions import MuqError, listing
from muq.inference.numerics.arrays import Array
from muq.study import plugins
from muq.study.config.spec import AmputationDesign, Plugin
from muq.study.generating.dataset import Dataset

_KEYS = [one.name for one in fields(Amputation)]


def _by_function(dataset: Dataset, design: AmputationDesign, rng: Generator) -> Array:
    """`function(table, rng, **options)` gives flags for the cells of some columns to remove."""
    plugins.require_signature(design, 1)
    result = plugins.call(design, (plugins.FrameColumns(dataset.columns.values()),), rng)
    mask = np.zeros(dataset.values.shape, bool)
    try:
        for name, flags in result.items():
            if np.shape(flags) != mask.shape[:1] or np.asarray(flags).dtype != bool:
                raise ValueError
            mask[:, dataset.names.index(name)] = flags
    except (AttributeError, ValueError):
        raise plugins.PluginError(
            f"{design.function} must return a DataFrame or a dict with true or false for each row, "
            f"for some of {listing(dataset.names)}.",
            key="function",
        ) from None
    return mask


def missing_in(dataset: Dataset, design: AmputationDesign, rng: Generator) -> Array:
    others = _KEYS if design.function else Plugin.model_fields
    for key in (
        key for key in others if getattr(design, key) != AmputationDesign.model_fields[key].default
    ):
        raise MuqError("Give either a `function` with its options, or a design.", key=key)
    if design.function:
        return _by_function(dataset, design, rng)
    if design.share is None and design.intercept is None:
        raise MuqError("This key is required. Add it.", key="share")
    amputation = Amputation(**{key: getattr(design, key) for key in _KEYS})
    return amputation.mask(list(dataset.columns.values()), dataset.covariates, rng)


def _drivers(design: AmputationDesign) -> set[str]:
    named = (
        name for drivers in (design.drivers, *(design.weights or ())) for name in drivers or ()
    )
    if design.coefficients:
        named = (name for term in design.coefficients for name in re.findall(r"[\w.]+", term))
    return {name.partition("[")[0] for name in named} if design.mechanism == "MAR" else set()


def _columns(design: AmputationDesign, dataset: Dataset) -> list[str]:
    if design.patterns:
        return [name for name in dataset.names if any(name in one for one in design.patterns)]
    if isinstance(design.share, dict):
        return list(design.share)
    drivers = _drivers(design.model_copy(update={"weights": None}))
    return design.columns or [name for name in dataset.covariates if name not in drivers]


def amputed_columns(designs: list[AmputationDesign], dataset: Dataset, mask: Array) -> list[str]:
    """Those that the designs name, and any others with design in this `mask`."""
    named = [name for one in designs if not one.function for name in _columns(one, dataset)]
    incomplete = (dataset.names[j] for j in np.flatnonzero(mask.any(axis=0)))
    return list(dict.fromkeys([*named, *incomplete]))


def hidden_drivers(designs: list[AmputationDesign], dataset: Dataset) -> list[str]:
    """A warning if one design removes what another's missingness depends on."""
    found, built_in = set(), [one for one in designs if not one.function]
    for design in (one for one in built_in if one.mechanism == "MAR"):
        drivers = _drivers(design) or set(dataset.covariates) - set(_columns(design, dataset))
        found |= {
            name for other in built_in if other is not design for name in _columns(other, dataset)
        } & drivers
    warning = (
        f"{listing(sorted(found))} drives one design's missingness and loses cells in another, so "
        "together they are not missing at random."
    )
    return [warning] if found else []
