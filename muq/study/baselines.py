"""The classical methods of a study: each fills the table, or does not, and an analysis follows."""

from dataclasses import dataclass

FULL_DATA, BY_MUQ = "full_data", "multiple_imputation"


@dataclass(frozen=True)
class Baseline:
    about: str  # what it does, to follow its name in a report
    imputer: str = ""  # a function of estimation/imputers.py
    tables: int = 1  # that it makes by default
    options: tuple[str, ...] = ()  # the keys of a method that it reads
    sees_all: bool = False


_CHAINED = "tables", "iterations", "predictors"
BASELINES = {
    FULL_DATA: Baseline("analyses each table before any cell is removed", sees_all=True),
    "complete_cases": Baseline("analyses the complete rows alone"),
    "mean_imputation": Baseline("puts each column's mean in its missing cells", "by_means"),
    "missing_indicator": Baseline(
        "puts each column's mean in its missing cells, and adds an indicator of them to the model",
        "with_indicators",
    ),
    "regression_imputation": Baseline(
        "imputes the predictions of a linear regression on the other columns",
        "by_regression",
        options=_CHAINED,
    ),
    "stochastic_imputation": Baseline(
        "imputes the predictions of a linear regression plus normal noise, and takes that "
        "regression as known",
        "by_stochastic_regression",
        options=_CHAINED,
    ),
    "pmm": Baseline(
        "is multiple imputation by predictive mean matching",
        "by_matching",
        20,
        (*_CHAINED, "donors"),
    ),
    BY_MUQ: Baseline(
        "is multiple imputation by muq's models",
        "by_muq",
        20,
        ("tables", "imputation", "impute_as", "covariate_prior", "burn_in", "auxiliary"),
    ),
}
