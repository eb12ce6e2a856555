import numpy as np
import pytest

import svygap as sg
from tests.support import assert_same, design_of, nudged, row

EVERYTHING = ["estimate", "std_error", "conf_low", "conf_high", "df"]
STANDARD = sg.Standard("level", {"high": 2, "low": 5, "mid": 3})


@pytest.mark.parametrize("replicated", [False, True])
def test_rates_are_the_proportions_of_their_domains(design, replicated):
    design = design.jackknife() if replicated else design
    rates = sg.survey_rates("y > 2", design, group="group", age="level")
    pairs = [
        (rates, sg.proportion("y > 2", design, by=["group", "level"])),
        (
            rates.standardize(STANDARD),
            sg.proportion("y > 2", design, by="group", standardize=STANDARD),
        ),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours.tidy()[EVERYTHING], theirs.tidy()[EVERYTHING])


def test_a_difference_and_a_ratio_are_contrasts_of_means(design):
    gap = sg.survey_rates("positive", design, group="group").group_diff("a", "b")
    means = sg.mean("positive", design, by="group")
    for term, ratio in (("rate_difference", False), ("rate_ratio", True)):
        wanted = means.contrast("b", "a", ratio=ratio).tidy().iloc[0]
        columns = [*EVERYTHING, "p_value"]
        assert row(gap, term)[columns].tolist() == pytest.approx(wanted[columns].tolist())
    # The attributable fraction is 1 − 1/ratio, and so are its limits.
    fraction, ratio = row(gap, "attributable_fraction"), row(gap, "rate_ratio")
    for name in ("estimate", "conf_low", "conf_high"):
        assert fraction[name] == pytest.approx(1 - 1 / ratio[name])
    assert fraction["statistic"] == pytest.approx(ratio["statistic"])


def test_the_uncertainty_of_the_populations_counts(data):
    # Each group's rate is all but constant, so the variance comes from the populations.
    data = data.assign(y=data["group"].map({"a": 0.1, "b": 0.3, "c": 0.2}) + 1e-9 * data["x"])
    rates = sg.survey_rates("y", design_of(data), group="group")
    people = sg.total("group == 'b'", design_of(data)).tidy()["std_error"][0]
    assert row(rates.group_diff("a", "b"), "excess_cases")["std_error"] == pytest.approx(
        0.2 * people
    )
    assert row(rates.theil(), "theil")["std_error"] > 1e-3


@pytest.fixture
def gappy(data):
    """The outcome is missing for a third of group b, and more often at the level "low"."""
    lost = (data["group"] == "b") & (data.index % np.where(data["level"] == "low", 2, 4) == 0)
    return data.assign(positive=data["positive"].mask(lost))


def test_populations_count_people_whose_outcome_is_missing(gappy):
    rates = sg.survey_rates("positive", design_of(gappy), group="group", age="level")
    means = sg.mean("positive", design_of(gappy), by="group").tidy()["estimate"].to_numpy()
    people = gappy.groupby("group")["weight"].sum().to_numpy()
    gap = rates.group_diff("a", "b")
    assert row(gap, "rate")["estimate"] == pytest.approx(means[1])
    assert row(gap, "excess_cases")["estimate"] == pytest.approx((means[1] - means[0]) * people[1])
    relative = means / np.average(means, weights=people)
    theil = np.average(relative * np.log(relative), weights=people)
    assert row(rates.theil(), "theil")["estimate"] == pytest.approx(theil)
    assert "populations count" in gap.notes[-2] and "populations" not in " ".join(rates.notes)

    by_level = rates.tidy().pivot(index="age", columns="group", values="estimate")
    people = gappy.query("group == 'b'").groupby("level")["weight"].sum()
    assert row(rates.standardize(STANDARD).group_diff("a", "b"), "excess_cases")[
        "estimate"
    ] == pytest.approx(((by_level["b"] - by_level["a"]) * people).sum())


def test_the_variance_of_excess_cases_follows_the_whole_population(gappy):
    gaps = [
        sg.survey_rates("positive", design, group="group", area="sex").group_diff(
            "a", by_area=False
        )
        for design in (design_of(gappy), nudged(gappy))
    ]
    assert_same(*gaps, rtol=1e-6)


