import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import svygap as sg
from tests.support import assert_same, design_of, row

GROUPS = {"group": "group", "reference": "a"}
TERMS = [
    "reference",
    "observed",
    "expected",
    "total",
    "explained",
    "unexplained",
    "percent_explained",
]


def cells(*counts):
    """Rows from (group, x, people, events)."""
    rows = [(g, x, int(i < events)) for g, x, people, events in counts for i in range(people)]
    return pd.DataFrame(rows, columns=["group", "x", "y"])


# The reference risks are 0.1 and 0.2. A fifth of "a" and half of "b" have the higher one.
GUIDE = cells(("a", 0, 800, 80), ("a", 1, 200, 40), ("b", 0, 500, 70), ("b", 1, 500, 110))


@pytest.mark.parametrize("family", ["binomial", "gaussian", "poisson"])
def test_twelve_eighteen_and_fifteen_percent_are_half_explained(family):
    table = sg.decompose_mean("y ~ x", GUIDE, family=family, **GROUPS).tidy()
    assert table.term.tolist() == TERMS
    assert_allclose(table.estimate, [0.12, 0.18, 0.15, 0.06, 0.03, 0.03, 50], rtol=1e-10)


@pytest.mark.filterwarnings("ignore:With only")
def test_standard_errors_by_hand():
    """Two PSUs, so each standard error is the difference between their totals of w·z.

    In "a" the cell means are 2 and 6, and each row is 1 or 2 from its own, downward in PSU 1. "b"
    has a quarter of its weight at x = 0, so expected = 5, and that row alone is in PSU 1. There,
    Σ w·z is (−3 + 0)/4 for reference and (4 − 7)/4 for observed. For expected it is (2 − 5)/4 from
    "b", and ¼(−1)/2 + ¾(−2)/2 from the model.
    """
    data = pd.DataFrame(
        [
            *[("a", 0, 1, 1, 1), ("a", 0, 3, 1, 2), ("a", 1, 4, 1, 1), ("a", 1, 8, 1, 2)],
            *[("b", 0, 4, 1, 1), ("b", 1, 8, 3, 2)],
        ],
        columns=["group", "x", "y", "weight", "psu"],
    )
    gap = sg.decompose_mean("y ~ x", sg.SurveyDesign(data, weights="weight", psu="psu"), **GROUPS)
    assert_allclose(gap.tidy().estimate, [4, 7, 5, 3, 1, 2, 100 / 3])
    assert_allclose(gap.tidy().std_error[:6], [1.5, 1.5, 3.25, 0, 1.75, 1.75], atol=1e-12)


def test_groups_can_be_chosen_and_do_not_affect_each_other(design):
    every = sg.decompose_mean("y ~ x + level", design, **GROUPS).tidy()
    chosen = sg.decompose_mean("y ~ x + level", design, compare=["c"], **GROUPS).tidy()
    assert every.group.unique().tolist() == ["b", "c"]
    assert_allclose(every[7:].std_error, chosen.std_error)


def test_the_model_is_the_reference_groups_regression(design):
    gap = sg.decompose_mean("binary ~ x + level", design, family="binomial", **GROUPS)
    assert_same(
        gap.model, sg.glm("binary ~ x + level", design.subset("group == 'a'"), family="binomial")
    )


def test_missing_rows_leave_once_and_are_counted(data):
    data.loc[:49, "x"] = np.nan
    data.loc[700:, "group"] = None
    gap = sg.decompose_mean("y ~ x", design_of(data), **GROUPS)
    assert_same(
        gap, sg.decompose_mean("y ~ x", design_of(data).subset(data.notna().all(axis=1)), **GROUPS)
    )
    assert gap._about.counts.iloc[:, 1:].sum().tolist() == [650, 50, 0]
    assert "x 50" in gap.notes[0]
    assert "50 rows without a value of 'group'" in gap.notes[1]


def test_the_joint_test_and_contrasts(design):
    gap = sg.decompose_mean("y ~ x", design, **GROUPS)
    at = gap.tidy().term.eq("unexplained").to_numpy()
    parts, covariance = gap.tidy().estimate[at].to_numpy(), gap.vcov().to_numpy()[np.ix_(at, at)]
    assert_allclose(
        gap.test().statistic, 12 / (13 * 2) * parts @ np.linalg.solve(covariance, parts)
    )
    assert_allclose(gap.test("total", group="b").p_value, row(gap, "total", group="b").p_value)
    assert "F(2, 12)" in repr(gap)
    assert "each of b, c minus a" in repr(gap)
    between = row(gap.contrast("b", "c"), "unexplained", group="b - c")
    assert_allclose(
        [between.estimate, between.std_error**2], [parts @ [1, -1], [1, -1] @ covariance @ [1, -1]]
    )


def test_a_gap_that_may_be_zero_has_no_confident_percentage(design):
    gap = sg.decompose_mean("y ~ x", design, group="sex", reference="male")
    assert row(gap, "percent_explained")[["conf_low", "conf_high"]].tolist() == [-np.inf, np.inf]
    assert "may be zero" in gap.notes[0]
    assert "unbounded" in repr(gap)
    assert "no percentage" in " ".join(gap._finding())


@pytest.mark.parametrize("family", ["multinomial", "ordinal"])
def test_two_categories_are_the_logistic_model(design, family):
    ours = sg.decompose_mean("binary ~ x + level", design, family=family, **GROUPS)
    logistic = sg.decompose_mean("binary ~ x + level", design, family="binomial", **GROUPS)
    for first, second in ((ours, logistic), (ours.by_covariate(), logistic.by_covariate())):
        columns = ["estimate", "std_error"]
        assert_allclose(
            first.tidy().query("category == 1")[columns], second.tidy()[columns], rtol=1e-8
        )
    assert_allclose(ours.test().statistic, logistic.test().statistic)


