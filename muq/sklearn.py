"""muq as a regressor and a classifier of scikit-learn, for tables with missing cells."""

from typing import Any, Self

import numpy as np
import pandas as pd

from muq.analysis.options import Options
from muq.api.selection import select
from muq.exceptions import MuqError
from muq.inference.families import CATEGORICAL, default_family
from muq.inference.numerics.arrays import Array
from muq.reading.cells import clean_label
from muq.reading.declarations import Hint

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_array, check_consistent_length, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    raise MuqError("This needs scikit-learn 1.6 or later: pip install -U scikit-learn") from None

_RESPONSE = "(response)"


def _feature(column: pd.Series) -> pd.Series:
    """Return a feature as floats, unless it holds text or levels. Times are in days since 1970."""
    column = column.infer_objects()
    if column.dtype.kind == "M":
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    if column.dtype.kind == "m":
        return column / pd.Timedelta(days=1)
    if column.dtype.kind in "iu":
        return column.astype(float)
    return column


class _Estimator(BaseEstimator):
    def __init__(
        self,
        *,
        g: float | str = Options.g,
        model_prior: str = Options.model_prior,
        imputation: str = Options.imputation,
        target_error: float = Options.target_error,
        options: dict[str, Any] | None = None,
        random_state: Any = 1,
    ) -> None:
        self.g, self.model_prior, self.imputation = g, model_prior, imputation
        self.target_error, self.options, self.random_state = target_error, options, random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _table(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """Return the features as a frame that is marked to be taken as it stands."""
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            X = validate_data(self, X, reset=reset, ensure_all_finite="allow-nan")
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)])
        features = [_feature(column) for _, column in pd.DataFrame(X).items()]
        table = pd.concat(features, axis=1).set_axis(list(names), axis=1)
        table.attrs = {"columns": {clean_label(name): Hint(literal=True) for name in names}}
        return table

    def _target(self, y: Any, dtype: Any) -> Array:
        if y is None:
            raise MuqError("This estimator requires y to be passed, but the target y is None.")
        return column_or_1d(check_array(y, ensure_2d=False, dtype=dtype, input_name="y"), warn=True)

    def _fit(self, table: pd.DataFrame, y: Array, **fixed: Any) -> Self:
        check_consistent_length(table, y)
        if len(y) == 1:
            raise MuqError("There is 1 sample. Give more rows.")
        own = self.get_params(deep=False)
        own |= {"seed": own.pop("random_state"), "bayes_factors": False}
        given = own.pop("options") or {}
        if "formula" in given:
            given = given | {"formula": f"`{_RESPONSE}` ~ {given['formula'].rpartition('~')[2]}"}
        else:
            own["response"] = _RESPONSE
        self.result_ = select(table.assign(**{_RESPONSE: y}), **own | fixed | given)
        self.inclusion_ = self.result_.inclusion["probability"]
        return self

    def _means(self, X: Any) -> Array:
        check_is_fitted(self)
        table = self._table(X, reset=False)
        return self.result_.predict(table, unseen="missing")["mean"].to_numpy(copy=True)


class MuqRegressor(RegressorMixin, _Estimator):
    """Predicts the model-averaged mean. X may have NaN, and a DataFrame also text and factors.

    The parameters are those of `muq.select`. `random_state` is its seed, and `options` holds any
    others, as in ``{"family": "poisson", "formula": "~ s(a) + b"}``. After `fit`, `result_` is the
    `Selection`, and `inclusion_` each term's probability. An unseen level counts as missing.

    Every feature that varies is a candidate, and every row is used. Nothing is taken for an
    identifier, a word for missing or a stack of imputations, as it could be in a file.
    """

    def fit(self, X: Any, y: Any) -> Self:
        return self._fit(self._table(X, reset=True), self._target(y, float))

    def predict(self, X: Any) -> Array:
        return self._means(X)


class MuqClassifier(ClassifierMixin, _Estimator):
    """The same for two classes, by logistic regression."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        table, y = self._table(X, reset=True), self._target(y, None)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) != 2:
            raise MuqError(
                f"Only binary classification is supported. y has {len(self.classes_)} class(es). "
                "For more, wrap this in OneVsRestClassifier."
            )
        return self._fit(table, codes, family=default_family(CATEGORICAL).name)

    def predict_proba(self, X: Any) -> Array:
        second = self._means(X)
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> Array:
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]
