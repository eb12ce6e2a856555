import pickle

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from tests.support import assert_same, design_of, row
from tests.survival_support import GROUPS, follow_up_data

FORMULA = "Surv(months, died) ~ x + level"
few_rows = pytest.mark.filterwarnings("ignore:With only")

# Table 2 of Eberly et al. (2013): the proportions without the event (White, observed, expected),
# and the total, explained and unexplained disparities.
TABLE_2 = [
    (0.788, 0.814, 0.790, -0.026, -0.002, -0.024),
    (0.629, 0.664, 0.635, -0.035, -0.006, -0.029),
    (0.406, 0.402, 0.423, 0.004, -0.017, 0.021),
    (0.812, 0.744, 0.806, 0.068, 0.006, 0.062),
    (0.679, 0.611, 0.672, 0.068, 0.007, 0.061),
    (0.457, 0.407, 0.459, 0.050, -0.002, 0.052),
    (0.777, 0.833, 0.755, -0.056, 0.022, -0.078),
    (0.625, 0.598, 0.596, 0.027, 0.029, -0.002),
    (0.402, 0.242, 0.380, 0.160, 0.022, 0.138),
]


@pytest.fixture
def data():
    return follow_up_data()


def decompose(design, formula=FORMULA, **options):
    return sg.decompose_survival(formula, design, **{"times": [10, 30], **GROUPS, **options})


@few_rows
@pytest.mark.filterwarnings("ignore:The times have too many ties")
@pytest.mark.parametrize("published", TABLE_2)
@pytest.mark.filterwarnings("ignore:.*such events")
def test_the_papers_table_2(published):
    # Weighted rows with these three proportions. Under Breslow's ties the reference rows with x = 0
    # and x = 1 have the hazards h and 2h, whose mean is their risk; the others all have one x.
    reference, observed, expected = published[:3]
    h = (1 - reference) / 1.5
    x = np.log2(-np.log(expected) / h)
    data = pd.DataFrame(
        {
            "group": list("aaaabb"),
            "x": [0, 0, 1, 1, x, x],
            "died": [1, 0] * 3,
            "w": [h, 1 - h, 2 * h, 1 - 2 * h, 1 - observed, observed],
        }
    )
    design = sg.SurveyDesign(data, weights="w")
    table = decompose(design, "Surv(2 - died, died) ~ x", times=1, ties="breslow").tidy()
    np.testing.assert_allclose(1 - table["estimate"][:3], published[:3], atol=1e-9)
    np.testing.assert_allclose(table["estimate"][3:6], published[3:], atol=1e-9)


@few_rows
@pytest.mark.filterwarnings("ignore:.*(rests on the rows of one PSU|too many ties)")
@pytest.mark.filterwarnings("ignore:.*such events")
def test_a_small_case_with_ties_by_hand():
    # Efron's fit to the first three rows has r = √6 and one jump, h, at time 1. Of the others, one
    # is censored before that jump, one leaves at 0, and none gets a constant added.
    data = pd.DataFrame(
        {
            "group": list("aaabbbb"),
            "t": [1, 1, 2, 0, 0.5, 1, 2],
            "d": [1, 1, 0, 0, 0, 1, 0],
            "x": [1, 0, 0, 0, 1, 1, 0],
            "potential": [np.nan] * 3 + [0, 2, 2, 2],
        }
    )
    r = np.sqrt(6)
    h = 1 / (r + 2) + 2 / (r + 3)
    # The one with an event at time 1 is at risk for only half of the second part of the jump.
    events = h + r * (1 / (r + 2) + 1 / (r + 3))
    expected = {
        "ederer": 1 - (np.exp(-h) + np.exp(-r * h)) / 2,
        "conditional": 1 - np.exp(-h * (r + 1) / 2),
        "hakulinen": 1 - np.exp(-h * (2 * r + 1) / 3),
    }
    for method, risk in expected.items():
        options = {"potential_follow_up": "potential"} if method == "hakulinen" else {}
        gap = decompose(data, "Surv(t, d) ~ x", times=1, expected=method, **options)
        assert gap.tidy()["estimate"][:3].tolist() == pytest.approx([2 / 3, 1 / 2, risk])
        assert row(gap, "smr")["estimate"] == pytest.approx(1 / events)
    summary = gap.summary().set_index("group")
    described = ["people", "events", "person_time", "rate", "median_to_censoring"]
    assert summary.loc["b", described].tolist() == pytest.approx([4, 1, 3.5, 1 / 3.5, 0.5])
    naive = [(1 - events) ** 2 / events, -np.log(events)]
    found = [gap.naive_test(method)["statistic"][0] for method in ("log-rank", "poisson")]
    assert found == pytest.approx(naive)


