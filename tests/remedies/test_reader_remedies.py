"""Each remedy that a reader's message spells out is carried out, and gives the right table."""

import gzip
import re
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import svygap as sg
from tests.remedies import support
from tests.wonder_support import THROUGH, export

GOOD = b"g,y\na,1\nb,2\n"


def said(path, read=sg.read, **options):
    return support.said(read, path, **options)


def offered(message, option):
    """The options for `read` that a message spells out under this name."""
    codes = re.findall(rf"\b{option}=(?:'[^']*'|\d+|\[.*?\]|\{{.*?\}})", message)
    assert codes, message
    return [eval(f"dict({code})") for code in codes]


@pytest.fixture
def write(tmp_path):
    def written(content, name="a.csv"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("content", "option", "which", "y"),
    [
        (b"My title\ng,y\na,1\nb,2\n", "header", 0, [1, 2]),
        (b"1,y\na,1\nb,2\n", "header", 0, [1, 2]),
        (GOOD + b"\nSource: made up\n", "rows", 0, [1, 2]),
        (b"g y\na  1\nb 2\n", "separator", 0, [1, 2]),
        (b'g,y\na,"1,5"\nb,"2,5"\n', "decimal", 0, [1.5, 2.5]),
        (b"g;y\na;1,234\nb;2,345\n", "decimal", 0, [1234, 2345]),
        (b"g;y\na;1,234\nb;2,345\n", "decimal", 1, [1.234, 2.345]),
        (b"g;y\n1,5;1.234\n2,5;2.345\n", "decimal", 0, [1234, 2345]),
        (b"g,y\n1,a\n2,NA\n", "missing", 0, ["a", "missing"]),
        (b"g,y\n1,a\n2,NA\n", "types", 0, ["a", "NA"]),
        (b"g,y\na,1\nb,2\nc,2b\n", "types", 0, ["1", "2", "2b"]),
        (b"g,y\n1,a\n2,A\n", "types", 0, ["a", "A"]),
        ("g,y\n1,Peña\n".encode("cp1252"), "encoding", 0, ["Peña"]),
        ("g,y\n1,Müller\n".encode("cp850"), "encoding", 0, ["Müller"]),
        ("g,y\n1,Åsa\n".encode("mac_roman"), "encoding", 1, ["Åsa"]),
    ],
)
def test_options_taken_from_the_message(write, content, option, which, y):
    path = write(content)
    data = sg.read(path, **offered(said(path), option)[which])
    assert data["y"].fillna("missing").tolist() == y


def test_both_decimal_marks(write):
    path = write(b"section;y\n1.2;1,5\n1.10;2,5\n")
    choice = offered(said(path), "decimal")[1]
    data = sg.read(path, **choice, **offered(said(path, **choice), "types")[0])
    assert data.to_numpy().tolist() == [["1.2", 1.5], ["1.10", 2.5]]


@pytest.mark.parametrize(
    ("content", "given", "advice", "options"),
    [
        (b"a,,b\ng,2.5,y\n5,5,1\n5,5,2\n", {}, "give it as header=", {"header": 2}),
        (b"p,q\ng,y\na,1\nb,2\n", {}, "give header=", {"header": 2}),
        (GOOD + b"Total,3\n", {}, "their number as rows=", {"rows": 2}),
        (b"g,x,y\na,0,1\nb,0,2\nc,0", {}, "rows= stops before it", {"rows": 2}),
        (b"g|h,y\na|b,1\nb|0|c,2\n", {"separator": "|"}, "or separator=", {"separator": ","}),
        (b"g,g,y\na,a,1\nb,b,2\n", {}, "others with columns=", {"columns": ["y"]}),
        (GOOD, {"header": 9}, "counted from 1", {"header": 1}),
        (GOOD, {"columns": []}, "leave it out", {}),
        (GOOD, {"columns": ["yy"]}, "Did you mean 'y'", {"columns": ["y"]}),
        (GOOD, {"types": {"yy": "number"}}, "Did you mean 'y'", {"types": {"y": "number"}}),
        (GOOD, {"types": ["g"]}, "such as {'county': 'text'}", {"types": {"g": "text"}}),
        (GOOD, {"sheet": "a"}, "Leave it out", {}),
        (GOOD.replace(b",", b"\t"), {"separator": "tab"}, r"'\t'", {"separator": "\t"}),
        (GOOD, {"encoding": "windows"}, "'cp1252' (Windows)", {"encoding": "cp1252"}),
        (
            gzip.compress(GOOD, mtime=0),
            {"max_unpacked": 5},
            "raise max_unpacked",
            {"max_unpacked": 50},
        ),
    ],
)
def test_options_that_the_message_names(write, content, given, advice, options):
    assert advice in said(write(content), **given)
    assert sg.read(write(content), **options)["y"].tolist() == [1, 2]


