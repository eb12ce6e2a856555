"""Curves, names and scripts as the reader of a report meets them."""

import warnings

import numpy as np
import openpyxl
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import svygap as sg
from svygap.report.house_style import styled
from svygap.results import account
from tests.figures import assert_fit_to_print, texts_of
from tests.report.support import Page
from tests.support import design_of

GAP = {"group": "group", "reference": "a", "compare": "b"}


@pytest.fixture
def followed(data):
    months = np.random.default_rng(0).integers(1, 246, len(data))
    data = data.assign(months=months, status=data["binary"] + 1)
    return design_of(data).label(binary="Death", months="Months of follow-up", grade="Cause")


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
@pytest.mark.parametrize(
    ("outcome", "time", "words"),
    [
        ("months, binary", 120, "120 months of follow-up, the risk of death is"),
        ("months/12, binary==1", 10, "10 years of follow-up, the risk of death is"),
        ("months/3, binary", 40, "months of follow-up / 3 = 40, the risk of death is"),
        ("months, status == 1", 120, "the risk of the event “status = 1” is"),
        ("months, binary == 0", 120, "the risk of the event “death = 0” is"),
        ("months, binary == 1 and grade == 2", 120, "the event “death and cause = 2” is"),
    ],
)
def test_the_time_and_the_event_read_well(followed, outcome, time, words):
    gap = sg.decompose_survival(f"Surv({outcome}) ~ x", followed, times=time, **GAP)
    assert words in account.finding(gap)[0]


@pytest.mark.filterwarnings("ignore:There is no standard error")
@pytest.mark.parametrize(
    ("time", "times"), [("months / 12", [5, 10, 15, 20]), ("months", [60, 120, 180, 240])]
)
def test_a_whole_curve_is_shown_at_a_few_round_times(followed, tmp_path, time, times):
    formula = f"Surv({time}, binary)"
    curves = sg.kaplan_meier(formula, followed, by="sex")
    chosen = sg.kaplan_meier(formula, followed, by="sex", times=times)
    assert account.finding(curves) == account.finding(chosen)
    contrasts = (each.contrast("male", "female") for each in (curves, chosen))
    assert len(set(map(account.finding, contrasts))) == 1
    page = Page(sg.write_report(curves, tmp_path))
    assert len(page.all("tr")) < 20 and "a few round times" in page.text
    assert all(f"{100 * share:.1f}" in page.text for share in chosen.tidy()["estimate"])
    sheet = openpyxl.load_workbook(tmp_path / "tables.xlsx")["Table 1"]
    assert sheet.max_row > len(curves.tidy()) > 100


def test_pooled_curves_are_shown_at_round_times_too(followed):
    designs = [followed.assign(x=f"x + {shift}") for shift in (0, 1)]
    each = [sg.kaplan_meier("Surv(months, binary)", design) for design in designs]
    with pytest.warns(sg.SvygapWarning, match="same estimates"):
        assert account.finding(sg.pool(each))[0].startswith("At 240 months of follow-up, ")


def test_chosen_times_are_not_joined_and_have_the_numbers_at_risk(followed):
    ax = sg.kaplan_meier("Surv(months, binary)", followed, times=[24, 48, 120]).plot()
    assert ax.get_xticks().tolist() == [24, 48, 120]
    assert {line.get_linestyle() for line in ax.lines} == {"None"}
    counts = {text.xy[0]: text.get_text() for text in ax.texts if text.get_text().isdigit()}
    assert counts == {t: str((followed.data["months"] >= t).sum()) for t in (24, 48, 120)}
    assert_fit_to_print(ax)


def test_a_crosstab_has_no_and_yes_for_0_and_1(followed):
    crossed = sg.crosstab("sex", "binary", followed)
    assert set(crossed.table().rounded().spans) == {"", "Death: No", "Death: Yes"}
    rows = [label.get_text() for label in crossed.plot().get_yticklabels()]
    assert rows == ["female", "No", "Yes", "male", "No", "Yes"]
    assert crossed.tidy()["binary"].tolist() == [0, 1, 0, 1]


def test_names_have_capitals_and_the_values_of_the_data_do_not(design):
    table = styled(sg.table_one(["age", "level"], design, by="sex").table()).rounded()
    names = ["Age, mean (SE)", "Level, n (%)", "high", "low", "mid"]
    assert [row[0] for row in table.rows[1:]] == names
    assert table.header[2:4] == ("female", "male")
    gap = sg.decompose_mean("y ~ age + level", design, **GAP)
    legend = gap.by_covariate().plot(kind="bar").get_legend()
    assert [text.get_text() for text in legend.get_texts()][:3] == ["Age", "Level", "Unexplained"]
    assert {"Total", "Explained"} <= {text.get_text() for text in texts_of(gap.plot().figure)}


def test_a_table_says_what_its_verdicts_mean(design):
    footnotes = " ".join(sg.proportion("binary", design).table().footnotes)
    assert "“present”, reliable enough to publish." in footnotes and "suppress" not in footnotes


UNASSIGNED = "\U000f4a21\U000f4a22"
"""No font has these, whatever the machine."""


def test_a_report_warns_once_of_characters_that_no_font_has(design, tmp_path):
    mean = sg.mean("x", design.label(x=UNASSIGNED))
    with pytest.warns(sg.SvygapWarning, match="No font on this machine") as caught:
        sg.write_report({"One": mean, "Two": mean}, tmp_path / "report.docx")
    assert len(caught) == 1


def test_another_font_gives_the_characters_that_the_usual_one_lacks(design, tmp_path, monkeypatch):
    font, glyphs = FontBuilder(1000), [".notdef", "blank"]
    font.setupGlyphOrder(glyphs)
    font.setupCharacterMap(dict.fromkeys(map(ord, "血压男女"), "blank"))
    font.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Made Sans", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "made.ttf")
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    font_manager.fontManager.addfont(tmp_path / "made.ttf")
    named = design.assign(sex="recode(sex, {'male': '男', 'female': '女'})").label(x="血压")
    mean = sg.mean("x", named.subset("age > 30", label="血压"), by="sex")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        page = Page(sg.write_report(mean, tmp_path / "report"))
    assert "lacks some characters" not in page.text