@pytest.mark.filterwarnings("ignore:There is no standard error")
@pytest.mark.parametrize("time", ["months", "months // 12"])
def test_a_copy_of_the_reference_group_has_no_gap_and_an_smr_of_one(data, time):
    copies = pd.concat([data.assign(group="a"), data.assign(group="b")])
    formula = f"Surv({time}, died) ~ x + level"
    table = decompose(design_of(copies), formula, times=3, baseline_by="sex").tidy()
    assert row(table, "smr")["estimate"] == pytest.approx(1, abs=1e-10)
    # The two share their PSUs, so their sampling errors cancel.
    assert np.isnan(row(table, "smr")["std_error"])
    assert row(table, "total")[["estimate", "std_error"]].abs().max() < 1e-12


def test_the_parts_agree_with_the_separate_estimators(design):
    gap = decompose(design, compare="c")
    reference = design.subset("group == 'a'")
    assert_same(gap.model, sg.cox(FORMULA, reference))
    checks = gap.model.proportional_hazards(), sg.cox(FORMULA, reference).proportional_hazards()
    pd.testing.assert_frame_equal(*checks)
    own = design.subset("group == 'c'")
    survival = row(sg.kaplan_meier("Surv(months, died)", own, times=30), "survival")
    assert row(gap, "observed", time=30)["estimate"] == pytest.approx(1 - survival["estimate"])
    predicted = np.average(gap.model.predict(own, times=30)[30], weights=own.weights)
    assert row(gap, "expected", time=30)["estimate"] == pytest.approx(1 - predicted)

    curves = gap.curves().query("time == 30").set_index("curve")
    assert curves["survival"]["expected"] == pytest.approx(predicted)
    assert curves["conf_low"]["observed"] == pytest.approx(survival["conf_low"])


def test_plots_and_words(design):
    gap = pickle.loads(pickle.dumps(decompose(design)))
    first = gap.plot()
    assert [panel.get_title() for panel in first.figure.axes] == ["b", "c"]
    legend = [text.get_text() for text in first.get_legend().get_texts()]
    assert legend == ["Observed", "Expected", "a (reference)"]
    total = gap.tidy().query("group == 'b' and term == 'total'")["estimate"]
    assert total.tolist() in [list(line.get_ydata()) for line in gap.plot(kind="gap").lines]
    with pytest.raises(sg.SvygapError, match="applies to kind='gap'"):
        gap.plot(interval="simultaneous")
    smr = row(gap, "smr", group="c")["estimate"]
    assert f"c had {smr:.2f} times the expected number of events" in " ".join(gap._finding())
    assert "- naive -" in repr(gap)


def test_a_time_before_the_first_event_has_no_gap(design):
    with pytest.warns(sg.SvygapWarning, match="no standard error"):
        gap = decompose(design, "Surv(months + 1, died) ~ x", times=0.5, compare="b")
    assert gap.tidy()["estimate"][:6].tolist() == [0] * 6
    assert "SMR" in repr(gap)


@pytest.mark.filterwarnings("ignore:.*(SMR is too high|expected risk is too low)")
def test_the_cluster_bootstrap_with_hundreds_of_small_strata(data):
    data["home"] = np.arange(len(data)) // 3
    options = {"compare": "b", "baseline_by": "home", "shared_clusters": "home", "times": 10}
    options["formula"] = "Surv(months, died) ~ x"
    design = sg.SurveyDesign(data, psu="home")
    taylor = row(decompose(design, **options), "smr")
    gap = decompose(design.bootstrap(100, seed=1), **options)
    percentile = gap.summary(interval="percentile").iloc[1]
    assert row(gap, "smr")["std_error"] == pytest.approx(taylor["std_error"], rel=0.35)
    assert percentile["conf_low"] < taylor["estimate"] < percentile["conf_high"]
    assert percentile["p_value"] * 101 / 2 == pytest.approx(round(percentile["p_value"] * 101 / 2))
    assert any("leave before time 10" in note for note in gap.notes)


def test_only_clusters_with_both_groups_are_kept_on_request(data):
    data["home"] = np.arange(len(data)) // 4
    sizes = pd.crosstab(data["home"], data["group"])
    shared = data["home"].isin(sizes.query("a > 0 and b > 0").index)
    gap = decompose(design_of(data), compare="b", shared_clusters="home")
    assert_same(gap, decompose(design_of(data).subset(shared), compare="b"))
    alone = sizes.query("a == 0 and b > 0")["b"]
    assert f"{len(alone)} clusters with only 'b' ({alone.sum()} rows)" in gap.notes[0]
    kept = data[shared & (data["group"] == "b")]
    mean = np.average(kept["x"], weights=kept["weight"])
    assert gap.overlap()["comparison_mean"][0] == pytest.approx(mean)


