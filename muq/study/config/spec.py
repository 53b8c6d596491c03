"""What a config file may say. The JSON Schema for editors is exported from these classes."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from muq.inference.methods import METHODS

FORMAT_VERSION = 1
SAFE_NAME = r"^[A-Za-z][A-Za-z0-9_-]{0,63}$"


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("YAML reads this word as true or false. Give a number, or quote the word")
    return value


def _list_methods(schema: dict[str, Any]) -> None:
    schema["enum"] = list(METHODS)


Name = Annotated[str, Field(pattern=SAFE_NAME)]
Number = Annotated[float, BeforeValidator(_no_boolean)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_no_boolean)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_no_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_no_boolean)]
Level = bool | int | float | str
Weights = list[str] | dict[str, Number]
Type = Literal["RIGHT", "LEFT", "MID", "TAIL"]
FamilyName = Literal["gaussian", "binomial", "poisson", "negative-binomial", "cox"]
Selector = dict[str, Level | list[Level]]


class Spec(BaseModel):
    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class Study(Spec):
    """config/config.yaml"""

    format_version: Literal[1] = 1
    seed: Annotated[int, Field(ge=0)] = 1
    experiments: list[str] | None = None
    """What the default target runs; by default every experiment not marked `default: false`."""
    replicates: Count | None = None
    """Replaces every experiment's number of replicates."""
    batch_size: Count | None = None
    """Replaces every experiment's batch size."""
    results: str = "results"
    figures: str = "figures"


class Correlation(Spec):
    structure: Literal["equal", "autoregressive"] = "equal"
    rho: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    matrix: list[list[Number]] | None = None
    """A correlation or covariance matrix, in place of `structure` and `rho`."""


class Margin(Spec):
    """Bends normal covariates into another shape, keeping their ranks."""

    columns: list[str]
    family: Literal["normal", "skewed", "heavy-tailed", "binary"]
    sigma: Annotated[Positive, Field(le=3)] = 1.0
    """skewed: the deviation of the log-normal's logarithm."""
    df: Annotated[Number, Field(gt=2)] = 3.0
    """heavy-tailed: the degrees of freedom of Student's t."""
    share: Annotated[Number, Field(gt=0, lt=1)] = 0.5
    """binary: the share of ones."""


class Errors(Spec):
    df: Annotated[Number, Field(ge=1, le=1000)] | None = None
    """Student-t errors with these degrees of freedom; normal if absent."""
    variance_column: str | None = None
    """Multiplies each row's variance by |this column|^power."""
    power: Number = 1.0


class Noise(Errors):
    variance: Positive = 1.0
    """For t errors with at most 2 degrees of freedom, the squared scale."""


class Simulate(Spec):
    generator: Literal["simulate"]
    n: Annotated[Count, Field(ge=3, le=2_000_000)]
    covariates: Annotated[Count, Field(le=300)] | list[str]
    """Their names, or their number for x1, x2, …. The response is y."""
    correlation: Correlation = Correlation()
    margins: list[Margin] = []
    standardise: bool = False
    """Give each covariate a sample mean of 0 and a sample deviation of 1."""
    means: dict[str, Number] = {}
    intercept: Number = 0.0
    coefficients: dict[str, Number] = {}
    r_squared: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """Scales the coefficients to explain this share of each table's variance."""
    errors: Noise = Noise()
    family: FamilyName = "gaussian"
    """For `cox` the event is y, and its time is `time`."""
    size: Positive = 1.0
    """negative-binomial: the variance is μ + μ²/size."""
    censoring: Annotated[Number, Field(ge=0, lt=1)] = 0.3
    """cox: the expected share of censored rows."""
    fixed: bool = False
    """Draw one table and ampute it again in every replicate."""


class GivenTable(Spec):
    generator: Literal["table"]
    file: str | None = None
    """A complete table, relative to the study's directory."""
    dataset: Literal["ozone", "boston", "warpbreaks"] | None = None
    response: str
    time: str | None = None
    """The column of survival times, whose events are the response."""
    exclude: list[str] = []
    categorical: list[str] = []
    na: list[Level] | dict[str, Level | list[Level]] = []
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None

    @property
    def fixed(self) -> bool:
        return True


class Plugin(Spec):
    function: str | None = None
    """`path/to/file.py:name`, relative to the study's directory."""
    options: dict[str, Any] = {}
    """Passed to the function as keyword arguments."""
    depends: list[str] = []
    """Other files that the function reads; a change to them reruns it."""
    timeout: Annotated[Positive, Field(le=1e6)] | None = None
    """The most seconds that one call may take."""
    on_error: Literal["stop", "record"] = "stop"
    """`record` counts an exception or a time-out as a failed replicate, and goes on."""


class Function(Plugin):
    generator: Literal["function"]
    function: str
    response: str = "y"
    time: str | None = None
    """The column of survival times, whose events are the response."""
    fixed: bool = False


Data = Annotated[Simulate | GivenTable | Function, Field(discriminator="generator")]


