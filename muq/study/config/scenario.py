"""One cell of an experiment's grid, with its factors filled in."""

from muq.inference.sampling.cost import Size
from muq.study.config import spec
from muq.study.estimands import Estimand

Factors = dict[str, spec.Level]


class Generation(spec.Spec):
    """All that a scenario's datasets depend on."""

    data: spec.Data
    amputation: list[spec.AmputationDesign]
    data_factors: Factors  # those that the complete table depends on
    design_factors: Factors  # those that it or the missingness depends on


class Assignment(spec.Spec):
    """All else that one method's estimates in a scenario depend on."""

    factors: Factors
    analysis: spec.Analysis
    method: spec.MethodEntry
    generated: str | None


class Scenario(spec.Spec):
    factors: Factors
    generation: Generation
    analysis: spec.Analysis
    methods: dict[str, spec.MethodEntry]  # the oracle first, if there is one
    example: int  # the first replicate that can be analysed, which shows the rest:
    names: list[str]  # of the table's columns
    amputed: list[str]
    estimand: Estimand
    terms: list[str]  # each has one estimate
    truth: list[str] | None  # the terms of the true model, if they are known
    coefficients: dict[str, float | None]  # those that are estimated, each with its truth
    generated: str | None  # the response's family, if the truth is that of `simulate`
    size: Size
    seconds: dict[str, float]  # of each method on one dataset
    kernels: dict[str, list[str]]  # the further groups of them that each method may run
    warnings: list[str]

    def assignment(self, label: str) -> Assignment:
        return Assignment(
            factors=self.factors,
            analysis=self.analysis,
            method=self.methods[label],
            generated=self.generated,
        )
