"""Tell the user why a run ended before it had converged or was precise, and what would help.

stopping.py decides when a run ends, and defines the terms. Each warning carries a *remedy* where
there is one: the options to change in the next call.

A run that misses its target error gets one of three messages:

- Its chains converged, and its error is near the target: a statement of that error, which a result
  shows as a note.
- Its chains converged or nearly did: a warning that says how precise the probabilities are.
- Otherwise: a warning not to rely on the numbers, since their errors may be understated.
"""

import math

import numpy as np

from muq.exceptions import CodedWarning
from muq.formatting import keyword_and_flag, listing
from muq.inference.methods import DEFAULT
from muq.inference.model.regression import Regression
from muq.inference.model.sources import names_in
from muq.inference.sampling.chains import Chains
from muq.inference.sampling.diagnostics import ENOUGH_DRAWS
from muq.inference.sampling.stopping import (
    LEAST_ESS,
    R_HAT_LIMIT,
    ChainPrecision,
    RunEnding,
    StoppingRule,
    StopReason,
)

_LONGEST_REMEDY = 30  # times the default budget, which is two minutes of work
# A limit is nearly met if it is missed by at most this factor: in the error, in R-hat − 1, or in
# the effective sample size. On seven real datasets, runs that were stopped at such a point were
# within 2.6 stated errors of much longer runs. If the imputations had not converged, they were off
# by up to 5.8.
NEAR_MISS = 2
_MAX_SWEEPS = keyword_and_flag("max_sweeps")


def ending_warnings(rule: StoppingRule, ending: RunEnding) -> list[CodedWarning]:
    """Return the one warning that says why the run ended, or none if it converged."""
    if ending.reason is StopReason.CONVERGED:
        return []
    if not ending.stuck and _nearly_met_target(ending.precision, rule.settings.target_error):
        return [_target_nearly_met(rule, ending.precision)]
    if ending.reason is StopReason.PILOTS_DISAGREE:
        return [_pilots_disagree(rule, ending.precision)]
    return [_not_converged(rule, ending.precision, ending.stuck)]


def _nearly_met_target(precision: ChainPrecision, target: float) -> bool:
    """Return whether the chains converged, and their largest error is close to the target."""
    converged = precision.r_hat <= R_HAT_LIMIT and precision.ess >= LEAST_ESS
    return bool(converged and precision.error.max() <= NEAR_MISS * target)


def _nearly_converged(precision: ChainPrecision) -> bool:
    """Return whether the chains agree well enough for their Monte Carlo errors to be believed."""
    is_mixed = precision.r_hat - 1 <= NEAR_MISS * (R_HAT_LIMIT - 1)
    return bool(is_mixed and precision.ess >= LEAST_ESS / NEAR_MISS)


def _accuracy(precision: ChainPrecision) -> str:
    """Say how far the probabilities may be from their exact values: two standard errors."""
    return f"The probabilities are accurate to about ±{2 * precision.error.max():.2g}."


def _target_nearly_met(rule: StoppingRule, precision: ChainPrecision) -> CodedWarning:
    """Return the statement of the error that converged chains reached, a little over the target."""
    text = (
        f"The chains converged, with a largest Monte Carlo error of {precision.error.max():.2g} "
        f"(target {rule.settings.target_error:g}). {_accuracy(precision)} For more precision, "
        f"raise {_MAX_SWEEPS}."
    )
    return CodedWarning("target-nearly-met", text)


def interrupted(when: str) -> CodedWarning:
    """Return the warning that the user stopped the run. `when` completes its first sentence."""
    text = f"The run was interrupted {when}. These are the results so far, without Bayes factors."
    return CodedWarning("interrupted", text)


def describe_precision(chains: Chains, precision: ChainPrecision) -> str:
    """Return the length of the run and its diagnostics, as words that can follow "after"."""
    return (
        f"{chains.length * len(chains.chains):,} sweeps: the largest Monte Carlo "
        f"error is {precision.error.max():.4f} (target {chains.settings.target_error:g}), R-hat is "
        f"{precision.r_hat:.3f} (limit {R_HAT_LIMIT}) and the effective sample size is "
        f"{precision.ess:.0f} (minimum {LEAST_ESS})"
    )


def _describe_term(data: Regression, term: int) -> str:
    """Name a candidate term by its only column, or else by the variables behind its columns."""
    columns = slice(data.starts[term], data.starts[term + 1])
    if len(data.names[columns]) == 1:
        return listing(data.names[columns])
    variables: list[str] = []
    for column in data.recipe.columns[columns]:
        variables += names_in(column)
    return f"the term in {listing(dict.fromkeys(variables))}"


