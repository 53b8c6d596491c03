"""The arrays that the flexible sampler works on.

A *variable* is a source column. A modelled one is decoded from the *scores* of one or more
*conditional* models (F3), each normal with a mean and a log variance that are linear in the row's
*entries* (F2). The entries are the variables' values, a constant, a shift, the piecewise linear
*features* of one variable, their products, and the regression's columns, in that order.

An axis called lane has the conditionals and then the response, padded to a multiple of BLOCK.
"""

from typing import NamedTuple

from muq.inference.families.kernels.intercepts import Intercepts
from muq.inference.families.kernels.likelihoods import Likelihood
from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.move_log import MoveLog
from muq.inference.numerics.arrays import Array

CHUNK = 64  # rows whose products are summed together, so that they stay in the nearest cache
# A new draw is correlated by minus this with the one before, so that their errors partly cancel.
OVERRELAXATION = 0.8
# What a row holds for each lane. ROOT is √w, and ACTIVE is 0 where the lane has no score.
PARTS = 5
MEAN, SCORE, ACTIVE, LOG_ROOT, ROOT = range(PARTS)
# A probit above 0 gives the variable one fixed value, and leaves its later conditionals inactive.
# A continuous one is the value itself, within limits. An ordered probit is rounded to a level.
PROBIT, CONTINUOUS, ORDERED_PROBIT = range(3)
SHIFTING, ROTATING = range(2)  # the moves of all the missing cells of a column
DF = 1  # the place in `scales` of the degrees of freedom, which are 0 for normal errors
NONE, TIED, ALL = range(3)  # which later cells of its row move with a cell


@by_reference
class Entries(NamedTuple):
    """How they follow from the values. From `first_program` on they are programs for a stack."""

    knots: Array  # (variable, knot); of a categorical one, the values of its levels
    n_knots: Array
    table: Array  # (entry, knot), for the features
    first_program: int
    first_term: int
    code: Array
    argument: Array  # an entry's number, or a constant
    start: Array  # (entry + 1), into those two
    centre: Array  # (entry)
    inverse_scale: Array
    dependants: Array  # the entries that change with each variable, in their order
    dependant_start: Array  # (variable + 1)
    spread: Array  # (entry, lane): coefficients of log √w
    spreads: Array  # (entry): whether it has any
    changing: Array  # the regression's columns that have missing cells


@by_reference
class Conditionals(NamedTuple):
    start: Array  # (variable + 1)
    fallback: Array  # (variable): the value if no probit opens and there is no other conditional
    response: int  # the variable that is y, if later ones depend on it; otherwise −1
    variable: Array
    kind: Array
    limits: Array  # (conditional, 3): a probit's value; or the least and greatest, and 1 to round
    knots: Array  # (conditional, knot) of T, whose first and last bins go on for ever
    height: Array  # T there
    run: Array  # (conditional, bin): 1/T′
    n_bins: Array
    entries: Array  # (conditional, position): those in the mean
    ridge: Array  # (conditional, position): 1/τ²
    n_entries: Array
    noise_rate: Array  # σ² is inverse gamma with shape 1 and this rate
    rate: Array  # how often a sweep updates its parameters, on average
    joint_rate: Array  # (conditional, SHIFTING or ROTATING): the share of those that make the move
    carried: Array  # (variable, variable): the later ones that are TIED to it


@by_reference
class Rows(NamedTuple):
    """What was observed. A missing cell is *needed* if anything observed in its row depends on it.

    The others are drawn only for output. Each array of starts cuts the one above it.
    """

    low: Array  # (row, conditional): where the score lies, if the row bounds it but does not fix it
    high: Array
    depth: Array  # (row): the missing cells of so many variables are needed
    direction: Array  # (row): u of (F12)
    rate: Array  # (row): the share of sweeps that move its cells
    incomplete: Array  # the rows with a missing cell
    variables: Array  # those that each row lacks
    variable_start: Array
    cell_rows: Array  # those that lack each variable
    cell_start: Array
    listed: Array  # the fitted rows that change a conditional's sums: observed, and then needed
    listed_start: Array  # (2 × conditional + 1)
    sums: Array  # (conditional, position, position): of its other rows, as `means.add_rows` has it
    n_summed: Array


@by_reference
class Table(NamedTuple):
    """One chain's completed table and parameters."""

    entries: Array  # (row, entry), an even number of them after the values
    lanes: Array  # (row, PARTS, lane). A row's MEAN is found afresh before its cells move
    coefficients: Array  # (entry, lane)
    inverse_sigma: Array  # (lane)
    acceptance: Array  # (variable): of its cells' proposals
    row_acceptance: Array  # (row): of proposals for all its cells at once
    step: Array  # (conditional, SHIFTING or ROTATING): how far the move goes, from 0 to 1


