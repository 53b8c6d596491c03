"""Random streams that depend only on what they are for."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np


def stream(
    seed: int, experiment: str, factors: Mapping[str, Any], replicate: int, purpose: str
) -> np.random.Generator:
    """A generator of its own for one purpose in one replicate of one scenario.

    Scenarios enter by their values and not their position, so nothing else in a study matters.
    """
    values = {
        name: value if isinstance(value, str | bool) else float(value)
        for name, value in factors.items()
    }
    key = json.dumps([seed, experiment, values, replicate, purpose], sort_keys=True)
    return np.random.Generator(
        np.random.PCG64(int.from_bytes(hashlib.sha256(key.encode()).digest()))
    )


def further(rng: np.random.Generator) -> np.random.Generator:
    """Another stream, whose making and use change nothing in this one."""
    assert isinstance(rng.bit_generator, np.random.PCG64)
    state = rng.bit_generator.jumped().state
    # A jumped generator would spawn its children from the operating system's entropy.
    bit_generator = np.random.PCG64(state["state"]["state"])
    bit_generator.state = state
    return np.random.Generator(bit_generator)
