"""A table as a Word document and as a workbook, read back."""

import math
import os
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest
from docx.enum.section import WD_ORIENT

import svygap as sg
from svygap.results.table import Table, TableColumn, label_columns

LABELS = [
    "=1+1",
    "+SUM(A1)",
    "@x",
    "#N/A",
    "007",
    "1-4",
    "1e5",
    "-3",
    "-",
    "2020-01-02",
    "TRUE",
    " edges ",
    '<w:p a="b">&amp;</w:p> ]]>',
    "two\nlines\tand a tab",
    "中文 العربية ελληνικά हिन्दी 😀",
]
FORMATS = pytest.mark.parametrize(
    ("method", "name"), [("to_docx", "t.docx"), ("to_excel", "t.xlsx")]
)


@pytest.fixture(scope="module")
def ratios():
    data = sg.datasets.load("nhanes2")
    design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    model = sg.glm("diabetes ~ race + high_bp", design, family="binomial")
    return model.table(exponentiate=True, digits=2)


def labelled(labels, text="caption"):
    frame = pd.DataFrame({text: pd.Series(labels, dtype=object), "x": range(len(labels))})
    return replace(Table.from_frame(text, frame, keys=1), footnotes=(text,))


def spanned(models, rows=3):
    numbers = pd.DataFrame([[-1.2345, -2.5, 0.25]] * rows, columns=["estimate", "low", "high"])
    columns = label_columns(pd.DataFrame({"term": [f"row {at}" for at in range(rows)]}))
    for span in (f"model {at}" for at in range(models)):
        columns.append(TableColumn("estimate", "estimate", numbers[["estimate"]], 3, span))
        columns.append(TableColumn("interval", "interval", numbers[["low", "high"]], 3, span))
    return Table("Models", tuple(columns), ("A footnote.",))


def in_word(table, folder):
    return docx.Document(table.to_docx(folder / "t.docx"))


def in_excel(table, folder):
    return openpyxl.load_workbook(table.to_excel(folder / "t.xlsx")).active


