"""Each remedy in a message of `decompose_causal` or `person_years`, carried out."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import svygap as sg
from tests.remedies.groups import GROUPS, OVER_TIME, SECOND, WAVES, A, B, D, expected
from tests.remedies.support import (
    analysis,
    code_in,
    each_remedy,
    estimates,
    followed,
    least_squares,
    mean_of,
    of,
)
from tests.support import design_of

# Mediators

causal = analysis(sg.decompose_causal, formula="y ~ group + x", mediators="x ~ group", **GROUPS)


def equalised(data=D, outcome="y", mediator="x"):
    """The mean of "b" with the mediator of "a", if its effect is linear and common to both."""
    a, b = (data[data.group == label] for label in "ab")
    slope = least_squares(data, outcome, mediator, "group == 'b'")[1]
    return mean_of(b, outcome) + slope * (mean_of(a, mediator) - mean_of(b, mediator))


def standardised(outcome, stratum, data=D):
    """The mean of "b" with the distribution of strata in "a"."""
    a, b = (data[data.group == label].groupby(stratum) for label in "ab")
    return np.average([mean_of(rows, outcome) for _, rows in b], weights=a.weight.sum())


def adjusted():
    """As `equalised`, among people of the same age."""
    moved = least_squares(D, "x", "group == 'b'", "age")[1]
    return mean_of(B, "y") - moved * least_squares(D, "y", "x", "group == 'b'", "age")[1]


X = {"mediators": "x ~ group"}
EQUAL = equalised()
SEXES = of("y ~ group * male", mediators=sg.Model("male ~ group", "binomial"))
LABELS = of("y ~ group * level", mediators="level ~ group")
RESAMPLED = sg.Model("male ~ group", "resample")
PEOPLE = WAVES.assign(x=np.tile(D.x, 3))
YEARS = {"data": PEOPLE, "subject": "id"}
SWITCHED = PEOPLE.assign(
    group=PEOPLE.group.mask(PEOPLE.index == len(D) + D.index.get_loc(A.index[0]), "b")
)


@each_remedy(
    ("Give a Model for each", {"mediators": []}, {"mediators": sg.Model("x ~ group")}, EQUAL),
    ("not column names", {"mediators": "x"}, X, EQUAL),
    (
        "a list of them",
        {"mediators": {"x": "x ~ group"}},
        {"mediators": [sg.Model("x ~ group")]},
        EQUAL,
    ),
    ("Add it to the formula", {"mediators": "x ~ 1"}, X, EQUAL),
    ("Add it to the outcome's formula", of("y ~ group"), of("y ~ group + x"), EQUAL),
    ("only what comes before it", {"mediators": "x ~ group + y"}, X, EQUAL),
    ("leave it out", {"age": "age"}, {"age": None}, EQUAL),
    ("contrast='difference'", {"contrast": "odds_ratio"}, {"contrast": "difference"}, EQUAL),
    (
        "Make it one with design.assign()",
        {"mediators": "exp(x) ~ group"},
        of("y ~ group + z", mediators="z ~ group", new={"z": "exp(x)"}),
        equalised(mediator="exp(x)"),
    ),
    (
        "Make the outcome a column",
        of("I(y - x) ~ group + x"),
        of("z ~ group + x", new={"z": "y - x"}),
        equalised(outcome="y - x"),
    ),
    (
        "Use center() or scale()",
        of("y ~ group + I(x - np.flip(x.to_numpy()))"),
        of("y ~ group + center(x)"),
        EQUAL,
    ),
    (
        "on the scale on which it is used",
        of("y ~ group + log(t)", mediators="t ~ group"),
        of("y ~ group + z", mediators="z ~ group", new={"z": "log(t)"}),
        equalised(mediator="log(t)"),
    ),
    (
        "one category at a time",
        SEXES | of("level ~ group * male", family="multinomial"),
        of("level == 'high' ~ group * male", family="binomial"),
        standardised("level == 'high'", "male"),
    ),
    (
        "Use its mean",
        SEXES | of("binary ~ group * male", family="binomial", summary="quantile"),
        {"summary": "mean"},
        standardised("binary", "male"),
    ),
    (
        "a family for categories",
        LABELS,
        {"mediators": sg.Model("level ~ group", "multinomial")},
        standardised("y", "level"),
    ),
    (
        "the family 'binomial'",
        of("binary ~ group * male", family="binomial", mediators="male ~ group"),
        {"mediators": SEXES["mediators"]},
        standardised("binary", "male"),
    ),
    (
        "leave out link=",
        SEXES | {"mediators": sg.Model("male ~ group", "resample", link="logit")},
        {"mediators": RESAMPLED},
        standardised("y", "male"),
    ),
    (
        "fewer or wider strata",
        SEXES | {"mediators": sg.Model("male ~ group + id", "resample")},
        {"mediators": RESAMPLED},
        standardised("y", "male"),
    ),
    (
        "Make bands with design.assign()",
        SEXES | {"mediators": sg.Model("male ~ group + cut(age, [0])", "resample")},
        {
            "mediators": sg.Model("male ~ group + band", "resample"),
            "new": {"band": "cut(age, [0])"},
        },
        standardised("y", "male"),
    ),
    (
        "Restrict the domain",
        {"rows": "group == 'a' or x > 0"},
        {"rows": "x > 0"},
        equalised(D[D.x > 0]),
    ),
    ("such as the age at entry", YEARS | {"data": WAVES}, {"data": PEOPLE}, equalised(PEOPLE)),
    (
        "group at entry",
        YEARS | {"data": SWITCHED},
        {"new": {"group": lambda d: d.groupby("id").group.transform("first")}},
        equalised(PEOPLE),
    ),
    (
        "to the outcome's formula",
        {"mediators": "x ~ group + age"},
        lambda message: of(f"y ~ group + x {code_in(message)[0]}"),
        adjusted(),
    ),
    ("leave out time=", OVER_TIME | {"rows": "wave == 2"}, {"time": None}, equalised(SECOND)),
)
def test_mediators(advice, wrong, remedy, right):
    gap = followed(causal, advice, wrong, remedy)
    assert_allclose(estimates(gap, "counterfactual"), right, rtol=1e-6)


def test_an_interaction_that_nobody_has_is_left_out():
    data = D.assign(z=D.t * (1 - D.male))
    options = {"data": data, "mediators": SEXES["mediators"]}
    with pytest.warns(sg.SvygapWarning), pytest.raises(sg.SvygapError, match="that interaction"):
        causal(formula="y ~ group + male * z", **options)
    slope = least_squares(data, "y", "male", "z", "group == 'b'")[1]
    right = mean_of(B, "y") + slope * (mean_of(A, "male") - mean_of(B, "male"))
    gap = causal(formula="y ~ group + male + z", **options)
    assert_allclose(estimates(gap, "counterfactual"), right, rtol=1e-6)


def test_a_mediator_gets_a_link_that_keeps_to_its_range():
    # Shares that add: 0.5 and 0.1 in "a", and 0.9 in "b", whose others then have 0.5.
    # With the label of "a", those of "b" at z = 2 would have a share of -0.3.
    cells = [("a", 0, 5), ("a", 1, 1), ("b", 0, 9), ("b", 1, 5), ("b", 2, 1)]
    rows = [(group, z, 1 * (i < ones)) for group, z, ones in cells for i in range(10)]
    data = pd.DataFrame(rows * 4, columns=["group", "z", "m"])
    data["y"] = 2 * data.m + data.z + np.repeat([-1, 1], len(data) // 2)

    def run(link):
        mediator = sg.Model("m ~ group + z", "binomial", link=link)
        return sg.decompose_causal(
            "y ~ group + m + z", data, mediators=mediator, group="group", reference="a"
        )

    gap = followed(run, "a link that keeps to", {"link": "identity"}, {"link": "logit"})
    shares = smf.logit("m ~ group + z", data).fit(disp=0).predict(data.assign(group="a"))
    right = (2 * shares + data.z)[data.group == "b"].mean()
    assert_allclose(estimates(gap, "counterfactual"), right, rtol=1e-6)


def test_a_column_made_from_a_mediator_is_written_in_the_formula():
    wrong = of("y ~ group + male + both", new={"both": "male * age"})
    wrong["mediators"] = SEXES["mediators"]

    def inline(message):
        return of(f"y ~ group + male + {code_in(message)[0]}")

    gap = followed(causal, "Write its expression", wrong, inline)
    line = least_squares(D, "y", "group == 'b'", "male", "male * age")
    men = mean_of(A, "male")
    right = line @ [1, 1, men, men * mean_of(B, "age")]
    assert_allclose(estimates(gap, "counterfactual"), right, rtol=1e-6)


def test_a_product_with_the_group_is_written_with_the_group():
    wrong = of(
        "y ~ group + x + age", mediators="x ~ group + age + z", new={"z": "age * (group == 'b')"}
    )
    gap = followed(causal, "as in group:age", wrong, {"mediators": "x ~ group + age + group:age"})
    shift = expected(D, "x", "age") - mean_of(B, "x")
    slope = least_squares(D, "y", "x", "age", "group == 'b'")[1]
    assert_allclose(estimates(gap, "counterfactual"), mean_of(B, "y") + slope * shift)


NAMED = WAVES.assign(wave=WAVES.wave.map({1: "start", 2: "middle", 3: "end"}))
EXTRA = pd.concat([WAVES, SECOND[SECOND.group == "a"].assign(wave=4)])
EARLY = pd.concat([WAVES, SECOND[::2].assign(wave=0)])
LAGGED = OVER_TIME | {"formula": "y ~ group + x + lag(x)", "mediators": "x ~ group + lag(x)"}


@pytest.mark.parametrize(
    ("advice", "wrong", "remedy"),
    [
        ("needs subject=", {"subject": None}, {"subject": "id"}),
        ("give subject= and time=", {"subject": None, "time": None}, OVER_TIME),
        (
            "Code them as numbers",
            {"data": NAMED},
            {"new": {"wave": "recode(wave, {'start': 0, 'middle': 1, 'end': 2})"}},
        ),
        (
            "an ordered categorical",
            {"data": NAMED},
            {"new": {"wave": "ordered(wave, ['start', 'middle', 'end'])"}},
        ),
        ("number them 1, 2, 3", {"new": {"wave": "wave ** 2"}}, {"new": {}}),
        ("Keep the waves that every group has", {"data": EXTRA}, {"rows": "wave < 4"}),
        ("start at a later wave", {"data": EARLY}, {"rows": "wave > 0"}),
        ("Keep one row", {"data": pd.concat([WAVES, WAVES[:1]])}, {"data": WAVES}),
        (
            "Put any function outside",
            of("y ~ group + x + lag(I(2 * x))"),
            of("y ~ group + x + I(2 * lag(x))"),
        ),
    ],
)
def test_waves(advice, wrong, remedy):
    gap = followed(causal, advice, LAGGED | wrong, remedy)
    assert_allclose(estimates(gap), estimates(causal(**LAGGED)), rtol=1e-6)


def test_waves_of_other_people_are_taken_one_at_a_time():
    wrong = OVER_TIME | {"data": WAVES.assign(id=np.arange(len(WAVES)))}
    remedy = {"subject": None, "time": None, "rows": "wave == 2"}
    gap = followed(causal, "one wave at a time", wrong, remedy)
    assert_allclose(estimates(gap, "counterfactual"), equalised(SECOND))


def test_a_term_that_only_missed_visits_need_is_left_out():
    data = WAVES.assign(z=1 * (WAVES.id % 20 == 0)).query("z == 0 or wave == 1")
    with pytest.warns(sg.SvygapWarning), pytest.raises(sg.SvygapError, match="leave out that term"):
        causal(**LAGGED | of("y ~ group + x + lag(x) + z", data=data))
    gap = causal(**LAGGED | of("y ~ group + x + lag(x)", data=data))
    first = data.query("wave == 1 and group == 'b'")
    assert_allclose(estimates(gap, "natural")[0], mean_of(first, "y"))


def own_mean(data, weights):
    return np.average(data["y"], weights=weights)


SIMULATED = {"draws": 20, "seed": 1, "summary": own_mean}


@pytest.mark.parametrize(
    ("advice", "wrong"),
    [
        ("numpy.average(data['y'], weights=weights)", {"summary": lambda data, _: data.y.mean()}),
        ("function(data, weights)", {"summary": lambda data: data.y.mean()}),
        ("one decomposition for each", {"summary": lambda data, _: [1, 2]}),
        ("copes with missing values", {"summary": lambda data, w: own_mean(data.shift(), w)}),
        ("Make it a column", of("I(y + 0) ~ group + x")),
    ],
)
def test_summary_functions(advice, wrong):
    def run(formula, **options):
        design = design_of(D).jackknife()
        return sg.decompose_causal(formula, design, group="group", reference="a", **X, **options)

    right = of("y ~ group + x", **SIMULATED)
    gap = followed(run, advice, right | wrong, right)
    assert_allclose(estimates(gap, "counterfactual"), EQUAL, atol=0.05)


def test_more_draws():
    design = sg.SurveyDesign(
        D.assign(N=0.95), weights="weight", strata="stratum", psu="psu", fpc="N"
    )
    options = {"group": "group", "reference": "a", "seed": 1, **X}
    run = partial(sg.decompose_causal, "y ~ group + x", design.jackknife(), **options)
    gap = followed(run, "Raise draws=", {"draws": 2}, {"draws": 512}).tidy().set_index("term")
    found = gap.loc["counterfactual"]
    assert abs(found.estimate - EQUAL) < 3 * found.monte_carlo_error < found.std_error


def test_a_family_that_keeps_to_the_outcomes_range():
    wrong = of("old ~ group + male + age", new={"old": "(age > 60) * binary"}, **LIFE)
    wrong |= {"mediators": SEXES["mediators"], "exposure": None, "recipe": "published"}
    gap = followed(causal, "family='binomial'", wrong, {"family": "binomial"})
    data = D.assign(old=(D.age > 60) * D.binary)
    fit = smf.glm(wrong["formula"], data, family=sm.families.Binomial(), var_weights=D.weight).fit()
    men = mean_of(A, "male")
    risk = men * fit.predict(B.assign(male=1)) + (1 - men) * fit.predict(B.assign(male=0))
    assert_allclose(1 / estimates(gap, "counterfactual"), np.average(risk, weights=B.weight), 1e-6)


# Person-years

LIVES = D.assign(months=np.ceil(24 * D.t))[
    ["stratum", "psu", "weight", "group", "age", "male", "months", "binary"]
]


@each_remedy(
    (
        "Give it in years",
        {"data": LIVES.assign(months=9 * LIVES.months), "duration": "months"},
        {"duration": "months / 12"},
        9 * LIVES.months.sum(),
    ),
    (
        "some time at risk",
        {"data": LIVES.assign(months=0)},
        lambda message: {"duration": re.search("'(.*)'", message)[1]},
        len(D) / 2,
    ),
    (
        "Rename it",
        {"data": LIVES.assign(year=1999)},
        {"data": LIVES.assign(cycle=1999)},
        LIVES.months.sum(),
    ),
)
def test_person_years(advice, wrong, remedy, right):
    wrong = {"duration": "months / 12", "event": "binary"} | wrong
    years = followed(sg.person_years, advice, wrong, remedy)
    assert_allclose([12 * years.exposure.sum(), years.binary.sum()], [right, D.binary.sum()])


EXPANDED = sg.person_years(LIVES, duration="months / 12", event="binary")
LIFE = {"summary": "life_expectancy", "age": "age", "breaks": [20], "exposure": "exposure"}
rates = analysis(
    sg.decompose_causal,
    **GROUPS
    | SEXES
    | LIFE
    | of("binary ~ group * male", family="poisson", data=EXPANDED, subject="subject"),
)


def death_rate(people):
    """−log S(t) over t, where S is the survival of the two sexes, each at its own rate."""
    years = people.months / 12
    survival = sum(
        rows.weight.sum() * np.exp(-years * mean_of(rows, "binary") / mean_of(rows, "months / 12"))
        for _, rows in people.groupby("male")
    )
    return -people.weight @ np.log(survival / people.weight.sum()) / (people.weight @ years)


@pytest.mark.parametrize(
    ("advice", "wrong", "remedy"),
    [
        ("with subject=", {"subject": None}, {"subject": "subject"}),
        ("with exposure=", {"exposure": None}, {"exposure": "exposure"}),
        (
            "with person_years()",
            {"data": EXPANDED.assign(binary=EXPANDED.groupby("subject").binary.transform("max"))},
            {"data": EXPANDED},
        ),
        ("needs age=", {"age": None}, {"age": "age"}),
        ("Use wider bands", {"breaks": [20, 90]}, {"breaks": [20]}),
        ("add a band", {"breaks": [30]}, {"breaks": [20]}),
        (
            "leave them out with subset()",
            {"data": pd.concat([EXPANDED, EXPANDED[:1].assign(exposure=0)])},
            {"rows": "exposure > 0"},
        ),
    ],
)
def test_rates(advice, wrong, remedy):
    """With one open band, life expectancy is one over the death rate."""
    right = 1 / death_rate(LIVES[LIVES.group == "b"])
    assert_allclose(estimates(followed(rates, advice, wrong, remedy), "natural"), right, rtol=1e-6)


def test_a_difference_in_age_adjusted_rates():
    wrong = {"summary": "risk_ratio", "contrast": "difference", "new": {"old": "age >= 50"}}
    wrong["formula"] = "binary ~ group * male * old"
    wrong["mediators"] = sg.Model("male ~ group * old", "binomial")
    standard = sg.Standard("old", {False: 0.5, True: 0.5})
    remedy = {"summary": "mean", "standardize": standard, "age": None, "breaks": None}
    gap = followed(rates, "use summary='mean' with standardize=", wrong, remedy)
    bands = LIVES[LIVES.group == "b"].groupby(LIVES.age >= 50)
    right = np.mean([death_rate(rows) for _, rows in bands])
    assert_allclose(estimates(gap, "natural"), right, rtol=1e-6)
