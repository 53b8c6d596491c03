"""The error of a sum over stepping stones."""

import numpy as np
from scipy.signal import lfilter

from muq.inference.sampling.stepping_stones import _error


def test_the_error_covers_what_changes_more_slowly_than_a_stay_on_one_stone():
    rng, stones, each, memory = np.random.default_rng(0), 12, 60, 0.98
    noise = rng.normal(size=(300, 2, 300 + stones * each))
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[..., 300:]
    walks = rng.normal(size=slow.shape) + 0.5 * slow
    walks = walks.reshape(300, 2, stones, each).transpose(0, 2, 1, 3)
    sums = walks.mean(axis=(2, 3)).sum(axis=1)
    errors = np.array([_error(w - w.mean(axis=(1, 2), keepdims=True)) for w in walks])
    assert 0.8 < np.sqrt((errors**2).mean()) / sums.std() < 1.2