def texts(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_word_shows_what_is_printed(ratios, tmp_path):
    document, printed = in_word(ratios, tmp_path), ratios.rounded()
    (table,) = document.tables
    assert texts(table) == [list(row) for row in (printed.header, *printed.rows)]
    caption, *notes = document.paragraphs
    assert (caption.text, caption.style.name) == (ratios.caption, "Caption")
    assert caption.paragraph_format.keep_with_next
    assert [note.text for note in notes] == list(ratios.footnotes)
    assert document.sections[0].orientation == WD_ORIENT.PORTRAIT


def test_a_journals_table(tmp_path):
    (table,) = in_word(spanned(2, rows=60), tmp_path).tables
    assert texts(table)[0] == ["", "model 0", "model 0", "model 1", "model 1"]
    assert texts(table)[2][1:3] == ["−1.234", "−2.500 to 0.250"]
    markup = table._tbl
    assert markup.xpath("w:tr[1]//w:gridSpan/@w:val") == ["2", "2"]
    assert markup.xpath("w:tr[w:trPr/w:tblHeader]") == markup.tr_lst[:2]
    assert markup.xpath("w:tr[w:trPr/w:cantSplit]") == markup.tr_lst
    rules = table.style.element.xpath(".//w:tblBorders/*")
    assert [rule.tag.split("}")[1] for rule in rules] == ["top", "bottom"]
    assert markup.xpath("w:tr[.//w:tcBorders]") == markup.tr_lst[1:2]
    # A long table may break, but not beside its first or last row, nor before its footnote.
    kept = [at for at, row in enumerate(markup.tr_lst) if row.xpath(".//w:keepNext")]
    assert kept == [0, 1, 2, 60, 61]


@pytest.mark.parametrize(
    ("models", "landscape", "is_cut"), [(3, 0, 0), (5, 1, 0), (14, 1, 1), (40, 1, 1)]
)
def test_a_wide_table_fits_its_page_and_loses_nothing(tmp_path, models, landscape, is_cut):
    document = in_word(spanned(models), tmp_path)
    (page,) = document.sections
    assert (page.page_width > page.page_height) == landscape
    assert (len(document.tables) > 1) == is_cut
    spans = []
    for table in document.tables:
        width = sum(column.width for column in table.columns)
        assert width <= page.page_width - page.left_margin - page.right_margin
        assert texts(table)[1] == ["term", *["estimate", "interval"] * (len(table.columns) // 2)]
        spans += texts(table)[0][1::2]
    assert spans == [f"model {at}" for at in range(models)]
    assert [each.text for each in document.paragraphs].count("A footnote.") == 1


def test_a_workbook_holds_unrounded_numbers(ratios, tmp_path):
    sheet, frame = in_excel(ratios, tmp_path), ratios.to_frame()
    rows = list(sheet.values)
    assert rows[0][0] == ratios.caption and rows[-1][0] == ratios.footnotes[-1]
    assert rows[1][3] == "95% interval" and list(map(str, sheet.merged_cells)) == ["D2:E2"]
    assert rows[2][1:] == ("odds ratio", "std. error", "lower", "upper", "p")
    numbers = pd.DataFrame(rows[3 : 3 + len(frame)]).iloc[:, 1:]
    assert numbers.map(lambda cell: not isinstance(cell, str)).all(axis=None)
    expected = frame.iloc[:, 1:].to_numpy(float)
    assert numbers.to_numpy(float) == pytest.approx(expected, rel=1e-15, abs=0, nan_ok=True)
    last = [cell.number_format for cell in sheet[3 + len(frame)][1:]]
    assert last == [*["#,##0.00"] * 4, '[<0.001]"<0.001";0.000']


def test_cells_that_are_no_plain_number(tmp_path):
    nan, inf = math.nan, math.inf
    numbers = pd.DataFrame([[nan, -inf, inf], [0.5, 0.25, nan], [0, 0, 0]])
    column = TableColumn(
        "gap", "estimate_and_interval", numbers, 1, "women", {2: "reference"}, {1: "†"}
    )
    keys = pd.DataFrame({"key": pd.Series([0.25, 2**60 + 1, True], dtype=object)})
    sheet = in_excel(Table("", (*label_columns(keys), column), indented=frozenset({1})), tmp_path)
    assert list(sheet.values)[1:] == [
        (None, "women", None, None),
        (None, "gap", None, None),
        ("key", "estimate", "lower", "upper"),
        (0.25, None, "-Infinity", "Infinity"),
        (str(2**60 + 1), 0.5, 0.25, None),
        ("True", "reference", None, None),
    ]
    assert (sheet["B6"].number_format, sheet["A6"].alignment.indent) == (r"#,##0.0\†", 1)


def test_text_stays_text(tmp_path):
    table = labelled(LABELS, "=cmd|' /C calc'!A0 <&>")
    sheet = in_excel(table, tmp_path)
    cells = [cell for cell in sheet["A"] if cell.value is not None]
    assert [cell.value for cell in cells] == [table.caption, table.caption, *LABELS, table.caption]
    assert all(cell.data_type == "s" and cell.quotePrefix for cell in cells)
    document = in_word(table, tmp_path)
    assert [row[0] for row in texts(document.tables[0])] == [table.caption, *LABELS]
    assert document.core_properties.title == table.caption


def test_characters_that_xml_cannot_hold_stay_visible(tmp_path):
    table, shown = (
        labelled(["a\0", "a\x1b", "a\r\nb", "a\ud800\uffff"]),
        ["a␀", "a␛", "a\nb", "a��"],
    )
    table = replace(table, caption="\x07" * 300)
    assert [row[0] for row in texts(in_word(table, tmp_path).tables[0])[1:]] == shown
    assert [cell.value for cell in in_excel(table, tmp_path)["A"][2:6]] == shown


def test_excels_own_escapes_are_escaped(tmp_path):
    with zipfile.ZipFile(labelled(["_x0041_"]).to_excel(tmp_path / "t.xlsx")) as archive:
        assert any(b">_x005F_x0041_<" in archive.read(name) for name in archive.namelist())


def test_a_table_without_rows(tmp_path):
    assert texts(in_word(labelled([]), tmp_path).tables[0]) == [["caption", "x"]]
    assert list(in_excel(labelled([]), tmp_path).values)[1] == ("caption", "x")


def test_a_table_that_no_sheet_holds(tmp_path, monkeypatch):
    monkeypatch.setattr("svygap.results.excel._MOST_ROWS", 10)
    with pytest.raises(sg.SvygapError, match="15 rows .* to_frame"):
        in_excel(labelled(LABELS), tmp_path)


@FORMATS
def test_the_same_table_gives_the_same_bytes(ratios, tmp_path, method, name):
    write = getattr(ratios, method)
    assert write(tmp_path / name).read_bytes() == write(str(tmp_path / f"2{name}")).read_bytes()
    with zipfile.ZipFile(tmp_path / name) as archive:
        assert {member.date_time[0] for member in archive.infolist()} == {2000}
        assert b"modified" not in archive.read("docProps/core.xml")


@FORMATS
@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", [(os, "fsync"), (Path, "replace")])
def test_a_file_survives_a_failure(ratios, tmp_path, monkeypatch, method, name, fault, step):
    def fail(*_):
        raise fault

    path = tmp_path / name
    path.write_bytes(b"earlier")
    with monkeypatch.context() as patch:
        patch.setattr(*step, fail)
        with pytest.raises(sg.SvygapError if isinstance(fault, OSError) else KeyboardInterrupt):
            getattr(ratios, method)(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"earlier"
    assert zipfile.is_zipfile(getattr(ratios, method)(path))


@FORMATS
@pytest.mark.parametrize(
    ("path", "message"),
    [
        (None, "no path"),
        (3, "no path"),
        ("a\0{}", "no path"),
        ("", "is a folder"),
        ("table.csv", "must end in"),
        ("absent/{}", "no folder absent"),
        ("n" * 300 + "{}", "Name another file|name another file"),
    ],
)
def test_a_bad_path(ratios, tmp_path, monkeypatch, method, name, path, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sg.SvygapError, match=message):
        getattr(ratios, method)(path.format(name) if isinstance(path, str) else path)
    assert not list(tmp_path.iterdir())


def test_the_libraries_wait_until_a_file_is_written():
    code = "import sys, svygap.report; sys.exit(bool({'docx', 'openpyxl'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