def test_a_group_without_any_value_takes_no_part(data):
    data.loc[data["group"] == "c", "positive"] = np.nan
    both = (design_of(data), design_of(data).subset("group != 'c'"))
    assert_same(*(sg.survey_rates("positive", d, group="group").theil() for d in both))


def test_caveats_see_the_variable_and_wait_for_counts(data):
    seen = []

    def caveat(use, notes):
        seen.append(use.columns)
        if use.totalled is not None:
            cycles = use.whole["cycle"].iloc[use.rows].groupby(use.totalled).nunique()
            if cycles.min() < 2:
                notes.warn("one_cycle", "A total of one cycle.")

    design = design_of(data.assign(cycle=1 + data.index % 2))
    design = sg.SurveyDesign(design._internal.annotated(caveats=[caveat]))
    sg.survey_rates("y > 2", design, group="sex").group_diff("male")
    assert "y" in seen[0]
    by_period = sg.survey_rates("y > 2", design, group="sex", time="cycle")
    assert not by_period.notes + by_period.theil().notes + by_period.percent_change().notes
    for rates, reference in (
        (by_period, "male"),
        (sg.survey_rates("binary", design, group="cycle"), 1),
    ):
        with pytest.warns(sg.SvygapWarning, match="one cycle"):
            assert "A total of one cycle." in rates.group_diff(reference).notes


def test_each_period_has_its_own_degrees_of_freedom(data):
    design = design_of(data.assign(cycle=np.where(data["stratum"] < 4, "1999-2000", "2001-2002")))
    rates = sg.survey_rates("positive", design, group="sex", time="cycle")
    assert rates.theil().tidy()["df"].tolist() == [5, 8]
    gap = rates.group_diff("male")
    assert row(gap, "rate_difference", time="2001-2002")["df"] == 8
    assert row(gap, "cumulative_excess_cases", time="2001-2002")["df"] == 5
    assert set(rates.percent_change().tidy()["df"]) == {5}


def test_an_index_that_cannot_be_negative_has_no_test(design):
    indices = sg.survey_rates("binary", design, group="sex").indices(["male", "female"])
    assert row(indices, "theil")["conf_low"] == 0
    assert indices.tidy()["p_value"].isna().tolist() == [True] * 4 + [False] * 4
    assert indices.test().p_value == pytest.approx(row(indices, "slope_index")["p_value"])


@pytest.mark.filterwarnings("ignore:All . results have the same")
def test_measures_pool_over_imputations(design):
    theil = sg.survey_rates("binary", design, group="group").theil()
    assert_same(sg.pool([theil, theil]), theil)


def test_thin_cells_are_reported(data):
    data.loc[:3, "group"] = "d"
    with pytest.warns(sg.SvygapWarning, match="No stratum has group 'd' in two PSUs"):
        rates = sg.survey_rates("binary", design_of(data), group="group")
    assert "There are fewer than 30 rows with group 'd'." in rates.notes


def test_codes_for_yes_and_no_are_questioned(design):
    with pytest.warns(sg.SvygapWarning, match="holds only 1, 2"):
        sg.survey_rates("2 - binary", design, group="group")


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        ("x", {}, "'x' is negative in"),
        ("level", {}, "must be numeric"),
        ("binary", {"age": "age"}, "nobody with group.*same periods and age bands"),
        ("binary", {"time": "level"}, "order of the periods"),
        ("binary", {"area": "nowhere"}, "no column 'nowhere'"),
        ("binary", {"scale": -1}, "scale must be"),
    ],
)
def test_bad_input(design, variable, options, message):
    with pytest.raises(sg.SvygapError, match=message):
        sg.survey_rates(variable, design, group="group", **options)


def test_a_difference_from_a_rate_of_zero_has_no_test(data):
    design = design_of(data.assign(binary=data.binary * (data.group != "c")))
    with pytest.warns(sg.SvygapWarning, match="no standard error for .*'rate_difference'"):
        gaps = sg.survey_rates("binary", design, group="group").group_diff("a")
    assert np.isnan(row(gaps, "rate_difference", group="c").p_value)
    means = sg.mean("binary", design.subset("group in ['a', 'b']"), by="group").contrast("b", "a")
    assert row(gaps, "rate_difference", group="b").std_error == pytest.approx(
        means.tidy().std_error[0]
    )
