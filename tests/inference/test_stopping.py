"""The rules that end a run, on chains whose faults are known."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.sampling.chains import Stretch
from muq.inference.sampling.diagnostics import collapse_warnings
from muq.inference.sampling.driver import sample_models
from muq.inference.sampling.marginals import optimal_bridge
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stepping_stones import Goal, log_ratio
from tests.helpers import assert_within_errors


class Walk:
    """An autoregression about its chain's own centre."""

    done = 0

    def __init__(self, sampler, side, rng):
        self.sampler, self.side, self.rng, self.last = sampler, side, rng, rng.normal(size=1)

    def warm_up(self, sweeps):
        pass

    def advance(self, sweeps, keep_every):
        of, (noise, traces) = self.sampler, self.rng.normal(size=(2, sweeps, 1))
        gain = [(1 - of.memory**2) ** 0.5]
        walk = lfilter(gain, [1, -of.memory], noise[:, 0], zi=of.memory * self.last)[0][:, None]
        self.last, self.done = walk[-1], self.done + sweeps
        if self.done > of.interrupted_after:
            raise KeyboardInterrupt
        traces += 5.0 * self.side * (self.done <= of.transient)
        chance = 0.5 + of.spread * (walk + self.side * (of.r_hat**2 - 1) ** 0.5)
        traces += self.side * (of.imputed_r_hat**2 - 1) ** 0.5
        return Stretch(chance, chance > 0.5, np.zeros(1), {}, traces)


class Walks:
    data, prior = Regression.build(np.eye(6, 1), np.arange(6.0)), Prior()
    sweep_cost, draws_to_keep, first_round, traced = 1000.0, 1000, 256, ("a",)
    memory, spread, r_hat, imputed_r_hat, side = 0.0, 0.01, 1.0, 1.0, 1
    transient, interrupted_after, walks = 0, np.inf, ()

    def __init__(self, **faults):
        vars(self).update(faults)

    def start(self, model, rng):
        self.side = -self.side
        self.walks = [*self.walks, Walk(self, self.side, rng)]
        return self.walks[-1]


def run(sampler, **settings):
    found = sample_models(sampler, Settings(detail=False, **settings), np.random.default_rng(0))
    return found, [warning.code for warning in found.warnings]


@pytest.mark.parametrize(("r_hat", "codes"), [(1.003, []), (1.02, ["not-converged"])])
def test_r_hat_above_1_01_is_no_convergence(r_hat, codes):
    """So many chains have enough effective draws and a small error, though they disagree."""
    found, said = run(Walks(r_hat=r_hat), chains=64)
    assert found.r_hat == pytest.approx([r_hat], abs=0.004) and said == codes
    assert found.ess > 400 and found.inclusion_mcse < 0.005


@pytest.mark.parametrize(("r_hat", "codes"), [(1.02, []), (1.08, ["imputations-not-mixing"])])
def test_nor_is_1_05_for_the_imputations(r_hat, codes):
    found, said = run(Walks(imputed_r_hat=r_hat))
    assert said == codes and [one.remedy for one in found.warnings] == [{"exclude": ["a"]}] * len(
        codes
    )


def test_a_loose_target_still_needs_400_effective_draws():
    """Of n draws of an autoregression, n(1 − ρ)/(1 + ρ) are effective."""
    found, said = run(Walks(memory=0.9), chains=2, target_error=0.5)
    assert not said and found.effective_draws >= 400 and found.sweeps * 0.1 / 1.9 > 300


def test_what_was_never_visited_could_hold_one_draw_s_share():
    found, _ = run(Walks(spread=0.0))
    assert found.inclusion_mcse == pytest.approx([1 / found.sweeps])


def test_a_run_that_its_budget_cannot_save_stops_early_and_says_what_would():
    """An error of 0.005 takes 199 (0.3/0.005)² = 716,000 sweeps, and the budget is 120,000."""
    found, said = run(Walks(memory=0.99, spread=0.3))
    assert said == ["not-converged"] and found.sweeps < 60_000
    assert run(Walks(memory=0.99, spread=0.3), **found.warnings[0].remedy)[1] == []


