"""One cell of an experiment's grid, with its factors filled in."""

from muq.inference.costs import Size
from muq.study.config import spec
from muq.study.estimands import Estimand

Factors = dict[str, spec.Level]


class Generation(spec.Spec):
    """All that a scenario's datasets depend on."""

    data: spec.Data
    amputation: spec.Holes
    data_factors: Factors  # those that the complete table depends on
    design_factors: Factors  # those that it or the holes depend on


class Assignment(spec.Spec):
    """All else that one method's estimates in a scenario depend on."""

    factors: Factors
    analysis: spec.Analysis
    method: spec.MethodEntry


class Scenario(spec.Spec):
    factors: Factors
    generation: Generation
    analysis: spec.Analysis
    methods: dict[str, spec.MethodEntry]  # the oracle first
    example: int  # the first replicate that can be analysed, which shows the rest:
    names: list[str]  # of the table's columns
    amputed: list[str]
    estimand: Estimand
    terms: list[str]  # each has one estimate
    size: Size
    seconds: dict[str, float]  # of each method on one dataset
    flexible: list[str]  # the methods that may run the flexible sampler
    remarks: list[str]

    def assignment(self, label: str) -> Assignment:
        return Assignment(factors=self.factors, analysis=self.analysis, method=self.methods[label])
