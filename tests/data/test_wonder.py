import csv
import io

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.data.wonder import read_wonder

# Made up, in the form of an export.
EXPORT = """\
"Notes"|"County"|"County Code"|"Year"|"Year Code"|Deaths|Population|Crude Rate|% of Total Deaths
|"Peña, NM"|"35999"|"2019"|"2019"|1204|218195|551.8|48.2%
|"Peña, NM"|"35999"|"2020 (provisional)"|"2020"|15|219561|Unreliable|0.6%
"Total"|"Peña, NM"|"35999"|||1219|437756|278.5|48.8%
|"NA"|"01999"|"2019"|"2019"|Suppressed|55869|Suppressed|Suppressed
|"NA"|"01999"|"2020 (provisional)"|"2020"|0|Not Applicable|2.5 (Unreliable)|0.0%
"Total"|||||2500|549000|455.4|100.0%
"---"
"Dataset: Made up"
"---"
Caveats:
"1. Counts below 10 are ""Suppressed"", always."
""".replace("|", "\t")


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, saved_as="utf-8", **options):
        (tmp_path / "export.txt").write_bytes(text.encode(saved_as))
        return read_wonder(tmp_path / "export.txt", **options)

    return write_and_read


def resaved(delimiter, change=lambda cells: cells):
    """As a spreadsheet saves it, with every line padded to the same width."""
    rows = csv.reader(io.StringIO(EXPORT), delimiter="\t")
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(change([*r, *[""] * 9][:9]) for r in rows)
    return text.getvalue()


def test_totals_flags_codes_and_footer(read):
    table = read(EXPORT)
    assert table["County"].tolist() == ["Peña, NM", "Peña, NM", "NA", "NA"]
    assert table["County Code"].tolist() == ["35999", "35999", "01999", "01999"]
    assert table["Year Code"].tolist() == [2019, 2020, 2019, 2020]
    np.testing.assert_array_equal(table["Deaths"], [1204, 15, np.nan, 0])
    np.testing.assert_array_equal(table["Crude Rate"], [551.8, np.nan, np.nan, 2.5])
    np.testing.assert_array_equal(table["% of Total Deaths"], [48.2, 0.6, np.nan, 0])
    assert table["Deaths Flag"].fillna("").tolist() == ["", "", "Suppressed", ""]
    assert table["Crude Rate Flag"][1] == table["Crude Rate Flag"][3] == "Unreliable"
    assert table["Population Flag"][3] == "Not Applicable"
    assert "Notes" not in table
    assert table.attrs["notes"].endswith('1. Counts below 10 are "Suppressed", always.')


@pytest.mark.parametrize(
    ("text", "saved_as"),
    [
        (EXPORT.replace("\n", "\r\n"), "utf-8-sig"),
        (EXPORT, "utf-16"),
        (EXPORT[: EXPORT.index('"---"')], "utf-8"),
        ("My query\n\n" + EXPORT, "utf-8"),
        (EXPORT.replace("218195", '"218,195"'), "utf-8"),
        (resaved(","), "utf-8"),
        (resaved(";"), "utf-8"),
        (resaved(",", lambda cells: cells[1:]), "utf-8"),
        (resaved(",", lambda cells: cells[::-1]), "utf-8"),
    ],
    ids=[
        "windows",
        "utf-16",
        "bare",
        "title",
        "thousands",
        "csv",
        "semicolon",
        "no notes",
        "order",
    ],
)
def test_other_ways_to_save_it(read, text, saved_as):
    pd.testing.assert_frame_equal(read(text, saved_as), read(EXPORT), check_like=True)


def test_a_code_page_can_be_named(read):
    assert read(EXPORT, "cp850", encoding="cp850")["County"][0] == "Peña, NM"


def test_hidden_rows_are_reported(read):
    with pytest.warns(sg.SvygapWarning, match="without its suppressed rows"):
        read(EXPORT + '"2. Rows with suppressed Deaths are hidden."\n')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not an export"),
        ("a,b\n1,2\n", "not an export"),
        (EXPORT.splitlines()[0], "no rows of data"),
        (EXPORT[: EXPORT.index("Unreliable") - 3], "Line 3 .* cut short"),
        (EXPORT + EXPORT, "more data on line 13"),
        (EXPORT.replace("551.8", "551,8"), "Line 2 .* '551,8' under 'Crude Rate'"),
        (EXPORT.replace("1204", "1.204"), "'1.204' under 'Deaths'"),
        (EXPORT.replace("\t15\t", "\t<16\t"), "'<16' under 'Deaths'"),
        (EXPORT.replace("\tPopulation", "\tDeaths"), "several columns of one name"),
    ],
    ids=range(9),
)
def test_bad_files(read, text, message):
    with pytest.raises(sg.SvygapError, match=message):
        read(text)


def test_a_missing_file(tmp_path):
    with pytest.raises(sg.SvygapError, match="Cannot read"):
        read_wonder(tmp_path / "nothing.txt")
