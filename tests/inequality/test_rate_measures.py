"""Cases worked by hand, each as a survey and as a table with counts so large as to be exact."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import svygap as sg
from svygap.inequality import measures
from svygap.inference.estimate import label_grid
from tests.support import row


def from_counts(cells, **keys):
    data = cells.assign(y=(cells["rate"] * cells["n"] * 1e8).round(), n=cells["n"] * 1e8)
    if "time" not in keys:
        data, keys = data.assign(year=2000), keys | {"time": "year"}
    return sg.fit_rates(data, count="y", population="n", draws=500, seed=0, **keys), 1e8


def from_survey(cells, **keys):
    people = cells.loc[cells.index.repeat(100)]
    case = np.tile(np.arange(100), len(cells)) < (100 * people["rate"]).round()
    design = sg.SurveyDesign(people.assign(y=case, w=people["n"] / 100), weights="w")
    return sg.survey_rates("y", design, **keys), 1


@pytest.fixture(params=[from_counts, from_survey])
def source(request):
    return request.param


def assert_terms(result, expected, **keys):
    found = {term: row(result, term, **keys)["estimate"] for term in expected}
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-7)


AGED = label_grid(race=["a", "b"], band=["20-59", "60+"], year=[1, 2]).assign(
    rate=[0.1, 0.1, 0.3, 0.2, 0.2, 0.1, 0.5, 0.5], n=[100, 100, 100, 100, 300, 300, 100, 200]
)
KEYS = {"group": "race", "age": "band", "time": "year"}
THREE = pd.DataFrame({"race": list("abc"), "rate": [0.1, 0.4, 0.2], "n": [500, 200, 300]})
RAGGED = pd.DataFrame(
    {
        "state": list("xxxyyz"),
        "race": list("abcabb"),
        "rate": [0.1, 0.4, 0.2, 0.3, 0.3, 0.5],
        "n": [500, 200, 300, 100, 100, 400],
    }
)


def test_crude_differences(source):
    rates, unit = source(AGED, **KEYS)
    gap = rates.group_diff("a")
    # In year 2 the crude rates are 130/500 and 30/200; in year 1, 110/400 and 40/200.
    expected = {
        "rate": 0.26,
        "rate_difference": 0.11,
        "rate_ratio": 0.26 / 0.15,
        "excess_cases": 55 * unit,
        "attributable_fraction": 55 / 130,
        "cumulative_excess_cases": 85 * unit,
        "cumulative_attributable_fraction": 85 / 240,
    }
    assert_terms(gap, expected, time=2)
    assert "crude rate" in " ".join(gap._finding())
    assert any("Call standardize()" in note for note in gap.notes)


def test_standardised_differences(source):
    rates, unit = source(AGED, **KEYS)
    rates = rates.standardize({"60+": 1, "20-59": 4})
    # Excess cases use the group's own population: 0.1·300 + 0.2·100, then 0 + 0.3·200.
    expected = {
        "rate": 0.18,
        "rate_difference": 0.06,
        "rate_ratio": 1.5,
        "excess_cases": 60 * unit,
        "attributable_fraction": 60 / 130,
        "cumulative_excess_cases": 110 * unit,
        "cumulative_attributable_fraction": 110 / 240,
    }
    assert_terms(rates.group_diff("a"), expected, time=2)
    assert_terms(rates.percent_change(), {"percent_change": 100 * (0.18 / 0.26 - 1)}, group="b")
    assert "age" not in rates.tidy()


def test_percent_change(source):
    cells = pd.DataFrame({"race": "a", "year": [1, 2, 3], "rate": [0.2, 0.3, 0.15], "n": 100})
    change = source(cells, group="race", time="year")[0].percent_change()
    assert change.tidy()["time"].tolist() == [2, 2, 3, 3]
    assert_terms(change, {"percent_change": -50, "cumulative_percent_change": -25}, time=3)


def test_indices(source):
    rates, _ = source(THREE, group="race")
    # μ = 0.19. In the order b, c, a the ranks are 0.1, 0.35 and 0.75.
    p, y = np.array([0.2, 0.3, 0.5]), np.array([0.4, 0.2, 0.1])
    slope = np.polyfit([0.1, 0.35, 0.75], y, 1, w=np.sqrt(p))[0]
    expected = {
        "theil": np.sum(p * y / 0.19 * np.log(y / 0.19)),
        "mean_log_deviation": np.sum(p * np.log(0.19 / y)),
        "between_group_variance": 0.0129,
        "index_of_disparity": 200,
        "absolute_concentration": -0.057,
        "relative_concentration": -0.3,
        "slope_index": slope,
        "relative_index": slope / 0.19,
    }
    assert_terms(rates.indices(["b", "c", "a"]), expected)
    assert_terms(rates.indices(best="highest"), {"index_of_disparity": 62.5})
    assert_terms(rates.theil(), {"theil": expected["theil"]})
    assert len(rates.indices().tidy()) == 4


def test_areas_with_different_groups(source):
    rates, unit = source(RAGGED, group="race", area="state")
    # The areas have 190, 60 and 200 cases among 1000, 200 and 400 people; only x is unequal.
    cases, people = np.array([190, 60, 200]) / 450, np.array([1000, 200, 400]) / 1600
    between = np.sum(cases * np.log(cases / people))
    within = cases[0] * row(source(THREE, group="race")[0].theil(), "theil")["estimate"]
    assert_terms(rates.theil(), {"theil": between + within, "between": between, "within": within})

    with pytest.warns(sg.SvygapWarning, match="1 area without 'a'"):
        gap = rates.group_diff("a")
    assert_terms(gap, {"excess_cases": 60 * unit}, area="x", group="b")
    assert_terms(gap, {"rate_ratio": 1}, area="y", group="b")
    pooled = rates.group_diff("a", "b", by_area=False)
    assert_terms(pooled, {"rate_difference": 310 / 700 - 80 / 600})
    with pytest.warns(sg.SvygapWarning, match="1 area with only one group"):
        indices = rates.indices(["b", "c", "a"])
    assert_terms(indices, {"relative_concentration": -0.3}, area="x")


def test_areas_without_groups_are_what_is_compared():
    rates, _ = from_counts(THREE, area="race")
    assert_terms(rates.indices(["b", "c", "a"]), {"relative_concentration": -0.3})
    assert rates.theil().tidy()["term"].tolist() == ["theil"]
    with pytest.raises(sg.SvygapError, match="needs groups"):
        rates.group_diff("a")


@given(st.lists(st.integers(1, 4), min_size=1, max_size=5), st.integers(0, 1000))
def test_between_and_within_sum_to_the_total(sizes, seed):
    rng = np.random.default_rng(seed)
    rate, population = rng.uniform(0.01, 1, (2, 3, sum(sizes), 2))
    rate[:, 1:][rng.random(rate[:, 1:].shape) < 0.3] = 0
    areas = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    with np.errstate(all="ignore"):
        parts = measures.nested_theil(rate, population, areas)
    assert np.isfinite(parts["theil"]).all()
    np.testing.assert_allclose(parts["between"] + parts["within"], parts["theil"], atol=1e-14)


@pytest.mark.filterwarnings("ignore:There is no standard error")
def test_a_group_without_cases():
    rates, _ = from_survey(THREE.assign(rate=[0, 0.4, 0]), group="race")
    assert_terms(rates.theil(), {"theil": np.log(5)})
    assert np.isfinite(row(rates.theil(), "theil")["std_error"])
    gap = rates.group_diff("a", "b")
    assert np.isnan(row(gap, "rate_ratio")["estimate"])
    assert "'rate_ratio' is missing where a rate is zero." in gap.notes
    assert "a ratio of undefined" in " ".join(gap._finding())


def test_bands_are_merged_into_the_levels_of_a_standard(source):
    bands = ["< 1 year", "1-4 years", "5-19 years", "20+ years"]
    cells = pd.DataFrame(
        {"race": "a", "band": bands, "rate": [0.4, 0.1, 0.2, 0.5], "n": [100, 200, 100, 100]}
    )
    rates, _ = source(cells, group="race", age="band")
    assert rates.tidy()["age"].tolist() == bands
    standard = sg.Standard.us2000("band", [0, 20])
    assert_terms(rates.standardize(standard), {"rate": standard.shares.to_numpy() @ [0.2, 0.5]})


def test_a_standard_for_more_ages_than_the_data_hold():
    rates, _ = from_survey(AGED, **KEYS)
    with pytest.warns(sg.SvygapWarning, match="no ages '0-19'.*rescaled"):
        wider = rates.standardize({"0-19": 3, "20-59": 4, "60+": 1})
    assert_terms(wider, {"rate": 0.18}, group="b", time=2)
    with pytest.warns(sg.SvygapWarning, match="do not fill"):
        rates.standardize(sg.Standard.us2000("band", [18, 60]))


def test_bands_named_by_their_first_age_must_start_the_levels_of_a_standard():
    rates, _ = from_survey(AGED.assign(band=AGED["band"].map({"20-59": 20, "60+": 60})), **KEYS)
    standard = sg.Standard.us2000("band", [20, 60])
    expected = {"rate": standard.shares.to_numpy() @ [0.1, 0.5]}
    assert_terms(rates.standardize(standard), expected, group="b", time=2)
    with pytest.warns(sg.SvygapWarning, match="do not fill"):
        rates.standardize(sg.Standard.us2000("band", [20, 40]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.standardize({"20-59": 1}), "does not cover the age bands '60\\+'"),
        (lambda r: r.standardize(sg.Standard.us2000("band")), "does not cover.*'20-59'"),
        (lambda r: r.standardize(sg.Standard("sex", {"f": 1})), "standard is for 'sex'"),
        (lambda r: r.standardize({"20+": 1}).standardize({"20+": 1}), "standardised already"),
        (lambda r: r.group_diff("A"), "no group 'A'. Did you mean 'a'"),
        (lambda r: r.group_diff("a", "a"), "different from it"),
        (lambda r: r.group_diff("a", []), "got none"),
        (lambda r: r.group_diff(np.array(["a", "b"])), "must be one label"),
        (lambda r: r.indices({"a", "b"}), "a set has no order"),
        (lambda r: r.group_diff("a", by_area=False), "both area= and group="),
        (lambda r: r.indices(["a"]), "order must list each"),
        (lambda r: r.indices(["a", "a"]), "order must list each"),
        (lambda r: r.indices(best="low"), "best must be"),
        (lambda r: r.theil().test(), "cannot be below zero"),
        (lambda r: r.diagnostics(), "is for fit_rates"),
        (lambda r: r.plot(group="z"), "no group 'z'"),
        (lambda r: sg.pool([r, r]).theil(), "pooled result"),
    ],
)
@pytest.mark.filterwarnings("ignore:All . results have the same")
def test_bad_requests(call, message):
    with pytest.raises(sg.SvygapError, match=message):
        call(from_survey(AGED, **KEYS)[0])


def test_one_group_without_ages_has_no_inequality_or_standard():
    rates, _ = from_survey(THREE[:1], group="race")
    with pytest.raises(sg.SvygapError, match="at least two groups"):
        rates.theil()
    with pytest.raises(sg.SvygapError, match="needs age bands"):
        rates.standardize({"all": 1})
