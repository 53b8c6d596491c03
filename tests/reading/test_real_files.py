"""Files as people really have them: each gives the clean table, or says what it did."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import muq
from muq.reading.summaries import summary_rows
from muq.reading.writing import write_table

rng = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {
        "y": rng.normal(12, 3, 24).round(2),
        "age": 1.0 * rng.integers(20, 70, 24),
        "g": ["low", "mid", "high"] * 8,
    }
)
TEXT = CLEAN.to_csv(index=False, float_format="%g")
HEADER, *LINES = TEXT.splitlines()


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text if isinstance(text, str) else "\n".join(text))
        return muq.read_table(tmp_path / "data.csv", **options)

    return read


def assert_clean(frame, expected=CLEAN):
    assert frame.astype(object).to_dict("list") == expected.astype(object).to_dict("list")


def said(holder, kind="warnings"):
    return " ".join(holder.attrs[kind] if hasattr(holder, "attrs") else getattr(holder, kind))


def with_column(values, name="q"):
    cells = np.resize(values, 24)
    return [
        f"{HEADER},{name}",
        *(f"{line},{cell}" for line, cell in zip(LINES, cells, strict=True)),
    ]


def to_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("one")
    for (i, j), cell in np.ndenumerate(np.vstack([CLEAN.columns, CLEAN])):
        sheet.write(i, j, cell)
    book.save(path)


def to_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("inner.csv", TEXT)


WRITERS = {
    "xls": to_xls,
    "ods": lambda path: CLEAN.to_excel(path, index=False, engine="odf"),
    "xpt": lambda path: pyreadstat.write_xport(CLEAN, str(path)),
    "rds": lambda path: rdata.write_rds(path, CLEAN.astype({"g": "category"})),
    "RData": lambda path: rdata.write_rda(path, {"mine": CLEAN.astype({"g": "category"})}),
    "feather": CLEAN.to_feather,
    "csv.gz": lambda path: path.write_bytes(gzip.compress(TEXT.encode())),
    "csv.bz2": lambda path: path.write_bytes(bz2.compress(TEXT.encode())),
    "csv.xz": lambda path: path.write_bytes(lzma.compress(TEXT.encode())),
    "zip": to_zip,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_is_known_by_its_content(tmp_path, suffix):
    WRITERS[suffix](tmp_path / f"data.{suffix}")
    path = (tmp_path / f"data.{suffix}").rename(tmp_path / "data")
    assert_clean(muq.read_table(path))
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(muq.MuqError, match=r"data: Cannot read this as .* Save it again"):
        muq.read_table(path)


def test_a_polars_frame_is_a_table():
    frame = pl.from_pandas(CLEAN)
    ours, theirs = (muq.select(table, response="y") for table in (frame, CLEAN))
    assert ours.inclusion.equals(theirs.inclusion) and ours.predict(frame).equals(
        theirs.predict(CLEAN)
    )
    with pytest.raises(muq.MuqError, match=r"LazyFrame.* Collect it first"):
        muq.select(frame.lazy(), response="y")


def test_an_option_for_another_format_says_so(read):
    assert "sheet does not apply to text files" in said(read(TEXT, sheet="one"))


@pytest.mark.parametrize("na", [{"q": [99]}, {"q": 99}, "q=99", ["q=98,99"], [{"q": ["99.0"]}]])
def test_a_code_by_column_spares_the_others(read, na):
    lines = with_column([1, 2, 99, 3])
    lines[1] = lines[1].replace(f",{CLEAN['age'][0]:g},", ",99,")
    for frame in (read(lines, na=na), muq.describe(read(lines), na=na)):
        assert "by your codes: 6 in 'q'." in said(frame, "notes")
    assert read(lines, na=na)["age"].iloc[0] == 99


def test_a_code_that_meets_nothing_says_so(read):
    assert "No cell of 'age' is '7', so that na had no effect" in said(read(TEXT, na="age=7"))
    with pytest.raises(muq.MuqError, match=r"Unknown column 'Age'\. Did you mean 'age'"):
        read(TEXT, na={"Age": [7]})


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        ([1, 2, 3, 4, 5, 9, 2, 3], "--na q=9"),
        ([0, 1, 2, 3, -8, 1], "--na q=-8"),
        ([1, 2, 3, 4, 55, 2], "--na q=55"),
        ([0, 0, 0, *range(60, 81)], "--na q=0"),
        ([0] * 10 + [1] * 7 + [2] * 4 + [3, 4, 7], None),
        ([0] * 9 + list(np.linspace(0.2, 5, 15)), None),
    ],
)
def test_a_value_apart_from_the_scale_gets_advice_for_its_column(read, values, advice):
    warnings = muq.describe(read(with_column(values))).warnings
    assert len(warnings) == bool(advice) and all(advice in warning for warning in warnings)


def test_na_can_be_a_level(read):
    lines = with_column(["NA", "EU", "AS"])
    assert "'NA' in 8 cell(s) of 'q'. To keep one as a level, pass --not-na q=NA" in said(
        read(lines), "notes"
    )
    result = muq.select(read(lines, not_na="q=NA"), "y ~ q")
    assert list(result.coefficients.index) == ["(Intercept)", "q[EU]", "q[NA]"]
    new = result.predict(pd.DataFrame({"q": ["NA"]}))["mean"][0]
    assert new == pytest.approx(result.coefficients["mean"].iloc[[0, 2]].sum(), abs=0.01)


@pytest.fixture(params=["sav", "dta"])
def labelled(tmp_path, request):
    path, labels = tmp_path / f"data.{request.param}", {1: "no", 2: "maybe", 3: "yes", 9: "Refused"}
    table = CLEAN.assign(q=[1, 2, 3, 9] * 6)
    if request.param == "dta":  # with an extended missing value that has a label
        table["q"] = table["q"].astype(object).mask(table.index == 3, "b")
        options = {"variable_value_labels": {"q": labels | {"b": "Gone"}}}
        pyreadstat.write_dta(table, path, missing_user_values={"q": ["b"]}, **options)
    else:
        pyreadstat.write_sav(table, path, variable_value_labels={"q": labels})
    return path


def test_a_labelled_column_keeps_its_codes(labelled):
    for table, options in (
        (muq.read_table(labelled, na=[9]), {}),
        (muq.read_table(labelled), {"na": {"q": 9}}),
    ):
        row = muq.describe(table, **options).columns.loc["q"]
        assert (row["missing"], row["values"]) == (6, "'no', 'maybe', 'yes'")
    assert muq.read_table(labelled, numeric="q", na=["Refused"])["q"].sum() == 36
    by_codes = muq.select(muq.read_table(labelled, na=[9]).dropna(), "q ~ age")
    plain = muq.select(CLEAN.assign(q=[1, 2, 3, np.nan] * 6).dropna(), "q ~ age")
    assert by_codes.inclusion.equals(plain.inclusion) and "by its codes" in said(by_codes, "notes")


def test_an_impossible_date_costs_only_its_column(tmp_path):
    table = CLEAN.assign(born=[1e15, *np.arange(23) * 86400 + 1.3e10])
    pyreadstat.write_sav(table, tmp_path / "data.sav", variable_format={"born": "DATE11"})
    assert "'born' was left out: it looks like a date" in said(
        muq.describe(muq.read_table(tmp_path / "data.sav"))
    )


@pytest.mark.parametrize(
    ("cells", "options", "levels"),
    [
        (["007", "012", "100"], {}, ["007", "012", "100"]),
        (["1.1", "1.10", "1.2"], {"categorical": "q"}, ["1.1", "1.10", "1.2"]),
        (['"1,2"', "1", '"2,3"'], {}, ["1", "1,2", "2,3"]),
        (["a", "b", "c"], {"levels": {"q": ["c"]}}, ["c", "a", "b"]),
        ([1, 2, 10], {"levels": {"q": [10, 2]}}, ["10", "2", "1"]),
    ],
)
def test_codes_stay_text(read, cells, options, levels):
    lines = with_column(cells)
    for result in (
        muq.select(read(lines), "y ~ q", **options),
        muq.select(read(lines, **options), "y ~ q"),
    ):
        assert list(result.coefficients.index[1:]) == [f"q[{level}]" for level in levels[1:]]


def test_spellings_of_one_number_are_one_unless_taken_by_levels(read):
    table = read(with_column(["1.1", "1.10", "1.2"]))
    assert "were read as one number" in said(muq.select(table, "y ~ q"))
    assert len(muq.select(table, "y ~ C(q)").coefficients) == 3
    assert (
        muq.describe(read(with_column(["007", "012"])), numeric="q").columns["values"]["q"]
        == "7 to 12"
    )


@pytest.mark.parametrize("money", ["-$1.60", "$-1.60", "($1.60)", "−$1.60"])
def test_negative_money(read, money):
    assert list(read(with_column([money, "$2.00"]))["q"][:2]) == [-1.6, 2]


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("MRN", rng.permutation(24) * 7919, "left out: it looks like an identifier"),
        ("Subject number", rng.permutation(24) + 101, "left out: it looks like an identifier"),
        ("ticket", [f"{'K/' * (i % 4 == 0)}{977 * i + 1000}" for i in range(24)], "an identifier"),
        ("when", 20240101 + np.arange(24) % 20, "left out: it looks like a date"),
        ("timestamp", 1_700_000_000 + 977 * np.arange(24), "left out: it looks like a date"),
        ("k", rng.permutation(24) + 501, "looks like a running number, and was used"),
        ("visit", 45000 + 3 * rng.permutation(24), "looks like a spreadsheet's day numbers"),
        ("school", [1, 2, 3, 4], "suggests numbered groups"),
        ("k", [5], "left out: it is constant"),
        ("k", [""], "left out: it has no observed value"),
    ],
)
def test_columns_that_are_no_measurement(read, name, values, words):
    assert words in said(muq.select(read(with_column(values, name)), response="y"))


def test_a_stored_index_is_no_candidate(tmp_path):
    CLEAN.set_axis(pd.Index(rng.permutation(24) * 3, name="who")).to_parquet(
        tmp_path / "data.parquet"
    )
    result = muq.select(muq.read_table(tmp_path / "data.parquet"), response="y")
    assert list(result.inclusion.index) == ["age", "g"] and "'who' was left out" in said(result)


@pytest.mark.parametrize("statistics", [["sum"], ["mean", "std"], ["count", "mean", "min", "max"]])
@pytest.mark.parametrize("labelled_rows", [False, True])
def test_summary_rows_are_known_by_their_arithmetic(read, statistics, labelled_rows):
    rows = [
        f"{CLEAN['y'].agg(name):.2f},{CLEAN['age'].agg(name):.1f},{f'Zeile{i}' * labelled_rows}"
        for i, name in enumerate(statistics)
    ]
    lines = [HEADER, *LINES, *rows]
    assert_clean(read(lines))
    assert "were left out. To keep every row, pass --footer 0" in said(read(lines))
    assert len(read(lines, footer=0)) == 24 + len(rows)


@given(st.integers(0, 9999), st.integers(1, 6), st.integers(0, 2))
def test_rows_of_data_are_not_taken_for_summaries(seed, width, digits):
    values = np.random.default_rng(seed).normal(3, 1.2, (20, width)).round(digits)
    for table in (values, values[values[:, 0].argsort()]):
        assert not summary_rows([[f"{v:.{digits}f}" for v in row] for row in table])[1]


def test_files_that_were_joined_keep_one_header(read):
    joined = read([HEADER, *LINES[:10], HEADER, *LINES[10:]])
    assert_clean(joined)
    assert "1 more time(s), first on line 12" in said(joined, "notes")


def test_rows_that_were_entered_twice(read):
    twice = read([HEADER, *LINES, *LINES])
    for result in (muq.describe(twice), muq.select(twice, response="y")):
        assert "24 rows repeat an earlier row in every column, first on line 26" in said(result)


@given(st.integers(0, 9999), st.integers(2, 30), st.integers(2, 5), st.integers(10, 400))
def test_rows_that_are_alike_by_chance_pass(seed, levels, width, n):
    values = np.random.default_rng(seed).binomial(levels, 0.3, (n, width))
    assert "repeat" not in said(muq.describe(pd.DataFrame(values).add_prefix("x")))


def test_the_layout_can_be_given(read):
    assert_clean(
        read(["a,b,c", "d,e,f", HEADER, "x,x,x", *LINES, "1,1,z"], header=3, skip=4, footer=1)
    )
    assert_clean(read(LINES, header=0), CLEAN.set_axis(["V1", "V2", "V3"], axis=1))
    with_units = [HEADER, "mmol/L,years,group", *LINES]
    assert_clean(read(with_units))
    assert (
        "line 2 were skipped" in said(read(with_units), "notes")
        and len(read(with_units, skip=0)) == 25
    )


def test_exports_of_survey_tools(read):
    qualtrics = [
        f"StartDate,ResponseId,Progress,{HEADER}",
        "Start Date,Response ID,Progress,Your score,Your age,Which group?",
        ",".join(['"{""ImportId"":""QID""}"'] * 6),
        *(f"2024-01-01 10:00,R_{i},{90 + i % 7},{line}" for i, line in enumerate(LINES)),
    ]
    redcap = [
        f"record_id,redcap_event_name,{HEADER},visit_complete",
        *(f"{i},arm_{i % 2},{line},{i % 3}" for i, line in enumerate(LINES, 1)),
    ]
    for lines in (qualtrics, redcap):
        result = muq.select(read(lines), response="y")
        assert result.inclusion.equals(muq.select(CLEAN, response="y").inclusion)
        assert "the survey tool's own records" in said(result)


def test_a_remark_may_span_lines(read):
    lines = with_column([""])
    lines[2] += '"Tired, dizzy, pale, cold, weak.\nCall back, or not, soon, please"'
    assert_clean(read(lines).drop(columns="q"))


def test_a_gap_among_spaces_is_placed_or_refused(read):
    lines = [
        f"{y:>7} {age:>4} {g:>5}" for y, age, g in (line.split(",") for line in [HEADER, *LINES])
    ]
    lines[3] = f"{lines[3][:8]}    {lines[3][12:]}"
    assert read(lines).iloc[2].fillna("gap").tolist() == [CLEAN["y"][2], "gap", "high"]
    with pytest.raises(muq.MuqError, match="Line 4 has 2 of 3 cells, and spaces do not show which"):
        read([" ".join(line.split()) for line in lines])


def test_what_a_workbook_hides(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Codebook"
    for row in (["variable", "meaning"], ["y", "score"]):
        book.active.append(row)
    sheet = book.create_sheet("Data")
    for row in [list(CLEAN), *CLEAN.to_numpy().tolist()]:
        sheet.append(row)
    sheet.merge_cells("B2:B4")
    sheet["A6"], sheet["C7"] = "=1+1", "#REF!"
    book.save(tmp_path / "data.xlsx")
    frame = muq.read_table(tmp_path / "data.xlsx", sheet="Data")
    assert list(frame["age"][:3]) == [CLEAN["age"][0]] * 3 and frame.isna().sum().tolist() == [
        1,
        0,
        1,
    ]
    assert "first in row 6, column 1, have no calculated value" in said(frame)
    assert "such as #REF!, were taken as missing: 1 in 'g'" in said(frame)
    with pytest.raises(muq.MuqError, match="The sheet 'Data' has it: pass --sheet Data"):
        muq.select(muq.read_table(tmp_path / "data.xlsx"), "y ~ age")


def test_dates_with_a_time_zone_can_be_written_to_a_workbook(tmp_path):
    write_table(CLEAN.assign(at=pd.Timestamp("2024-05-01 12:00+02:00")), tmp_path / "out.xlsx")
    assert set(muq.read_table(tmp_path / "out.xlsx")["at"]) == {"2024-05-01T12:00:00+02:00"}


def test_part_of_a_table_does_not_claim_the_whole_files_size(read):
    assert "it now has 10 rows" in muq.describe(read(TEXT)[:10]).notes[0]
