"""`table_one`, `crosstab`, and totals of factors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import svygap as sg
from tests.support import design_of, row, survey_data

DATA = survey_data()
DESIGN = design_of(DATA)
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "df"]


def cells(result):
    """The printed rows of Table 1, each by its first cell."""
    return {first: rest for first, *rest in result.table().rounded().rows}


def imputations(data):
    generator, gone = np.random.default_rng(3), np.arange(len(data)) % 4 == 0
    for _ in range(5):
        drawn = {n: generator.choice(data[n][~gone], len(data)) for n in ("y", "binary")}
        yield design_of(data.assign(**{n: data[n].mask(gone, new) for n, new in drawn.items()}))


@pytest.mark.parametrize("design", [DESIGN, DESIGN.subset("age > 30").brr(fay=0.3)])
def test_each_variable_is_its_own_analysis_of_its_own_rows(design):
    design = design.assign(y="where(age > 70, nan, y)", x="where(age < 40, nan, x)")
    result = sg.table_one(["level", "y", "x: median"], design, by="group")
    tidy = result.tidy()
    for name, analysis in {"level": sg.proportion, "y": sg.mean, "x": sg.quantile}.items():
        own = tidy[(tidy.variable == name) & ~tidy.term.str.contains("quartile")]
        alone = pd.concat([analysis(name, design, by=by).tidy() for by in (None, "group")])
        assert_allclose(own[NUMBERS], alone[NUMBERS], rtol=1e-9)
    assert row(tidy, "mean", group="b").missing == len(design.data.query("age > 70 & group == 'b'"))
    equal = sg.mean("y", design, by="group").test_equal("group")
    assert result.tests().p_value[1] == pytest.approx(equal.p_value)
    assert result.test_equal("group", "mean").p_value == pytest.approx(equal.p_value)
    assert result.tests().p_value[0] == pytest.approx(
        sg.crosstab("level", "group", design).test().p_value
    )


@pytest.mark.filterwarnings("ignore:With only")
def test_groups_in_separate_strata_have_the_test_of_equality_of_their_means():
    design = DESIGN.assign(cycle="stratum // 6")
    result, means = sg.table_one("y", design, by="cycle"), sg.mean("y", design, by="cycle")
    assert result.tests().df_denominator[0] > means.tidy().df.max()
    assert_allclose(result.tests().p_value[0], means.test_equal("cycle").p_value)
    assert_allclose(result.trend("cycle").tidy()[NUMBERS], means.trend("cycle").tidy()[NUMBERS])


@pytest.mark.filterwarnings("ignore:With only")
def test_a_table_worked_by_hand():
    data = pd.DataFrame(
        {
            "g": list("aaaabbbb"),
            "w": [1, 1, 1, 5, 2, 2, 2, 2],
            "size": pd.Categorical([*"SSLLLLL", None], list("SML"), ordered=True),
            "ok": [True, False] * 4,
            "v": [10.0, 20, 30, 40] * 2,
        }
    )
    design = sg.SurveyDesign(data, weights="w").label(size="Size")
    result = sg.table_one({"size": "percent", "ok": "percent", "v": "mean_sd"}, design, by="g")
    shown = {label: own[:3] for label, own in cells(result).items()}
    assert list(shown.items()) == [
        ("Sample size, n", ["8", "4", "4"]),
        ("Size, n (%)", ["", "", ""]),
        ("S", ["2 (14.3)†", "2 (25.0)†", "0 (0.0)†"]),
        ("L", ["5 (85.7)†", "2 (75.0)†", "3 (100.0)†"]),
        ("Missing, n", ["1", "0", "1"]),
        ("ok, n (%)", ["4 (37.5)†", "2 (25.0)†", "2 (50.0)†"]),
        ("v, mean (SD)", ["28.8 (12.5)", "32.5 (12.6)", "25.0 (12.9)"]),
    ]
    assert result.table().footnotes[2].startswith("† Unreliable")


def test_a_level_or_a_variable_that_a_group_lacks():
    data = DATA.assign(
        level=DATA.level.mask((DATA.group == "c") & (DATA.level == "low"), "mid"),
        y=DATA.y.where(DATA.group != "b"),
        x=DATA.x.where(DATA.group == "a"),
        flat=DATA.positive.where(DATA.group != "a", 0.1),
        same="yes",
    )
    with pytest.warns(sg.SvygapWarning, match="only|no standard error"):
        result = sg.table_one(
            ["level", "y", "x", "flat: mean_sd", "same"], design_of(data), by="group"
        )
    shown, tests = cells(result), result.tests()
    assert shown["low"][3] == "0 (0.0)‡" and shown["y, mean (SE)"][2] == "-"
    assert float(shown["flat, mean (SD)"][1].split("(")[1][:-1]) == 0
    assert tests.p_value.notna().tolist() == [True, True, False, False, False]
    assert tests.df_numerator[1] == 1
    assert tests.reason[2:].tolist() == [
        *("only one group has it", "it does not vary within some group", "it has a single value")
    ]
    assert "There is no test of x: only one group has it." in result.table().footnotes


def test_too_few_degrees_of_freedom_cost_the_test_and_not_the_table():
    with pytest.warns(sg.SvygapWarning, match="With only") as raised:
        result = sg.table_one(["y", "sex"], DESIGN.subset("stratum == 1"), by="group")
    assert len(raised) == 1
    assert result.tests().reason[0] == "some group has too few degrees of freedom"
    assert result.tests().df_denominator[1] == pytest.approx(result.tests().df_numerator[1])


def test_without_groups_and_with_two_keys():
    alone = sg.table_one(["sex", "age: median"], DESIGN)
    assert alone.table().rounded().header == ("Characteristic", "Overall")
    with pytest.raises(sg.SvygapError, match="no groups"):
        alone.tests()
    both = sg.table_one("y", DESIGN.assign(old="age > 50"), by=["sex", "old"])
    assert both.table().rounded().header[2:4] == ("female, No", "female, Yes")
    assert both.tests().df_numerator[0] == 3


def test_expressions_and_bands_are_put_in_words():
    design = DESIGN.label(age="Age")
    shown = list(cells(sg.table_one(["cut(age, [-inf, 40, 60, inf])", "age >= 50"], design)))
    assert shown[2:] == ["under 40", "40 to under 60", "60 or more", "Age ≥ 50, n (%)"]
    assert shown[1].startswith("Age")


def test_codes_are_not_silently_averaged():
    with pytest.warns(sg.SvygapWarning, match="grade: percent"):
        sg.table_one("grade", DESIGN)
    assert sg.table_one("grade: percent", DESIGN).tidy().category.tolist() == [0, 1, 2]
    assert sg.table_one("grade: mean", DESIGN).tidy().term.tolist() == ["mean"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sg.table_one("y: percent", DESIGN), "'y' has 750 different values.*cut"),
        (lambda: sg.table_one("sex", DESIGN, by="y"), "'y' has 750 different values"),
        (lambda: sg.crosstab("sex", "y", DESIGN), "'y' has 750 different values"),
        (lambda: sg.total("factor(y)", DESIGN), "750 different values"),
        (lambda: sg.table_one("y: medain", DESIGN), "summary of 'y' must be one of"),
        (lambda: sg.table_one("sex: mean", DESIGN), "must be numeric"),
        (lambda: sg.table_one(["y", "y: mean_sd"], DESIGN), "twice"),
        (lambda: sg.table_one([], DESIGN), "variables takes"),
        (lambda: sg.table_one("sex", DESIGN, by="sex"), "both a variable and in by"),
        (lambda: sg.table_one("y", DATA.assign(g="Overall"), by="g"), "called 'Overall'"),
        (lambda: sg.table_one("y", DESIGN, by="sex").test(), r"tests\(\) has"),
        (lambda: sg.crosstab("sex", "sex", DESIGN), "both the row and the column"),
        (lambda: sg.crosstab("sex", "count", DESIGN), "its own column 'count'"),
        (lambda: sg.crosstab("sex", "level", DESIGN, percent="rows"), "percent must be"),
        (lambda: sg.crosstab("sex", "age > 0", DESIGN).test(), "single value"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sg.SvygapError, match=message):
        call()


@pytest.mark.parametrize(
    ("percent", "normalize"), [("row", "index"), ("column", "columns"), ("cell", "all")]
)
def test_the_shares_of_a_crosstab(percent, normalize):
    tidy = sg.crosstab("sex", "level", DESIGN, percent=percent).tidy()
    plain = pd.crosstab(DATA.sex, DATA.level, DATA.weight, aggfunc="sum", normalize=normalize)
    assert_allclose(tidy.estimate, plain.to_numpy().ravel())
    assert list(zip(tidy.sex, tidy.level, strict=True)) == plain.stack().index.tolist()
    assert tidy["count"].tolist() == pd.crosstab(DATA.sex, DATA.level).stack().tolist()


def test_in_a_simple_random_sample_the_test_is_pearsons():
    test, n = sg.crosstab("group", "level", DATA).test(), len(DATA)
    pearson = stats.chi2_contingency(pd.crosstab(DATA.group, DATA.level)).statistic
    assert_allclose(
        [test.chi_square, test.df_numerator, test.statistic],
        [pearson, 4, pearson / 4 * (n - 1) / n],
    )


def test_a_block_of_empty_cells_leaves_a_test():
    data = DATA[(DATA.group == "a") | (DATA.level == "high")]
    test = sg.crosstab("group", "level", data).test()
    assert test.statistic == pytest.approx(test.chi_square / 4, rel=0.05)


def test_a_table_that_calibration_fixes_has_no_test():
    design = DESIGN.assign(cell="2 * binary + (sex == 'male')")
    design = design.poststratify("cell", dict(enumerate([3e5, 4e5, 2e5, 4e5])))
    with pytest.raises(sg.SvygapError, match="fixes the table"):
        sg.crosstab("sex", "binary", design).test()


def test_pooled_tests_allow_for_the_imputation():
    designs = list(imputations(DATA))
    each = [sg.table_one(["binary", "y", "y: median"], own, by="sex") for own in designs]
    pooled = sg.pool(each)
    means = sg.pool(sg.mean("y", own, by="sex") for own in designs)
    assert pooled.tests().p_value[1] == pytest.approx(means.test_equal("sex").p_value)
    assert "averages over 5 imputations" in " ".join(repr(pooled).split())

    # For a 2 × 2 table the design effect is the log odds ratio's, here from Rubin's covariance.
    table = sg.pool(sg.crosstab("sex", "binary", own, percent="cell") for own in designs)
    p, test = table.tidy().estimate.to_numpy(), table.test()
    slope = np.array([1, -1, -1, 1]) / p
    effect = slope @ table.vcov().to_numpy() @ slope / (1 / p).sum() * len(DATA)
    pearson = stats.chi2_contingency(p.reshape(2, 2) * len(DATA), correction=False).statistic
    assert test.statistic == pytest.approx(pearson / effect)
    assert test.df_denominator < DESIGN.df - 2
    assert pooled.tests().p_value[0] == pytest.approx(test.p_value)


def test_totals_of_a_factor_and_of_the_population():
    tidy = sg.total("level", DESIGN, by="sex").tidy()
    low = sg.total("level == 'low'", DESIGN, by="sex").tidy()
    shown = [*NUMBERS, "n", "design_effect"]
    assert_allclose(tidy.query("category == 'low'")[shown], low[shown])
    everybody = sg.total("1", DESIGN, by="sex").tidy()
    assert_allclose(everybody[NUMBERS], sg.total("age > 0", DESIGN, by="sex").tidy()[NUMBERS])
    assert sg.total("factor(grade)", DESIGN).tidy().category.tolist() == [0, 1, 2]


def test_a_categorical_column_of_numbers_is_still_added_up():
    design = design_of(DATA.astype({"grade": "category"})).assign(o="ordered(grade, [0, 1, 2])")
    for name in "grade", "o":
        with pytest.warns(sg.SvygapWarning, match=rf'factor\({name}\)".*"1 \* {name}"'):
            result = sg.total(name, design)
        for own in result, sg.total(f"1 * {name}", design):
            assert own.tidy().estimate.tolist() == pytest.approx([DATA.grade @ DATA.weight])


@pytest.mark.parametrize("made", ["factor(grade)", "relevel(grade, 0)"])
def test_an_assigned_factor_is_counted_as_its_expression_is(made):
    design = DESIGN.assign(codes=made).assign(copied="codes")
    for name in made, "codes", "copied":
        assert_allclose(sg.total(name, design).tidy().estimate, DATA.groupby("grade").weight.sum())
    with pytest.raises(sg.SvygapError, match='such as "y >= 30"'):
        sg.total("factor(y)", DESIGN)


@pytest.mark.parametrize(
    ("percent", "key"), [("row", "sex"), ("column", "level"), ("cell", "sex"), ("cell", "level")]
)
def test_equal_shares_are_not_taken_for_independence(percent, key):
    table = sg.crosstab("level", "sex", DESIGN, percent=percent)
    with pytest.warns(sg.SvygapWarning, match=r"equally common.*Rao-Scott test, test\(\)"):
        assert table.test_equal(key).notes[-1].code == "not_association"
    if percent != "cell":
        assert not table.test_equal("level" if key == "sex" else "sex").notes


def with_rare_category():
    """Three imputations: the first lacks "new" and the second "odd"."""
    for rare in {5: "odd"}, {40: "new"}, {5: "new", 300: "odd"}:
        yield design_of(DATA.assign(level=pd.Series(rare).reindex(DATA.index).fillna(DATA.level)))


@pytest.mark.filterwarnings("ignore:There is no standard error", "ignore:.*is never")
@pytest.mark.parametrize("variance", [lambda d: d, lambda d: d.brr(fay=0.3)])
def test_a_category_that_an_imputation_lacks_has_the_share_0_there(variance):
    designs = [variance(design) for design in with_rare_category()]
    shown = [*NUMBERS, "n"]

    def pooled(analysis, *arguments, **options):
        return sg.pool(analysis(*arguments, design, **options) for design in designs)

    first = sg.pool(sg.table_one(["level", "y: median"], each, by="sex") for each in designs)
    across = pooled(sg.crosstab, "sex", "level")
    down = pooled(sg.crosstab, "level", "sex", percent="column")
    shares, totals = (pooled(f, "level", by="sex").tidy() for f in (sg.proportion, sg.total))
    for rare in "new", "odd", "low":
        expected = pooled(sg.proportion, f"level == '{rare}'", by="sex").tidy()[shown]
        for found in (
            first.tidy().query(f"category == '{rare}' and sex != 'Overall'"),
            *(table.tidy().query(f"level == '{rare}'") for table in (across, down)),
            shares.query(f"category == '{rare}'"),
        ):
            assert_allclose(found[shown], expected)
        expected = pooled(sg.total, f"level == '{rare}'", by="sex").tidy()[shown]
        assert_allclose(totals.query(f"category == '{rare}'")[shown], expected)
    assert row(first, "proportion", category="odd", sex="Overall")["count"] == pytest.approx(2 / 3)
    assert {"new", "odd"} <= {label.strip() for label in cells(first)}

    whole = pooled(sg.crosstab, "sex", "level", percent="cell")
    p = whole.tidy().estimate.to_numpy().reshape(2, 5)
    pearson = stats.chi2_contingency(p * len(DATA), correction=False).statistic
    assert whole.test().chi_square == pytest.approx(pearson)
    found = [first.tests().p_value[0], across.test().p_value, down.test().p_value]
    assert_allclose(found, whole.test().p_value)


def test_a_yes_that_an_imputation_lacks_is_pooled():
    designs = [design_of(DATA.assign(yes=DATA.index.isin(own))) for own in ([], [5, 300], [40])]
    table = sg.pool(sg.table_one("yes", design, by="sex") for design in designs)
    expected = sg.pool(sg.crosstab("sex", "yes", design) for design in designs).test()
    assert table.tests().p_value[0] == pytest.approx(expected.p_value)


@pytest.mark.filterwarnings("ignore:There are no degrees", "ignore:.*is never")
def test_shares_of_a_group_that_an_imputation_lacks_are_refused():
    with pytest.raises(sg.SvygapError, match=r"only some have .*level 'odd'.*recode"):
        sg.pool(sg.crosstab("level", "sex", design) for design in with_rare_category())
    merged = "recode(level, {'high': 'high', 'low': 'low', 'mid': 'c', 'new': 'c', 'odd': 'c'})"
    table = sg.pool(sg.crosstab(merged, "sex", design) for design in with_rare_category())
    assert table.tidy().std_error.notna().all()
