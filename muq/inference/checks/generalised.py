"""Whether a logistic, count or Cox regression suits the response.

Each warning needs an effect that is both beyond chance and large enough to matter.
"""

import numpy as np

from muq.exceptions import listing
from muq.inference.arrays import Array
from muq.inference.checks.classical import critical
from muq.inference.families import BINOMIAL, COX, NEGATIVE_BINOMIAL, POISSON
from muq.inference.families.family import Outcome
from muq.inference.families.fitting import Mode, find_mode
from muq.inference.families.generalised import Generalised
from muq.inference.families.survival import RiskSets
from muq.inference.regression import Regression

_LEVEL = 0.005
_LEAST_CORRELATION = 0.1
_LEAST_DISPERSION = 1.2
_WEAK_G = 100.0
_MOST_ROWS = 50_000


def _whole_rows(data: Regression, x: Array) -> tuple[Outcome, Array]:
    x = x[:, : data.n_columns]
    rows = np.flatnonzero(data.has_response & ~np.isnan(x).any(axis=1))
    if len(rows) > _MOST_ROWS and data.y[rows].astype(bool).mean() > 0.02:
        rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    return data.outcome(rows), x[rows]


def _informative(data: Regression, outcome: Outcome) -> bool:
    if len(outcome.y) < data.n_columns + 3:
        return False
    return outcome.y.sum() >= 2 if data.family is COX else bool(np.ptp(outcome.y))


def separation(data: Regression, x: Array) -> list[str]:
    """A note on the columns whose coefficients go on growing as the prior fades."""
    outcome, x = _whole_rows(data, x)
    if not _informative(data, outcome):
        return []
    near, far = (find_mode(data.generalised, outcome, x, g) for g in (1e5, 1e7))
    if np.ptp(far.eta - near.eta) < 2:
        return []
    growth = np.abs(far.coefficients - near.coefficients)[:-1] * np.ptp(x, axis=0)
    names = np.array(data.names[: data.n_columns])[growth > 0.25 * growth.max()]
    return [
        f"There is separation: in some rows {listing(names)} predict{'s' * (len(names) == 1)} the "
        "response perfectly, so maximum likelihood has no finite estimate. The prior keeps it "
        f"finite here, and the size of such {data.family.ratio}s rests on that prior."
    ]


def _deviates(score: Array, information: Array, fit: Mode) -> Array:
    """Score tests for each further column, which come after the fit's own."""
    k = len(fit.coefficients)
    own, side = information[:k, :k] + fit.precision, information[:k, k:]
    slopes = np.linalg.solve(own + 1e-9 * np.eye(k), side)
    whole = information.diagonal()[k:]
    variance = whole - (side * slopes).sum(axis=0)
    variance[variance <= 1e-4 * whole + 1e-9] = np.inf  # the fit has that column already
    return (score[k:] - (score[:k] - fit.precision @ fit.coefficients) @ slopes) / np.sqrt(variance)


def _worst(deviates: Array, count: float) -> int | None:
    j = int(np.abs(deviates).argmax())
    limit = max(critical(_LEVEL, len(deviates)), _LEAST_CORRELATION * count**0.5)
    return j if abs(deviates[j]) > limit else None


def _dispersion(family: Generalised, outcome: Outcome, fit: Mode) -> tuple[float, bool]:
    """The variance over that of the model, and whether its excess is beyond chance."""
    _, score, variance = family.terms(outcome, fit.eta, fit.size)
    n, k = fit.design.shape
    if not (family is POISSON or (family is BINOMIAL and outcome.trials.mean() > 1.5)):
        return 1.0, False
    # Cameron and Trivedi's (1990) test: (y − μ)² − y has mean 0, whatever the size of μ.
    counted = outcome.y if family is POISSON else variance
    excess = score**2 * n / (n - k) - counted
    ratio = 1 + excess.sum() / max(variance.sum(), 1e-9)
    deviate = excess.sum() / np.sqrt(
        2 * variance @ variance + (family is BINOMIAL) * variance.sum() + 1e-9
    )
    return ratio, bool(ratio > _LEAST_DISPERSION and deviate > critical(_LEVEL, 1))


def _changing_hazard(outcome: Outcome, fit: Mode) -> int | None:
    """Grambsch and Therneau's (1994) test of each coefficient for a trend in the rank of time."""
    sets = RiskSets(outcome)
    rank = (sets.first + sets.counts / 2)[sets.tie] / len(sets.tie) - 0.5
    (s0, i0), (s1, i1), (_, i2) = (
        COX.by_event(outcome, fit.design, fit.eta, rank**m) for m in range(3)
    )
    deviates = _deviates(np.append(s0, s1), np.block([[i0, i1], [i1, i2]]), fit)
    return _worst(deviates[:-1], len(rank))


def misfits(data: Regression, x: Array) -> list[str]:
    """Warnings, from the whole rows of `x`."""
    (outcome, x), family, name = _whole_rows(data, x), data.generalised, data.names[-1]
    if not _informative(data, outcome) or len(x) < data.n_columns + 15 or not x.shape[1]:
        return []
    fit, found = find_mode(family, outcome, x, _WEAK_G), []
    ratio, plain = _dispersion(family, outcome, fit)
    if plain:
        remedy = (
            f"Use the family '{NEGATIVE_BINOMIAL.name}' (--family {NEGATIVE_BINOMIAL.name})."
            if family is POISSON
            else "The trials of a row may not be independent; clusters are not supported."
        )
        found.append(
            f"The response '{name}' is overdispersed: its variance is {ratio:.1f} times what the "
            f"family '{family.name}' allows. Spurious terms are then chosen, and intervals are too "
            f"narrow. {remedy}"
        )
    wider = np.column_stack([fit.design, x**2])
    score = wider.T @ family.terms(outcome, fit.eta, fit.size)[1]
    deviates = _deviates(score, family.information(outcome, wider, fit.eta, fit.size), fit)
    informing = min(
        len(x), len(x) / family.unit_variance(outcome) * (4 if family is BINOMIAL else 1)
    )
    j = _worst(deviates / max(ratio, 1) ** 0.5, informing)
    if j is not None:
        found.append(
            f"The response '{name}' is curved in '{data.names[j]}', which the terms do not "
            "follow. Other terms can stand in for the curve and be chosen wrongly: add a power "
            "with poly(), or transform a column."
        )
    j = _changing_hazard(outcome, fit) if family is COX else None
    if j is not None:
        found.append(
            f"The hazards are not proportional: the effect of '{data.names[j]}' changes with time. "
            "Its hazard ratio is then an average over the follow-up, and it can be missed. Analyse "
            "a shorter follow-up, or its groups apart."
        )
    return found


def r_squared(data: Regression, x: Array, models: Array) -> Array:
    """Cox and Snell's, which for a Gaussian response is the usual one."""
    outcome, x = _whole_rows(data, x)
    fitted = np.column_stack([np.ones((len(models), data.n_always), bool), data.columns_of(models)])
    null, *others = (
        find_mode(data.generalised, outcome, x[:, own], _WEAK_G).log_likelihood
        for own in (np.zeros(data.n_columns, bool), *fitted)
    )
    return -np.expm1(2 * (null - np.array(others)) / outcome.trials.sum())
