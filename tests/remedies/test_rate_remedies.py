"""Each remedy in a message on rates or standards is carried out, and gives the right number."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svygap as sg
from svygap.solvers.rates import trend
from tests.remedies.support import said
from tests.support import design_of, row
from tests.wonder_support import export, steady


def fit(table, **options):
    given = {"count": "y", "population": "n", "time": "t", "draws": 400, "seed": 1} | options
    return sg.fit_rates(table, **given)


def counts(**changed):
    """A rate of 1% in three periods."""
    return pd.DataFrame({"t": [1, 2, 3], "y": 10_000.0, "n": 1e6} | changed)


def series(**rates):
    """One period; each name is an area and a group, or a group and an age band."""
    rows = [(*name.split("_"), 1, rate * 1e6, 1e6) for name, rate in rates.items()]
    return pd.DataFrame(rows, columns=["first", "second", "t", "y", "n"]).round()


def assert_estimates(result, right, rtol=0.01):
    np.testing.assert_allclose(result.tidy()["estimate"], right, rtol=rtol)


def mean_of(rows, name):
    return np.average(rows[name], weights=rows["weight"])


# Tables of counts

TWICE = pd.concat([counts(g="a"), counts(g="b")], ignore_index=True)
HALVES = TWICE.assign(y=5000.0)
PHASES = ["before", "during", "after"]


@pytest.mark.parametrize(
    ("table", "options", "advice", "mended", "new_options"),
    [
        (counts(), {"time": None}, "even if there is only one", counts()[:1], {}),
        (counts(t=[1, 2, None]), {}, "leave them out", counts()[:2], {}),
        (counts(y=0.01), {}, "Give counts and not rates", counts(), {}),
        (TWICE.assign(n=[1e6] * 3 + [0] * 3), {"group": "g"}, "leave out that", TWICE[:3], {}),
        (
            counts(n=1e6 + 0.5),
            {"family": "binomial"},
            "family='poisson'",
            None,
            {"family": "poisson"},
        ),
        (counts(n=1000), {}, "not in thousands", counts(), {}),
        (counts(y=1e6, n=1e4), {}, "not swapped", None, {"count": "n", "population": "y"}),
        (TWICE, {}, "as group=", None, {"group": "g"}),
        (TWICE, {}, "different people", TWICE.groupby("t", as_index=False).sum(), {}),
        (HALVES, {}, "same people", HALVES.groupby(["t", "n"], as_index=False).sum(), {}),
        (TWICE[:5], {"group": "g"}, "those that all share", TWICE.query("t < 3"), {"group": "g"}),
        (
            TWICE,
            {"group": ["g", "n"]},
            "combine several",
            TWICE.assign(k=TWICE.g + "n"),
            {"group": "k"},
        ),
        (TWICE.assign(y=[1e4] * 3 + [None] * 3), {"group": "g"}, "Leave it out", TWICE[:3], {}),
        (counts(t=["1", "01", "2"]), {}, "Recode it", counts(), {}),
        (
            counts(t=PHASES),
            {},
            "ordered categorical",
            counts(t=pd.Categorical(PHASES, PHASES, True)),
            {},
        ),
        (counts(t=PHASES), {}, "start with the year", counts(t=["2019 a", "2020 b", "2021 c"]), {}),
        (
            counts(),
            {"zeros_shown": True},
            "only with suppressed_below=",
            None,
            {"suppressed_below": 5},
        ),
        (counts(y=1e4), {"count": "yy"}, "Did you mean 'y'", None, {}),
    ],
    ids=range(18),
)
def test_tables(table, options, advice, mended, new_options):
    assert advice in said(fit, table, **options)
    assert_estimates(fit(table if mended is None else mended, **new_options), 0.01)


def test_a_row_that_was_absent():
    assert "a missing count" in said(fit, TWICE.drop(4), group="g")
    with pytest.warns(sg.SvygapWarning, match="taken as unobserved"):
        rates = fit(TWICE.assign(y=TWICE["y"].mask(TWICE.index == 4)), group="g")
    assert_estimates(rates, 0.01, rtol=0.05)


def test_suppressed_counts():
    table = counts(y=[np.nan] * 3, n=1000, **{"Deaths Flag": "Suppressed"})
    assert "give suppressed_below=" in said(fit, table)
    assert "threshold as suppressed_below=" in said(fit, table.assign(y=[12, None, None]))
    assert "Check suppressed_below=" in said(fit, table.assign(y=12), suppressed_below=16)
    message = said(fit, table, suppressed_below=10, suppressed="Deaths Flag")
    options = {"suppressed_below": 10, "suppressed": re.search(r'"(.*)"', message)[1]}
    assert "Set those counts to missing" in said(fit, table.assign(y=0), **options)
    # For one period the posterior is a one-dimensional integral.
    eta = np.linspace(-30, 0, 3001)
    density = stats.norm.pdf(eta, -6, 5) * stats.poisson.cdf(9, 1000 * np.exp(eta))
    right = np.average(np.exp(eta), weights=density)
    assert_estimates(fit(table[:1], **options, draws=8000), right, rtol=0.06)


@pytest.mark.filterwarnings("ignore:.*taken as unobserved")
def test_priors_that_are_too_wide():
    table = counts(y=[1e4, np.nan, np.nan])
    assert "leave out the periods at the ends" in said_error(table, prior_step_sd=1000)
    assert_estimates(fit(table[:1], prior_step_sd=1000), 0.01)
    assert_estimates(fit(table, prior_step_sd=0.01), 0.01)


def said_error(table, **options):
    with pytest.raises(sg.SvygapError) as caught:
        fit(table, **options)
    return str(caught.value)


def test_more_draws(monkeypatch):
    monkeypatch.setattr(trend, "_MOST_BATCHES", 1)
    monkeypatch.setattr(trend, "_SHARES", np.array([0.02, 0.01, 0.01, 0.96]))
    assert "raise draws=" in said(fit, counts())
    assert_estimates(fit(counts(), draws=60_000), 0.01)
    assert_estimates(fit(counts(t=[1], y=3e4, n=3e6), draws=60_000), 0.01)


@pytest.mark.parametrize("time", ["Year Code", "Year"])
def test_a_partial_year(tmp_path, time):
    table = sg.nchs.read_wonder(export(tmp_path / "a.txt", steady()))
    names = {"count": "Deaths", "population": "Population", "group": "State", "time": time}
    code = re.search(r"table\[.*\]", said(fit, table, **names))[0]
    assert_estimates(fit(eval(code, {"table": table}), **names), [0.01] * 6)


# Measures


def test_areas_that_hold_one_group_each():
    rates = fit(series(x_a=0.01, y_b=0.03), area="first", group="second")
    assert "by_area=False" in said(rates.group_diff, "a")
    assert "by_area=False" in said(rates.indices)
    ratio = row(rates.group_diff("a", by_area=False), "rate_ratio")
    disparity = row(rates.indices(by_area=False), "index_of_disparity")
    assert [ratio["estimate"], disparity["estimate"]] == pytest.approx([3, 200], rel=0.01)


def test_pooling_areas_without_cases():
    table = series(x_a=0, x_b=0.01, y_a=0.02, y_b=0.01)
    rates = fit(table, area="first", group="second")
    assert "pool areas" in " ".join(rates.group_diff("a").notes)
    pooled = rates.group_diff("a", by_area=False)
    assert row(pooled, "rate_ratio")["estimate"] == pytest.approx(1, rel=0.01)
    assert "pool areas" not in " ".join(pooled.notes)


def test_standardising_removes_the_age_structure():
    table = series(a_old=0.04, a_young=0.01, b_old=0.04, b_young=0.01)
    table.loc[2, ["y", "n"]] *= 3
    shares = {"old": 1, "young": 2}
    rates = fit(table, group="first", age="second")
    assert "Call standardize() first" in rates.group_diff("a").notes[-1]
    assert "with age=" in said(fit(counts()).standardize, shares)
    assert "with group=" in said(fit(counts()).group_diff, "a")
    assert "from the original" in said(rates.standardize(shares).standardize, shares)
    assert "Give a standard for these bands" in said(rates.standardize, {"old": 1})
    assert_estimates(rates.standardize(shares), 0.02)
    only_old = fit(table.query("second == 'old'"), group="first", age="second")
    assert_estimates(only_old.standardize({"old": 1}), 0.04)


def test_bands_that_do_not_fill_the_standard():
    rates = fit(counts(t=1, age=["21-39", "40-59", "60+"], y=[1e4, 2e4, 4e4]), age="age")
    assert "belong together" in said(rates.standardize, sg.Standard.us2000("age"))
    people = np.array([77_670_618 - 4_037_599, 72_816_615, 45_363_752])
    right = people @ [0.01, 0.02, 0.04] / people.sum()
    assert_estimates(rates.standardize(sg.Standard.us2000("age", [21, 40, 60])), right)


def test_the_order_of_groups():
    rates = fit(series(a_x=0.03, b_x=0.01), group="first")
    assert "must be a list" in said(rates.indices, {"a", "b"})
    order = eval(re.search(r"each of (.*) once", said(rates.indices, ["a"]))[1])
    assert row(rates.indices(order), "slope_index")["estimate"] == pytest.approx(-0.04, rel=0.01)


def test_the_test_of_equal_rates(design):
    rates = sg.survey_rates("positive", design, group="sex")
    assert "group_diff(...).test()" in said(rates.theil().test)
    contrast = sg.mean("positive", design, by="sex").contrast("female", "male").tidy()
    assert rates.group_diff("male").test().p_value == pytest.approx(contrast["p_value"][0])


def test_choosing_the_series_of_a_plot():
    table = series(**{f"x{area}_{group}": 0.01 for area in range(9) for group in "ab"})
    gap = fit(table, area="first", group="second", draws=100).group_diff("a")
    assert "plot(area=[...])" in said(gap.plot)
    assert [label.get_text() for label in gap.plot(area=["x8"]).get_yticklabels()] == ["x8, b"]
    ragged = fit(series(x_a=0.01, y_b=0.01), area="first", group="second")
    assert "tidy() lists" in said(ragged.plot, area="x", group="b")
    assert len(ragged.plot(**ragged.tidy().loc[0, ["area", "group"]]).get_yticklabels()) == 1


# Surveys


@pytest.mark.parametrize("name", ["smokes", "Ever smoked", "2 - binary"])
def test_codes_for_yes_and_no(data, name):
    coded = (2 - data["binary"]).mask(data.index < 9, 9)
    design = design_of(data.assign(**{"smokes": coded, "Ever smoked": coded}))
    with pytest.warns(sg.SvygapWarning) as caught:
        sg.survey_rates(name, design, group="sex")
    code = eval(re.search(r"use (.*)\.$", str(caught[-1].message))[1])
    known = data if name == "2 - binary" else data[9:]
    right = [mean_of(rows, "binary") for _, rows in known.groupby("sex")]
    assert_estimates(sg.survey_rates(code, design, group="sex"), right, rtol=1e-12)


def test_empty_cells(data, design):
    message = said(sg.survey_rates, "binary", design, group="group", age="age")
    banded = eval(re.search(r'design\.assign\(.*"\)', message)[0], {"design": design})
    cells = data.groupby(["group", np.digitize(data["age"], [40, 60])])
    rates = sg.survey_rates("binary", banded, group="group", age="band")
    assert_estimates(rates, [mean_of(rows, "binary") for _, rows in cells], rtol=1e-12)


def test_negative_values(data, design):
    assert "mean(..., by=)" in said(sg.survey_rates, "x", design, group="sex")
    right = [mean_of(rows, "x") for _, rows in data.groupby("sex")]
    assert_estimates(sg.mean("x", design, by="sex"), right, rtol=1e-12)


def test_a_group_in_one_psu(data):
    data.loc[:3, "group"] = "d"
    assert "Merge levels" in said(sg.survey_rates, "binary", design_of(data), group="group")
    merged = data.replace({"group": {"d": "c"}})
    rates = sg.survey_rates("binary", design_of(merged), group="group")
    assert_estimates(rates, [mean_of(rows, "binary") for _, rows in merged.groupby("group")], 1e-12)


def test_a_question_that_was_put_only_to_some(data):
    design = design_of(data.assign(asked=data["binary"].where(data["age"] >= 50)))
    assert "subset()" in said(sg.survey_rates("asked", design, group="sex").group_diff, "male")
    gap = sg.survey_rates("asked", design.subset("age >= 50"), group="sex").group_diff("male")
    women, men = (rows for _, rows in data.query("age >= 50").groupby("sex"))
    right = (mean_of(women, "binary") - mean_of(men, "binary")) * women["weight"].sum()
    assert row(gap, "excess_cases")["estimate"] == pytest.approx(right)


# Standards


def test_building_a_standard():
    assert "{level: count or share" in said(sg.Standard, "age", [1, 3])
    closed = {pd.Interval(a, a + 20, "both"): a for a in (20, 40)}
    assert "Give each value one level" in said(sg.Standard, "age", closed)
    apart = {pd.Interval(a, a + 20, "left"): a for a in (20, 40)}
    assert sg.Standard("age", apart).shares.tolist() == pytest.approx([1 / 3, 2 / 3])
    oldest = int(re.search(r"from 0 to (\d+)", said(sg.Standard.us2000, "age", [0, 90]))[1])
    shares = sg.Standard.us2000("age", [0, oldest]).shares
    assert shares.iloc[1] == pytest.approx(4_259_173 / 274_633_642, rel=1e-12)


def test_ages_outside_the_standard(data, design):
    standard = sg.Standard.us2000("age", [33])
    assert "Take the subset that it covers" in said(sg.mean, "y", design, standardize=standard)
    result = sg.mean("y", design.subset("age >= 33"), standardize=standard)
    assert_estimates(result, mean_of(data.query("age >= 33"), "y"), rtol=1e-12)
