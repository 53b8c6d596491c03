"""The distributions that a response can have, given its linear predictor."""

from muq.exceptions import require_choice
from muq.inference.families.family import Family
from muq.inference.families.gaussian import GAUSSIAN
from muq.inference.families.generalised import BINOMIAL, NEGATIVE_BINOMIAL, POISSON
from muq.inference.families.survival import COX

FAMILIES: dict[str, Family] = {
    family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON, NEGATIVE_BINOMIAL, COX)
}


def find_family(name: object) -> Family:
    spelt = "-".join(str(name).lower().replace("_", " ").split())
    require_choice("family", spelt, FAMILIES, key="family")
    return FAMILIES[spelt]
