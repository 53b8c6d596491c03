"""What a format cannot hold is kept in another way or refused, and never lost in silence."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import muq
from tests.helpers import in_r

TYPED = ["parquet", "rds", "dta", "sav"]


def written_and_read(frame, path):
    muq.write_table(frame, path)
    return muq.read_table(path)


@pytest.mark.parametrize(("suffix", "length"), [("sav", 70), ("dta", 17_000)])
def test_labels_that_are_too_long_stay_distinct(tmp_path, suffix, length):
    long = "é" * length
    labels = [f"{long} one", f"{long} two", f"{long}1{long}", f"{long}2{long}"]
    levels = written_and_read(pd.DataFrame({"g": labels * 2}), tmp_path / f"t.{suffix}")["g"]
    assert list(pd.factorize(levels)[0]) == [0, 1, 2, 3] * 2
    assert levels.iloc[0].endswith("é one") and levels.iloc[1].endswith("é two")


@pytest.mark.parametrize("suffix", TYPED)
def test_mixed_values_long_integers_and_row_numbers_are_kept(tmp_path, suffix):
    frame = pd.DataFrame({"g": [1, "1", "x", 2.0], "key": 2**60 + np.arange(4), ".id": range(4)})
    table = written_and_read(frame, tmp_path / f"t.{suffix}")
    assert list(table["g"]) == ["1", "1", "x", "2"]
    assert list(map(int, table["key"])) == list(frame["key"])
    assert list(table.iloc[:, 2]) == [0, 1, 2, 3]


def test_the_levels_1_and_text_1_can_be_put_in_order():
    frame = pd.DataFrame({"g": pd.Categorical([1, "1", 2, "x"] * 3)})
    assert muq.describe(frame, levels={"g": [2]}).columns["values"]["g"] == "'2', '1', 'x'"


@pytest.mark.parametrize(
    ("frame", "suffix", "cause"),
    [
        (pd.DataFrame(np.zeros((2**20, 1))), "xlsx", "1,048,576 rows"),
        (pd.DataFrame(np.zeros((1, 2**14 + 1))), "xlsx", "16,385 columns"),
        (pd.DataFrame({"note": ["x" * 2**15]}), "xlsx", "'note' has text of over 32,767"),
        (pd.DataFrame({"a": [1, -np.inf]}), "dta", "'a' is -inf in row 2"),
        *[(pd.DataFrame([[1, 2]], columns=["a", "a"]), suffix, "named 'a'") for suffix in TYPED],
    ],
)
def test_a_refusal_leaves_the_earlier_file(tmp_path, frame, suffix, cause):
    path = tmp_path / f"t.{suffix}"
    path.write_text("earlier")
    with pytest.raises(muq.MuqError, match=rf"t\.{suffix}: .*{cause}"):
        muq.write_table(frame, path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"


def test_a_very_long_value_is_read(tmp_path):
    essay = "5 words, and more " * 9000
    frame = pd.DataFrame({"y": [1, 2, 3], "x": [4, 6, 5], "remark": ["a", essay + "!", "b"]})
    assert list(written_and_read(frame, tmp_path / "t.csv")["remark"]) == list(frame["remark"])


def test_two_codes_with_one_label_stay_two_levels(tmp_path):
    labels = {"q": {1: "low", 2: "other", 3: "other"}}
    frame = pd.DataFrame({"q": [1, 2, 3]})
    pyreadstat.write_sav(frame, tmp_path / "t.sav", variable_value_labels=labels)
    table = muq.read_table(tmp_path / "t.sav")
    assert list(table["q"]) == ["low", "other (2)", "other (3)"]
    assert [warning.code for warning in table.attrs["warnings"]] == ["similar-levels"]


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    code = """d <- data.frame(a = c(1.5, NA, 3), a = c("x y", "z", NA), check.names = FALSE)
    d$g <- addNA(factor(c("p", NA, "q")))
    names(d)[2] <- "a"
    saveRDS(d, "binary.rds")
    saveRDS(d, "ascii.rds", ascii = TRUE)
    save(d, file = "ascii.rda", ascii = TRUE)
    x <- mice(nhanes, m = 2, maxit = 1, printFlag = FALSE)
    saveRDS(x, "mids.rds")
    saveRDS(mice::complete(x, "long", include = TRUE), "mids_stacked.rds")
    x <- complete(x, "all")
    saveRDS(x, "mild.rds")
    saveRDS(do.call(rbind, Map(cbind, .imp = seq_along(x), x)), "mild_stacked.rds")"""
    in_r(code, folder, "mice")
    return folder


@pytest.mark.parametrize("name", ["binary.rds", "ascii.rds", "ascii.rda"])
def test_r_s_repeated_names_and_na_levels_are_read(from_r, name):
    table = muq.read_table(from_r / name).astype(object)
    expected = {"a": [1.5, None, 3], "a (2)": ["x y", "z", None], "g": ["p", None, "q"]}
    assert table.where(table.notna(), None).to_dict("list") == expected
    assert [warning.code for warning in table.attrs["warnings"]] == ["duplicate-name"]
    assert list(muq.read_table(from_r / name, not_na="g=<NA>")["g"]) == ["p", "<NA>", "q"]


@pytest.mark.parametrize(("kind", "advice"), [("mids", "mice::complete"), ("mild", "do.call")])
def test_an_object_of_imputations_gets_advice_that_works(from_r, kind, advice):
    with pytest.raises(muq.MuqError, match=f"class {kind}, which holds imputations.* {advice}"):
        muq.read_table(from_r / f"{kind}.rds")
    stacked = muq.read_table(from_r / f"{kind}_stacked.rds")
    assert muq.select(stacked, "chl ~ age + bmi", saw_response=True).n_used == 25


def test_a_text_table_with_a_column_a_is_not_taken_for_an_ascii_rds(tmp_path):
    (tmp_path / "t.csv").write_text("A\n3\n262658\n5\n")
    assert list(muq.read_table(tmp_path / "t.csv")["A"]) == [3, 262658, 5]


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_a_labelled_response_with_two_values_is_binomial(tmp_path, write):
    x, noise = np.random.default_rng(4).normal(size=(2, 80))
    codes = pd.DataFrame({"y": 1 + (x + noise > 0), "x": x})
    write(codes, tmp_path / "t", variable_value_labels={"y": {1: "no", 2: "yes", 9: "unused"}})
    labelled = muq.read_table(tmp_path / "t")
    text = codes.assign(y=codes.y.map({1: "no", 2: "yes"}))
    for twin, family in ((text, None), (codes, "gaussian")):
        options = {"response": "y", "family": family, "target_error": 0.05, "bayes_factors": False}
        result = muq.select(labelled, **options)
        assert result.coefficients.equals(muq.select(twin, **options).coefficients)