@pytest.mark.parametrize("vary", [lambda d: d, lambda d: d.jackknife()])
def test_categories_sum_to_one_and_are_tested_once(design, vary):
    gap = sg.decompose_mean("grade ~ x", vary(design), family="multinomial", **GROUPS)
    assert_allclose(gap.tidy().query("term == 'expected'").groupby("group").estimate.sum(), 1)
    assert gap.test().df_numerator == 4


@pytest.mark.filterwarnings("ignore:With only")
@pytest.mark.filterwarnings("ignore:.*such events")
def test_too_many_quantities_to_test(design):
    gap = sg.decompose_mean(
        "grade ~ x", design.subset("stratum in [1, 2, 3]"), family="ordinal", **GROUPS
    )
    with pytest.raises(sg.SvygapError, match="3 degrees of freedom"):
        gap.test()
    assert "Cannot test" in repr(gap)


def test_a_column_that_is_redundant_everywhere_only_warns(design):
    with pytest.warns(sg.SvygapWarning, match="No prediction changes"):
        gap = sg.decompose_mean("y ~ x + months + age", design.assign(months="age * 12"), **GROUPS)
    assert_same(gap, sg.decompose_mean("y ~ x + age", design, **GROUPS))
    assert gap.by_covariate().tidy().covariate.unique().tolist() == ["x", "months + age"]


@pytest.mark.filterwarnings("ignore:.*such events")
def test_a_separated_reference_model_still_predicts_its_limit():
    data = cells(("a", 0, 50, 0), ("a", 1, 50, 20), ("b", 0, 25, 5), ("b", 1, 75, 45))
    with pytest.warns(sg.SvygapWarning, match="no standard error for 'Intercept'"):
        linear = sg.decompose_mean("y ~ x", sg.SurveyDesign(data).jackknife(), **GROUPS)
    with pytest.warns(sg.SvygapWarning, match="Separation"):
        gap = sg.decompose_mean(
            "y ~ x", sg.SurveyDesign(data).jackknife(), family="binomial", **GROUPS
        )
    assert_same(gap, linear, rtol=1e-7)


def test_impossible_predictions_warn(data):
    data.loc[data.group == "b", "x"] += 30
    with pytest.warns(sg.SvygapWarning, match="impossible mean"):
        sg.decompose_mean("positive ~ x", data, family="gamma", **GROUPS)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"group": "grop"}, "Did you mean 'group'"),
        ("y ~ x", {"reference": "A"}, "Did you mean 'a'"),
        ("y ~ x", {"compare": "z"}, "equal to 'z'"),
        ("y ~ x", {"compare": ["a", "b"]}, "must all differ"),
        ("y ~ x", {"compare": []}, "no group to compare"),
        ("y ~ x", {"reference": ["a"]}, "one label"),
        ("y ~ x + C(group)", {}, "is in the formula"),
        ("y ~ only_a", {}, "No row of the group 'b'"),
        ("y ~ place", {}, "level 'abroad' of 'place' occurs in the group 'c'"),
        ("y ~ C(not_a)", {}, "level 1 of 'not_a'"),
        ("y ~ x + not_a", {}, "term 'not_a' varies"),
        ("y ~ x + like_x", {}, "term 'like_x' varies"),
        ("place ~ x", {"family": "multinomial"}, "never 'abroad' in the reference group"),
    ],
)
def test_bad_decompositions(design, formula, options, message):
    design = design.assign(
        only_a="where(group == 'a', x, nan)",
        place="where(group == 'c' and age > 70, 'abroad', level)",
        not_a="(group != 'a') * 1",
        like_x="x + not_a / 1000",
    )
    with pytest.raises(sg.SvygapError, match=message):
        sg.decompose_mean(formula, design, **{**GROUPS, **options})


def test_overlap_by_hand():
    data = pd.DataFrame(
        {
            "group": list("aaaabbbb") * 4,
            "x": [0, 2, 0, 2, 1, 1, 1, 5] * 4,
            "kind": list("ppqqpqqq") * 4,
            "y": np.arange(32) % 5,
        }
    )
    gap = sg.decompose_mean("y ~ x + kind", data, **GROUPS)
    table = gap.overlap().set_index("covariate").drop(columns="group")
    assert_allclose(table.loc["x"], [1, 2, 1 / np.sqrt((1 + 3) / 2), 0.25])
    assert_allclose(table.loc["kind: q"].iloc[:2], [0.5, 0.75])
    assert table.share_outside["(any)"] == 0.25
    assert any("25% of 'b' lie outside" in note for note in gap.notes)


def test_naive_tests():
    gap = sg.decompose_mean("y ~ x", GUIDE, family="binomial", **GROUPS)
    normal, exact = gap.naive_test().iloc[0], gap.naive_test("exact").iloc[0]
    assert_allclose(normal.statistic, 0.03 / np.sqrt(0.15 * 0.85 / 1000))
    assert_allclose(exact.p_value, stats.binomtest(180, 1000, 0.15).pvalue)
    assert (normal.test, exact.test) == ("naive normal", "naive exact binomial")
    assert normal.p_value < gap.test().p_value

    continuous = sg.decompose_mean("I(3 * y) ~ x", GUIDE, **GROUPS)
    assert_allclose(
        continuous.naive_test().statistic, stats.ttest_1samp(GUIDE.y[1000:], 0.15).statistic
    )
    with pytest.raises(sg.SvygapError, match="0/1 outcome"):
        continuous.naive_test("exact")
