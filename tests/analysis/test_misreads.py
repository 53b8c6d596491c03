"""Tables that look like data and are not, and responses that are the wrong way round."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import muq
from tests.helpers import in_r

QUICK = {"target_error": 0.03, "bayes_factors": False}
RNG = np.random.default_rng(5)
A, B, E = RNG.normal(size=(3, 240))
LIFE, LOSS = RNG.exponential(np.exp(-A)), RNG.exponential(1.5, 240)
TIMES = pd.DataFrame({"a": A, "b": B, "t": np.minimum(LIFE, LOSS), "e": 1 * (LIFE < LOSS)})
PLAIN = pd.DataFrame({"a": 50 + 10 * A, "b": 5 + B, "y": 20 + 3 * A + E}).round(1)[:60]


def codes(result):
    return [one.code for one in result.warnings]


def saved(table, directory):
    table.to_csv(directory / "t.csv", index=False)
    return muq.read_table(directory / "t.csv")


@pytest.mark.parametrize(
    ("table", "name", "why"),
    [
        (TIMES.assign(isCensored=1 - TIMES.e), "isCensored", "name usually marks"),
        (TIMES.assign(os_cnsr=np.where(TIMES.e, "no", "yes")), "os_cnsr", "name usually marks"),
        (TIMES.assign(event_free=TIMES.e == 0), "event_free", "name usually marks"),
        (TIMES.assign(flag=1 - TIMES.e), "flag", "terms explain when the other rows end"),
        (
            TIMES.assign(t=TIMES.t.clip(upper=1), flag=2 - TIMES.e * (LIFE < 1)),
            "flag",
            "with the longest time",
        ),
    ],
)
def test_a_flag_of_censoring_is_turned_round(table, name, why):
    options = {"formula": f"Surv(t, {name}) ~ a + b", **QUICK}
    first = muq.select(table, **options)
    assert codes(first)[0] == "event-reversed" and why in first.warnings[0]
    second = muq.select(table, **options | first.warnings[0].remedy)
    assert second.coefficients["mean"]["a"] == pytest.approx(1, abs=0.25) and not second.warnings


def test_the_data_outweigh_the_name_and_a_named_event_stands():
    assert not muq.select(TIMES.assign(cens=TIMES.e), "Surv(t, cens) ~ a + b", **QUICK).warnings
    named = muq.select(TIMES.assign(cnsr=1 - TIMES.e), "Surv(t, cnsr == 1) ~ a + b", **QUICK)
    assert "event-reversed" not in codes(named)


@pytest.mark.parametrize("gap", [np.nan, 0])
def test_censored_rows_need_their_times(gap):
    def fit(lacking):
        return muq.select(TIMES.assign(t=TIMES.t.mask(lacking, gap)), "Surv(t, e) ~ a", **QUICK)

    with pytest.raises(muq.MuqError, match=r"None of the \d+ censored rows .* follow-up time"):
        fit(TIMES.e == 0)
    assert "follow-up-missing" in codes(fit((TIMES.e == 0) & (B > 0)))
    assert "follow-up-missing" not in codes(fit((B > 0.5) & np.isnan(gap)))


def test_an_unknown_status_is_not_taken_for_censoring():
    status = np.where(TIMES.e, "dead", np.where(B > 0, "alive", "not known"))
    with pytest.raises(muq.MuqError, match="do not show what the event is"):
        muq.select(TIMES.assign(e=status), "Surv(t, e) ~ a")


def test_so_they_do_their_status():
    result = muq.select(TIMES.assign(e=TIMES.e.where(TIMES.e == 1)), "Surv(t, e) ~ a", **QUICK)
    assert "follow-up-missing" in codes(result)


@pytest.mark.parametrize(
    ("event", "other", "warns"),
    [
        *((*pair, True) for pair in [("Dead", "Survived"), ("bad", "good"), ("Case", "Control")]),
        *((*pair, True) for pair in [("admitted", "not admitted"), ("employed", "unemployed")]),
        *((*pair, False) for pair in [("yes", "no"), ("dead", "alive"), ("male", "female")]),
    ],
)
def test_the_words_of_a_binary_response(event, other, warns):
    table = pd.DataFrame({"a": A, "b": B, "the outcome": np.where(A + E > 0, event, other)})
    options = {"response": "the outcome", **QUICK}
    result = muq.select(table, **options)
    assert ("event-reversed" in codes(result)) == warns
    assert muq.select(table, **options | result.remedy).ratios["ratio"]["a"] > 2


HOLES = PLAIN.assign(b=PLAIN.b.mask(E[:60] > 0.3))
COPIES = [HOLES.assign(b=HOLES.b.fillna(5 + pd.Series(RNG.normal(size=60)))) for _ in range(6)]
LONG = pd.concat([one.assign(copy=k) for k, one in enumerate(COPIES)])
WITH_ORIGINAL = pd.concat([HOLES.assign(copy=-1), LONG])
MLONG = WITH_ORIGINAL.assign(_mi_id=WITH_ORIGINAL.index, _mi_m=WITH_ORIGINAL["copy"] + 1)


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.drop(columns="copy"),
        LONG.sort_index(kind="stable").drop(columns="copy"),
        LONG.assign(copy="set " + LONG["copy"].astype(str), id=LONG.index).sample(
            frac=1, random_state=0
        ),
        WITH_ORIGINAL,
        MLONG[(MLONG._mi_m == 0) | HOLES.b.isna()[MLONG.index].to_numpy()].drop(columns="copy"),
        MLONG.drop(columns="copy").rename(columns={"_mi_m": "_mj", "_mi_id": "_mi"}),
        HOLES.assign(**{f"_{k}_b": one.b for k, one in enumerate(COPIES, 1)}),
        HOLES.assign(**{f"b_imp{k}": one.b for k, one in enumerate(COPIES, 1)}),
    ],
    ids=["numbered", "blocks", "runs", "shuffled", "original", "mlong", "ice", "wide", "suffixed"],
)
def test_imputations_are_known_in_any_layout(table):
    with pytest.raises(muq.MuqError, match="saw_response=True"):
        muq.select(table, response="y")
    found, wanted = (muq.select(one, response="y", saw_response=True) for one in (table, COPIES))
    assert found.n_rows == 60 and len(found.problem.tables) == 6
    assert found.inclusion["probability"].to_dict() == pytest.approx(
        wanted.inclusion["probability"].to_dict()
    )


def test_so_they_are_with_an_imputed_or_a_binary_response():
    for y in (LONG.y + (LONG.index % 3 == 0) * RNG.normal(size=360), LONG.y > 20):
        with pytest.raises(muq.MuqError, match="6 copies of 60 rows"):
            muq.select(LONG.assign(y=y), "y ~ a + b")


def test_copies_with_a_column_of_their_own_draw_a_warning():
    table = LONG.assign(c=RNG.normal(size=360))
    assert "repeated-rows" in codes(muq.select(table, "y ~ a + b"))


def test_visits_sorted_rows_and_unused_copies_are_no_imputations():
    visits = LONG.assign(y=LONG.y + RNG.normal(size=360))
    coarse = pd.DataFrame({"y": A.round(), "a": B.round(), "b": (10 * E).round()})
    wide = HOLES.assign(b1=COPIES[0].b, b2=COPIES[1].b)
    for table in (visits, coarse.sort_values(list(coarse)), wide):
        assert muq.select(table, "y ~ a + b", **QUICK).n_rows == len(table)


@pytest.mark.parametrize("held", [["median"], ["min", "max"], None])
def test_a_footer_of_any_summaries(held, tmp_path):
    whole = PLAIN.assign(c=(PLAIN.a * PLAIN.b).round(1))
    footer = whole.agg(held) if held else whole.describe()
    table = saved(pd.concat([whole, footer.round(3)]), tmp_path)
    assert len(table) == 60 and codes(muq.describe(table)) == ["summary-rows"]


def test_the_last_row_of_a_sorted_table_is_data(tmp_path):
    rising = PLAIN.apply(np.sort)
    assert not codes(muq.describe(saved(pd.concat([rising, rising[-1:]]), tmp_path)))


@pytest.mark.parametrize("how", ["sum", "mean"])
@pytest.mark.parametrize("place", ["below", "above", "last"])
@pytest.mark.parametrize("label", ["{}", "{} gesamt", ""])
def test_subtotals_are_named_and_can_be_skipped(how, place, label, tmp_path):
    whole = PLAIN.assign(g=np.repeat(list("pqrs"), [9, 21, 12, 18]))
    totals = whole.groupby("g", as_index=False).agg(how).round(2)
    totals.index = {"below": [8.5, 29.5, 41.5, 60], "above": [-1, 8.5, 29.5, 41.5]}.get(
        place, range(60, 64)
    )
    table = pd.concat([whole, totals.assign(g=totals.g.map(label.format))]).sort_index()
    assert "summary-rows" in codes(muq.describe(table))
    text = " ".join(muq.select(saved(table, tmp_path), response="y", method="deletion").warnings)
    lines = text.partition("--skip ")[2].split()[0].split(",")
    mended = muq.read_table(tmp_path / "t.csv", skip=map(int, lines))
    assert mended["y"].tolist() == whole["y"].tolist() and not codes(muq.describe(mended))


@pytest.mark.parametrize("name", muq.datasets.RESPONSES)
def test_the_shipped_tables_have_no_summaries(name):
    assert "summary-rows" not in codes(muq.describe(getattr(muq.datasets, name)()))


def test_amounts_that_are_owed_are_negative_and_grades_are_not(tmp_path):
    columns = {
        "a": ["1,212.70-", "3.5", "4.25 -"],
        "b": ["(2.50)", "7", "1"],
        "c": ["2-", "1", "2"],
    }
    table = saved(pd.DataFrame(columns), tmp_path)
    assert table.to_dict("list") == columns | {"a": [-1212.7, 3.5, -4.25], "b": [-2.5, 7, 1]}


def test_only_a_usual_code_has_a_remedy_that_removes_it():
    def remedy(value):
        (warning,) = muq.describe(PLAIN.assign(a=PLAIN.a.mask(PLAIN.index < 5, value))).warnings
        return warning.remedy

    assert remedy(998) == {"na": {"a": [998]}} and remedy(450) is None


def test_the_columns_of_r_s_packages(tmp_path):
    code = """d <- data.frame(y = 1:4)
    d$big <- as.integer64(c(60000, NA, -3, 2^40))
    d$q <- labelled_spss(c(1, 2, 9, 98), c(low = 1, high = 2), na_values = 9, na_range = c(90, 99))
    d$z <- scale(c(1, 3, 5, NA))
    d$s <- Surv(1:4, c(1, 0, NA, 1))
    d$m <- matrix(c(1:7, NA), 4)
    d$f <- data.frame(g = factor(c("a", "b", NA, "a")))
    class(d$f$g) <- c("labelled", "factor")
    saveRDS(d, "t.rds")"""
    in_r(code, tmp_path, "bit64", "haven", "survival")
    table = muq.read_table(tmp_path / "t.rds").astype(object)
    assert table.where(table.notna(), None).to_dict("list") == {
        "y": [1, 2, 3, 4],
        "big": [60000, None, -3, 2**40],
        "q": ["low", "high", None, None],
        "z": [-1, 0, 1, None],
        "s.time": [1, 2, 3, 4],
        "s.status": [1, 0, None, 1],
        "m.1": [1, 2, 3, 4],
        "m.2": [5, 6, 7, None],
        "f.g": ["a", "b", None, "a"],
    }


def test_stata_s_months_and_quarters_are_dates_and_a_wrong_encoding_is_read(tmp_path):
    frame = pd.DataFrame({"m": [700.0, 703], "q": [230.0, 231], "town": ["DXsseldorf", "Bonn"]})
    path = tmp_path / "t.dta"
    pyreadstat.write_dta(frame, str(path), variable_format={"m": "%tm", "q": "%tq"})
    path.write_bytes(path.read_bytes().replace(b"DXs", b"D\xfcs"))
    found = muq.describe(table := muq.read_table(path))
    assert list(found.columns["kind"][:2]) == ["a date"] * 2 and "encoding" in codes(found)
    assert list(table["town"]) == ["Düsseldorf", "Bonn"]