class Holes(Spec):
    share: Share
    """Of each column; when amputing by pattern, of the rows."""
    mechanism: Literal["MCAR", "MAR", "MNAR"] = "MCAR"
    by: Literal["cell", "column", "pattern"] | None = None
    columns: list[str] | None = None
    drivers: Weights | None = None
    type: Type | list[Type] = "RIGHT"
    patterns: list[list[str]] | None = None
    frequencies: list[Number] | None = None
    weights: list[Weights] | None = None
    column_share: Share | None = None


class ErrorPair(Spec):
    alternative: Errors
    against: Errors = Errors()


class Priors(Spec):
    g: Positive | str | None = None
    model_prior: str | None = None
    prior_inclusion: dict[str, Annotated[Number, Field(ge=1e-6, le=1 - 1e-6)]] | None = None
    max_terms: Count | None = None
    covariate_prior: Literal["reference", "jeffreys", "ridge"] | None = None
    imputation: Literal["normal", "flexible", "auto"] | None = None
    """The imputation model of `joint`. In a study it is normal unless this says otherwise."""


class Analysis(Priors):
    family: FamilyName | None = None
    """By default that of the simulated data; otherwise as for `muq.select`."""
    formula: str | None = None
    """As for `muq.select`, in place of `covariates`."""
    covariates: list[str] | None = None
    """The candidates; by default every column without another role."""
    always: list[str] = []
    auxiliary: list[str] = []
    models: list[list[str]] | None = None
    """Compare only these models."""
    errors: ErrorPair | None = None
    """Compare two error distributions instead of selecting variables."""


class MethodEntry(Priors, Plugin):
    method: Annotated[str, Field(json_schema_extra=_list_methods)] | None = None
    """The built-in method to run, where the entry has another name."""
    draws: Annotated[Count, Field(ge=2)] | None = None
    burn_in: Annotated[int, Field(ge=0)] | None = None
    target_error: Annotated[Number, Field(gt=0, lt=1)] | None = None
    max_sweeps: Annotated[Count, Field(ge=100)] | None = None
    chains: Annotated[Count, Field(ge=2)] | None = None
    search: Literal["auto", "enumerate", "sample"] | None = None
    second_seed: bool = False
    """Run it twice on each dataset, to measure the variation between seeds."""


class Sections(Spec):
    """The sections in which any value may be `$factor` or `{switch: factor, cases: …}`."""

    data: Data
    amputation: Holes
    analysis: Analysis = Analysis()
    methods: dict[Name, MethodEntry | None]
    """The oracle always runs."""


class Figure(Spec):
    """Factors that a figure neither shows nor fixes split it into several files."""

    name: Name
    kind: Literal["boxplots", "oracle_histograms", "trends", "histograms", "residuals"]
    caption: str = ""
    rows: str | None = None
    """boxplots, oracle_histograms: the factor of the rows of panels."""
    columns: str | None = None
    """oracle_histograms, trends: the factor of the columns of panels."""
    x: str | None = None
    """trends: a factor. residuals: a column."""
    measures: list[
        Literal["rmse", "bias", "agreement", "seed_sd", "seconds", "efficiency", "effective_draws"]
    ] = ["rmse", "agreement"]
    where: Selector = {}


class InclusionTable(Spec):
    """Mean inclusion probabilities of the true terms and the SNR, as in the paper's Table 1."""

    name: Name
    columns: str
    """The factor across the page; the others make blocks of rows."""
    caption: str = ""
    printed: str | None = None
    """A CSV file of published numbers to set beside ours."""
    printed_replicates: Count = 100


class Side(Spec):
    method: str
    where: Selector = {}


class Claim(Spec):
    text: str
    measure: Literal["distance", "variance", "value", "bias", "snr", "agreement", "missing_rows"]
    left: Side
    relation: Literal["less", "greater", "similar"]
    right: Side | Number
    margin: Annotated[Number, Field(ge=0)] = 0.0
    """For `similar`, the largest difference that counts as none."""
    minus: str | None = None
    """Subtract this method's measure from both sides, to compare gains."""
    terms: list[str] | None = None
    where: Selector = {}
    each: list[str] = []
    """Factors, or `term`, at every level of which the claim must hold."""


class Outline(Spec):
    """The sections that hold for a whole experiment."""

    format_version: Literal[1]
    title: str = ""
    description: str = ""
    default: bool = True
    """Whether the default target runs it."""
    replicates: Count
    batch_size: Count | None = None
    """Replicates of each of its scenarios in one job; by default about a minute's work."""
    grid: dict[Name, Annotated[list[Level], Field(min_length=1)]] = {}
    true_terms: list[str] = []
    """For the signal-to-noise ratio."""
    paper_methods: list[str] | None = None
    """Each table and figure is made with these alone, and again, as `_all`, with every method."""
    tables: list[InclusionTable] = []
    figures: list[Figure] | None = None
    claims: list[Claim] | str = []
    """Or the path of a YAML file that lists them."""


class ExperimentFile(Sections, Outline):
    """config/experiments/NAME.yaml"""