@pytest.mark.parametrize("types", [None, {"y": "number"}])
def test_words_that_mean_missing(write, types):
    path = write(GOOD + b"c,Suppressed\n")
    message = said(path, types=types)
    assert "missing=" in message
    word = re.search(r"\('(\w+)'", message)[1]
    assert sg.read(path, types=types, missing=[word])["y"].mean() == 1.5


@pytest.mark.parametrize(
    ("content", "advice", "edited"),
    [
        (b"a,1\nb,2\n", "add a line of column names", GOOD),
        (b"g,y\nname,kg\na,1\nb,2\n", "holds units, delete it", GOOD),
        (b"g,y\na,$1\nb,$2\n", "Correct those values", GOOD),
        (b"g,y\na,1\nA,2\n", "Recode one", b"g,y\na,1\na,2\n"),
        (b'g,y\n"a,1\nb",2\n', "remove the quotes", GOOD),
        (b'g,y\n"a,1\nb,2\n', "Close or remove it", b'g,y\n"a",1\nb,2\n'),
        (b"g,y\na,1\nb,c,2\n", "Put quotes around", b'g,y\na,1\n"b,c",2\n'),
        (b"y,y\na,1\nb,2\n", "Rename them", GOOD),
        (b"g,y\na\0,1\nb,2\n", "Save it again as UTF-8", GOOD),
        (b"g,y\n\xe9,1\n\xc3\xa9,2\n", "type that character again", "g,y\né,1\né,2\n".encode()),
        (
            b"\xef\xbb\xbfg,y\n\xe9,1\nb,2\n",
            "type that character again",
            "\ufeffg,y\né,1\nb,2\n".encode(),
        ),
        (b"RDX3\n", "write.csv()", b'"","g","y"\n"1","a",1\n"2",NA,2\n'),
        (b"", "Fetch or export it again", GOOD),
        (b"<html>", "fetch the file again", GOOD),
        (gzip.compress(GOOD, mtime=0)[:-9], "fetch it again", gzip.compress(GOOD)),
        (
            gzip.compress(gzip.compress(gzip.compress(gzip.compress(GOOD), mtime=0))),
            "Unpack it",
            GOOD,
        ),
    ],
    ids=range(16),
)
def test_edits_to_the_file(write, content, advice, edited):
    assert advice in said(write(content))
    assert sg.read(write(edited))["y"].tolist() == [1, 2]


def test_a_byte_order_mark_is_not_met_with_an_option_that_it_outranks(write):
    assert "encoding" not in said(write(b"\xef\xbb\xbfg\n\xe9\n"))


def test_paths(write):
    path = write(GOOD, "people.csv")
    assert "path of a file in it" in said(path.parent)
    nearest = re.search(r"Did you mean '(.*)'", said(path.with_name("peple.csv")))[1]
    assert sg.read(path.with_name(nearest))["y"].sum() == 3


def test_json(write):
    path = write(b'[{"y": 1}, {"y": 2}]')
    reader = re.search(r"pandas\.(\w+)\(\)", said(path))[1]
    assert getattr(pd, reader)(path)["y"].sum() == 3


def test_fixed_widths(write):
    path = write(b"".join(b"2020%04dH%d\n" % (n, n % 2) for n in range(10)))
    message = said(path)
    known = {"pandas": pd, "path": path, "positions": [(4, 8), (9, 10)], "names": ["id", "y"]}
    data = eval(re.search(r"pandas\.read_fwf\(.*?\)", message)[0], known)
    assert (len(data), data["id"].sum(), data["y"].sum()) == (10, 45, 5)
    assert sg.read(path, **offered(message, "separator")[1]).shape == (9, 1)


