"""Programs written against commit 0b59538 keep working, and can get its numbers."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from muq.inference.enumeration.coefficients import N_DRAWS
from tests.release import observe

RECORDED = json.loads(Path(__file__).with_name("recorded.json").read_text())
ANALYSES = observe.analyses(imputation="normal")
# Prose may change, and these come from draws that another linear algebra library rotates.
PROSE, DRAWN = ("muq", "notes", "warnings"), ("sd", "lower", "upper")


def test_names_and_arguments_stay():
    found = observe.names()
    assert not RECORDED["names"].keys() - found.keys()
    for name, released in RECORDED["names"].items():
        if released is None:
            continue
        now = {one["name"]: one for one in found[name]}
        by_position = [one["name"] for one in released if one["by_position"]]
        assert list(now)[: len(by_position)] == by_position, name
        assert [now.pop(one["name"], None) for one in released] == released, name
        assert not any(one["required"] for one in now.values()), name


@pytest.mark.parametrize("command", RECORDED["flags"])
def test_commands_and_flags_stay(command):
    released, now = RECORDED["flags"][command], observe.flags()[command]
    assert now["arguments"] == released["arguments"]
    assert {flag: now["flags"].pop(flag, None) for flag in released["flags"]} == released["flags"]
    assert not any(flag["required"] for flag in now["flags"].values())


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