def test_comparison_members_without_a_baseline(data):
    lacking = (data["group"] == "b") & (data["age"] > 70)
    design = design_of(data.assign(site=np.where(lacking, "new", data["sex"])))
    message = f"'new' of 'site' has no reference members.* {lacking.sum()} rows of 'b'"
    with pytest.raises(sg.SvygapError, match=message):
        decompose(design, baseline_by="site")
    dropped = decompose(design, baseline_by="site", drop_unmatched=True)
    assert_same(dropped, decompose(design.subset(~lacking), baseline_by="sex"))
    assert "left out: no baseline" in repr(dropped)


def test_the_check_for_informative_cluster_size(data):
    # The homes grow with their number, and so do their event rates.
    data["home"] = np.sqrt(np.arange(len(data))).astype(int)
    data["exact"] /= np.exp(0.06 * data["home"])
    formula, design = "Surv(exact, died) ~ x", design_of(data)
    check = decompose(design, formula, times=5).cluster_size_check("home", largest=0.1)
    assert check.size_effect["estimate"][0] == pytest.approx(0.03, abs=0.01)
    assert check.size_effect["count"].tolist() == [28, 25]
    smaller = design.subset("group == 'a' and (home < 24 or home == 27)")
    without = sg.cox(formula, smaller).tidy()["estimate"]
    np.testing.assert_allclose(check.coefficients["without_largest"], without, rtol=1e-7)
    assert "without the largest" in repr(check)
    with pytest.raises(sg.SvygapError, match="clusters of different sizes"):
        decompose(design).cluster_size_check()
    with pytest.raises(sg.SvygapError, match="no PSUs"):
        decompose(data).cluster_size_check()


def test_pooling_keeps_the_summary_and_curves(data):
    gaps = [decompose(design_of(data.assign(x=data["x"] ** k)), compare="b") for k in (1, 3)]
    pooled = sg.pool(gaps)
    assert pooled.summary()["smr"][1] == pytest.approx(np.mean([g.summary().smr[1] for g in gaps]))
    mean = (gaps[0].curves()["survival"] + gaps[1].curves()["survival"]) / 2
    np.testing.assert_allclose(pooled.curves()["survival"], mean)
    assert "naive" not in repr(pooled)
    with pytest.raises(sg.SvygapError, match="pooled"):
        pooled.naive_test()


def test_cautions(design):
    with pytest.warns(sg.SvygapWarning, match="With delayed entry use expected='conditional'"):
        decompose(design, "Surv(entry, exit, died) ~ x")
    with pytest.warns(sg.SvygapWarning, match="'smr' at group 'c'"):
        assert "SMR" in repr(decompose(design.assign(died="died == 1 and group != 'c'")))
    with pytest.warns(sg.SvygapWarning, match="coefficient of 'odd.*' is infinite"):
        decompose(design.assign(odd="died == 0 and age > 70"), "Surv(months, died) ~ x + odd")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "Surv(months - 1, died) ~ x"}, "is negative in"),
        ({"formula": "Surv(exit, entry, died) ~ x"}, "is after the exit"),
        ({"formula": "Surv(months, grade) ~ x"}, "must be 0/1"),
        ({"formula": "Surv(months, late) ~ x"}, "no events in the reference group 'a'"),
        ({"formula": "Surv(months, died) ~ x + other"}, "cannot be estimated in the group"),
        ({"formula": "Surv(months, died) ~ I(x + 9999 * other)"}, "no finite prediction"),
        ({"formula": "Surv(months, died) ~ x + group"}, "group variable"),
        ({"times": 61}, "time 61 is beyond the follow-up of the group 'a'"),
        ({"formula": "Surv(months / (1 + other), died) ~ x", "times": 35}, "of the group 'b'"),
        ({"baseline_by": "group"}, "is in baseline_by"),
        ({"expected": "Ederer"}, "expected must be one of"),
        ({"expected": "hakulinen"}, "go together"),
        ({"potential_follow_up": "potential"}, "go together"),
        ({"expected": "hakulinen", "potential_follow_up": "months / 2"}, "shorter than the actual"),
        ({"shared_clusters": "psu"}, "Run one at a time"),
        ({"shared_clusters": "other", "compare": "b"}, "No level of 'other' holds both"),
        ({"drop_unmatched": True}, "only with baseline_by"),
    ],
)
def test_bad_input(design, options, message):
    design = design.assign(other="(group != 'a') * 1", late="died * other")
    with pytest.raises(sg.SvygapError, match=message):
        decompose(design, **options)
