"""Negative binomial counts of which a share are 0 whatever their terms."""

from types import MappingProxyType

from muq.inference.families.negative_binomial import NegativeBinomial
from muq.inference.families.zero_inflated_poisson import ZeroInflatedPoisson


class ZeroInflatedNegativeBinomial(ZeroInflatedPoisson, NegativeBinomial):
    name, model = "zero-inflated-negative-binomial", "zero-inflated negative binomial regression"
    simulation_keys, wider = ("size", "zero_share"), MappingProxyType({})


FAMILY = ZeroInflatedNegativeBinomial()
