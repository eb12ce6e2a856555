"""A report says each thing once, and its tables are fit for a journal."""

import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import svygap as sg
from svygap.report.house_style import styled
from svygap.results.estimates import estimates_table
from tests.report.support import Page
from tests.results.test_office import texts

pytestmark = pytest.mark.usefixtures("no_drawing")


def table_of(errors, **keys):
    rows = pd.DataFrame({**keys, "estimate": 12.3456789, "std_error": errors, "p_value": 0.5})
    rows = rows.assign(conf_low=rows.estimate - 2 * rows.std_error, conf_high=20.0)
    return estimates_table(rows, [True] * len(rows), "Caption")


@pytest.mark.parametrize(
    ("errors", "shown"),
    [
        ([0.99, 1.7, 2.4], ["12.3", "12.3", "12.3"]),
        ([0.03, 1.7, 2.4], ["12.35", "12.35", "12.35"]),
        ([0.00002, 1.7, 2.4], ["12.34568", "12.3", "12.3"]),
    ],
)
def test_a_scale_has_one_number_of_decimals_and_no_error_rounds_to_zero(errors, shown):
    table = styled(table_of(errors, term=list("abc")))
    assert table.columns[1].cells() == shown
    assert all(float(cell) > 0 for cell in table.columns[2].cells())


def test_scales_and_variables_are_rounded_apart():
    by_term = styled(table_of([0.2, 20], term=["a", "b"]), lambda term: term)
    by_variable = styled(table_of([0.2, 20], variable=["a", "b"], term="mean"))
    assert by_term.columns[1].cells() == by_variable.columns[1].cells() == ["12.35", "12"]


def test_a_lone_term_moves_to_the_caption_unless_it_names_the_row():
    table = styled(table_of([1, 1], group=["a", "b"], term="survival"))
    assert table.caption == "Caption (survival)"
    assert table.rounded().header == ("Group", "Estimate", "Std. error", "95% interval", "p")
    assert styled(table_of([1], term=["age"])).rounded().rows[0][0] == "Age"


@pytest.mark.parametrize("terms", [["age", "Age"], ["age", "school_years"], ["log(x)", "eGFR"]])
def test_names_that_a_capital_would_spoil(terms):
    assert styled(table_of([1, 1], term=terms)).columns[0].cells() == terms


def test_a_key_that_does_not_apply_is_not_read_as_the_one_above():
    table = styled(table_of([1, 1], time=[5, np.nan], term=["total", "smr"]))
    assert table.columns[0].cells() == ["5", "-"]


@pytest.fixture
def gap(design):
    models = {"One": "binary ~ x", "Two": "binary ~ x + age"}
    return sg.decompose_mean(models, design, group="group", reference="a", compare="b", by="sex")


def test_a_decomposition_and_its_contributions_are_in_points(gap, tmp_path):
    document = docx.Document(sg.write_report(gap, tmp_path / "a.docx"))
    main, *others = map(texts, document.tables)
    (parts,) = (rows for rows in others if "Covariate" in rows[1])
    for rows, result in ((main, gap), (parts, gap.by_covariate())):
        tidy = result.tidy().query("model == 'Two'")
        shown = [float(row[-1].split()[0].replace("−", "-")) for row in rows[2:]]
        factor = np.where(tidy.term == "percent_explained", 1, 100)
        assert (abs(shown - tidy.estimate * factor) <= np.where(factor == 1, 0.5, 0.05)).all()
    lines = [paragraph.text for paragraph in document.paragraphs]
    units = "In percent: reference, observed and expected. In percentage points: total, explained"
    wanted = [units, "Reference: the value for a.", "The gap, split into", "Supplementary material"]
    wanted.append("Estimates are in percentage points.")
    places = [next(at for at, line in enumerate(lines) if words in line) for words in wanted]
    assert places == sorted(places)
    tests = [each for each in document.paragraphs if "Wald test" in each.text]
    assert {each.style.name for each in tests} == {"Table Note"}
    assert all(re.search(r"p (< 0\.001|= [01]\.\d{3})\.$", each.text) for each in tests)


def test_levels_are_in_percent_and_their_differences_in_points(design):
    shares = sg.proportion("binary", design, by="sex")
    curves = sg.kaplan_meier("Surv(positive, binary)", design, times=1)
    for result in (
        shares,
        curves,
        sg.glm("binary ~ sex", design, family="binomial").margins("sex"),
    ):
        assert result.table(percent=True).footnotes[0] == "Estimates are in percent."
    for result in (shares.contrast("male", "female"), shares.test_equal("sex")):
        assert result.table(percent=True).footnotes[0] == "Estimates are in percentage points."


def test_a_derived_result_refers_to_its_source(design, tmp_path):
    design = design.assign(odd="age % 2").assign(far="where(x > -2, x + 2 * odd, nan)")
    gap = sg.decompose_mean("y ~ far", design, group="odd", reference=0, by="sex")
    text = Page(sg.write_report([gap, gap.test_equal("sex")], tmp_path)).text
    notes = {note.partition("; see")[0] for note in gap.notes if note.code == "extrapolation"}
    assert notes and text.count("Left out: missing values") == 1
    for once in (*notes, gap.about.methods.text, gap.about.caveat, "a linear regression of"):
        assert text.count(once) == 1
    assert "The underlying estimates were obtained as in analysis 1." in text
    assert "Notes shared with analysis 1 are listed there." in text
    sheet = openpyxl.load_workbook(tmp_path / "tables.xlsx")["Table 2"]
    assert all(any(note in (cell.value or "") for cell in sheet["A"]) for note in notes)


def test_another_model_is_not_said_to_be_the_same(design, tmp_path):
    gaps = [
        sg.decompose_mean(f"y ~ {name}", design, group="group", reference="a")
        for name in ("x", "age")
    ]
    text = Page(sg.write_report(gaps, tmp_path)).text
    assert (
        "what follows, the method is that of analysis 1." in text and "obtained as in" not in text
    )
    assert text.count("a linear regression of") == 2


def test_one_flow_goes_as_far_as_the_analyses_agree(design, tmp_path):
    older = design.assign(part="where(x > 0, y, nan)").subset("age >= 40")
    young = design.subset("age < 30")
    results = [sg.mean("part", older), sg.mean("y", older), sg.mean("y", young)]
    text = Page(sg.write_report(results, tmp_path)).text
    first, second = map(pd.read_csv, sorted(tmp_path.glob("tables/*flow*")))
    age = design.data["age"]
    assert first.kept.tolist() == [len(age), (age >= 40).sum()]
    assert second.kept.tolist() == [len(age), (age < 30).sum()]
    assert "in analyses 1 and 2. The text gives" in text
    assert f"This left {((age >= 40) & (design.data['x'] > 0)).sum()} for analysis" in text


def test_a_table_one_with_three_groups_stands_upright(design, tmp_path):
    design = design.assign(mass="25 + 3 * x").label(mass="Body mass index at the examination")
    table = sg.table_one(["mass: median", "sex"], design, by="group")
    document = docx.Document(sg.write_report(table, tmp_path / "a.docx"))
    assert all(page.page_width < page.page_height for page in document.sections)
