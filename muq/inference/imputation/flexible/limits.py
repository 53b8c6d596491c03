"""(F3) Keep imputations in the observed range, unless the other cells point beyond it.

In a long tail a far value costs little, and would serve to explain away an outlier in y. So single
rows widen the limits only as far as the observed cells tie the column to y. New rows have no y, and
always do.
"""

from dataclasses import replace

import numpy as np

from muq.inference.imputation.flexible.conditionals import MEAN, VARIANCE, Conditional
from muq.inference.imputation.flexible.features import interpolate, without
from muq.inference.imputation.flexible.fitting import ConditionalFit
from muq.inference.imputation.flexible.kernels.state import CONTINUOUS
from muq.inference.imputation.flexible.observed import ObservedData
from muq.inference.imputation.flexible.scales import even_scale
from muq.inference.model.sources import names_in
from muq.inference.numerics.arrays import Array

# Residual deviations that the limits leave to each of up to so many missing cells. Among more, one
# lies further out, and tilts the fit if it is cut off. An outlier explained away then matters less.
_REACH, _FEW_CELLS = 2.6, 200


def _correlations(lines: Array, residuals: Array) -> Array:
    sizes = (np.square(lines).sum(axis=-1) + 1) * (residuals @ residuals + 1)
    return np.abs(lines @ residuals) / np.sqrt(sizes)


def _limited(
    observed: ObservedData, k: int, fit: ConditionalFit, features: Array, y: Array, terms: Array
) -> Conditional:
    """`terms` (column, row) are the powers, products and so on that the variable enters."""
    v, own = observed.basis.conditionals[k]
    seen, absent = observed.observed_latents[0, k] > 0, observed.missing[v]
    entries = features[fit.of(MEAN)[0]].prod(axis=1)
    deviation = np.exp(0.5 * fit.of(VARIANCE)[1] @ features[fit.of(VARIANCE)[0][:, 0]])
    mean, x = fit.of(MEAN)[1] @ entries, observed.cells[v, seen]
    heights = own.heights(fit.slopes(own))
    scores = interpolate(own.knots, heights[None], x)[0]
    noise = (scores - mean[seen]) / deviation[seen]
    news = (y - np.linalg.lstsq(entries[:, seen].T, y[seen])[0] @ entries) * ~np.isnan(observed.y)
    slope = noise @ news[seen] / (news[seen] @ news[seen] + 1)
    # Through a square or a product, y can call for a far value on either side.
    terms = without(terms[:, seen], entries[:, seen], np.ones(len(x)))
    indirect = _correlations(terms, news[seen]).max(initial=0)
    reach = _REACH * np.sqrt(max(absent[observed.fitted].sum() / _FEW_CELLS, 1))
    reach += indirect * np.abs(news[absent]) / (news[seen].std() or 1.0)
    correlation = max(float(_correlations(noise, news[seen])), indirect)
    # Counts and events have small correlations even with a column that acts strongly.
    size = 10 * correlation if observed.data.family.linear else np.inf
    matters = np.clip(min(correlation * np.sqrt(len(x)), size) - 1, 0, 1)
    mean, deviation = (mean + deviation * news * slope)[absent], deviation[absent]
    low = min(np.quantile(mean - deviation, 0.2), scores.min())
    high = max(np.quantile(mean + deviation, 0.8), scores.max())
    shares = np.maximum(matters, ~observed.fitted[absent])
    low += (shares * (mean - reach * deviation - low)).min()
    high += (shares * (mean + reach * deviation - high)).max()
    low, high = interpolate(heights, own.knots[None], np.array([low, high]))[0]
    margin = 0.01 * (x.std() or 1.0)  # an observed cell at a limit would count as cut off
    low, high = min(low, x.min() - margin), max(high, x.max() + margin)
    least, most, whole = own.limits
    low, high = (np.rint(low), np.rint(high)) if whole else (low, high)
    return replace(own, limits=(max(least, low), min(most, high), whole))


def with_limits(observed: ObservedData, fits: list[ConditionalFit], values: Array) -> ObservedData:
    """From the conditionals' fits, and one completed table (variable, row)."""
    basis, data, features = observed.basis, observed.data, observed.basis.features(values)
    y, known = np.zeros(len(observed.y)), np.flatnonzero(data.has_response)
    y[known] = even_scale(data.response_scores[known])(data.response_scores[known]).clip(-4, 4)
    variables, made = list(basis.variables), data.recipe.columns[: data.n_columns]
    columns = observed.columns(values).T
    for k, ((v, own), fit) in enumerate(zip(basis.conditionals, fits, strict=True)):
        model, name = variables[v].model, variables[v].model.name
        if own.kind == CONTINUOUS and not model.normal and observed.missing[v].any():
            its = [j for j, one in enumerate(made) if one != name and name in names_in(one)]
            limited = _limited(observed, k, fit, features, y, columns[its])
            variables[v] = replace(
                variables[v], conditionals=[*variables[v].conditionals[:-1], limited]
            )
    return replace(observed, basis=replace(basis, variables=variables))
