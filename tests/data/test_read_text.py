"""Text files as people and programs save them give the table that a clean file gives."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import svygap as sg
from svygap.errors import SvygapError, SvygapWarning

CLEAN = """\
id,name,plan,county,bmi,smoker
1,José,None,01001,27.5,TRUE
2,"Lee, Ann",NA,48201,,FALSE
3,Zoë,Private,06037,-1234.25,TRUE
"""
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3],
        "name": ["José", "Lee, Ann", "Zoë"],
        "plan": ["None", "NA", "Private"],
        "county": ["01001", "48201", "06037"],
        "bmi": [27.5, np.nan, -1234.25],
        "smoker": [True, False, True],
    }
)
SEMICOLONS = CLEAN.replace(",", ";").replace("Lee;", "Lee,")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sg.read(path, **options)

    return read


def values(column):
    return [None if pd.isna(value) else value for value in column]


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "DOS end of file": CLEAN + "\x1a",
    "no last line end": CLEAN.rstrip(),
    "bars": SEMICOLONS.replace(";", "|"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("-1234.25", '"−1,234.25"'),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "padding": SEMICOLONS.replace(";", " ; "),
    "padding around quotes": SEMICOLONS.replace(";", " , "),
    "no-break spaces": CLEAN.replace("Lee, Ann", "Lee,\xa0Ann\xa0"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "empty rows": "\n" + CLEAN.replace("\n2", "\n\n  \n,,,,,\n2") + ",,,,,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the body": CLEAN.replace("E\n", "E,\n"),
    "a point for missing": CLEAN.replace(",,", ",.,"),
    "Stata's special missing": CLEAN.replace("01,,", "01,.a,").replace(",NA,", ",NA ,"),
}


@pytest.mark.filterwarnings("ignore:.*'NA' was kept")
@pytest.mark.parametrize("form", SAME)
def test_saved_forms(read, form):
    assert_frame_equal(read(SAME[form]), EXPECTED)
    assert_frame_equal(read(SAME[form], columns=["bmi", "id"]), EXPECTED[["bmi", "id"]])
    assert_frame_equal(read(SAME[form], columns=["name"], rows=2), EXPECTED[["name"]][:2])


@pytest.mark.parametrize(
    ("above", "line"),
    [
        ("Table 1\n\n", 3),
        ("Table 1. Adults, by county,,,,,\n,,,,,\n", 3),
        ("Exported,2024-01-31\nRows,3\n", 3),
        ("Person,,,Health,,\n", 2),
    ],
)
def test_a_title_is_left_out_aloud(read, above, line):
    with pytest.warns(SvygapWarning, match=f"line {line} was taken as the header"):
        assert_frame_equal(read(above + CLEAN), EXPECTED)
    assert_frame_equal(read(above + CLEAN, header=line), EXPECTED)


def test_a_title_above_two_columns(read):
    with pytest.warns(SvygapWarning, match="line 2 was taken"):
        assert read("Deaths by year\nyear;n\n2019;5\n").to_dict("list") == {
            "year": [2019],
            "n": [5],
        }


@pytest.mark.parametrize("below", ["Source: NCHS\n", ",,,,,\nSource: NCHS,,,,,\n"])
def test_footnotes_are_left_out_aloud(read, below):
    with pytest.warns(SvygapWarning, match="'Source: NCHS'.*rows=3"):
        assert_frame_equal(read(CLEAN + below), EXPECTED)
    assert_frame_equal(read(CLEAN + below, rows=3), EXPECTED)


def test_a_row_is_empty_only_if_all_of_its_cells_are(read):
    data = read("a,b\n1,\n,\n2,5\nx,\n", columns=["b"])
    assert values(data["b"]) == [None, 5, None]
    assert data.attrs["notes"] == ["file.csv: left out 1 empty row."]
    assert values(read("a\n1\n\n3\n")["a"]) == [1, None, 3]


def test_unnamed_columns_with_values_are_kept(read):
    assert list(read(",a,b\nx,u,v\ny,w,z\n")) == ["column_1", "a", "b"]


@pytest.mark.parametrize("extra", ["", "\n"], ids=["regular", "irregular"])
def test_r_tells_missing_text_from_the_label(read, extra):
    data = read(f'"region","age"\n"NA",NA\n{extra}NA,40\n"a,NA,b",1e+05\n"None",3\n')
    assert values(data["region"]) == ["NA", None, "a,NA,b", "None"]
    assert values(data["age"]) == [None, 40, 100000, 3]


def test_na_that_could_be_either_is_kept_aloud(read):
    text = "region,age\nNA,NA\nEU,40\n"
    with pytest.warns(SvygapWarning, match="'NA' was kept as a label in column 'region'"):
        data = read(text)
    assert (values(data["region"]), values(data["age"])) == (["NA", "EU"], [None, 40])
    assert values(read(text, missing="NA")["region"]) == [None, "EU"]
    assert values(read(text, types={"region": "text"})["region"]) == ["NA", "EU"]


def test_identifiers_keep_every_digit(read):
    data = read("a,b,c,d\n9007199254740993,9007199254740993,007,0x10\n1,,8,0x11\n")
    assert data["a"].tolist() == [9007199254740993, 1]
    assert values(data["b"]) == ["9007199254740993", None]
    assert (data["c"].tolist(), data["d"].tolist()) == (["007", "8"], ["0x10", "0x11"])
    assert "'b', 'c': kept as text" in data.attrs["notes"][0]
    assert read("c\n007\n8\n", types={"c": "number"})["c"].tolist() == [7, 8]


def test_the_last_value_counts_towards_the_type(read):
    text = "a,b\n" + "1,2\n" * 5000 + "None,2.5\n"
    with pytest.warns(SvygapWarning, match="'a'.* 1 row \\('None'; first in row 5,001"):
        data = read(text)
    assert data.iloc[-1].tolist() == ["None", 2.5]
    assert read(text, missing=["None"])["a"].sum() == 5000


def test_missing_codes_and_booleans(read):
    data = read("a,b,c\n-9,true,\n-9.000,,\n-99,False,\n", missing=[-9])
    assert values(data["a"]) == [None, None, -99]
    assert (data["b"].dtype, values(data["b"])) == ("boolean", [True, None, False])
    assert data["c"].dtype == float


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("w,x\n1.234,1\n", {}, 1.234),
        ('w,x\n"1,234",1\n', {}, 1234),
        ("w\tx\n1.234\t1\n", {}, 1.234),
        ("w;x\n1,234;0,5\n", {}, 1.234),
        ("w;x\n1,234;0,5\n", {"columns": ["w"]}, 1.234),
        ("w;x\n1.234;0.5\n", {}, 1.234),
        ("w;x\n1.234;1\n", {"decimal": ","}, 1234),
        ('w,x\n"1,234",1\n', {"decimal": ","}, 1.234),
        ("w\n1,5\n", {"separator": ";"}, 1.5),
        ("w  x\n 1.5   2 \n", {"separator": " "}, 1.5),
    ],
)
def test_decimal_marks(read, text, options, expected):
    assert read(text, **options)["w"].tolist() == [expected]


def test_columns_in_any_letter_case(read):
    assert list(read("SEQN,Age\n1,2\n", columns=["age", "seqn"])) == ["age", "seqn"]
    assert read("a,A\n1,2\n", columns="A")["A"].tolist() == [2]


def test_a_line_break_in_a_cell(read):
    assert read('a,b\n1,"two\nlines"\n2,x\n')["b"].tolist() == ["two\nlines", "x"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g,n\na,1\nb,2\nTotal,3\n", "last row \\(line 4\\) is labelled 'Total'"),
        ("g,n\na,1\n\nTotal,3\n", "last row \\(line 4\\) is labelled 'Total'"),
        ("1,27.5\n2,31\n", "header on line 1 holds numbers"),
        ("race,n\nWhite,1\nwhite,2\n", "both 'White' and 'white'"),
        ("id,income\n1,$5\n2,$7\n", "'income' holds something other than a number"),
        ('id,w\n1,"1,5"\n2,"2,25"\n', "give decimal=','"),
        ("w;x\n1.234;0,5\n", "'1.234' of column 'w' was taken to set off thousands"),
        ('a,b\n1,"\n2,"\n3,x\n', "lines 2 to 3 were read as one row"),
        ("a b\n1 2\n3 4\n", "read as one column"),
        ("Title,,\nstate,1,2\nTX,1,2\n", "leaves columns unnamed"),
        ("a,b\n", "header but no rows"),
    ],
)
def test_cautions(read, text, message):
    with pytest.warns(SvygapWarning, match=message) as raised:
        notes = read(text).attrs["notes"]
    assert str(raised[0].message) in notes


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        ("\n \n", {}, "is empty"),
        ("<!DOCTYPE html><html>", {}, "web page"),
        ('[{"a": 1, "b": 2}]', {}, "JSON"),
        ("a,b,c\n1,2,3\n4,5", {}, "Line 3 .* has 2 cells"),
        ("a,b\n1,2\n3,4,5\n6,7\n", {"columns": ["a"]}, "Line 3 .* has 3 cells"),
        ("a,b\n1,2\nWomen\n3,4\n", {}, "Line 3 .* has 1 cell"),
        ('a\tb\n"1"\t2\t3\n"2"\t4\t5\n', {}, "name every column"),
        ('a,b\n1,"x\n2,y\n3,z\n', {}, "quote on line 2"),
        ('a,b\n1,"x\n2,"y"\n', {}, "quote on line 2"),
        ("w;x\n1.234;1\n", {}, "'1.234' of column 'w' sets off decimals or thousands"),
        ("w\tx\n1,234\t1\n", {}, "decimals or thousands"),
        ("w;x\n1.5;2,5\n", {}, "both decimal points"),
        ("a,b,a\n1,2,3\n", {}, "several columns called 'a' \\(numbers 1, 3\\)"),
        (CLEAN, {"columns": ["bni"]}, "no column 'bni'. Did you mean 'bmi'"),
        (CLEAN, {"columns": []}, "columns is empty"),
        (CLEAN, {"types": {"plan": "number"}}, "'plan' holds something other than a number"),
        (CLEAN, {"types": {"plan": str}}, "type of 'plan' must be one of"),
        (CLEAN, {"types": {"plans": "text"}}, "types names 'plans'"),
        (CLEAN, {"types": "text"}, "must be a dictionary"),
        (CLEAN, {"missing": {"bmi": 9}}, "missing must be a list"),
        (CLEAN, {"header": 0}, "header must be a whole number of at least 1"),
        (CLEAN, {"header": 9}, "Line 9 .* is empty or absent"),
        (CLEAN, {"rows": -1}, "rows must be"),
        (CLEAN, {"separator": "tab"}, "one character"),
        (CLEAN, {"decimal": ";"}, "decimal must be one of"),
        (CLEAN, {"sheet": "a"}, "sheet does not apply"),
        (CLEAN, {"member": "a"}, "member does not apply"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(SvygapError, match=message):
        read(text, **options)


@given(
    rows=st.lists(
        st.tuples(
            st.integers(-(10**18), 10**18),
            st.floats(-1e15, 1e15),
            st.text('ab,;"é |', max_size=6).map("x{}x".format),
        ),
        min_size=1,
        max_size=8,
    ),
    separator=st.sampled_from(",\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
def test_what_is_written_comes_back_exactly(tmp_path_factory, rows, separator, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([("i", "f", "t"), *rows])
    path = tmp_path_factory.mktemp("read") / "file.txt"
    path.write_bytes(text.getvalue().encode())
    assert list(sg.read(path).itertuples(index=False, name=None)) == rows