@by_reference
class Scratch(NamedTuple):
    grams: Array  # (2, position, position): of the observed rows, and of all
    chunk: Array  # (CHUNK, position)
    vectors: Array  # (2, position): coefficients that are standardised; and the old ones
    noise: Array  # (lane): a row's standardised scores ε
    judges: Array  # (lane): the weight of each in a row's likelihood
    moved: Array  # the variables of a row that move
    stack: Array
    noises: Array  # (needed cell of a conditional): ε
    entries: Array  # the table's in those rows, before a move
    lanes: Array


@by_reference
class Clustering(NamedTuple):
    """(F24) The random intercepts of every lane. Without clusters, the arrays have length 0."""

    cluster: Array  # (row)
    rows: Array  # in order of their cluster
    start: Array  # (cluster + 1)
    constant: Array  # (variable): it has one value in each cluster, whose first row has its score
    absent: Array  # (pair, 2): a cluster, and a variable that all of its rows lack
    intercepts: Array  # (cluster, lane)
    ratios: Array  # (conditional): ρ, or 0 if it has no intercepts
    variances: Array  # (lane): of the intercepts
    sums: Array  # (position, cluster): of the conditional that is being updated
    lines: Array  # its, as in `Intercepts`
    work: Array  # (2, lane)


@by_reference
class Collapsed(NamedTuple):
    """(F25) The last variables, if they are collapsed. A lane here is one of theirs, or y's.

    A lane's residual is a contrast of *lines*: some entries, and then each lane's score. It has a
    *place* for each of its coefficients, and then one for its score.
    """

    first: int  # the first one's conditional
    entries: Array
    rows: Array  # the fitted ones that need them, by pattern
    start: Array  # (pattern + 1)
    absent: Array  # (pattern, lane)
    lane: Array  # (place)
    line: Array
    owner: Array  # the lane whose score that line follows, or −1
    slope: Array  # of the line in that score
    term: Array  # the candidate, or −1
    explicit: Array  # the places that have an owner. The others are integrated out
    slopes: Array  # (variable): its place in y's lane
    information: Array  # (lane, lane): about those coefficients, roughly and for a σ of 1
    offers: Array  # a pass offers to flip these terms, and for each −1 to change a parameter
    prior: Array  # (place, place): the lower triangle of the precision, times the lane's σ²
    contrast: Array  # (now or before, place)
    log_sigmas: Array  # (now or before, lane)
    log_sigma: Array  # the first of those
    included: Array  # (term): before
    tallies: Array  # (2, term): the sum of its conditional probabilities, and their number
    chunk: Array  # (CHUNK, line)
    gram: Array
    cross: Array  # (line, line, pattern)
    effects: Array  # (lane, 2 × lane): the slopes of its residual in each residual and each score
    swept: Array  # (pattern + 1, …): their precision with the absent scores swept; and with none
    precision: Array  # (lane, lane, pattern): of the residuals, from that
    matrix: Array  # (place, place): of the quadratic form in the contrast
    root: Array
    order: Array
    work: Array  # (lane)


@by_reference
class Imputation(NamedTuple):
    entries: Entries
    conditionals: Conditionals
    rows: Rows
    table: Table
    work: Scratch
    clustering: Clustering | None
    moves: MoveLog


@by_reference
class ErrorState(NamedTuple):
    """(F17) What is estimated of the errors beside σ. Lines are by row."""

    given: Array  # the weights that the user gave; 0 where there is no y
    informs: Array  # 1 in the rows of the fit
    directions: Array  # (direction, column): the log variance is linear in these
    columns: Array  # those that they use
    coefficients: Array  # (direction): λ
    work: Array  # (now or new, λ or its gradient, direction)
    slopes: Array  # (column): of the log variance
    log_variance: Array
    scores: Array  # the derivatives in that
    precision_sum: Array  # of the conditional means of Student-t errors' latent precisions


@by_reference
class ResponseState(NamedTuple):
    columns: Array  # (column + 2, row): the standardised terms, y and a constant
    residual: Array  # (row), in the Gaussian family
    known_weight: Array  # (row): 1/Ψ, or the trials; 0 where there is no y
    weight: Array  # the same times the latent precision of a Student-t error
    rows: Array  # those that inform the parameters, the complete ones first
    n_complete: int
    reweighted: bool  # whether sweeps change the weights
    scales: Array  # the size; df, or the share of zeros; ρ; `Blocks.draws`; and λ
    inverse_psi: Array  # (row, row) for correlated errors, else of length 0
    weighted_residual: Array  # (row): `inverse_psi` times the residuals
    covariance: Array  # (column, padded column): S in the prior of β
    sums: Array  # (column + 2, padded column): weighted cross-products
    gram: Array  # the same, centred
    chunk: Array  # (CHUNK, padded column)
    products: Array  # (2, padded column, padded column): of the complete rows, and of all
    probability: Array  # (term), of one pass over them
    like: Likelihood
    errors: ErrorState | None
    intercepts: Intercepts | None
    moves: MoveLog
