"""Sum over all 2^p models, in memory that does not grow with models × tables."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.enumeration.kernels.tree import LOG_HEADROOM, Cases, Workspace, enumerate_models
from muq.inference.enumeration.tables import CompletedTables
from muq.inference.kernels.simd import LANES
from muq.inference.model.g_rules import GRule
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, aligned_zeros, batches, logsumexp, softmax
from muq.inference.sampling.settings import Settings

MOST_TERMS = 30  # of one table with a fixed g′, whose models are digested in chunks
MOST_POOLED_TERMS = 22  # otherwise, when one number per model is held
_CHUNK_TERMS = 12
_BARRED = 1e-200  # the weight of a model that is not allowed; at 0, a whole chunk could vanish
_NO_SAMPLE = np.empty(0, int), np.empty(0)


@dataclass(frozen=True, eq=False)
class Enumeration:
    """A model is a code whose bit t says whether it holds term t."""

    log_total: Array  # (table): log Σ weight × prior × Bayes factor
    inclusion: Array  # (table, term)
    size: Array
    top_codes: Array
    top_probability: Array
    sample_codes: Array  # a weighted stand-in for the whole posterior
    sample_weights: Array


def decode(codes: Array, p: int) -> Array:
    """From codes to (model, term) flags."""
    return (codes[:, None] >> np.arange(p)) & 1 == 1


def enumeration_work(data: Regression, prior: Prior, n_tables: int) -> float:
    """The number of Bayes factors to compute; infinite if the kernel cannot do it."""
    nodes = prior.g_rule(data).nodes
    cases, p = n_tables * len(nodes), data.n_terms
    g = nodes[0] if len(nodes) == 1 else 1e3
    log_range = 0.5 * data.n_columns * math.log1p(data.n_observed * g) + np.ptp(
        prior.over_models(p).bounds
    )
    if p > (MOST_TERMS if cases == 1 else MOST_POOLED_TERMS) or log_range > 0.9 * LOG_HEADROOM:
        return math.inf
    return cases * 2.0**p


def thin(weights: Array, count: int, rng: Generator) -> tuple[Array, Array]:
    """At most `count` + 1 indices and new weights with the same expected sums.

    Large weights stay as they are, and the rest are sampled systematically.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    step = weights.sum() / count
    large = weights >= step
    small = np.cumsum(np.where(large, 0.0, weights))
    picked: Any = (
        np.searchsorted(small, np.arange(rng.random() * step, small[-1], step)) if step else []
    )
    indices = np.concatenate([np.flatnonzero(large), np.minimum(picked, len(weights) - 1)]).astype(
        int
    )
    return indices, np.maximum(weights[indices], step)


@functools.lru_cache(maxsize=4)
def _sizes(n_bits: int) -> Array:
    return np.bitwise_count(np.arange(1 << n_bits, dtype=np.uint32))


def _best(mass: Array, count: int) -> Array:
    if count == 1:
        return np.array([mass.argmax()])
    candidates = (
        np.argpartition(mass, -count)[-count:] if len(mass) > count else np.arange(len(mass))
    )
    return candidates[np.lexsort((candidates, -mass[candidates]))]


