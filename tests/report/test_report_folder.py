"""A report replaces an earlier one, and no other file."""

import json

import pytest

import svygap as sg
from tests.report.support import contents, stored

pytestmark = pytest.mark.usefixtures("no_drawing")


@pytest.fixture
def write(design, tmp_path):
    return lambda title: sg.write_report({title: sg.mean("y", design)}, tmp_path)


def assert_refused(write, folder, name):
    before = contents(folder)
    with pytest.raises(sg.SvygapError, match=name):
        write("New")
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("report.html", "mine"),
        ("results.json", "mine"),
        ("results.json", "[1]"),
        ("results.json", '{"files": ["tables/01-mine.csv"]}'),
        ("results.json", '{"format_version": 1, "versions": {"svygap": "0.1.0"}, "results": []}'),
        ("tables/01-new.csv", "mine"),
        ("figures/01-new.svg", "mine"),
    ],
)
def test_a_file_of_the_user_stays(write, tmp_path, name, text):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(text)
    assert_refused(write, tmp_path, name)


@pytest.mark.parametrize("name", ["report.html", "tables/01-old.tex", "tables/01-new.csv"])
def test_a_file_that_the_user_edited_or_added_stays(write, tmp_path, name):
    write("Old")
    (tmp_path / name).write_text("mine")
    assert_refused(write, tmp_path, name)


def as_in_the_first_release(folder):
    record = json.loads((folder / "results.json").read_text())
    del record["checksums"]
    (folder / "results.json").write_text(json.dumps(record))


def with_windows_line_ends(folder):
    for path in folder.glob("tables/*"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))


def without_its_page(folder):
    (folder / "report.html").unlink()


@pytest.mark.parametrize(
    "alter", [as_in_the_first_release, with_windows_line_ends, without_its_page]
)
def test_an_earlier_report_is_replaced(write, tmp_path, alter):
    write("Old")
    alter(tmp_path)
    (tmp_path / "tables" / "01-mine.csv").write_text("mine")
    write("New")
    assert stored(tmp_path)[0]["title"] == "New"
    assert not list(tmp_path.rglob("01-old*"))
    assert contents(tmp_path)["tables/01-mine.csv"] == b"mine"
