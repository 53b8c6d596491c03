"""The Gaussian regression's sums and errors."""

import math

from numpy.random import BitGenerator

from muq.inference.families.kernels import intercepts
from muq.inference.families.kernels.gaussian import centre_sums
from muq.inference.families.kernels.intercepts import WEIGHT, WORK, Intercepts
from muq.inference.families.kernels.models import SIGMA, Model
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.pieces import add_gram
from muq.inference.imputation.flexible.kernels.state import CHUNK, DF
from muq.inference.imputation.flexible.kernels.variances import update_variances
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.linalg import line_dot, set_matrix
from muq.inference.kernels.simd import BLOCK, block, store
from muq.inference.kernels.variates import standard_gamma
from muq.inference.numerics.arrays import Array


@helper
def _add_rows(response: s.ResponseState, rows: Array, products: Array) -> None:
    count = len(response.columns)
    for first in range(0, len(rows), CHUNK):
        n = min(CHUNK, len(rows) - first)
        for c in range(n):
            root = math.sqrt(response.weight[rows[first + c]])
            for i in range(count):
                response.chunk[c, i] = root * response.columns[i, rows[first + c]]
        add_gram(products, response.chunk, count, n)


@inlined
def _integrate_intercepts(response: s.ResponseState, own: Intercepts | None, gram: Array) -> None:
    if own is not None and len(own.cluster):
        count = len(response.columns)
        intercepts.sum_by_cluster(own, response.columns, count)
        for j in range(own.lines.shape[1]):
            own.lines[WEIGHT, j] = own.sums[count - 1, j]
        intercepts.integrate_out(gram, own.sums, count, own.lines, own.ratio[0])


@inlined
def _draw_intercepts(own: Intercepts | None, model: Model, rng: BitGenerator) -> None:
    if own is not None and len(own.cluster):
        for j in range(own.lines.shape[1]):
            own.lines[WORK, j] = 0.0
        for i in range(len(own.sums)):
            intercepts.combine(own.lines[WORK], own.sums, i, model.contrast[0, i])
        own.ratio[0] = intercepts.draw_normal(own.lines, own.ratio[0], model.scalars[SIGMA], rng)


@helper
def sum_columns(response: s.ResponseState, afresh: bool) -> None:
    """The complete rows' share is kept, unless their weights change or it is wanted `afresh`."""
    count, fixed, products = len(response.columns), response.products[0], response.products[1]
    if afresh or response.reweighted:
        set_matrix(fixed, 0.0, fixed)
        _add_rows(response, response.rows[: response.n_complete], fixed)
    set_matrix(products, 0.0 if len(response.inverse_psi) else 1.0, fixed)
    if len(response.inverse_psi):
        for i in range(count):
            for row in range(len(response.inverse_psi)):
                weighted = line_dot(response.inverse_psi[row], response.columns[i])
                for j in range(i + 1):
                    products[i, j] += weighted * response.columns[j, row]
    else:
        _add_rows(response, response.rows[response.n_complete :], products)
    _integrate_intercepts(response, response.intercepts, products)
    for i in range(count):
        for j in range(i + 1):
            response.sums[i, j] = response.sums[j, i] = products[i, j]
    centre_sums(response.gram, response.sums)
    for i in range(count - 2):
        response.gram[i, count - 1] = 0.0


@helper
def update_errors(
    response: s.ResponseState,
    errors: s.ErrorState | None,
    model: Model,
    warming: bool,
    rng: BitGenerator,
) -> None:
    """(F13) Any random intercepts, the residuals, and the latent precisions of Student-t errors."""
    width = len(response.residual) // BLOCK
    for part in range(width):
        value = 0.0 * block(response.columns, part)
        for i in range(len(response.columns)):
            value = value + model.contrast[0, i] * block(response.columns, i * width + part)
        store(response.residual, part, value)
    _draw_intercepts(response.intercepts, model, rng)
    intercepts.add_to_rows(response.intercepts, response.residual, -1.0)
    for row in range(len(response.inverse_psi)):
        response.weighted_residual[row] = line_dot(response.inverse_psi[row], response.residual)
    if errors is not None and response.reweighted:
        update_variances(response, errors, model.scalars[SIGMA], warming, rng)
    df = response.scales[DF]
    for row in range(len(response.residual) if df else 0):
        known = response.known_weight[row]
        rate = df + known * (response.residual[row] / model.scalars[SIGMA]) ** 2
        response.weight[row] = known * 2.0 * standard_gamma(rng, 0.5 * df + 0.5) / rate
