"""`table()`: its numbers, its options and its formats."""

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.results.table import Table, TableColumn, label_columns
from tests.support import design_of, survey_data

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
GROUPS = {"group": "group", "reference": "a"}
PARTS = ["reference", "observed", "expected", "total", "explained", "unexplained"]


@pytest.fixture(scope="module")
def design():
    data = survey_data()
    return design_of(data.assign(wave=np.arange(len(data)) % 3, person=np.arange(len(data)) // 3))


def test_the_frame_has_the_unrounded_numbers_at_the_level_asked_for(design):
    result = sg.mean("y", design, by="group")
    table = result.table(0.9, digits=1)
    expected = result.tidy(0.9).drop(columns=["statistic", "df", "p_value"])
    pd.testing.assert_frame_equal(table.to_frame(), expected)
    low, high = expected.loc[0, ["conf_low", "conf_high"]]
    assert "90% interval" in repr(table)
    assert f"{low:.1f} to {high:.1f}" in repr(table)
    assert f"{expected.design_effect[0]:.2f}" in repr(table)


def test_a_result_prints_its_table(design):
    result = sg.mean("y", design, by="group")
    assert repr(result.table()).removeprefix("Mean of y, by group\n") in repr(result)


def test_odds_ratios_of_a_two_by_two_table():
    data = pd.DataFrame({"x": ["no"] * 40 + ["yes"] * 40, "y": [0, 0, 0, 1] * 10 + [0, 1] * 20})
    model = sg.glm("y ~ x", data, family="binomial")
    table = model.table(exponentiate=True)
    assert table.to_frame().term.tolist() == ["x[T.no]", "x[T.yes]"]
    np.testing.assert_allclose(table.to_frame().estimate, [1, 3])
    assert "| x: no | 1 |  |  |  |" in table.to_markdown()
    assert "| x: no | reference |  |  |  |" in model.to_markdown()
    for form in (repr(table), table.to_html(), table.to_markdown(), table.to_latex()):
        assert "odds ratio" in form


def test_thresholds_are_no_ratios_and_each_category_has_its_reference(design):
    ordinal = sg.glm("cut(y, [-9, 2, 3, 9]) ~ sex", design, family="ordinal")
    terms = ["sex[T.female]", "sex[T.male]"]
    assert ordinal.table(exponentiate=True).to_frame().term.tolist() == terms
    frame = sg.glm("level ~ sex", design, family="multinomial").table(exponentiate=True).to_frame()
    assert frame.term.tolist() == terms * 2
    assert frame.category.tolist() == ["low", "low", "mid", "mid"]


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
@pytest.mark.parametrize(
    ("right", "references"),
    [
        ("relevel(level, 'mid')", ["relevel(level, 'mid')[T.mid]"]),
        ("0 + level + sex", ["sex[T.female]"]),
        ("C(level, Sum)", []),
        ("I(level == 'mid') + level", []),
    ],
)
def test_reference_rows_are_only_for_levels_that_the_others_differ_from(design, right, references):
    model = sg.glm(f"y ~ {right}", design)
    frame = model.table().to_frame()
    assert [term for term in frame.term if term not in set(model.tidy().term)] == references


def decomposed(design, outcome="binary"):
    return sg.decompose_mean(f"{outcome} ~ x", design, **GROUPS)


def causal(design, **options):
    formula, mediators = "binary ~ group + x", ["x ~ group"]
    return sg.decompose_causal(
        formula, design, **GROUPS, mediators=mediators, family="binomial", **options
    )


def over_time(design, outcome, **options):
    data = design.data.assign(group=design.data.groupby("person").group.transform("first"))
    return sg.decompose_longitudinal(
        f"{outcome} ~ x", data, **GROUPS, time="wave", subject="person", **options
    )


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
@pytest.mark.parametrize(
    ("run", "shares"),
    [
        (lambda d: sg.proportion("binary", d), ["proportion"]),
        (lambda d: sg.proportion("binary", d, by="group").contrast("b", "a"), ["proportion"]),
        (lambda d: sg.kaplan_meier("Surv(positive, binary)", d, times=[1]), ["survival"]),
        (decomposed, PARTS),
        (lambda d: decomposed(d).by_covariate({"all": "x"}), ["explained"]),
        (
            lambda d: over_time(d, "binary", modifier="sex"),
            [*PARTS, "explained_covariates", "explained_modifier"],
        ),
        (
            lambda d: sg.decompose_survival("Surv(positive, binary) ~ x", d, **GROUPS, times=1),
            PARTS,
        ),
        (causal, [*PARTS, "natural", "counterfactual"]),
        (lambda d: causal(d, contrast="ratio"), ["reference", "natural", "counterfactual"]),
    ],
)
def test_percent_multiplies_the_shares_and_nothing_else(design, run, shares):
    result = run(design)
    tidy = result.tidy()
    assert tidy.term.isin(shares).any()
    expected = tidy[NUMBERS].mul(np.where(tidy.term.isin(shares), 100, 1), axis=0)
    pd.testing.assert_frame_equal(result.table(percent=True).to_frame()[NUMBERS], expected)


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
@pytest.mark.parametrize(
    ("run", "options"),
    [
        (lambda d: sg.mean("binary", d), {"percent": True}),
        (lambda d: decomposed(d, "y"), {"percent": True}),
        (lambda d: over_time(d, "y"), {"percent": True}),
        (
            lambda d: sg.proportion("binary", d, by="group").contrast("b", "a", ratio=True),
            {"percent": True},
        ),
        (
            lambda d: sg.glm("count ~ x", d, family="poisson"),
            {"percent": True, "exponentiate": True},
        ),
        (decomposed, {"exponentiate": True}),
        (lambda d: sg.glm("y ~ x", d), {"exponentiate": True}),
        (lambda d: sg.glm("binary ~ 0 + sex", d, family="binomial"), {"exponentiate": True}),
        (lambda d: sg.proportion("binary", d), {"percent": "no"}),
        *((lambda d: sg.mean("y", d), {"digits": bad}) for bad in (-1, 1.5, True, "2", 99)),
        (lambda d: sg.mean("y", d), {"confidence": 95}),
    ],
)
def test_an_option_that_does_not_apply_is_refused(design, run, options):
    result = run(design)
    with pytest.raises(sg.SvygapError, match=next(iter(options))):
        result.table(**options)


def test_users_text_stays_text_in_every_part_of_a_table():
    text = "<b>&_|"
    values = pd.DataFrame({text: [text]})
    number = TableColumn(text, "plain", values, span=text)
    table = Table(text, (*label_columns(values), number), (text,))
    assert table.to_html().count("&lt;b&gt;&amp;_|") == 7
    assert table.to_markdown().count(r"\<b\>\&\_\|") == 7
    assert table.to_latex().count(r"\textless{}b\textgreater{}\&\_\textbar{}") == 7


def test_a_spanning_header_covers_its_columns():
    frame = pd.DataFrame({"key": ["a"], "first": [1], "second": [2]})
    numbers = (
        TableColumn(name, "number", frame[[name]], span="both") for name in frame.columns[1:]
    )
    table = Table("", (*label_columns(frame[["key"]]), *numbers))
    assert repr(table).splitlines()[:2] == ["     ---- both ---", "key  first  second"]
    assert '<th colspan="2" style="text-align:center">both</th>' in table.to_html()
    assert "| key | both: first | both: second |" in table.to_markdown()
    assert "\\multicolumn{2}{c}{both} \\\\\n\\cmidrule(lr){2-3}" in table.to_latex()


def test_latex_in_parts_keeps_every_number_beside_its_key():
    frame = pd.DataFrame({"key": ["row"], **{f"c{at}": [1_000_000 + at] for at in range(30)}})
    latex = Table.from_frame("Wide", frame, keys=1).to_latex()
    assert latex.count("row & ") == latex.count(r"\begin{table}") > 1
    assert all(latex.count(f"{1_000_000 + at:,}") == 1 for at in range(30))


def test_a_contrast_of_rates_keeps_their_scale(design):
    rates = sg.survey_rates("binary", design, group="sex", scale=1000)
    female, male = rates.table().to_frame().estimate
    table = rates.contrast("male", "female").table()
    assert table.to_frame().estimate[0] == pytest.approx(male - female)
    assert "per 1,000" in repr(table)
    ratio = rates.contrast("male", "female", ratio=True).table().to_frame().estimate[0]
    assert ratio == pytest.approx(male / female)


def test_footnotes_say_whom_a_table_describes_and_what_was_warned_of(design):
    standard = sg.Standard.us2000("age")
    table = sg.proportion("binary", design.subset("x > -1"), standardize=standard).table()
    assert "standard population" in repr(table)
    assert "Population: x over −1." in table.footnotes
    model = sg.decompose_mean("y ~ x", design, **GROUPS).model
    assert "fitted to group a alone" in repr(model.table())
    with pytest.warns(sg.SvygapWarning, match="Separation"):
        fit = sg.glm("binary ~ I(binary * (x > 1))", design, family="binomial")
    assert "Separation" in repr(fit.table(exponentiate=True))


@pytest.mark.parametrize(
    ("terms", "caution"), [("C(level, Sum)", "average of all levels"), ("ns(age, 2)", "one by one")]
)
def test_ratios_that_compare_no_two_levels_say_so(design, terms, caution):
    for formula, says in ((f"binary ~ {terms}", True), ("binary ~ level + age", False)):
        table = sg.glm(formula, design, family="binomial").table(exponentiate=True)
        assert (caution in " ".join(table.footnotes)) == says


def test_the_odds_ratio_between_two_other_categories(design):
    fit = sg.glm("grade ~ sex", design, family="multinomial")
    assert "against the category 0" in " ".join(fit.table(exponentiate=True).footnotes)
    weights = design.data.pivot_table("weight", "sex", "grade", "sum")
    odds = weights[2] / weights[1]
    found = fit.contrast(2, 1).table(exponentiate=True).to_frame().estimate[1]
    assert found == pytest.approx(odds["male"] / odds["female"])
    assert "ratio of coefficients" in repr(fit.contrast(2, 1, ratio=True).table())


def test_greek_letters_in_latex(design):
    table = sg.mean("y", design.assign(g="where(binary, 'β ≠ λ', 'b')"), by="g").table()
    assert r"$\beta$" in table.to_latex()
    assert table.to_latex().isascii()


@pytest.mark.parametrize(
    ("terms", "is_crossed", "is_nested"),
    [
        ("race * high_bp", True, False),
        ("race + race:high_bp", False, True),
        ("race:high_bp", False, True),
        ("race * high_bp + region + region:zinc", True, True),
    ],
)
def test_only_a_product_with_its_lower_terms_is_called_a_ratio_of_ratios(
    terms, is_crossed, is_nested
):
    fit = sg.glm(f"diabetes ~ {terms}", sg.datasets.load("nhanes2"), family="binomial")
    guide = fit.table(exponentiate=True).footnotes[0]
    assert ("ratio of such ratios" in guide) == is_crossed
    assert ("measures no interaction" in guide) == is_nested


def test_the_table_of_a_survival_gap_gives_its_scale_and_direction():
    gap = sg.decompose_survival(
        "Surv(months, died) ~ age",
        sg.datasets.load("nhefs"),
        group="sex",
        reference="female",
        times=120,
    )
    footnotes = " ".join(gap.table().footnotes)
    assert "risk of the event" in footnotes
    assert "The gap is male minus female" in footnotes


def test_a_summary_shows_the_numbers_that_its_row_has():
    none = np.nan
    values = pd.DataFrame(
        [
            [1200, none, none, none, none],
            [30, 2.51, none, none, none],
            [none, 46.21, 0.44, none, none],
            [none, 27.0, none, 23.8, 31.5],
        ]
    )
    names = TableColumn("", "label", pd.DataFrame({"row": ["all", "some", "mean", "median"]}))
    column = TableColumn("a", "summary", values, 1, marks={1: "†"})
    assert column.cells() == ["1,200", "30 (2.5)†", "46.2 (0.4)", "27.0 (23.8 to 31.5)"]
    table = Table("", (names, column), indented=frozenset({1}))
    assert "\n  some " in repr(table) and "\nmean " in repr(table)
    assert "| &emsp;some |" in table.to_markdown() and ">\N{EM SPACE}some<" in table.to_html()
    assert "\\quad some &" in table.to_latex()