@pytest.mark.parametrize(
    ("fault", "code"),
    [({"r_hat": 1.5}, "not-converged"), ({"imputed_r_hat": 1.5}, "imputations-not-mixing")],
)
def test_stuck_chains_stop_soon_after_the_default_budget_whatever_max_sweeps_is(fault, code):
    """The default budget is 120,000 sweeps. The interrupt ends a run that would not stop."""
    sampler = Walks(interrupted_after=200_000, **fault)
    found, said = run(sampler, max_sweeps=10**12, interruptible=True)
    assert said == [code] and "max_sweeps" not in (found.warnings[0].remedy or {})
    assert 120_000 <= sum(walk.done for walk in sampler.walks) <= 300_000


def test_slow_chains_go_on_beyond_the_default_budget():
    """They have 400 effective draws after about 400 · 2/0.002 = 400,000 sweeps."""
    found, said = run(Walks(memory=0.998), max_sweeps=10**12)
    assert not said and found.sweeps > 2 * 120_000


def test_a_target_whose_sweeps_could_not_be_stored_ends_the_run():
    sampler = Walks(interrupted_after=200_000)
    assert run(sampler, max_sweeps=10**15, target_error=1e-10, interruptible=True)[1] == [
        "not-converged"
    ]


def test_a_slow_start_is_discarded():
    found, said = run(Walks(transient=1000))
    assert not said and found.sweeps < 8192


def test_an_interrupt_leaves_the_answer_so_far_only_where_that_is_wanted():
    sampler = Walks(memory=0.9, spread=0.3, interrupted_after=1000)
    found, said = run(sampler, interruptible=True)
    assert said == ["interrupted"] and found.sweeps <= 4000
    assert_within_errors(found.inclusion, 0.5, found.inclusion_mcse)
    for one, settings in ((sampler, {}), (Walks(interrupted_after=0), {"interruptible": True})):
        with pytest.raises(KeyboardInterrupt):
            run(one, **settings)


def test_progress_tells_the_error_and_the_time_left(monkeypatch):
    """A sweep takes a second, and an error of 0.005 takes (0.3/0.005)² = 3,600 of them."""
    lines, sampler = [], Walks(spread=0.3)
    monkeypatch.setattr("time.monotonic", lambda: sum(walk.done for walk in sampler.walks))
    run(sampler, progress=lines.append)
    error, minutes = re.search(r"1,024 sweeps.* error (\S+) .* (\S+) min left", lines[2]).groups()
    assert float(error) == pytest.approx(0.3 / 32, rel=0.15)
    assert float(minutes) == pytest.approx((3600 - 1024) / 60, rel=0.4)


def test_a_plain_average_needs_100_effective_draws():
    assert collapse_warnings(99.0, 500) and not collapse_warnings(100.0, 500)


@pytest.mark.parametrize("gap", [1.0, 9.0])
def test_a_bridge_between_normals_has_an_error_only_if_they_overlap(gap):
    posterior, proposal = np.random.default_rng(0).normal([[gap], [0]], size=(2, 2000))
    estimate, error = optimal_bridge(*(3 + gap * x - gap**2 / 2 for x in (posterior, proposal)))
    if gap > 1:
        assert error == np.inf
    else:
        assert_within_errors(estimate, 3, error)


class Tilted:
    """exp(−x²/2 + 4·place·x), whose integral grows by the factor e⁸."""

    def start(self, place, rng):
        return rng

    def log_densities(self, chain, place, sweeps, at):
        return chain.normal(4 * place, size=(sweeps, 1)) * 4 * at


def test_stepping_stones_reach_a_known_ratio_and_their_goal():
    found = log_ratio(Tilted(), Goal(0.03), 1e6, Settings(), np.random.default_rng(0))
    assert found.mcse <= 0.03
    assert_within_errors(found.log_ratio, 8, found.mcse)


def test_an_error_that_is_not_finite_excuses_nothing():
    for error in (np.inf, np.nan):
        with pytest.raises(AssertionError):
            assert_within_errors(1.0, 1.0, error)