def _run(
    tables: CompletedTables, prior: Prior, rule: GRule, n_free: int, cases: Cases, width: int
) -> tuple[float, Array, Array, Array]:
    """Call the kernel; return its scale, mass, log totals and inclusion probabilities."""
    data, count = tables.data, len(cases.table)
    if count % LANES:
        padding = np.arange(count + -count % LANES) % count
        cases = Cases(*(values[padding] for values in cases))
        cases.log_weight[count:] = -np.inf
    size, depths = tables.gram.shape[1], n_free + 2
    entries = depths * (size * (size + 1) // 2)
    matrices, small = aligned_zeros(2, entries, LANES), aligned_zeros(3 * depths + 3, LANES)
    over_models, admitted = prior.over_models(data.n_terms), np.empty((0, 1))
    shift = over_models.bounds[1]
    size_prior = np.exp(over_models.by_size - shift)
    if prior.constraints or not over_models.exchangeable:
        codes = np.arange(1 << n_free)[:, None] + (cases.prefix[:width] << n_free)
        admitted = np.where(prior.constraints.allows(codes), 1.0, _BARRED)
        if not over_models.exchangeable:
            size_prior = np.ones(data.n_terms + 1)
            admitted *= np.exp(over_models.of_codes(codes) - shift)
    g_by_size = np.empty((0, 1)) if rule.by_size is None else np.exp(rule.by_size)
    work = Workspace(
        matrices[0], matrices[1], small[:depths], small[depths : 2 * depths],
        small[2 * depths : 3 * depths], small[3 * depths :], admitted,
        g_by_size, np.empty((len(g_by_size), LANES)),
    )  # fmt: skip
    mass = aligned_zeros(1 << n_free, width)
    log_total, inclusion = np.empty(len(cases.table)), np.empty((len(cases.table), n_free))
    log_scale = enumerate_models(
        tables.gram, tables.sigma, data.starts - data.n_always, n_free, data.dof,
        size_prior, cases, work, mass, log_total, inclusion,
    )  # fmt: skip
    if not np.isfinite(log_total[:count]).all():
        raise CannotAnalyse(
            "The covariates are collinear, or fit the response exactly. Leave out the redundant "
            "ones."
        )
    return log_scale + shift, mass, log_total[:count] + shift, inclusion[:count]


def enumerate_tables(
    tables: CompletedTables,
    prior: Prior,
    log_weight: Array,
    settings: Settings,
    *,
    sample: int = 0,
    rng: Generator | None = None,
) -> Enumeration:
    """The posterior ∝ prior × Σ over tables of weight × Bayes factor.

    About `sample` weighted models, picked by `rng`, stand in for it in later averages.
    """
    rng = rng if sample else None
    rule = prior.g_rule(tables.data)
    nodes, node_weights = rule.nodes, rule.log_weights
    log_weight = log_weight + 0.5 * tables.data.dof * np.log(tables.gram[:, -1, -1])
    if len(tables) * len(nodes) == 1:
        return _enumerate_one(tables, prior, rule, float(log_weight[0]), settings, sample, rng)
    p = tables.data.n_terms

    def run(part: slice) -> tuple[float, Array, Array, Array]:
        table = np.repeat(np.arange(part.start, part.stop), len(nodes))
        weights = (log_weight[part, None] + node_weights).ravel()
        node = np.arange(len(table)) % len(nodes)
        cases = Cases(table, node, 1 / nodes[node], weights, np.zeros_like(table))
        log_scale, mass, log_total, inclusion = _run(tables, prior, rule, p, cases, 1)
        if len(nodes) > 1:
            by_node = log_total.reshape(-1, len(nodes))
            inclusion = np.einsum(
                "tn,tnp->tp", softmax(by_node), inclusion.reshape(*by_node.shape, p)
            )
            log_total = logsumexp(by_node, axis=1)
        return log_scale, mass[:, 0], log_total, inclusion

    # The chunks depend on the problem alone, so any number of threads adds in the same order.
    lanes_per_chunk = min(max(2**23 >> p, 4 * LANES), 2**15)
    log_scale, mass, log_totals, inclusions = -math.inf, np.zeros(1 << p), [], []
    for chunk_scale, chunk_mass, log_total, inclusion in settings.map(
        run, batches(len(tables), len(nodes), lanes_per_chunk)
    ):
        previous, log_scale = log_scale, max(log_scale, chunk_scale)
        mass *= math.exp(previous - log_scale)
        mass += math.exp(chunk_scale - log_scale) * chunk_mass
        log_totals.append(log_total)
        inclusions.append(inclusion)
        settings.progress(f"enumerating, table {sum(map(len, log_totals))} of {len(tables)}")
    mass /= mass.sum()
    best = _best(mass, settings.top)
    codes, weights = thin(mass, sample, rng) if rng else _NO_SAMPLE
    size = np.bincount(_sizes(p), mass)
    return Enumeration(
        np.concatenate(log_totals),
        np.concatenate(inclusions),
        size,
        best,
        mass[best],
        codes,
        weights,
    )


def _enumerate_one(
    tables: CompletedTables,
    prior: Prior,
    rule: GRule,
    log_weight: float,
    settings: Settings,
    sample: int,
    rng: Generator | None,
) -> Enumeration:
    """With one case only, the lanes share out the subsets of the last few terms instead."""
    p = tables.data.n_terms
    n_free = min(max(0, p - (LANES.bit_length() - 1)), _CHUNK_TERMS)
    parts = batches(1 << (p - n_free), 1, LANES)
    streams = rng.spawn(len(parts)) if rng else [None] * len(parts)
    chunk_sample = min(sample, max(256, 2**18 // len(parts)))

    def run(index: int) -> tuple[Array, ...]:
        prefix = np.arange(parts[index].start, parts[index].stop)
        inverse_g = np.full(len(prefix), 1 / rule.nodes[0])
        first = np.zeros_like(prefix)
        cases = Cases(first, first, inverse_g, np.full(len(prefix), log_weight), prefix)
        _, by_lane, log_total, inclusion = _run(tables, prior, rule, n_free, cases, LANES)
        mass = by_lane[:, : len(prefix)].ravel()
        mass /= mass.sum()
        shares = softmax(log_total)
        inclusion = np.concatenate([shares @ inclusion, shares @ decode(prefix, p - n_free)])
        # The chunk's prefixes differ in their low bits only, so position and model size agree.
        sizes = _sizes(len(mass).bit_length() - 1) + int(prefix[0]).bit_count()
        best, stream = _best(mass, settings.top), streams[index]
        picked, weights = thin(mass, chunk_sample, stream) if stream else _NO_SAMPLE
        top, codes = (
            i // len(prefix) + (prefix[i % len(prefix)] << n_free) for i in (best, picked)
        )
        size = np.bincount(sizes, mass, p + 1)
        return np.array(logsumexp(log_total)), inclusion, size, top, mass[best], codes, weights

    log_totals, inclusions, sizes, tops, top_mass, codes, weights = zip(
        *settings.map(run, range(len(parts))), strict=True
    )
    shares = softmax(np.array(log_totals))
    probability, weight = (
        np.concatenate([share * part for share, part in zip(shares, values, strict=True)])
        for values in (top_mass, weights)
    )
    best = _best(probability, settings.top)
    picked, weight = thin(weight, sample, rng) if rng else _NO_SAMPLE
    return Enumeration(
        logsumexp(np.array(log_totals))[None],
        (shares @ np.array(inclusions))[None],
        shares @ np.array(sizes),
        np.concatenate(tops)[best],
        probability[best],
        np.concatenate(codes)[picked],
        weight,
    )
