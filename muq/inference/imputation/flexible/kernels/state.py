"""The arrays that the flexible sampler works on.

A *variable* is a source column. A modelled one is decoded from the latent numbers x of one or more
*conditional* models (F3). The *score* T(x) is normal, with a mean and a log variance that are
linear in *features* of the earlier variables (F2). T and the features are piecewise linear. An
*entry* of the mean is the product of two features, of which feature 0 is the constant.

An axis called row is padded with zeros to a multiple of BLOCK.
"""

from typing import NamedTuple

import numpy as np

from muq.inference.families.kernels.likelihoods import Likelihood
from muq.inference.kernels.compiler import by_reference
from muq.inference.numerics.arrays import Array

CHUNK = 256  # rows or cells that are worked on together, so that they stay in the nearest cache
# What a move notes of each cell. OLD and NEW are standardised scores.
CELL_LINES = 13
VALUE, LOG_RATIO, CHANGE, SETTLED, OLD, NEW, GRADIENT, NUDGED, PRECISION = range(9)
DEVIATION, SLOPE, RESIDUAL, WEIGHT = range(9, CELL_LINES)

# A probit above 0 gives the variable one fixed value, and leaves its later conditionals inactive.
# A continuous one is the value itself, within limits. An ordered probit is rounded to a level.
PROBIT, CONTINUOUS, ORDERED_PROBIT = range(3)
# The deviations that a coefficient may have, in units of the conditional's own.
LINEAR_SCALES = np.array([0.2, 0.7, 3.0, 15.0, 80.0])
GROUP_SCALES = np.array([0.0, 0.15, 0.6, 2.5, 12.0])  # 0: the group is off
SPREAD_SCALE = 0.6  # of a coefficient of the log variance
# Their sizes add up to this at most, or the variance of rows with tied values would fall to 0.
MOST_SPREAD = 2.5


@by_reference
class Variables(NamedTuple):
    knots: Array  # (variable, knot); of a categorical one, the values of its levels
    n_knots: Array
    table: Array  # (feature, knot)
    feature_start: Array  # (variable + 1)
    conditional_start: Array  # (variable + 1)
    fallback: Array  # the value if no probit opens and there is no other conditional
    response: int  # the variable that is y, if later ones depend on it; otherwise −1


@by_reference
class Basis(NamedTuple):
    """All that a mean or a log variance can hold. Each model may use the first so many."""

    left: Array  # (entry): the constant, the linear entries, and then those of the groups
    right: Array
    group_start: Array  # (group + 1)
    group_prior: Array  # (group, scale): log probabilities
    spread: Array  # the features of a log variance
    spread_odds: float  # the log prior odds that one of them is in


@by_reference
class Conditionals(NamedTuple):
    kind: Array
    limits: (
        Array  # (conditional, 3): a probit's value; or the least and greatest value, and 1 to round
    )
    n_linear: Array
    n_groups: Array
    n_spread: Array
    linear_prior: (
        Array  # (conditional, 2, scale): log probabilities for the constant, and for the others
    )
    noise_rate: Array  # the residual variance is inverse gamma with shape 1 and this rate
    knots: Array  # (conditional, knot) of T, whose first and last bins go on for ever
    n_bins: Array
    anchor: Array  # the knot at which T is 0
    offset: Array  # (conditional, bin): the log slope of T, before the shapes are added
    shapes: Array  # (conditional, shape, bin)
    n_shapes: Array
    shape_scale: Array  # (conditional, shape): the prior deviation of its weight, if that is not 0
    shape_odds: Array  # (conditional, shape): the log prior odds that it is not
    rate: Array  # the share of sweeps that update its parameters


@by_reference
class Rows(NamedTuple):
    """What was observed."""

    low: Array  # (conditional, row): where x lies, if the row bounds it but does not fix it
    high: Array
    fitted: Array  # (row): 1 if it informs the parameters. Such rows come first
    n_fitted: int  # rounded up to a whole block
    cell_start: Array  # (variable + 1)
    cell_rows: Array  # the rows in which each variable is missing


@by_reference
class Table(NamedTuple):
    """One chain's completed table."""

    values: Array  # (variable, row)
    features: Array  # (feature, row)
    latent: Array  # (conditional, row): x
    bins: Array  # where x lies among the knots of T
    score: Array  # T(x)
    active: Array  # 0 if an earlier probit has settled the value
    mean: Array
    precision: Array  # relative to the conditional's own: exp(−log variance)


@by_reference
class Parameters(NamedTuple):
    linear_scale: Array  # (conditional, linear entry): an index of LINEAR_SCALES
    group_scale: Array  # (conditional, group): an index of GROUP_SCALES
    entries: Array  # (conditional, position): those in the mean
    n_entries: Array
    coefficients: Array  # (conditional, position)
    sigma: Array
    spread: Array  # (conditional, feature of the log variance)
    shape: Array  # (conditional, shape)
    height: Array  # (conditional, knot): T there
    slope: Array  # (conditional, bin)
    cursor: Array  # (conditional, 2): the next group, and feature of the log variance, to offer
    stride: Array  # (variable): how far a cell's local move goes, from 0 to 1


@by_reference
class Terms(NamedTuple):
    """The regression's columns as programs for a stack machine."""

    code: Array
    argument: Array  # a variable's number, or a constant
    start: Array  # (column + 1)
    uses: Array  # (variable, column)
    centre: Array
    scale: Array
    shifted: int  # a variable, or −1
    shift: Array  # (row): what the terms add to it


@by_reference
class ResponseState(NamedTuple):
    columns: Array  # (column + 2, row): the standardised terms, y and a constant
    residual: Array  # (row); minus the linear predictor, unless the family is Gaussian
    known_weight: Array  # (row): 1/Ψ, or the trials; 0 where there is no y
    weight: Array  # the same times the latent precision of a Student-t error
    df: float  # 0 for normal errors
    inverse_psi: Array  # (row, row) for correlated errors, else of length 0
    weighted_residual: Array  # (row): `inverse_psi` times the residuals
    covariance: Array  # (column, padded column): S in the prior of β
    sums: Array  # (column + 2, padded column): weighted cross-products
    gram: Array  # the same, centred
    like: Likelihood


@by_reference
class Scratch(NamedTuple):
    chunk: Array  # (position, CHUNK)
    gram: Array  # (position, position)
    root: Array  # (position, position)
    ridge: Array  # (position)
    listed: Array  # (position): entries that the Gram matrix holds
    owner: Array  # (position): the group of each
    order: Array  # (position): those of them that the Cholesky factor holds
    offered: Array  # groups
    by_bin: Array  # (position + 2, 2, bin)
    trial: Array  # (3, knot): the log slopes, slopes and heights of a proposed T
    line: Array  # (2, row)
    cells: Array  # (CELL_LINES, CHUNK)
    taken: Array  # (CHUNK): the cells whose moves were accepted
    latents: Array  # (conditional of one variable, 3, CHUNK): z, x and the bin
    change: Array  # (feature of one variable, CHUNK)
    shifts: Array  # (conditional, 2, CHUNK): in its mean and in its log variance
    new_terms: Array  # (column + 1, CHUNK)
    stack: Array  # (depth, CHUNK)