@pytest.mark.parametrize(
    ("kind", "true", "given"),
    [
        ("dta", "utf-8", "cp1252"),
        ("dta", "cp850", None),
        ("xpt", "cp850", None),
        ("xpt", "cp850", "cp1252"),
        ("sav", "cp850", None),
    ],
)
def test_the_encoding_of_a_statistical_file(tmp_path, kind, true, given):
    path, word = tmp_path / f"a.{kind}", "Ágüero"
    raw = word.encode(true)
    table = pd.DataFrame({"Y": ["x" * len(raw)]})
    if kind == "dta":
        table.to_stata(path, version=114)
    else:
        {"xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}[kind](table, str(path))
    path.write_bytes(path.read_bytes().replace(b"x" * len(raw), raw))
    choices = offered(said(path, encoding=given), "encoding")
    assert {"encoding": "cp1252"} not in choices and {"encoding": true} in choices
    assert sg.read(path, encoding=true)["Y"][0] == word


def test_transport_files(tmp_path, write):
    pyreadstat.write_xport(pd.DataFrame({"Y": ["None"]}), str(tmp_path / "a.xpt"))
    whole = (tmp_path / "a.xpt").read_bytes()
    assert "a file of its own" in said(write(whole + whole[240:]))
    assert "Fetch it again" in said(write(whole[:-7]))
    path = write(whole.replace(b"None", b"Pe\xf1a"))
    assert sg.read(path, **offered(said(path), "encoding")[0])["Y"].tolist() == ["Peña"]


def test_the_member_of_an_archive(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("old/a.csv", b"y\n9\n")
        archive.writestr("new/a.csv", GOOD)
    member = re.search(r"'([^']*)'\. Name one with member=", said(path))[1]
    assert sg.read(path, member=member)["y"].sum() == 3


def test_sheets_and_formulas(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for sheet, y in ((book.active, 9), (book.create_sheet("Later"), "=1+2")):
        sheet.append(["g", "y"])
        sheet.append(["a", y])
    book.save(path)
    name = re.search(r"and not '(\w+)'\. Choose one with sheet=", said(path))[1]
    assert "spreadsheet program and save it" in said(path, sheet=name)
    # Saving stores the result beside the formula.
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(saved := tmp_path / "b.xlsx", "w") as new:
        for part in old.namelist():
            new.writestr(part, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>3</v>", old.read(part)))
    assert sg.read(saved, sheet=name)["y"].tolist() == [3]


def test_a_table_that_is_no_export_of_wonder(write):
    assert "svygap.read()" in said(write(GOOD), sg.nchs.read_wonder)
    assert sg.read(write(GOOD))["y"].sum() == 3


@pytest.mark.parametrize(
    ("damage", "advice"),
    [
        (lambda raw: raw + raw, "pandas.concat"),
        (lambda raw: raw.replace(b"Population", b"Deaths"), "Rename them"),
        (lambda raw: raw[: raw.index(b'\t"20"')], "export it again"),
        (lambda raw: raw.replace(b'"20"', b"2.000"), "as it was exported"),
        (lambda raw: raw + b'"Rows with suppressed Deaths are hidden."', "Show Suppressed Values"),
        (lambda raw: raw + b'"Rows with zero Deaths are hidden."', "Show Zero Values"),
        (lambda raw: raw + b'"The results are too long to be displayed."', "in parts"),
    ],
)
def test_exporting_again(tmp_path, write, damage, advice):
    shown = ("Show Zero Values: True", "Show Suppressed: True")
    counts = {"A": 20, "B": 0, "C": "Suppressed"}
    parts = [export(tmp_path / s, [(s, 2022, n, 900)], *shown) for s, n in counts.items()]
    assert advice in said(write(damage(parts[0].read_bytes())), sg.nchs.read_wonder)
    table = pd.concat(map(sg.nchs.read_wonder, parts))
    assert table["Deaths"].fillna(-1).tolist() == [20, 0, -1]
    assert table["Population"].sum() == 2700


def test_a_partial_year_that_was_summed_in(tmp_path):
    def by_state(deaths, people, years):
        footer = (f"Year/Month: {years}", "Group By: State", THROUGH)
        return export(tmp_path / "a", [("A", deaths, people)], *footer, keys=["State"])

    assert "without that year" in said(by_state(15, 2000, "2024; 2025"), sg.nchs.read_wonder)
    assert sg.nchs.read_wonder(by_state(10, 1000, "2024")).eval("Deaths / Population")[0] == 0.01
    by_year = export(tmp_path / "a", [("A", 2024, 10, 1000), ("A", 2025, 5, 1000)], THROUGH)
    assert sg.nchs.read_wonder(by_year)["Deaths"].tolist() == [10, 5]
