"""Files as people save them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muq
from muq.reading.writing import write_table

CLEAN = "y,größe,site\n1.5,1200.25,north\n-2,,Zürich\n0.25,3,\n4,17.5,north\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {
        "y": [1.5, -2, 0.25, 4],
        "größe": [1200.25, np.nan, 3, 17.5],
        "site": ["north", "Zürich", None, "north"],
    }
)


def read(tmp_path, content, **options):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return muq.read_table(path, **options)


def assert_expected(frame):
    assert frame[list(EXPECTED)].astype(object).where(frame.notna(), None).to_dict(
        "list"
    ) == EXPECTED.astype(object).where(EXPECTED.notna(), None).to_dict("list")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace("1200,25", "1.200,25"),
        "sep=;\n" + GERMAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("1200.25", '"1,200.25"').replace("-2", "−2"),
        CLEAN.replace("ö", "o\u0308"),
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        "Survey of 2024\n\n" + CLEAN,
        "Survey;;\nExported:;2024;\n;;\n" + GERMAN,
        "# made by a script, today\n" + CLEAN,
        CLEAN.replace("\n0.25", "\n\n,,\n0.25") + "\n\n",
        CLEAN + "Source: the county\n",
        CLEAN + "Total,1220.75,\n",
        *(
            CLEAN.replace(",,", f",{word},")
            for word in ("NA", "na", "NaN", "n/A", "Null", ".", " ")
        ),
        '"","y","größe","site"\n"1",1.5,1200.25,"north"\n"2",-2,NA,"Zürich"\n"3",0.25,3,NA\n'
        '"4",4,17.5,"north"\n',
        '"y" "größe" "site"\n"1" 1.5 1200.25 "north"\n"2" -2 NA "Zürich"\n'
        '"3" 0.25 3 NA\n"4" 4 17.5 "north"\n',
    ],
)
def test_text_files_read_alike(tmp_path, content):
    assert_expected(read(tmp_path, content))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav"])
def test_other_formats_read_alike(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    if suffix == "xlsx":
        EXPECTED.to_excel(path, startrow=2, startcol=1, index=False)
    elif suffix == "parquet":
        EXPECTED.to_parquet(path)
    elif suffix == "dta":
        EXPECTED.astype({"site": "category"}).to_stata(path, write_index=False, version=118)
    else:
        coded = EXPECTED.assign(site=[1, 2, 9, 1])
        pyreadstat.write_sav(
            coded,
            path,
            variable_value_labels={"site": {1: "north", 2: "Zürich"}},
            missing_ranges={"site": [9]},
        )
    assert_expected(muq.read_table(path))
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(muq.MuqError, match=f"data.{suffix}: Cannot read this as .* Save it again"):
        muq.read_table(path)


def test_guesses_are_said(tmp_path):
    frame = read(tmp_path, ("Title\n" + GERMAN + "5;6\n").encode("cp1252"))
    said = " ".join(frame.attrs["notes"] + frame.attrs["warnings"])
    for words in ("semicolons", "decimal comma", "Windows-1252", "header is line 2", "fewer cells"):
        assert words in said


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no table"),
        ("1,2\n3,4\n", "header"),
        ('[{"a": 1, "b": 2}]', "This is JSON, which muq does not read"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 cells"),
        ('a,b\n1,"2\n3,4\n5,6\n7,8\n', "line 2 is never closed"),
        ('a,b\n"1,234",2\n950,4\n', "--decimal"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text table"),
        (CLEAN.encode() + b"1,2,\xff\n", "line 6"),
        ("a,b\n" + "1,2\n" * 2_000_001, "limit is 2,000,000"),
        (",".join(f"c{j}" for j in range(2001)) + "\n" + "1," * 2000 + "1\n", "limit is 2,000"),
    ],
    ids=range(10),
)
def test_bad_files_name_the_file_and_the_cause(tmp_path, content, words):
    with pytest.raises(muq.MuqError, match=f"data.csv: .*{words}"):
        read(tmp_path, content)


def test_options_settle_what_is_ambiguous(tmp_path):
    text = 'a,b\n"1,234",-999.0\n950,4\n'
    assert read(tmp_path, text, decimal=".")["a"].tolist() == [1234, 950]
    assert read(tmp_path, text, decimal=",", na=["-999.0"])["a"].tolist() == [1.234, 950]
    assert read(tmp_path, text, decimal=".", na=[-999])["b"].isna().tolist() == [True, False]
    assert list(read(tmp_path, "вес,y\n1,2\n".encode("cp1251"), encoding="cp1251")) == ["вес", "y"]


@given(
    st.lists(st.floats(allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from(["csv", "tsv", "parquet"]),
)
def test_numbers_survive_writing_and_reading(tmp_path_factory, values, suffix):
    path = tmp_path_factory.mktemp("numbers") / f"out.{suffix}"
    write_table(pd.DataFrame({"=1+1": values, "b c": 0.5}), path)
    assert np.array_equal(muq.read_table(path)["=1+1"], values, equal_nan=True)


def test_shipped_tables_are_the_papers():
    assert muq.datasets.ozone().sum().tolist() == [
        2072,
        1023520,
        868,
        10343,
        10982,
        454932,
        2571,
        21199,
    ]
    assert muq.datasets.boston().shape == (506, 14)
    assert muq.datasets.airquality().isna().sum().tolist() == [37, 7, 0, 0, 0, 0]
