"""The report as a Word document and as a workbook, read back."""

import io
import math
import re
import zipfile

import docx
import openpyxl
import pytest
from PIL import Image

import svygap as sg
from svygap.cli.app import execute
from svygap.report.blocks import Chapter, Part, Report, ShownTable, Text
from svygap.report.office import as_document
from tests.cli.support import SURVEY, survey_design
from tests.report.support import Page, contents
from tests.results.test_office import spanned, texts

TITLE = "=Weight <&> origin"


@pytest.fixture(scope="module")
def results():
    design = survey_design().subset("age > 20")
    gap = sg.decompose_mean("bmi ~ age", design, group="origin", reference="White")
    return {"a/b: [c]?": sg.mean("bmi", design, by="origin"), "A/B: [C]?": gap}


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    return sg.write_report(
        results, tmp_path_factory.mktemp("out"), title=TITLE, inputs=SURVEY
    ).parent


@pytest.fixture(scope="module")
def document(folder):
    return docx.Document(folder / "report.docx")


def styled(document, style):
    return [each.text for each in document.paragraphs if each.style.name == style]


def test_word_says_what_the_page_says(folder, document):
    page = Page(folder / "report.html")
    words = " ".join(document.element.xpath(".//w:t/text()")).replace("−", "-")
    for style in ("Body Text", "Caption", "Bibliography", "Heading 2"):
        assert styled(document, style)
        for text in styled(document, style):
            assert text.replace("−", "-") in page.text.replace("−", "-")
    on_the_page = re.sub(
        "<[^>]*>|&#?\\w+;", " ", (folder / "report.html").read_text("utf-8").split("<main>")[1]
    )
    assert set(re.findall(r"\d+\.\d+|[a-z]{4,}", on_the_page)) <= set(
        re.findall(r"\d+\.\d+|[a-z]{4,}", words)
    )
    assert len(document.tables) == len(page.all("table"))
    assert len(document.inline_shapes) == len(page.all("img"))


def test_it_is_laid_out_as_a_manuscript(document):
    assert styled(document, "Title") == [TITLE] == [document.core_properties.title]
    wanted = ["1. a/b: [c]?", "2. A/B: [C]?", "References", "Supplementary material"]
    assert styled(document, "Heading 1")[-4:] == wanted
    for noun, count in (("Table", len(document.tables)), ("Figure", len(document.inline_shapes))):
        numbers = [
            c.split(".")[0].split()[1] for c in styled(document, "Caption") if c.startswith(noun)
        ]
        main = sum(number.isdigit() for number in numbers)
        assert numbers == [
            *map(str, range(1, main + 1)),
            *(f"S{n + 1}" for n in range(count - main)),
        ]
    fields = document.element.xpath(".//w:instrText/text()")
    assert len(fields) == len(styled(document, "Caption")) and all("SEQ" in f for f in fields)
    assert "PAGE" in document.sections[0].footer._element.xml
    used = document.element.xpath(".//w:pStyle/@w:val | .//w:rStyle/@w:val | .//w:tblStyle/@w:val")
    assert set(used) <= {style.style_id for style in document.styles}


def test_figures_are_fit_to_print(folder, document):
    alternatives = [image["alt"] for image in Page(folder / "report.html").all("img")]
    page = document.sections[0]
    for shape in document.inline_shapes:
        assert shape._inline.docPr.get("descr") in alternatives
        assert shape.width <= page.page_width - page.left_margin - page.right_margin
        (key,) = shape._inline.xpath(".//a:blip/@r:embed")
        image = Image.open(io.BytesIO(document.part.related_parts[key].blob))
        assert round(image.width / shape.width.inches) >= 300
        assert shape.width / shape.height == pytest.approx(image.width / image.height, rel=1e-3)


def test_only_the_pages_of_a_wide_table_are_turned():
    wide = Part("Wide", (ShownTable(spanned(5)), Text(("Under it.",))))
    parts = (Part("", (Text(("Before.",)),)), wide, Part("Next", (ShownTable(spanned(1)),)))
    document = docx.Document(io.BytesIO(as_document(Report.of("T", [Chapter("a", "A", parts)]))))
    assert [page.page_width > page.page_height for page in document.sections] == [
        False,
        True,
        False,
    ]
    _, turned, _ = ([*page.iter_inner_content()] for page in document.sections)
    assert (turned[0].text, turned[-1].text) == ("Wide", "Under it.")
    assert all("PAGE" in page.footer._element.xml for page in document.sections)


def test_the_workbook_has_every_table_under_its_number(folder, document, results):
    contents, *sheets = openpyxl.load_workbook(folder / "tables.xlsx")
    captions = [caption for caption in styled(document, "Caption") if caption.startswith("Table")]
    assert [sheet["A1"].value for sheet in sheets] == captions
    listed = list(contents.values)
    assert listed[0][0] == TITLE and contents["A1"].data_type == "s"
    assert [row[0] for row in listed[2:]] == [sheet.title for sheet in sheets]
    assert [sheet.title for sheet in sheets] == [caption.split(".")[0] for caption in captions]
    cells = [cell for sheet in sheets for row in sheet.values for cell in row if cell is not None]
    assert not [cell for cell in cells if isinstance(cell, str) and re.fullmatch(r"[-\d.,]+", cell)]
    numbers = [cell for cell in cells if isinstance(cell, float)]
    for result in results.values():
        for value in result.tidy()[["estimate", "std_error"]].to_numpy().flat:
            assert pytest.approx(value, rel=1e-15, abs=0) in numbers


