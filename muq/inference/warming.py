"""Compile or load the kernels ahead of their use, by running them on a tiny table."""

import numpy as np

from muq.inference.costs import KERNELS
from muq.inference.families import BINOMIAL, GAUSSIAN
from muq.inference.normal.chain import Chain, Target
from muq.inference.normal.estimators import deletion
from muq.inference.priors import Prior
from muq.inference.regression import Regression
from muq.inference.settings import Settings


def load_kernels(*kernels: str) -> None:
    """Make the named groups of kernels ready; by default `KERNELS`."""
    rng, kernels = np.random.default_rng(0), kernels or KERNELS
    x, y = rng.standard_normal((12, 2)), rng.standard_normal(12)
    x[0, 0] = np.nan
    target = Target(Regression.build(x, y), Prior())
    if "enumeration" in kernels:
        deletion(target.data, target.prior, None, Settings(detail=False), rng)
        target.layout.residuals(np.zeros((1, 2)), np.eye(2)[None], np.ones((1, 2)), np.zeros(1))
    if "sampler" in kernels:
        Chain(target, rng).run(1)
    if "slab" in kernels:
        from muq.inference.competitors import sias

        sias.select(target.data, target.prior, None, Settings(detail=False, max_sweeps=100), rng)
    for group, family in (("flexible", GAUSSIAN), ("families", BINOMIAL)):
        if group in kernels:
            from muq.inference.flexible.sampler import FlexibleSampler

            FlexibleSampler.build(Regression.build(x, 1.0 * (y > 0), family=family), target.prior)
