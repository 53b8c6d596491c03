"""The trial chains, and the simpler model that a column gets if they do not mix."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from muq.inference.imputation.flexible.trial import try_out
from scipy import signal

import muq
from muq.inference.imputation.flexible import sampler
from muq.inference.imputation.flexible.column_models import column_model
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.model.sources import Source
from muq.inference.sampling.chains import Stretch
from tests.helpers import assert_within_errors

N, RNG = 400, np.random.default_rng(0)
U, NOISE, OTHER, E = RNG.normal(size=(4, N))
A = np.exp(1.5 + 0.3 * U + 0.4 * NOISE).round()
B = U**2 + 0.3 * OTHER
TABLE = pd.DataFrame({"u": U, "a": A, "b": B, "y": 0.3 * A + E}).mask(
    RNG.random((N, 4)) < [0, 0.42, 0.2, 0]
)
QUICK = {"response": "y", "target_error": 0.03, "bayes_factors": False, "imputation": "flexible"}


def autoregressive(rho):
    def held_at(model, rng):
        series = iter(signal.lfilter([1], [1, -rho], rng.normal(size=3000))[2000:])

        def advance(sweeps, keep_every):
            traces = np.fromiter(series, float, sweeps)[:, None]
            return Stretch(None, None, None, {"parameters": np.zeros((sweeps, 3))}, traces)

        tables = SimpleNamespace(x=[id(series)])
        chain = SimpleNamespace(advance=advance, complete=lambda *counts: tables)
        return SimpleNamespace(warm_up=lambda sweeps: chain)

    return try_out(held_at, Regression.build(U[:, None], E), 25)


def test_a_trial_is_as_long_as_it_takes_to_tell_whether_the_autocorrelation_time_passes_the_limit():
    quick, slow, stuck = map(autoregressive, (0.5, 0.8, 0.998))
    assert quick.autocorrelation_times[0] == pytest.approx((1 + 0.5) / (1 - 0.5), rel=0.5)
    assert (
        quick.autocorrelation_times[0]
        < slow.autocorrelation_times[0]
        < 25
        < stuck.autocorrelation_times[0]
    )
    assert len(quick.beta) == 4 * 64 < len(stuck.beta)
    assert [len(set(one.checked)) for one in (quick, stuck)] == [4, 1]


@pytest.fixture
def times(monkeypatch):
    """Of b and a, in each trial in turn."""
    given = []
    monkeypatch.setattr(
        sampler,
        "try_out",
        lambda *own: try_out(*own)._replace(autocorrelation_times=np.array(given.pop(0))),
    )
    return given


@pytest.mark.parametrize(
    ("found", "options", "expected"),
    [
        ([(90, 90)], {}, set()),
        ([(5, 400), (5, 20)], {}, {"a"}),
        ([(5, 400), (5, 300)], {}, set()),
        ([(5, 400), (300, 5), (5, 5)], {}, {"a", "b"}),
        ([(5, 400)], {"impute_as": {"a": "count"}}, set()),
    ],
    ids=["affordable", "it helps", "it hardly helps", "one after the other", "the user's choice"],
)
def test_a_slow_column_is_simplified_only_if_that_helps(times, found, options, expected):
    times += found
    result = muq.select(TABLE, **QUICK | options)
    said = result.column_models["reason"].str.contains("simplified")
    assert set(said.index[said]) == expected and not times
    assert any("mixed too slowly" in note for note in result.notes) == bool(expected)


def test_a_simplified_column_has_no_optional_part_and_is_in_none():
    data = Regression.build(np.column_stack([U, TABLE["b"], TABLE["a"] + 3 * np.sin(3 * B)]), E)

    def optional(*names):
        fits = sampler.FlexibleSampler.build(data, Prior(simplified=frozenset(names))).packed.fits
        return [sum(one.odds < np.inf and one.role == 0 for one in fit.parts) for fit in fits]

    assert min(optional()) > 0 and optional("x2")[0] == optional("x2", "x3")[1] == 0


@pytest.mark.parametrize(("mass", "plain", "normal"), [(0.5, 1, 1), (0.5, 0, 0), (-9, 1, 0)])
def test_an_inner_point_mass_makes_a_plain_one_normal(mass, plain, normal):
    cells = np.where(U > 1, mass, NOISE)
    model = column_model(Source("a"), cells).simplified(cells, plain=plain)
    assert (model.normal, model.point_masses) == (normal, () if normal else (mass,))


def test_a_normal_model_finds_the_coefficient_and_hands_out_possible_values(times):
    times += [(5, 400), (5, 5)]
    result = muq.select(TABLE, **QUICK)
    own, cells = result.coefficients.loc["a"], pd.concat(result.completed(3))["a"]
    assert result.column_models["model"].to_dict() == {"a": "normal", "b": "continuous"}
    assert_within_errors(own["mean"], 0.3, own["sd"])
    assert (cells % 1 == 0).all() and cells.between(TABLE["a"].min(), TABLE["a"].max()).all()


def test_shifts_and_new_rows_keep_the_model_that_the_trial_chose(times):
    times += [(5, 400), (5, 5)] * 2
    options = {key: value for key, value in QUICK.items() if key != "bayes_factors"}
    muq.sensitivity(TABLE, column="a", shifts=[0.1], **options)
    assert muq.select(TABLE, **QUICK).predict(TABLE[:20]).notna().all(axis=None) and not times
