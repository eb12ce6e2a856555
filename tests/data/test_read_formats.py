"""SAS, Stata, SPSS, Parquet and Excel files, and compressed files."""

import bz2
import datetime
import gzip
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import svygap as sg
from svygap.errors import SvygapError, SvygapWarning

TABLE = pd.DataFrame(
    {"RACE": [1.0, 2.0, 9.0], "BMI": [0.0, np.nan, 27.5], "PLAN": ["None", "NA", "007"]}
)
LABELS = {"RACE": "Race", "BMI": "Body mass index"}
CODES = {"RACE": {1: "White", 2: "Black"}}
CSV = b"a,b\n1,2\n"
WRITERS = {
    "xpt": pyreadstat.write_xport,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
}


def written(folder, kind, table=TABLE, **options):
    path = folder / f"file.{kind}"
    WRITERS[kind](table, str(path), column_labels=[LABELS.get(c) for c in table], **options)
    return path


def zipped(folder, members):
    with zipfile.ZipFile(folder / "file.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "file.zip"


def workbook(folder, sheets, change=None):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(sheet)
    book.save(folder / "file.xlsx")
    return folder / "file.xlsx"


@pytest.mark.parametrize("kind", WRITERS)
def test_values_and_labels(tmp_path, kind):
    path = written(tmp_path, kind).rename(tmp_path / "named wrongly.csv")
    data = sg.read(path)
    assert_frame_equal(data, TABLE, check_exact=True)
    assert data.attrs["labels"] == LABELS
    part = sg.read(zipped(tmp_path, {"x": path.read_bytes()}), columns=["PLAN", "bmi"], rows=2)
    assert_frame_equal(part, TABLE.rename(columns={"BMI": "bmi"})[["PLAN", "bmi"]][:2])
    assert part.attrs["labels"] == {"bmi": "Body mass index"}
    with pytest.raises(SvygapError, match="no column 'BMX'. Did you mean 'BMI'"):
        sg.read(path, columns=["BMX"])
    with pytest.raises(SvygapError, match="decimal does not apply"):
        sg.read(path, decimal=",")


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_codes_stay_codes(tmp_path, kind):
    data = sg.read(written(tmp_path, kind, variable_value_labels=CODES))
    assert data["RACE"].tolist() == [1, 2, 9]
    assert data.attrs["value_labels"] == CODES


def test_codes_that_spss_declares_missing(tmp_path):
    data = sg.read(written(tmp_path, "sav", missing_ranges={"RACE": [{"lo": 7, "hi": 9}]}))
    assert data["RACE"].isna().tolist() == [False, False, True]
    assert data.attrs["notes"] == ["file.sav declares 7 to 9 missing in column 'RACE'."]


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_whole_numbers_with_gaps_and_empty_text(tmp_path, version):
    table = pd.DataFrame({"n": pd.array([1, None], dtype="Int8"), "s": ["é", ""]})
    table.to_stata(tmp_path / "file.dta", version=version, write_index=False)
    expected = pd.DataFrame({"n": [1.0, np.nan], "s": ["é", np.nan]})
    assert_frame_equal(sg.read(tmp_path / "file.dta"), expected)


def test_a_transport_file_from_windows(tmp_path):
    path = written(tmp_path, "xpt")
    path.write_bytes(path.read_bytes().replace(b"Body mass", b"Body\x92mass"))
    assert sg.read(path).attrs["labels"]["BMI"] == "Body’mass index"
    path.write_bytes(path.read_bytes().replace(b"None", b"Non\xe9"))
    with pytest.warns(SvygapWarning, match="'Noné' in column 'PLAN'"):
        sg.read(path)
    for encoding in ("cp1252", "latin-1"):
        assert sg.read(path, encoding=encoding)["PLAN"][0] == "Noné"
    with pytest.raises(SvygapError, match="Name its encoding"):
        sg.read(path, encoding="utf-8")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_that_would_be_misread(tmp_path, version):
    path = written(tmp_path, "xpt", pd.concat([TABLE] * 30), file_format_version=version)
    whole = path.read_bytes()
    assert len(sg.read(path)) == 90
    for content in (whole[:-7], whole[:400], whole[:-400] + whole[-400:-390]):
        path.write_bytes(content)
        with pytest.raises(SvygapError, match="cut short"):
            sg.read(path)
    path.write_bytes(whole + whole[240:])
    with pytest.raises(SvygapError, match="several data sets"):
        sg.read(path)


@pytest.mark.parametrize("kind", ["dta", "sav", "parquet", "xlsx", "gz", "zip"])
def test_a_file_cut_short(tmp_path, kind):
    table = pd.DataFrame({"x": np.sqrt(np.arange(500))})
    path = tmp_path / f"file.{kind}"
    if kind in WRITERS:
        written(tmp_path, kind, table)
    else:
        {"parquet": table.to_parquet, "xlsx": table.to_excel}.get(kind, table.to_csv)(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(SvygapError, match="cut short"):
        sg.read(path)


def test_parquet(tmp_path):
    table = TABLE.assign(PLAN=pd.Categorical(TABLE["PLAN"], ["None", "NA", "007"]))
    stored = table.set_index("RACE")
    stored.attrs["labels"] = LABELS
    stored.to_parquet(tmp_path / "file.parquet")
    data = sg.read(tmp_path / "file.parquet")
    assert_frame_equal(data, table, check_like=True)
    assert data.attrs["labels"] == LABELS
    table.iloc[[2, 0, 1]].to_parquet(tmp_path / "file.parquet")
    assert sg.read(tmp_path / "file.parquet", columns=["race"], rows=1).to_dict() == {
        "race": {0: 9}
    }


def test_xlsx_as_people_lay_it_out(tmp_path):
    def change(sheet):
        sheet.merge_cells("A4:A6")
        sheet["B4"].number_format = "00000"

    rows = [
        ["Table 1"],
        [],
        ["state", "county ", "plan", "bmi", "visit"],
        ["Alabama", 1001, "None", 0.1 + 0.2, datetime.date(2020, 1, 15)],
        [],
        [None, "01003", "NA", " 31 ", None],
    ]
    path = workbook(tmp_path, {"people": rows}, change)
    with pytest.warns(SvygapWarning, match="line 3 was taken as the header"):
        data = sg.read(path)
    assert data.iloc[0].tolist() == [
        "Alabama",
        "01001",
        "None",
        pytest.approx(0.3, rel=1e-15),
        pd.Timestamp("2020-01-15"),
    ]
    assert data.iloc[1].tolist() == ["Alabama", "01003", "NA", 31, pd.NaT]


def test_sheets(tmp_path):
    path = workbook(
        tmp_path, {"About": [["Notes"]], "2019": [["a", "b"], [1, 2]], "c": [["c"], [3]]}
    )
    with pytest.warns(SvygapWarning, match="read the sheet '2019' and not 'About', 'c'"):
        assert list(sg.read(path)) == ["a", "b"]
    assert sg.read(path, sheet="c")["c"].tolist() == [3]
    with pytest.raises(SvygapError, match="no sheet '2091'"):
        sg.read(path, sheet="2091")


def test_formulas(tmp_path):
    path = workbook(tmp_path, {"s": [["a", "b"], [1, "=A2*2"]]})
    with pytest.raises(SvygapError, match="Cell B2 .* formula without its result"):
        sg.read(path)
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    for empty in (b"<v/>", b"<v />", b"<v></v>"):
        parts = {name: part.replace(empty, b"<v>2</v>") for name, part in parts.items()}
    assert sg.read(zipped(tmp_path, parts))["b"].tolist() == [2]


def test_xls():
    assert sg.read(Path(__file__).parent / "files" / "people.xls").to_numpy().tolist() == [
        ["Alabama", "01001", 27.5, True, pd.Timestamp("2020-01-15")],
        ["Alabama", "01003", 31.0, False, pd.Timestamp("2020-01-16")],
    ]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_streams(tmp_path, compress):
    path = tmp_path / "file"
    path.write_bytes(compress(CSV))
    assert sg.read(path).to_dict("list") == {"a": [1], "b": [2]}
    # The last of several streams is small, so the size is found only by unpacking.
    path.write_bytes(compress(CSV * 500) + compress(CSV))
    with pytest.raises(SvygapError, match="limit of 1,000 bytes.*max_unpacked"):
        sg.read(path, max_unpacked=1000)


def test_zip_archives(tmp_path):
    beside = {"ReadMe.txt": "words " * 99, "__MACOSX/._adult.csv": "x", "codebook.pdf": "%PDF"}
    for name in ("data/adult.csv", "adult.txt"):
        assert list(sg.read(zipped(tmp_path, {**beside, name: CSV}))) == ["a", "b"]
    path = zipped(tmp_path, {"data/a.csv": CSV, "data/b.csv.gz": gzip.compress(b"c\n1\n")})
    assert list(sg.read(path, member="B.csv.gz")) == ["c"]
    for options, message in [
        ({}, "'data/a.csv', 'data/b.csv.gz'. Name one with member="),
        ({"member": "c.csv"}, "holds no 'c.csv'"),
        ({"member": "a.csv", "max_unpacked": 5}, "limit of 5 bytes"),
    ]:
        with pytest.raises(SvygapError, match=message):
            sg.read(path, **options)
    with pytest.raises(SvygapError, match="holds no files"):
        sg.read(zipped(tmp_path, {}))
    with pytest.raises(SvygapError, match="limit of 100 bytes"):
        sg.read(workbook(tmp_path, {"s": [["a"], [1]]}), max_unpacked=100)


def test_layers_are_limited(tmp_path):
    content = CSV
    for _ in range(4):
        content = gzip.compress(content)
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(SvygapError, match="compressed more than 3 times"):
        sg.read(tmp_path / "file")


def test_paths_that_lead_to_no_table(tmp_path):
    (tmp_path / "DEMO_J.xpt").write_text("Page not found")
    for path, message in [
        (tmp_path / "DEMO_J.xpt", "does not begin as a file of that kind"),
        (tmp_path / "DEMO_K.xpt", "no file .* Did you mean 'DEMO_J.xpt'"),
        (tmp_path, "is a folder"),
        ("https://example.invalid/a.csv", "is an address"),
        (TABLE, "got DataFrame"),
    ]:
        with pytest.raises(SvygapError, match=message):
            sg.read(path)
