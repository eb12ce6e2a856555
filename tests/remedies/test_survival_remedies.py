"""Coarse times, and hazards that are not known: the warnings, and what following them gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from svygap.solvers.survival.cox import Cox
from svygap.solvers.survival.grouped_times import GroupedFit
from svygap.solvers.survival.risk_sets import FollowUp, RiskSets, Steps
from tests.remedies.groups import A, B, D
from tests.remedies.support import analysis, code_in, estimates, followed, product_limit, said
from tests.support import assert_same, design_of, row

risks = analysis(
    sg.decompose_survival, formula="Surv(t, binary) ~ x", times=1, group="group", reference="a"
)


@pytest.fixture(scope="module")
def cohort():
    """Hazards of 0.15 exp(x) a year in both groups, and the true risk of "b" at five years."""
    rng, n = np.random.default_rng(0), np.arange(20_000)
    x = rng.normal(size=len(n)) + 0.5 * (n % 2)
    t = rng.exponential(np.exp(-x) / 0.15)
    data = pd.DataFrame({"group": np.where(n % 2, "b", "a"), "x": x, "t": np.minimum(t, 10)})
    data = data.assign(died=t < 10, weight=1.0, stratum=0, psu=n, years=np.ceil(data.t))
    return data, np.mean(1 - np.exp(-0.75 * np.exp(x[1::2])))


EFRON, EDERER = {"ties": "efron"}, {"expected": "ederer", "potential_follow_up": None}
BRESLOW, CONDITIONAL = {"ties": "breslow"}, {"expected": "conditional"}
FINER = {"formula": "Surv(t, died) ~ x"}


@pytest.mark.parametrize(
    ("advice", "wrong", "remedy"),
    [
        ("Use ties='efron', or", BRESLOW, EFRON),
        ("Use expected='ederer', or", CONDITIONAL, EDERER),
        (
            "Use expected='ederer'",
            {"expected": "hakulinen", "potential_follow_up": "t + 9"},
            EDERER,
        ),
        ("ties='efron' and expected='ederer'", BRESLOW | CONDITIONAL, EFRON | EDERER),
        ("a finer unit", BRESLOW, FINER),
        ("Use times in a finer", CONDITIONAL | {"formula": "Surv(0 * t, years, died) ~ x"}, FINER),
    ],
)
def test_times_in_whole_years(cohort, advice, wrong, remedy):
    data, truth = cohort
    wrong = {"formula": "Surv(years, died) ~ x", "data": data, "times": 5} | wrong
    assert row(followed(risks, advice, wrong, remedy), "expected").estimate == pytest.approx(
        truth, abs=0.005
    )
    with pytest.warns(sg.SvygapWarning, match="too many ties") as caught:
        error = row(risks(**wrong), "expected").estimate - truth
    assert abs(error) > 0.025
    assert ("too high" if error > 0 else "too low") in str(caught[0].message)


def yearly(rate, slope, rows=10_000):
    """Hazards of rate · exp(slope · x) a year in both groups, and the risk of "b" at one year."""
    rng, n = np.random.default_rng(1), np.arange(rows)
    x = rng.normal(size=rows) + 0.5 * (n % 2)
    t = rng.exponential(np.exp(-slope * x) / rate)
    data = pd.DataFrame({"group": np.where(n % 2, "b", "a"), "x": x, "t": np.minimum(t, 8)})
    data = data.assign(died=t < 8, weight=1.0, stratum=0, psu=n, years=np.ceil(data.t))
    options = {"formula": "Surv(years, died) ~ x", "data": data}
    return options, np.mean(1 - np.exp(-rate * np.exp(slope * x[1::2])))


def test_whole_years_with_a_high_risk_and_a_strong_covariate():
    wrong, truth = yearly(0.15, 1.5, rows=40_000)
    with pytest.warns(sg.SvygapWarning, match="ties for Efron's .* about 0.02. too low"):
        assert estimates(risks(**wrong), "expected") < truth - 0.015
    finer = followed(risks, "Use times in a finer unit", wrong, FINER)
    assert_allclose(estimates(finer, "expected"), truth, atol=0.007)
    assert "decompose_mean with family='binomial' and link='cloglog'" in said(risks, **wrong)
    options = {"group": "group", "reference": "a", "family": "binomial", "link": "cloglog"}
    binary = sg.decompose_mean("I(years <= 1 and died) ~ x", design_of(wrong["data"]), **options)
    assert_allclose(estimates(binary, "expected"), truth, atol=0.007)


@pytest.mark.parametrize(("rate", "slope"), [(0.05, 1), (0.15, 0.7)])
def test_whole_years_with_milder_risks_bring_no_warning(rate, slope):
    options, _ = yearly(rate, slope)
    coarse, fine = (row(risks(**options | unit), "expected") for unit in ({}, FINER))
    assert coarse.estimate == pytest.approx(fine.estimate, abs=fine.std_error / 2)


def test_the_exact_fit_to_one_tied_time_is_the_complementary_log_log_model():
    data = yearly(0.15, 1.5, rows=2000)[0]["data"]
    x, died = (data.x > 0).to_numpy(float), (data.years == 1).to_numpy()
    follow_up = FollowUp(np.full(2000, -np.inf), np.ones(2000), died, np.zeros(2000, int))
    sets, weights = RiskSets(Steps.of(follow_up), follow_up), 1.0 + np.arange(2000) % 3
    exact = GroupedFit(Cox(x[:, None], sets, weights, "efron"))
    r = np.exp(x * exact.parameters)
    for rows in (x == 0, x == 1):
        risk = np.average(died[rows], weights=weights[rows])
        assert_allclose(1 - np.exp(-r[rows] * exact.jumps[0]), risk, rtol=0.002)
    assert_allclose(weights @ exact.expected_events(follow_up, r), weights @ died)


def test_a_group_whose_every_level_lacks_a_baseline():
    wrong = {"data": D, "baseline_by": "site", "drop_unmatched": True}
    wrong["new"] = {"site": "where(group == 'b', 2 + male, male)"}
    gap = followed(risks, "leaves a group empty. Merge levels", wrong, {"new": {"site": "male"}})
    assert_same(gap, risks(data=D, baseline_by="sex"))


def test_rows_that_the_model_cannot_predict():
    with pytest.warns(sg.SvygapWarning):
        fit = sg.cox("Surv(t, binary) ~ x + twice", design_of(A.assign(twice=2 * A.x)))
    people = pd.DataFrame({"x": [1, 1], "twice": [2, 3]})
    message = said(fit.predict, people, times=1)
    assert "could not estimate 'twice', so it cannot predict for 1 row. Leave those" in message
    plain = sg.cox("Surv(t, binary) ~ x", design_of(A))
    assert_allclose(fit.predict(people[:1], times=1), plain.predict(people[:1], times=1))


def cut(data, rows, end=1):
    """With the follow-up of some rows ending at `end`."""
    late = rows & (data.t > end)
    return data.assign(t=data.t.mask(late, end), binary=data.binary.mask(late, 0))


def test_a_stratum_whose_reference_members_leave_early():
    short, options = cut(D, D.male == 1), {"baseline_by": "sex", "times": 1.5}
    wrong = {"data": short, **options}
    earlier = followed(risks, "leave before time 1.5. Its hazard", wrong, {"times": 1})
    fit = sg.cox("Surv(t, binary) ~ x", design_of(cut(A, A.male == 1)), baseline_by="sex")
    risk = 1 - np.average(fit.predict(B, times=1)[1], weights=B.weight)
    assert_allclose(estimates(earlier, "expected"), risk)
    merged = followed(risks, "or merge strata", wrong, {"baseline_by": None})
    assert_allclose(
        estimates(merged, "expected"), estimates(risks(data=D, times=1.5), "expected"), rtol=0.15
    )
    # The conditional curve needs no hazard for those who have left.
    assert not any("leave before" in note for note in risks(**wrong, **CONDITIONAL).notes)


def test_events_after_the_follow_up_of_the_reference_members():
    """The other group is the reference group again, with other weights and its whole follow-up."""
    again = A.assign(group="b", weight=A.weight + 50)
    data = pd.concat([cut(A, A.male == 1), again], ignore_index=True)
    wrong = {"data": data, "baseline_by": "sex"}
    with pytest.warns(sg.SvygapWarning, match="the SMR is too high"):
        assert estimates(risks(**wrong), "smr") > 1.2
    sooner = {"formula": "Surv(minimum(t, 1), binary == 1 and t <= 1) ~ x"}
    assert_allclose(estimates(followed(risks, "sooner", wrong, sooner), "smr"), 1, atol=0.005)
    merged = followed(risks, "Merge strata", wrong, {"baseline_by": None})
    assert_allclose(estimates(merged, "smr"), 1, atol=0.1)


LATE = D.assign(entry=0.7 * D.male).query("t > entry")
DELAYED = {"formula": "Surv(entry, t, binary) ~ x", "baseline_by": "sex"}


def test_no_survival_before_a_stratum_is_entered():
    cox = analysis(sg.cox, **DELAYED, data=LATE)
    people = pd.DataFrame({"x": [0, 0], "sex": ["female", "male"]})
    with pytest.warns(sg.SvygapWarning, match="Ask for times from 0.7 on, or merge strata"):
        table, curves = (
            cox().predict(people, times=[0.5, 1]),
            cox().survival(people, times=[0.5, 1]),
        )
    assert table.isna().to_numpy().tolist() == [[False, False], [True, False]]
    assert_allclose(estimates(curves), table.to_numpy().ravel())
    assert curves.tidy().std_error.isna().tolist() == [False, False, True, False]
    later = cox().survival(people, times=1)
    assert_allclose(estimates(later), table[1])
    assert "first entry in their baseline stratum: 0, 0.7." in later.notes[-1]
    # Until the men enter, one baseline for all is that of the women.
    merged = cox(baseline_by=None).predict(people, times=0.5)
    assert_allclose(merged[0.5], table.loc[0, 0.5], rtol=0.01)


@pytest.mark.filterwarnings("ignore:.*such events")
def test_no_ederer_curve_before_every_stratum_is_entered():
    with pytest.warns(sg.SvygapWarning, match="missing until the reference members"):
        gap = risks(**DELAYED, data=LATE, times=[0.6, 1])
    lacking = gap.tidy().query("estimate.isna()")
    assert set(lacking.time) == {0.6}
    assert lacking.term.tolist() == ["expected", "explained", "unexplained", "percent_explained"]
    assert gap.curves().query("curve == 'expected' and time < 0.7").survival.isna().all()
    assert "SMR" in repr(gap)


@pytest.mark.parametrize("by", ["sex", None])
@pytest.mark.filterwarnings("ignore:.*such events")
def test_others_are_followed_from_the_first_entry_of_the_reference_members(by):
    entry = 0.7 * (D.male if by else 1)
    alike = D.assign(entry=entry).query("t > entry")
    early = pd.concat([alike[alike.group == "a"], B.assign(entry=0.0)])
    options = DELAYED | CONDITIONAL | {"baseline_by": by}
    with pytest.warns(sg.SvygapWarning, match="no hazard is known before"):
        gap = risks(**options, data=early)
    assert_same(gap, risks(**options, data=alike))
    own = alike[alike.group == "b"]
    assert_allclose(estimates(gap, "observed"), 1 - product_limit(own, 1, "entry"))
    apart = D.assign(entry=20 * (D.group == "a"), t=D.t + 20 * (D.group == "a"))
    assert "cannot be compared" in said(risks, **options, data=apart)


def test_a_group_that_enters_after_the_reference_group():
    data = D.assign(entry=0.9 * (D.group == "b"), exit=D.t).query("t > entry")
    wrong = CONDITIONAL | {"formula": "Surv(entry, t, binary) ~ x", "data": data, "times": 1.5}

    def later(message):
        entry, rows = code_in(message)
        return {"formula": f"Surv({entry}, t, binary) ~ x", "rows": rows}

    gap = followed(risks, "before anyone in the group 'b' enters", wrong, later)
    assert_allclose(estimates(gap, "reference"), 1 - product_limit(A, 1.5) / product_limit(A, 0.9))
