"""What a file of results says of itself."""

from pydantic import BaseModel

from muq import __version__
from muq.study.config.scenario import Factors
from muq.study.config.spec import Level

FORMAT_VERSION = 1


class StoredScenario(BaseModel, defer_build=True):
    factors: Factors
    terms: list[str]
    coefficients: list[str] = []
    selects: bool = True  # if not, every term is in, and its estimate of 1 means nothing
    truth_errors: dict[str, float] = {}  # of the true values that come from a large sample


class Header(BaseModel, defer_build=True):
    experiment: str
    seed: int
    replicates: int
    grid: dict[str, list[Level]]
    scenarios: list[StoredScenario]
    terms: list[str]
    threshold: float  # the estimand's
    format_version: int = FORMAT_VERSION
    muq: str = __version__
    methods: list[str]
    coefficients: list[str] = []  # those of coefficients.parquet
    level: float = 0.95  # of their intervals
    numbers: list[str] = []  # the columns of numbers.parquet
