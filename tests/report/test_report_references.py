"""What a report says once, and refers back to, is true of every analysis that it is said of."""

import pytest

import svygap as sg
from svygap.report.study import study
from svygap.results.notes import for_part, on_table
from tests.support import design_of

pytestmark = pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")

STANDARD = sg.Standard("sex", {"female": 0.3, "male": 0.7})


def share(design, **options):
    return sg.proportion("binary", design, by=["group", "level"], **options)


def reweighted(design):
    data = design.data.assign(other=design.data["age"])
    return sg.SurveyDesign(data, weights="other", strata="stratum", psu="psu")


def imputed(design):
    return sg.pool(share(design.assign(binary=f"x > {limit}")) for limit in (0, 0.1))


FIRST = {
    "standardised": lambda d: share(d, standardize=STANDARD),
    "other weights": lambda d: share(reweighted(d)),
    "replicates": lambda d: share(d.jackknife()),
    "other intervals": lambda d: share(d, variant="nhis"),
    "other recode": lambda d: share(d.assign(binary="x > 1")),
    "pooled": imputed,
}


@pytest.mark.parametrize("first", FIRST.values(), ids=FIRST)
def test_no_reference_is_made_to_another_method(design, first):
    plain = share(design)
    assert "analysis 1" in study([plain, plain]).methods[1].text
    assert study([first(design), plain]).methods[1].text.startswith(plain.about.methods.text)


def test_what_is_added_or_changed_is_said_anew(design):
    gaps = [
        sg.decompose_mean("y ~ x", own, group="group", reference=reference)
        for own, reference in ((design, "a"), (design, "b"), (design.subset("x > 0"), "a"))
    ]
    for gap, said in zip(gaps[1:], study(gaps).methods[1:], strict=True):
        assert said.text.startswith("Apart from what follows, the method is that of analysis 1.")
        assert gap.about.facts[0].sentence.text in said.text


def test_each_weight_has_its_own_paragraph(design):
    designs = design, reweighted(design), reweighted(design).label(other="Fasting weight")
    text = " ".join(each.text for each in study(list(map(share, designs))).paragraphs)
    for number, name in enumerate(["", " (“other”)", " (“Fasting weight”)"], start=1):
        assert f"Analysis {number}. Estimates were weighted by the sampling weights{name}." in text


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda d: design_of(d.assign(weight=d["age"])), "another sum of weights"),
        (lambda d: design_of(d.iloc[1:]), "another number of rows and another sum of weights"),
        (
            lambda d: sg.SurveyDesign(
                d.assign(p=d.psu), weights="weight", strata="stratum", psu="p"
            ),
            "another column of PSUs",
        ),
    ],
)
def test_designs_that_read_alike_are_told_apart(data, design, other, words):
    text = " ".join(each.text for each in study([share(design), share(other(data))]).paragraphs)
    assert f"Analysis 2. The design is like that of analysis 1, but has {words}." in text


@pytest.mark.parametrize(
    ("note", "whole"),
    [
        ("For 'Black', effects cancel.", "for 'Black' (men), effects cancel."),
        ("For 'a, b', 'c', effects cancel.", "for 'a, b', 'c' (men), effects cancel."),
        ("For 1,200 rows, it ends.", "for 1,200 rows (men), it ends."),
        ("Effects cancel.", "for men: Effects cancel."),
    ],
)
def test_a_note_says_in_one_phrase_what_it_is_about(note, whole):
    assert on_table("contributions", for_part("men", note)) == f"On the contributions {whole}"
