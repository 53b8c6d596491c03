"""Programs written against a release keep working, and can get its numbers."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from muq.inference.enumeration.coefficients import N_DRAWS
from tests.helpers import assert_within_errors
from tests.release import observe
from tests.release.v0_2 import observe as second
from tests.release.v0_3 import observe as third

RECORDED = json.loads(Path(__file__).with_name("recorded.json").read_text())
SECOND = json.loads((second.HERE / "recorded.json").read_text())
THIRD = json.loads((third.HERE / "recorded.json").read_text())
ANALYSES = observe.analyses(imputation="normal")
EVERY_RELEASE = pytest.mark.parametrize(
    "recorded", [RECORDED, SECOND, THIRD], ids=["0.1", "0.2", "0.3"]
)
# Prose may change, and these come from draws that another linear algebra library rotates.
PROSE, DRAWN = ("muq", "notes", "warnings", "reason"), ("sd", "lower", "upper")


def admits(now, released):
    """What was required may have become optional."""
    return now in (released, released | {"required": False})


@EVERY_RELEASE
def test_names_and_arguments_stay(recorded):
    found = third.names()
    assert not recorded["names"].keys() - found.keys()
    for name, released in recorded["names"].items():
        if released is None:
            continue
        now = {one["name"]: one for one in found[name]}
        by_position = [
            one["name"] for one in released if one["by_position"] and one["name"] != "options"
        ]
        assert list(now)[: len(by_position)] == by_position, name
        assert all(admits(now.pop(one["name"]), one) for one in released), name
        assert not any(one["required"] for one in now.values()), name


@EVERY_RELEASE
def test_commands_and_flags_stay(recorded):
    found = observe.flags()
    for command, released in recorded["flags"].items():
        now = found[command]
        assert now["arguments"] == released["arguments"]
        for flag, about in released["flags"].items():
            assert admits(now["flags"].pop(flag), about), (command, flag)
        assert not any(flag["required"] for flag in now["flags"].values())


def test_warning_codes_stay():
    assert set(THIRD["warning_codes"]) <= set(third.warning_codes())


def assert_holds(now, released, where):
    """Every released key is there with its value; others may have joined them."""
    if isinstance(released, dict):
        for key in released:
            if key in PROSE:
                assert type(now[key]) is type(released[key]), (where, key)
            elif key in ("lower", "upper") and "coefficients" in where:
                continue  # see assert_same_limits
            elif key in (*DRAWN, "mean") and "sd" in released:
                slack = (0.02 if key == "mean" else 0.15) * released["sd"]
                assert now[key] == pytest.approx(released[key], abs=slack + 1e-9), (where, key)
            else:
                assert_holds(now[key], released[key], (*where, key))
    elif isinstance(released, list):
        for i, pair in enumerate(zip(now, released, strict=True)):
            assert_holds(*pair, (*where, i))
    elif isinstance(released, float):
        assert now == pytest.approx(released, rel=1e-4, abs=1e-6), where
    else:
        assert now == released, where


def assert_same_limits(result, released):
    """A released limit cuts off 2.5 % of the draws, within four errors of two binomial shares."""
    slack = 4 * (2 * 0.025 * 0.975 / N_DRAWS) ** 0.5
    inner, outer = (replace(result, level=0.95 + 2 * way * slack).coefficients for way in (-1, 1))
    for column, one in released.items():
        assert outer["lower"][column] - 1e-9 <= one["lower"] <= inner["lower"][column] + 1e-9
        assert inner["upper"][column] - 1e-9 <= one["upper"] <= outer["upper"][column] + 1e-9


@pytest.mark.parametrize("name", RECORDED["results"])
def test_json_keys_and_numbers_stay(name):
    result, released = ANALYSES[name](), RECORDED["results"][name]
    assert_holds(observe.numbers(result), released, (name,))
    if "coefficients" in released:
        assert_same_limits(result, released["coefficients"])


def test_a_seed_amputes_the_same_cells():
    assert observe.holes() == RECORDED["holes"]


def assert_same_keys(now, released):
    """And the same kinds of value. A list is judged by its first item."""
    if isinstance(released, dict):
        for key in released.keys() - {"other_inclusion"}:
            assert_same_keys(now[key], released[key])
    elif isinstance(released, list):
        assert isinstance(now, list)
        for pair in zip(now[:1], released[:1], strict=False):
            assert_same_keys(*pair)
    elif None not in (now, released):
        assert type(now) is type(released)


@pytest.mark.parametrize("name", THIRD["outlines"])
def test_json_keys_of_the_model_extensions_stay(name):
    """Only the keys are compared, because the flexible imputation model's numbers may change."""
    result = third.analyses()[name]()
    assert_same_keys(result.to_dict(), THIRD["outlines"][name])


def assert_same_posterior(now, released):
    """Within the Monte Carlo errors; a mean to a fifth of its posterior deviation.

    The flexible model's prior is no longer that of 0.2, as docs/upgrading.md says. That may move a
    probability by 0.04 and a log Bayes factor by 1.
    """
    slack = 0.01 * (released["imputation"]["model"] == "flexible")
    for key in ("response", "family", "method", "prior", "n_rows", "n_used", "n_complete"):
        assert now[key] == released[key]
    pairs = [(now, released, "log_bayes_factor", "mcse")]
    if "inclusion" in released:
        assert_within_errors(
            *(
                [*one[key].values()]
                for key in ("inclusion", "inclusion_mcse")
                for one in (now, released)
            ),
            slack,
        )
        (best,) = [one for one in now["models"] if one["terms"] == released["models"][0]["terms"]]
        pairs = [(best, released["models"][0], "log_bayes_factor", "log_bayes_factor_mcse")]
        for key, order in (("coefficients", dict.values), ("predictions", list)):
            for new, old in zip(order(now[key]), order(released[key]), strict=True):
                assert new["mean"] == pytest.approx(old["mean"], abs=0.2 * old["sd"] + 1e-9)
                # That of a term which is seldom in rests on its share of some 2,000 draws.
                error = (1.5 / 2000 / old.get("inclusion", 1)) ** 0.5
                assert new["sd"] == pytest.approx(old["sd"], rel=max(0.3, 4 * error))
    for new, old, value, error in pairs:
        assert_within_errors(new[value], old[value], new[error], old[error], 25 * slack)


@pytest.mark.parametrize("name", SECOND["results"])
def test_json_keys_and_numbers_of_each_family_stay(name):
    """Another CPU's rounding takes the flexible chains elsewhere, so those are not exact."""
    now, released = second.numbers(second.analyses()[name]()), SECOND["results"][name]
    if name in ("own imputations", "shifts", "description"):
        assert_holds(now, released, (name,))
    else:
        assert_same_keys(now, released)
        assert_same_posterior(now, released)
