"""What the causal decomposition accepts, refuses and cautions about."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import svygap as sg
from tests.causal_data import followed, mediated, over_waves, panel
from tests.support import assert_same, design_of

PEOPLE = mediated()
LIFE = {"summary": "life_expectancy", "age": "age", "formula": "event ~ group + y"}


def decompose(formula="score ~ group + y", data=PEOPLE, **options):
    arguments = {"group": "group", "reference": "a", "mediators": "y ~ group"}
    return sg.decompose_causal(formula, design_of(data), **arguments | options)


def mean_score(data, weights):
    return np.average(data["score"], weights=weights)


REFUSED = [
    ({"mediators": "y ~ x"}, "lacks the group variable 'group', so nothing would be equalised"),
    ({"mediators": ["y ~ group", "x ~ group + y"]}, "uses the mediator 'x'"),
    ({"confounders": "x ~ y"}, "uses the confounder 'x'"),
    ({"mediators": ["y ~ group + x", "x ~ group + y"]}, "in a cycle: . → . → ."),
    ({"mediators": "y ~ group + score"}, "in a cycle"),
    ({"mediators": ["y ~ group", "y ~ group + x"]}, "'y' has two roles"),
    ({"mediators": []}, "mediators is empty"),
    ({"mediators": {"y": "y ~ group"}}, "mediators takes a Model"),
    ({"confounders": ["age"]}, "takes models, such as"),
    ({"formula": "score ~ group + levl", "mediators": "level ~ group"}, "Did you mean 'level'"),
    ({"formula": "score ~ group + level", "mediators": "level ~ group"}, "holds the categories"),
    ({"mediators": "log(y) ~ group"}, "must be a column"),
    ({"mediators": "y ~ group + lag(x)"}, "needs waves"),
    ({"mediators": sg.Model("y ~ group", "poisson", residuals="normal")}, "for gaussian models"),
    ({"mediators": sg.Model("y ~ sex", "resample", link="log")}, "has no link"),
    ({"mediators": sg.Model("y ~ log(age)", "resample")}, "must be plain columns"),
    ({"mediators": sg.Model("y ~ age + level", "resample")}, "nobody to resample 'y' from in"),
    ({"mediators": sg.Model("y ~ group", sm.families.Tweedie())}, "must be drawn from its model"),
    ({"formula": "score ~ group + log(positive)", "mediators": "positive ~ group"}, "on the scale"),
    ({"formula": "score ~ group + I(y.rank()):binary"}, "would be taken afresh"),
    ({"formula": "score ~ group + np.maximum.accumulate(y):binary"}, "depends on other rows"),
    ({"formula": "score - y ~ group + y"}, "is computed from 'y'"),
    ({"formula": "grade ~ group + y", "family": "ordinal"}, "The outcome needs a mean"),
    ({"formula": "count ~ y", "family": "poisson", "offset": "y"}, "The offset cannot use 'y'"),
    ({"data": PEOPLE.assign(y=1.0)}, "is 1 in every row"),
    ({"summary": "median"}, "summary must be one of"),
    ({"contrast": "quotient"}, "contrast must be one of"),
    ({"contrast": "odds_ratio", "formula": "age ~ group + y"}, "needs proportions"),
    ({"contrast": "ratio", "formula": "score - 5 ~ group + y"}, "needs positive values"),
    ({"quantiles": 0.5}, "quantiles= applies only when summary is 'quantile'"),
    ({"summary": "quantile", "quantiles": 50}, "between 0 and 1"),
    ({"summary": "quantile", "formula": "event ~ group + y", "family": "binomial"}, "is 0 or 1"),
    ({"standardize": "age"}, "takes a Standard"),
    ({"summary": "life_expectancy"}, "needs age="),
    ({**LIFE, "summary": "risk_ratio", "contrast": "difference"}, "leave out contrast="),
    ({"group": "Group"}, "no group column 'Group'. Did you mean 'group'"),
    ({**LIFE, "breaks": [20, 50, 90]}, "no exposure in the band '90 and over' of 'age'"),
    ({**LIFE, "breaks": [50, 60]}, "below the first break, 50"),
    ({**LIFE, "breaks": [60, 50]}, "breaks must be the increasing"),
    ({**LIFE, "exposure": "binary"}, "The exposure 'binary' is not positive"),
    ({**LIFE, "age": "y"}, "'y' is modelled"),
    ({**LIFE, "formula": "score ~ group + y"}, "counts events"),
    ({"standardize": sg.Standard.us2000("age", [20, 85])}, "no exposure in the band"),
    ({"summary": lambda data, weights: data["score"]}, r"one number; it returned Series of shape"),
    ({"summary": lambda data, weights: None}, "one number; it returned None"),
    ({"summary": lambda data, weights: np.nan}, "no finite value"),
    ({"summary": lambda data: 1.0}, r"is called as function\(data, weights\)"),
    ({"summary": mean_score, "formula": "2 * score ~ group + y"}, "would stay as observed"),
    ({"time": "age"}, "time= needs subject="),
    ({"recipe": "paper"}, "recipe must be one of"),
    ({"draws": 1}, "draws must be a whole number of at least 2"),
    ({"seed": -1}, "seed must be a whole number"),
    ({"compare": "d"}, "equal to 'd'"),
]


@pytest.mark.parametrize(("options", "message"), REFUSED, ids=[case[1][:30] for case in REFUSED])
def test_bad_input_is_refused(options, message):
    with pytest.raises(sg.SvygapError, match=message):
        decompose(**options)


WAVES = panel()
BAD_WAVES = [
    (pd.concat([WAVES, WAVES[:2]]), {}, r"duplicated in 2 subjects \(id"),
    (WAVES[WAVES["wave"] == 1], {}, "only one wave"),
    (WAVES.assign(wave=WAVES["wave"].map({1: "one", 2: "two", 3: "three"})), {}, "no stated order"),
    (WAVES.assign(group=np.where(WAVES["m"] > 0, "a", "b")), {}, "'group' changes within"),
    (WAVES, {"mediators": "m ~ group + lag(m, 2)"}, "looks back one wave"),
    (WAVES, {"formula": "y > 0 ~ m + stress + lag(y)"}, "is computed from 'y'"),
    (
        WAVES,
        {"formula": "y ~ m", "mediators": "m ~ group", "confounders": (), "time": None},
        "'m' changes within 315 subjects",
    ),
]


@pytest.mark.parametrize(
    ("data", "options", "message"), BAD_WAVES, ids=[c[2][:20] for c in BAD_WAVES]
)
def test_bad_waves_are_refused(data, options, message):
    with pytest.raises(sg.SvygapError, match=message):
        over_waves(design_of(data), **options)


def test_a_wave_that_nobody_has_is_refused():
    with pytest.raises(sg.SvygapError, match="not evenly spaced"):
        over_waves(design_of(panel(waves=4).query("wave != 3")))


def test_an_interaction_that_one_group_cannot_inform_is_refused():
    data = PEOPLE[(PEOPLE["group"] != "b") | (PEOPLE["level"] != "low")]
    mediator = sg.Model("level ~ sex", "resample")
    with pytest.warns(sg.SvygapWarning), pytest.raises(sg.SvygapError, match="positivity fails"):
        decompose("score ~ group * level", data, mediators=mediator)


def test_models_may_be_plain_values_and_the_group_numbers():
    formula = "event ~ group + binary"
    model = decompose(formula, mediators=[sg.Model("binary ~ group", "binomial")])
    numbered = PEOPLE.assign(group=PEOPLE["group"].map({"a": 5, "b": 1, "c": 9}))
    numbered["binary"] = numbered["binary"].astype(bool)
    plain = {"formula": "binary ~ group", "family": "binomial"}
    assert_same(decompose(formula, numbered, mediators=[plain], reference=5), model)
    assert_same(decompose(confounders=None), decompose())


def test_compare_only_chooses_what_is_reported():
    everyone = decompose().tidy().query("group == 'c'").reset_index(drop=True)
    pd.testing.assert_frame_equal(decompose(compare="c").tidy(), everyone)


def test_subjects_are_the_sampling_units_of_a_bare_table():
    clustered = sg.SurveyDesign(WAVES, psu="id")
    assert_same(over_waves(WAVES), over_waves(clustered))


def test_a_threshold_of_a_normal_mediator_is_simulated():
    design, options = design_of(PEOPLE).brr(fay=0.5), {"group": "group", "reference": "a"}
    result = sg.decompose_causal(
        "score ~ group + I(y > 2)", design, mediators="y ~ group", seed=1, **options
    )
    assert "simulation, 50 draws (seed 1)" in repr(result)


def test_overlap_is_measured_and_extrapolation_is_cautioned():
    data = PEOPLE.assign(y=np.where(PEOPLE["group"] == "b", PEOPLE["y"].clip(lower=2), PEOPLE["y"]))
    with pytest.warns(sg.SvygapWarning, match="beyond any seen in 'b'"):
        table = decompose(data=data, compare="b").overlap()
    a, b = (data[data["group"] == label] for label in "ab")
    outside = ~a["y"].between(2, b["y"].max())
    assert table["outside"][0] == pytest.approx(np.average(outside, weights=a["weight"]))
    mediator = sg.Model("binary ~ group", "binomial")
    result = decompose("score ~ group + binary", mediators=mediator, compare="b")
    shares = [np.average(own["binary"], weights=own["weight"]) for own in (a, b)]
    assert result.overlap()["shared"][0] == pytest.approx(1 - abs(shares[1] - shares[0]))
    course = result.natural_course().query("variable == 'proportion binary'")
    np.testing.assert_allclose(course[["observed", "natural"]].T, [shares, shares])
    np.testing.assert_allclose(course["counterfactual"], [np.nan, shares[0]])


def test_a_natural_course_far_from_the_data_is_noted():
    data = PEOPLE.assign(score=PEOPLE["score"] + 3 * (PEOPLE["group"] == "c"))
    with pytest.warns(sg.SvygapWarning, match="depend on 'group'"):
        assert any("models may not fit" in note for note in decompose("score ~ y", data).notes)
    assert not any("models may not fit" in note for note in decompose(data=data).notes)


def test_a_function_that_ignores_its_weights_is_cautioned():
    design, options = design_of(PEOPLE).brr(fay=0.5), {"group": "group", "reference": "a"}
    run = partial(
        sg.decompose_causal, "score ~ group + y", design, mediators="y ~ group", **options
    )
    with pytest.warns(sg.SvygapWarning) as caught:
        run(summary=lambda data, weights: data["score"].mean(), draws=2, seed=1)
    assert "seems to ignore its weights" in str(caught[0].message)


@pytest.mark.parametrize(
    ("outcome", "mediator", "lacking"),
    [
        ("age", "age + sex + x", "'sex', 'x'"),
        ("band", "age", "'age'"),
        ("positive", "x", "'x'"),
        ("age", "band", None),
        ("log(age)", "square", None),
        ("level", "is_low", None),
    ],
)
def test_a_confounder_is_cautioned_unless_the_outcome_has_it_in_some_form(
    outcome, mediator, lacking
):
    data = PEOPLE.assign(
        band=pd.cut(PEOPLE["age"], [0, 40, 60, 99], labels=["young", "middle", "old"]),
        square=PEOPLE["age"] ** 2,
        is_low=PEOPLE["level"] == "low",
    )
    with pytest.warns(sg.SvygapWarning, match=f"on {lacking}, which") if lacking else nullcontext():
        result = decompose(
            f"score ~ group + y + {outcome}", data, mediators=f"y ~ group + {mediator}"
        )
    assert any("confounding" in note for note in result.notes) == bool(lacking)


def test_a_binary_mediator_left_gaussian_is_cautioned_unless_its_mean_will_do():
    with pytest.warns(sg.SvygapWarning, match="'binary' has only two values"):
        decompose("event ~ group + binary", mediators="binary ~ group", family="binomial")
    linear = partial(decompose, "score ~ group + binary")
    binomial = linear(mediators=sg.Model("binary ~ group", "binomial"))
    assert_same(linear(mediators="binary ~ group"), binomial)


@pytest.mark.parametrize("term", ["is_b:age", "b_age"])
def test_a_column_computed_from_the_group_is_cautioned(term):
    data = PEOPLE.assign(is_b=1 * (PEOPLE["group"] == "b"), b_age=lambda d: d["is_b"] * d["age"])
    with pytest.warns(sg.SvygapWarning, match="looks computed from the group"):
        decompose(f"score ~ group + y + age + {term}", data, mediators=f"y ~ group + age + {term}")


@pytest.mark.filterwarnings("ignore:.*such events")
def test_negative_death_rates_from_a_linear_model_are_cautioned():
    data = PEOPLE.assign(event=PEOPLE["event"] * (PEOPLE["age"] > 60))
    with pytest.warns(sg.SvygapWarning, match="predicts an impossible mean"):
        decompose(data=data, **LIFE | {"formula": "event ~ group + y + age"}, breaks=[20, 50])


def test_too_few_draws_are_cautioned():
    design = design_of(PEOPLE.assign(N=2.0 + (PEOPLE["stratum"] == 0) + 0.1), fpc="N")
    with pytest.warns(sg.SvygapWarning, match="Raise draws="):
        sg.decompose_causal(
            "score ~ group + y",
            design,
            group="group",
            reference="a",
            mediators="y ~ group",
            draws=2,
            seed=1,
        )


def test_forgetting_the_exposure_is_cautioned():
    with pytest.warns(sg.SvygapWarning, match="counted as one year"):
        decompose(
            "died ~ group + y",
            followed(),
            family="binomial",
            subject="subject",
            summary="life_expectancy",
            age="attained_age",
        )


def test_forgetting_the_subject_is_cautioned():
    with pytest.warns(sg.SvygapWarning, match="with subject="):
        decompose("died ~ group + y", followed(), family="binomial")


expand = partial(sg.person_years, duration="years", event="died", age="age")
COHORT = pd.DataFrame(
    {"age": [60, 70.5, 50, 40], "years": [2, 1.75, np.nan, 0], "died": [1, 0, 0, 0], "psu": 1}
)


def test_person_years_worked_by_hand():
    years = expand(COHORT)
    assert years["subject"].tolist() == [1, 1, 2, 2, 2, 3, 4]
    assert years["year"].tolist() == [0, 1, 0, 1, 2, 0, 0]
    np.testing.assert_array_equal(years["attained_age"], [60, 61, 70, 71, 72, np.nan, np.nan])
    np.testing.assert_array_equal(years["exposure"], [1, 1, 0.5, 1, 0.25, np.nan, np.nan])
    np.testing.assert_array_equal(years["died"], [0, 1, 0, 0, 0, np.nan, np.nan])
    assert expand(COHORT[:2], age=None)["exposure"].tolist() == [1, 1, 1, 0.75]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"years": -1}, "is negative in 4 rows"),
        ({"years": 240}, "Give it in years"),
        ({"years": 0}, "is zero although the event happened in 1 row"),
        ({"died": 2}, "must be 0/1"),
        ({"exposure": 1}, "already have 'exposure'"),
        ({"subject": 1}, "one row for each person"),
    ],
)
def test_bad_follow_up_is_refused(changes, message):
    with pytest.raises(sg.SvygapError, match=message):
        expand(COHORT.assign(**changes))