@pytest.mark.usefixtures("no_drawing")
class TestWhereItGoes:
    @pytest.fixture
    def mean(self, results):
        return next(iter(results.values()))

    def test_the_workbook_has_the_rows_that_word_lacks(self, mean, tmp_path, monkeypatch):
        monkeypatch.setattr("svygap.report.blocks.MOST_ROWS", 1)
        sg.write_report(mean, tmp_path)
        document, book = docx.Document(tmp_path / "report.docx"), tmp_path / "tables.xlsx"
        assert len(texts(document.tables[0])) == 2
        assert any("as does the workbook" in note for note in styled(document, "Table Note"))
        labels = {cell.value for cell in openpyxl.load_workbook(book)["Table 1"]["A"]}
        assert set(mean.tidy()["origin"]) <= labels

    def test_a_sheet_can_be_read_alone(self, tmp_path):
        design = survey_design().assign(heavy="bmi > 27").subset("age > 20")
        share = sg.proportion("heavy", design)
        model = sg.glm("heavy ~ age", design, family="binomial")
        book = openpyxl.load_workbook(sg.write_report([share, model], tmp_path / "t.xlsx"))
        (coefficients,) = (sheet for sheet in book if "logit scale" in sheet["A1"].value)
        for sheet, value, scale in (
            (book["Table 1"], 100 * share.tidy().estimate[0], "in percent"),
            (book["Table 2"], math.exp(model.tidy().estimate[1]), "odds ratio"),
            (coefficients, model.tidy().estimate[1], "is a coefficient"),
        ):
            assert pytest.approx(value) in [cell.value for cell in sheet["B"]]
            words = " ".join(cell.value or "" for cell in sheet["A"])
            assert scale in words and "over 20" in words

    @pytest.mark.parametrize("name", ["report.docx", "tables.xlsx"])
    def test_one_file_alone_is_the_same(self, mean, tmp_path, name):
        whole = contents(sg.write_report(mean, tmp_path / "all").parent)
        (tmp_path / "one").mkdir()
        for _ in range(2):
            assert sg.write_report(mean, tmp_path / "one" / name) == tmp_path / "one" / name
        assert contents(tmp_path / "one") == {name: whole[name]}

    @pytest.mark.parametrize("target", ["report.docx", "tables.xlsx", ""])
    def test_an_edited_file_stays(self, mean, tmp_path, target):
        sg.write_report(mean, tmp_path)
        docx.Document(tmp_path / "report.docx").save(tmp_path / "report.docx")
        openpyxl.load_workbook(tmp_path / "tables.xlsx").save(tmp_path / "tables.xlsx")
        before = contents(tmp_path)
        with pytest.raises(sg.SvygapError, match="changed since. Move that away"):
            sg.write_report(mean, tmp_path / target)
        assert contents(tmp_path) == before

    def test_a_folder_with_such_a_name_is_still_a_folder(self, mean, tmp_path):
        (tmp_path / "old.docx").mkdir()
        assert sg.write_report(mean, tmp_path / "old.docx").name == "report.html"

    @pytest.mark.parametrize(
        "path", [None, "a\0b", "absent/a.docx", "n" * 300, "n" * 300 + ".xlsx"]
    )
    def test_a_bad_path(self, mean, tmp_path, monkeypatch, path):
        monkeypatch.chdir(tmp_path)
        with pytest.raises(sg.SvygapError, match="Cannot write"):
            sg.write_report(mean, path)

    @pytest.mark.parametrize("name", ["paper.docx", "paper.XLSX"])
    def test_from_flags_and_from_an_analysis_file(self, tmp_path, capsys, name):
        file, out = tmp_path / "a.toml", tmp_path / name
        file.write_text(
            f"version = 1\ndata.file = '{SURVEY}'\n[[analysis]]\nkind = 'mean'\nvariable = 'age'"
        )
        for words in (["run", str(file)], ["estimate", "mean", str(SURVEY), "age"]):
            assert execute([*words, "--out", str(out)]) == 0
            assert capsys.readouterr().out == f"{out}\n"
            with zipfile.ZipFile(out) as archive:
                assert any(b"Mean of age" in archive.read(part) for part in archive.namelist())
            out.unlink()

    def test_the_command_refuses_before_it_reads(self, tmp_path, capsys):
        words = ["estimate", "mean", "absent.csv", "age", "--out"]
        assert execute([*words, str(tmp_path / "a.docx"), "--confidence", "0.9"]) == 2
        assert "--confidence does not apply" in capsys.readouterr().err
        assert execute([*words, str(tmp_path / "absent" / "a.docx")]) == 1
        assert "there is no folder" in capsys.readouterr().err