def _pilots_disagree(rule: StoppingRule, precision: ChainPrecision) -> CodedWarning:
    """Return the warning that gives each disputed term's range of probabilities over the pilots."""
    data = rule.chains.sampler.data
    terms = np.flatnonzero(precision.disputed[: data.n_terms]).tolist()
    if not terms:  # only a named model is disputed; those are recorded after the terms
        terms = [int(precision.error[: data.n_terms].argmax())]
    ranges = [
        f"the probability of {_describe_term(data, term)} ranges from {by_pilot.min():.2f} to "
        f"{by_pilot.max():.2f}"
        for term, by_pilot in zip(terms, precision.summary.pilot_means.T[terms], strict=True)
    ]
    shortfall = rule.pilots_needed(precision) / rule.chains.n_pilots
    return depends_on_imputation_model(
        ranges="; ".join(ranges),
        n_pilots=rule.chains.n_pilots,
        error=precision.error.max(),
        columns=[data.names[data.starts[term]] for term in terms],
        remedy=more_sweeps(rule.total_spent, shortfall, usual=rule.total_spent),
    )


def _advice(rule: StoppingRule) -> str:
    """Say what to do about a run whose chains did not converge."""
    if rule.chains.spent >= rule.budget:
        return f"Raise {_MAX_SWEEPS} before relying on these numbers."
    if rule.settings.max_sweeps:
        return (
            "It stopped before max_sweeps, because no run of a feasible length would have "
            "converged. Do not rely on these numbers."
        )
    return (
        "It stopped early, because it would not have converged within its default length. Do not "
        f"rely on these numbers; {_MAX_SWEEPS} forces a longer run."
    )


def _not_converged(rule: StoppingRule, precision: ChainPrecision, stuck: list[str]) -> CodedWarning:
    """Return the warning of a run that ran out of sweeps, or gave up.

    It blames the `stuck` variables if nothing else is wrong, or if the run was long enough to be
    sure of them. Otherwise it only mentions them, and asks for more sweeps.
    """
    gave_up = bool(rule.settings.max_sweeps) and rule.chains.spent < rule.budget
    remedy = None
    if not gave_up:
        remedy = more_sweeps(rule.total_spent, precision.shortfall, usual=rule.affordable)
    state = describe_precision(rule.chains, precision)
    if not stuck and _nearly_converged(precision):
        text = f"The sampler missed its target precision after {state}. {_accuracy(precision)}"
        if remedy:
            text += f" If you need more precision, raise {_MAX_SWEEPS}."
        return CodedWarning("not-converged", text, remedy=remedy)

    of_imputations = []
    if stuck:
        of_imputations.append(
            f"The imputations of {listing(stuck)} did not converge: the chains disagree about "
            "them. The observed values say little about the missing ones, or support several "
            "different imputation models. Leave out such a column, or the rows where it is never "
            "observed."
        )
    of_precision = []
    if not precision.suffices:
        of_precision.append(f"The sampler did not converge after {state}. {_advice(rule)}")

    if stuck and (precision.suffices or rule.was_long):
        leave_out = {"exclude": stuck} if rule.was_long else None
        text = " ".join(of_imputations + of_precision)
        return CodedWarning("imputations-not-mixing", text, stuck, leave_out)
    return CodedWarning("not-converged", " ".join(of_precision + of_imputations), stuck, remedy)


def more_sweeps(done: float, shortfall: float, usual: float) -> dict[str, int] | None:
    """Return the option that gives a run enough sweeps, or None if they would take hours.

    The run made `done` sweeps, and needs `shortfall` times as many. Its default budget allows
    `usual`. A run stops once it is precise enough, so a generous limit costs nothing.
    """
    wanted = max(4 * done, 2 * shortfall * done, usual)
    if not wanted <= _LONGEST_REMEDY * max(usual, done):
        return None
    unit = 10 ** int(math.log10(wanted))  # to round up to one significant digit
    return {"max_sweeps": unit * math.ceil(wanted / unit)}


def few_effective_draws_warnings(effective: float, draws: int) -> list[CodedWarning]:
    """Return a warning if few of the `draws` of the method `imputed` hold nearly all the weight."""
    if effective >= ENOUGH_DRAWS:
        return []
    text = (
        f"The `imputed` estimate is based on {effective:.1f} effective draws of {draws}, fewer "
        f"than {ENOUGH_DRAWS}: it may change a lot with the seed, and its standard errors may be "
        "too small. Use the method `joint`, which computes the same posterior accurately."
    )
    return [CodedWarning("few-effective-draws", text, remedy={"method": DEFAULT})]


def depends_on_imputation_model(
    ranges: str, n_pilots: int, error: float, columns: list[str], remedy: dict[str, int] | None
) -> CodedWarning:
    """Return the warning that the pilots disagree. `ranges` says about what, and how much."""
    text = (
        f"The answer depends on the imputation model. Over {n_pilots} independent estimates of "
        f"that model, {ranges}. The result is their average, and its Monte Carlo error of up to "
        f"{error:.3f} includes their variation. Report it with that error"
    )
    text += f", or raise {_MAX_SWEEPS} to average over more estimates." if remedy else "."
    return CodedWarning("depends-on-imputation-model", text, columns, remedy)
