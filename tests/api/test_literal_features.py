"""The estimators of scikit-learn take their features as they stand."""

import numpy as np
import pandas as pd
import pytest

import muq
from muq.sklearn import MuqClassifier, MuqRegressor

N = 60
ROW = np.arange(N)
A, B, NOISE = np.random.default_rng(5).normal(size=(3, N))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("t", ROW),
        ("patient_id", 7 * ROW),
        ("day", 20240301 + ROW // 2),
        ("timestamp", 1.7e9 + 1e5 * ROW),
        ("nanoseconds", 2**60 + 2**50 * ROW),
        ("when", pd.date_range("2021-05-01", periods=N, tz="Asia/Tokyo")),
        ("unnamed column 2", ROW / 7),
        ("redcap_score", ROW / 7),
        (".imp", ROW // 2),
        ("digits", ROW.astype(str)),
    ],
)
def test_a_feature_is_used_whatever_it_looks_like(name, values):
    features = pd.DataFrame({name: values, "a": A})
    model = MuqRegressor().fit(features, ROW + NOISE)
    assert list(model.inclusion_.index) == [name, "a"]
    assert model.predict(features[-5:]) == pytest.approx(ROW[-5:], abs=2)


def test_words_for_missing_are_levels():
    region = np.array(["NA", "EU", "null"])[ROW % 3]
    features = pd.DataFrame({"region": region})
    means = 10.0 * (ROW % 3)
    model = MuqRegressor().fit(features, means + NOISE)
    assert model.predict(features[:3]) == pytest.approx(means[:3], abs=1)


def test_augmented_rows_are_not_taken_for_imputations():
    features = pd.DataFrame({"a": np.tile(A, 3), "b": np.tile(B, 3), "c": np.tile(A * B, 3)})
    jittered = np.tile(ROW < 12, 3)
    features.loc[jittered, "b"] = np.random.default_rng(1).normal(size=36)
    y = np.tile(A + NOISE, 3)
    with pytest.raises(muq.MuqError, match="3 copies"):
        muq.select(features.assign(y=y), response="y")
    assert MuqRegressor().fit(features, y).result_.n_used == 3 * N


def test_the_classifier_uses_a_running_number():
    features = np.column_stack([ROW, A])
    classes = ROW + 12 * NOISE > 30
    assert MuqClassifier(target_error=0.05).fit(features, classes).inclusion_["x0"] > 0.95


def test_new_dates_are_counted_from_the_first_date_of_the_fit():
    table = pd.DataFrame({"when": pd.date_range("2021-05-01", periods=N), "y": ROW + NOISE})
    result = muq.select(table, "y ~ when", numeric="when")
    assert list(result.predict(table[-3:])["mean"]) == pytest.approx(ROW[-3:], abs=1)
