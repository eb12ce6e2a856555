"""Findings, captions and notes as a reader has them."""

import pytest

import svygap as sg
from svygap.decompose.components import mean_of
from svygap.results import account
from svygap.results.notes import for_reader
from svygap.results.sentences import running
from svygap.results.wording import Wording
from tests.report.support import Page

pytestmark = pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")

GAP = {"group": "group", "reference": "a", "compare": "b"}


def finding(result):
    return " ".join(account.finding(result))


def share(data):
    return (data["binary"] * data["weight"]).sum() / data["weight"].sum()


def test_shares_are_in_percent_and_their_differences_in_points(data, design):
    a, b = (100 * share(data[data["group"] == label]) for label in "ab")
    shares = sg.proportion("binary", design, by="group")
    assert f"lowest is {a:.1f}% (" in finding(shares)
    assert f"is {b - a:.1f} percentage points (" in finding(shares.contrast("b", "a"))
    gap = finding(sg.decompose_mean("binary ~ x", design, family="binomial", **GAP))
    assert f"is {b:.1f}%, against {a:.1f}% for a: a gap of {b - a:.1f} percentage points" in gap


def test_nothing_else_is_multiplied_by_100(data, design):
    a, b = (share(data[data["group"] == label]) for label in "ab")
    ratio = sg.proportion("binary", design, by="group").contrast("b", "a", ratio=True)
    assert f"is {b / a:.2f} (" in finding(ratio)
    assert "points" not in finding(sg.decompose_mean("y ~ x", design, **GAP))
    before, after = (share(data.query(f"sex == 'male' and grade == {grade}")) for grade in (0, 1))
    rates = sg.survey_rates("binary", design.subset("grade < 2"), group="sex", time="grade")
    assert f" {100 * (after / before - 1):.0f}% (" in finding(rates.percent_change())


def test_a_caption_names_what_divides_the_rows(design):
    design = design.label(y="Score", x="Dose", sex="Sex", grade="Grade")
    means = sg.mean("y - x", design, by=["sex", "grade"])
    assert means.about.title == "Mean of score − dose"
    assert means.table().caption == "Mean of score − dose, by sex and grade"
    assert account.plots(means)[0].caption == means.table().caption
    assert means.trend("grade").table().caption == "Mean of score − dose: trend over grade, by sex"


@pytest.mark.parametrize(
    ("label", "words"),
    [
        ("Body mass index", "body mass index"),
        ("Race/ethnicity", "race/ethnicity"),
        ("Depression score", "depression score"),
        ("White blood cells", "white blood cells"),
        ("Non-Hispanic Black", "non-Hispanic Black"),
        ("Sex: male × Age", "sex: male × age"),
        *((name, name) for name in ("Framingham risk score", "Beck scale", "Graves disease")),
    ],
)
def test_a_label_within_a_sentence(label, words):
    assert running(label) == words


@pytest.mark.parametrize(
    ("key", "label", "words"),
    [
        ("Sex", "Women", "women"),
        ("Sex", "F", "sex “F”"),
        ("Partner's sex", "Women", "Partner's sex “Women”"),
        ("Race and ethnicity", "Black", "Black"),
        ("Race", "Other", "race “Other”"),
        ("Survey cycle", "1999-2000", "survey cycle 1999-2000"),
        ("Months", 30.0, "30 months"),
    ],
)
def test_a_subgroup_within_a_sentence(key, label, words):
    assert Wording(keys={"key": key}).level("key", label) == words


@pytest.mark.parametrize(
    ("note", "words"),
    [
        ("'x' is sparse. Merge levels. Tests hold.", "'Dose' is sparse. Tests hold."),
        ("It is an extrapolation; see overlap().", "It is an extrapolation."),
        (
            "Few cells. If many, the test is rough: merge some.",
            "Few cells. If many, the test is rough.",
        ),
        ("Some are late. To count them, start later with subset().", "Some are late."),
        ("For men: Use of care is rare.", "For men: Use of care is rare."),
        ("One is lost. It is 'a. Use b=1'.", "One is lost. It is 'a. Use b=1'."),
        ("None for 'g[T.b]' at g 'y'.", "None for 'Race: b' at race 'y'."),
    ],
)
def test_a_note_keeps_its_facts_and_loses_its_advice(note, words):
    wording = Wording({"x": "Dose", "y": "Score"}, {"g[T.b]": "Race: b"}, {"g": "Race"})
    assert for_reader(note, wording, levels=["y"]) == words


def test_the_analyst_is_told_what_to_type_and_the_reader_is_not(design, tmp_path):
    fit = sg.glm("y ~ age", design.label(group="Race"))
    with pytest.warns(sg.SvygapWarning, match=r"'group' is not in .* add group \* age"):
        margins = fit.margins("age", at=[30, 50], by="group")
    assert "add group * age" in repr(margins)
    for text in (repr(margins.table()), Page(sg.write_report(margins, tmp_path)).text):
        assert "'Race' is not in the model" in text and "group * age" not in text


@pytest.mark.parametrize("words", ["with diabetes", "with need", "insured", "obese", "who died"])
def test_a_share_of_a_condition_or_of_a_state(words):
    assert mean_of(words.split()[-1], is_share=True) == f"the proportion {words}"
