import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svygap as sg
from tests.support import assert_same, design_of, row
from tests.survival_support import follow_up_data

SMALL = pd.DataFrame({"t": [0, 1, 2, 2, 2, 3, 4, 5, 5, 6], "d": [1, 0, 1, 1, 0, 1, 0, 1, 0, 0]})


def test_ties_and_an_event_at_zero_by_hand():
    curve = sg.kaplan_meier("Surv(t, d)", SMALL).tidy()
    assert curve["time"].tolist() == [0, 2, 3, 5, 6]
    survival = np.cumprod([9 / 10, 6 / 8, 4 / 5, 2 / 3, 1])
    np.testing.assert_allclose(curve["estimate"], survival)
    # For independent rows the variance is Greenwood's times n/(n − 1).
    greenwood = np.cumsum([1 / 90, 2 / 48, 1 / 20, 1 / 6, 0])
    np.testing.assert_allclose(curve["std_error"], survival * np.sqrt(greenwood * 10 / 9))
    reach = stats.t.ppf(0.975, 9) * np.sqrt(greenwood * 10 / 9) / -np.log(survival)
    np.testing.assert_allclose(curve["conf_low"], survival ** np.exp(reach))
    np.testing.assert_allclose(curve["conf_high"], survival ** np.exp(-reach))


def test_weights_and_delayed_entry_by_hand():
    # A row that enters at 2 is not yet at risk at 2.
    design = sg.SurveyDesign(SMALL.assign(e=[0] * 8 + [2, 2], w=range(1, 11)), weights="w")
    curve = sg.kaplan_meier("Surv(e, t, d)", design, times=3)
    assert row(curve, "survival")["estimate"] == pytest.approx((1 - 7 / 33) * (1 - 6 / 40))
    assert "Exit equals entry in 1 row, with 1 event" in curve.notes[0]


def test_a_curve_may_stay_at_one_and_fall_to_zero():
    with pytest.warns(sg.SvygapWarning, match="no standard error"):
        table = sg.kaplan_meier("Surv(t + 1, d)", SMALL.assign(d=1), times=[0.5, 7]).tidy()
    assert table["estimate"].tolist() == [1, 0]
    assert table[["std_error", "conf_low", "conf_high"]].isna().all(axis=None)


def test_each_group_is_a_domain_with_its_own_degrees_of_freedom():
    data = follow_up_data()
    design = design_of(data.assign(sex=data["sex"].where(data["stratum"] > 1, "male")))
    table = sg.kaplan_meier("Surv(months, died)", design, by=["sex", "level"], times=20).tidy()
    alone = design.subset("sex == 'female' and level == 'low'")
    expected = row(sg.kaplan_meier("Surv(months, died) ~ 1", alone, times=20), "survival")
    found = row(table, "survival", sex="female", level="low")
    assert found[expected.index[2:]].tolist() == pytest.approx(expected[2:].tolist())
    assert sorted(table["df"].unique()) == [10, 13]


def test_whole_curves_end_with_each_groups_follow_up_and_are_thinned():
    data = follow_up_data().query("sex == 'male' or exact < 55")
    curves = sg.kaplan_meier("Surv(exact, died)", data, by="sex")
    table = curves.tidy()
    assert (table["sex"] == "male").sum() == 300
    assert table.query("sex == 'female'")["time"].max() < 55
    assert any("exact at the 300 times" in note for note in curves.notes)
    assert sum(line.get_xydata()[0].tolist() == [0, 1] for line in curves.plot().lines) == 2


def test_times_that_differ_by_rounding_are_tied():
    data = follow_up_data()
    noisy = sg.kaplan_meier("Surv(age + months / 12 - age, died)", data, times=[1, 2])
    assert_same(noisy, sg.kaplan_meier("Surv(months, died)", data, times=[12, 24]))


def test_arguments_may_be_quoted_names_and_expressions():
    data = SMALL.rename(columns={"t": "days seen", "d": "vital status"})
    quoted = sg.kaplan_meier("Surv(`days seen`, `vital status` == 1)", data)
    assert_same(quoted, sg.kaplan_meier("Surv(t, d)", SMALL))


@pytest.mark.filterwarnings("ignore:There is no standard error")
def test_a_risk_set_that_runs_empty_is_reported():
    data = SMALL.assign(e=[0] + [2] * 9, t=SMALL["t"] * 2 + 1)
    with pytest.warns(sg.SvygapWarning, match="Nobody in the domain stays at risk at 1,"):
        sg.kaplan_meier("Surv(e, t, d)", data, times=5)


def test_a_group_that_enters_late_is_reported():
    data = follow_up_data().query("sex == 'male' or entry >= 5")
    notes = sg.kaplan_meier("Surv(entry, exit, died)", data, by="sex", times=20).notes
    assert "The curve of sex 'female' counts no risk before its first entry, 5." in notes


def test_a_group_without_events_is_reported():
    with pytest.warns(sg.SvygapWarning, match="no standard error.*no events"):
        assert sg.kaplan_meier("Surv(t, d)", SMALL.assign(d=0)).tidy()["estimate"].tolist() == [1]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(t - 2, d)", {}, "time 't - 2' is negative in 2 rows"),
        ("Surv(t / d, d)", {}, "time 't / d' is infinite in 5 rows"),
        ("Surv(d * 3, t, d)", {}, "entry 'd \\* 3' is after the exit 't' in 3 rows"),
        ("Surv(t, d + 1)", {}, "must be 0/1 or boolean, but holds 1, 2"),
        ("Surv(t)", {}, "must be Surv\\(time, event\\)"),
        ("Surv(t, event=d)", {}, "without named arguments"),
        ("t", {}, "must be Surv"),
        ("Surv(t, dead)", {}, "no column 'dead'"),
        ("Surv(t, d) ~ d", {}, "Name the groups with by="),
        ("Surv(t, d)", {"times": 6, "by": "d"}, "time 6 is beyond the follow-up of d 1, .* to 5"),
        ("Surv(t, d)", {"times": [-1]}, "none of them negative"),
        ("Surv(t, d)", {"times": "5"}, "times must be"),
        ("Surv(t, d)", {"times": []}, "times must be"),
        ("Surv(t, d)", {"by": "time"}, "its own column 'time'"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(sg.SvygapError, match=message):
        sg.kaplan_meier(formula, SMALL, **options)
