"""Compile or load the kernels ahead of their use, by running them on a tiny table."""

from dataclasses import replace

import numpy as np

from muq.inference.estimators.completed import deletion
from muq.inference.families import CATEGORICAL, NUMERIC, default_family
from muq.inference.imputation.completing import flexible_sampler
from muq.inference.imputation.normal.chain import NormalChain
from muq.inference.imputation.normal.sampler import NormalSampler
from muq.inference.methods import KERNELS
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.sampling.settings import Settings

# With plus, the sampler has its extensions. A study's rules take only letters in these names.
_FLEXIBLE = "flexible", "families", "flexibleplus", "familiesplus"
GROUPS = (*KERNELS, "draws", "slab", *_FLEXIBLE)


def load_kernels(*kernels: str) -> None:
    """Make the named groups of kernels ready; by default `KERNELS`."""
    rng, kernels = np.random.default_rng(0), kernels or KERNELS
    x, y = rng.standard_normal((12, 2)), rng.standard_normal(12)
    x[0, 0] = np.nan
    target = NormalSampler(Regression.build(x, y), Prior())
    if "enumeration" in kernels:
        deletion(target.data, target.prior, None, Settings(detail=False), rng)
        target.layout.residuals(np.zeros((1, 2)), np.eye(2)[None], np.ones((1, 2)), np.zeros(1))
    if "draws" in kernels:  # of the coefficients, where there are many columns
        many = Regression.build(rng.standard_normal((30, 16)), rng.standard_normal(30))
        deletion(many, target.prior, None, Settings(), rng)
    if "sampler" in kernels:
        NormalChain(target, rng).run(1)
    if "slab" in kernels:
        from muq.inference.competitors import sias

        sias.select(target.data, target.prior, None, Settings(detail=False, max_sweeps=100), rng)
    if "flexible" in kernels:  # with a collapsed column
        holes = np.column_stack([x[:, 1], np.where(np.arange(12) < 5, x[:, 1] ** 2, np.nan)])
        prior = Prior(simplified=frozenset(), collapsed=frozenset(["x2"]))
        flexible_sampler(Regression.build(holes, y), prior, rng).held_at(
            np.zeros(2, bool), rng
        ).run(1)
    for group in (one for one in _FLEXIBLE if one in kernels):
        family = default_family(NUMERIC if group.startswith("flexible") else CATEGORICAL)
        data = Regression.build(x, 1.0 * (y > 0), family=family)
        data = replace(data, blocks=((1, 0),) if group.endswith("plus") else ())
        for table in (data, data.listwise()):
            flexible_sampler(table, Prior(), rng).held_at(np.zeros(2, bool), rng).run(1)
