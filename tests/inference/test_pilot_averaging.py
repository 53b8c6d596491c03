"""Standard errors over pilots, on artificial pilots whose spread is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from muq.inference.imputation.flexible.pilots import PilotSamplers
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.sampling.chains import Stretch
from muq.inference.sampling.diagnostics import summarise_chains
from muq.inference.sampling.driver import sample_models
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stepping_stones import Goal, Ratio

TRUTH = 0.5


class Pilot:
    """Its chains draw independent probabilities about its own centre."""

    data, prior = Regression.build(np.eye(6, 1), np.arange(6.0), names=["age", "y"]), Prior()
    sweep_cost, draws_to_keep, first_round, traced = 100.0, 1000, 256, ()

    def __init__(self, centre, gap):
        self.centre = centre
        self.gap = gap  # between the chains from the empty and the full model

    def start(self, model, rng):
        def advance(sweeps, keep_every):
            chance = rng.normal(self.centre + self.gap * model[0], 0.05, (sweeps, 1))
            return Stretch(chance, chance > 0.5, np.zeros(1), {})

        return SimpleNamespace(warm_up=lambda sweeps: None, advance=advance)


class Pilots:
    def __init__(self, spread, seed=0, gap=0.0):
        centres = np.random.default_rng(seed).normal(TRUTH, spread, 1000)
        self.every = [Pilot(centre, gap) for centre in centres]
        self.count = 4

    def take(self, count):
        self.count = max(self.count, count)
        return self.every[:count]


def run(pilots, seed=0, **settings):
    rng = np.random.default_rng(seed)
    return sample_models(pilots.every[0], Settings(detail=False, **settings), rng, pilots=pilots)


def test_the_error_is_that_of_the_pilots_means_and_r_hat_ignores_them():
    centres = np.array([0.3, 0.4, 0.6, 0.7])
    noise = np.random.default_rng(0).normal(0, 0.01, (8, 500, 1))
    summary = summarise_chains(np.repeat(centres, 2)[:, None, None] + noise, n_pilots=4)
    assert summary.mcse == pytest.approx([centres.std(ddof=1) / 2], rel=0.01)
    assert summary.r_hat < 1.01 and summary.ess > 3000


def test_pilots_that_agree_are_not_added_to():
    pilots = Pilots(spread=0.0)
    assert not run(pilots).warnings and pilots.count == 4


def test_the_stated_errors_cover_the_mean_over_all_pilots():
    """With a spread of 0.02 the target needs 16 pilots. Stopping on the estimate costs a little."""
    pilots = [Pilots(spread=0.02, seed=seed) for seed in range(100)]
    posteriors = [run(one, seed) for seed, one in enumerate(pilots)]
    z = np.array([(p.inclusion[0] - TRUTH) / p.inclusion_mcse[0] for p in posteriors])
    assert np.mean(np.abs(z) <= 2) >= 0.85
    assert 12 <= np.median([one.count for one in pilots]) <= 24


def test_pilots_that_disagree_bring_a_warning_with_the_range_and_a_remedy_that_works():
    pilots = Pilots(spread=0.05)
    posterior = run(pilots)
    (warning,) = posterior.warnings
    centres = [pilot.centre for pilot in pilots.every[: pilots.count]]
    assert warning.code == "depends-on-imputation-model" and warning.columns == ["age"]
    assert f"'age' ranges from {min(centres):.2f} to {max(centres):.2f}" in warning
    expected = np.std(centres, ddof=1) / np.sqrt(len(centres))
    assert posterior.inclusion_mcse == pytest.approx([expected], rel=0.05)
    assert not run(Pilots(spread=0.05), **warning.remedy).warnings


def test_chains_that_disagree_within_a_pilot_are_not_blamed_on_the_pilots():
    posterior = run(Pilots(spread=0.0, gap=0.1), max_sweeps=4000)
    assert [warning.code for warning in posterior.warnings] == ["not-converged"]


@pytest.mark.parametrize(("spread", "count"), [(0.0, 4), (1.0, 16)])
def test_a_log_bayes_factor_takes_more_pilots_while_they_disagree(spread, count):
    rng = np.random.default_rng(0)
    x = np.where(np.arange(30) < 5, np.nan, rng.normal(size=30))
    pilots = PilotSamplers(Regression.build(x[:, None], rng.normal(size=30)), Prior(), rng)
    average = pilots.average(
        lambda sampler, goal: Ratio(rng.normal(3, spread), 0.1, 100), Goal(0.05), 4, 16
    )
    assert len(average.values) == pilots.count == count
    assert average.disagree == bool(spread)
    expected = max(average.values.std(ddof=1), 0.1) / np.sqrt(count)
    assert average.ratio.mcse == pytest.approx(expected)
