"""The distributions that a response can have. Each module holds all that is its family's own.

This loads no numerical library, so that the command line can list them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from muq.exceptions import require_choice

if TYPE_CHECKING:
    from muq.inference.families.family import Family

# Each is the `FAMILY` of the module of its name. The first that takes a response is its default.
FAMILIES = (
    *("gaussian", "binomial", "poisson", "negative-binomial"),
    *("zero-inflated-poisson", "zero-inflated-negative-binomial", "cox", "grouped-cox"),
)
ERRORS = ("normal", "student")  # of a Gaussian response
NUMERIC, CATEGORICAL, SURVIVAL = "numeric", "categorical", "a survival time"  # kinds of response


def find_family(name: object) -> "Family":
    spelt = "-".join(str(name).lower().replace("_", " ").split())
    require_choice("family", spelt, FAMILIES, key="family")
    return import_module(f"{__name__}.{spelt.replace('-', '_')}").FAMILY


def default_family(response: str = NUMERIC) -> "Family":
    return next(family for family in map(find_family, FAMILIES) if response in family.responses)
