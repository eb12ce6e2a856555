"""Unlike spreads, deaths that select on a mediator, and dropout, each against a known truth."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate

import svygap as sg
from tests.causal_data import (
    cohort,
    cohort_survival,
    followed,
    history,
    over_waves,
    panel,
    with_dropout,
)
from tests.remedies.support import code_in, said
from tests.support import assert_same, design_of, row

decompose = partial(sg.decompose_causal, group="group", reference="a")


def values(result, term, column="estimate"):
    return result.tidy().query("term == @term")[column].to_numpy()


def halves(data):
    """Two replicates, for a test of simulated estimates and not of their variance."""
    data = data.assign(weight=1.0, same=1.0, up=1.0 + np.arange(len(data)) % 3 / 2)
    return sg.ReplicateDesign(
        data, weights="weight", replicates=["up", "same"], method="other", scale=1e6, df=50
    )


# Spread


@pytest.mark.parametrize(
    "options", [{}, {"residuals": "resample"}, {"family": "gamma", "link": "log"}], ids=str
)
def test_a_mediators_spread_is_equalised_with_its_mean(options):
    rng, group = np.random.default_rng(0), np.repeat(["a", "b"], 600)
    shape = np.where(group == "a", 30, 6)
    data = pd.DataFrame({"group": group, "m": rng.gamma(shape, 5 / shape)})
    data["y"] = (data["m"] - 5) ** 2 + rng.normal(0, 0.01, len(data))
    mediator = sg.Model("m ~ group", **options)
    run = partial(decompose, "y ~ group + m + I(m**2)", halves(data), mediators=mediator, seed=1)
    a, b = data.groupby("group")["y"].mean()
    assert values(run(), "explained") == pytest.approx(b - a, rel=0.03)
    assert abs(values(run(recipe="published"), "explained")) < 0.15 * (b - a)


# Who survives

LIFE = {"summary": "life_expectancy", "age": "attained_age", "breaks": range(50, 91)}
DEATHS = {
    "mediators": sg.Model("smoker ~ group", "binomial"),
    "family": "poisson",
    "subject": "subject",
    "exposure": "exposure",
}


@pytest.fixture(scope="module")
def mortality():
    years = sg.person_years(cohort(1500), duration="years", event="died", age="age")
    return partial(decompose, "died ~ group + smoker + attained_age", years, **DEATHS)


def test_life_expectancy_is_that_of_the_cohort(mortality):
    few, many = (integrate.quad(cohort_survival, 0, 80, args=(p,))[0] for p in (0.2, 0.6))
    found = mortality(**LIFE).tidy()["estimate"][:3]
    assert_allclose(found, [few, many, few], atol=0.03)
    assert values(mortality(**LIFE, recipe="published"), "natural") < many - 0.5


def test_the_risk_ratio_is_that_of_the_cohort(mortality):
    # In one band, a rate is the deaths over the years lived.
    few, many = (integrate.quad(cohort_survival, 0, 80, args=(p,))[0] for p in (0.2, 0.6))
    crude = mortality(summary="risk_ratio", age="attained_age", breaks=[50])
    assert_allclose(values(crude, "total"), few / many, rtol=2e-3)
    assert_allclose(values(crude, "unexplained"), 1, rtol=2e-3)
    run = partial(mortality, **LIFE | {"summary": "risk_ratio"})
    course = run().natural_course()[:2]
    assert_allclose(course["natural"], course["observed"], rtol=3e-3)
    shortcut = run(recipe="published").natural_course()[:2]
    assert (shortcut["natural"] > 1.04 * shortcut["observed"]).all()


def test_one_long_row_for_each_person_has_its_survivors_too():
    rates, lives = (0.05, 0.14), []
    for group, counts in (("a", (800, 200)), ("b", (400, 600))):
        for smoker, count in enumerate(counts):
            life = -np.log((np.arange(count) + 0.5) / count) / rates[smoker]
            lives.append(pd.DataFrame({"group": group, "smoker": smoker, "life": life}))
    data = pd.concat(lives).assign(
        exposure=lambda d: d.life.clip(upper=20), died=lambda d: d.life < 20
    )
    gap = decompose("died ~ group + smoker", data, **DEATHS | {"subject": None})
    shares, risks = np.array([[0.8, 0.2], [0.4, 0.6]]), -np.expm1(-20 * np.array(rates))
    few, many = shares @ risks / (shares @ (risks / rates))
    assert_allclose(gap.tidy()["estimate"][:3], [few, many, few], rtol=3e-3)


def test_simulated_survivors_agree_with_summed_ones():
    years = followed().rename(columns={"binary": "smoker"})
    run = partial(decompose, "died ~ group + smoker + attained_age", halves(years), **DEATHS)

    def rate(data, weights):
        return weights @ data["died"] / (weights @ data["exposure"])

    exact = run(compare="b").tidy()[:3]
    simulated = run(compare="b", draws=400, seed=1).tidy()[:3]
    assert_allclose(simulated["estimate"], exact["estimate"], rtol=3e-3)
    own = run(compare="b", draws=100, seed=1, summary=rate, exposure=None, offset="log(exposure)")
    own = own.tidy()[:3]
    assert ((own["estimate"] - exact["estimate"]).abs() < 4 * own["monte_carlo_error"]).all()


def test_events_that_recur_leave_everyone_at_risk():
    years = followed().rename(columns={"binary": "smoker"})
    years["visits"] = np.random.default_rng(0).poisson(years["exposure"] * (1 + years["smoker"]))
    run = partial(decompose, "visits ~ group + smoker", design_of(years), **DEATHS)
    assert_same(run(), run(recipe="published"))


# Missed visits


@pytest.mark.parametrize("binary", [False, True], ids=["linear", "binary"])
def test_dropout_that_depends_on_the_past(binary):
    data = with_dropout(panel(1, 8_000, waves=4, binary=binary))
    result, exposed = over_waves(design_of(data), binary), np.ones(200_000)
    natural, equalised = (
        [wave["y"].mean() for wave in history(np.random.default_rng(0), exposed, like, 4, binary)]
        for like in (1, 0)
    )
    for term, truth in (("natural", natural), ("explained", np.subtract(natural, equalised))):
        assert (abs(values(result, term) - truth) < 3 * values(result, term, "std_error")).all()
    assert not any("may not fit" in note for note in result.notes)
    stayed = data.dropna().groupby("id").filter(lambda rows: len(rows) == 4)
    biased = row(over_waves(design_of(stayed), binary), "natural", time=3)
    assert natural[2] - biased["estimate"] > 4 * biased["std_error"]


def test_models_are_fitted_to_the_transitions_that_were_seen():
    data = panel(waves=3).assign(age=lambda d: 30 + d["id"] % 37 + 2 * d["wave"])
    data = with_dropout(data.assign(weight=data["weight"] * (1 + data["id"] % data["wave"])))
    options = {"mediators": "m ~ group + lag(m)", "confounders": ()}
    result = over_waves(design_of(data), formula="y ~ group + m + lag(y) + age + wave", **options)
    seen = data.dropna()
    before = seen[["id", "m", "y"]].assign(wave=seen["wave"] + 1)
    pairs = seen.merge(before, on=["id", "wave"], suffixes=("", "_before"))
    mediator, outcome = (
        smf.wls(formula, pairs, weights=pairs["weight"]).fit()
        for formula in ("m ~ group + m_before", "y ~ group + m + y_before + age + wave")
    )
    now, expected = seen.query("wave == 1 and group == 'b'"), []
    for wave in (2, 3, 4):
        expected.append(np.average(now["y"], weights=now["weight"]))
        now = now.assign(m_before=now["m"], y_before=now["y"], age=now["age"] + 2, wave=wave)
        now = now.assign(m=mediator.predict).assign(y=outcome.predict)
    assert_allclose(values(result, "natural"), expected, rtol=1e-9)


@pytest.mark.parametrize("cell", [7, 400, 900])
def test_one_missing_cell_hardly_matters(cell):
    data = panel()
    whole = over_waves(design_of(data)).tidy()
    gapped = over_waves(design_of(data.assign(m=data["m"].mask(data.index == cell)))).tidy()
    assert ((gapped["estimate"] - whole["estimate"]).abs() < 0.3 * whole["std_error"]).all()


def test_simulated_and_resampled_waves_take_missed_visits():
    data = with_dropout(panel(binary=True))
    mediator = sg.Model("m ~ lag(m)", "resample")
    run = partial(over_waves, halves(data), True, mediators=mediator)
    exact, simulated = run().tidy(), run(draws=200, seed=1).tidy()
    distance = (simulated["estimate"] - exact["estimate"]).abs()
    assert (distance <= 4 * simulated["monte_carlo_error"] + 1e-12).all()

    def last_wave(rows, weights):
        return np.average(rows["y"], weights=weights * (rows["wave"] == 3))

    own = row(run(summary=last_wave, draws=40, seed=1), "natural")
    assert abs(own["estimate"] - values(run(), "natural")[2]) < 4 * own["monte_carlo_error"]


@pytest.mark.parametrize(
    ("wrong", "advice"),
    [
        ({"confounders": ()}, "'stress' changes over the waves.*a model in confounders="),
        (
            {"formula": "y ~ group + m + stress", "mediators": "m ~ group + lag(m)"},
            r"drops out depends on the past of 'y'.*\+ lag\(y\)",
        ),
    ],
)
def test_what_dropout_needs_of_the_models_is_cautioned(wrong, advice):
    # Both remedies lead to the models that the test of dropout above holds to the truth.
    with pytest.warns(sg.SvygapWarning, match=advice):
        over_waves(design_of(with_dropout(panel(1, 3_000, waves=4))), **wrong)


def test_those_without_a_first_wave_must_be_like_the_rest():
    data = panel(2, 3_000, waves=3, binary=True)
    unlucky = (data["wave"] == 1) & (data["id"] % 7 < 2) & (data["group"] == "b")
    selected = data.assign(y=data["y"].mask(unlucky & (data["m"] == 1)))
    with pytest.warns(sg.SvygapWarning, match="'b' without a complete row.*in 'm'.*a later wave"):
        over_waves(design_of(selected), True)
    assert_same(*(over_waves(design_of(d).subset("wave > 1"), True) for d in (selected, data)))
    by_chance = over_waves(design_of(data.assign(y=data["y"].mask(unlucky))), True)
    assert any("only help to fit" in note for note in by_chance.notes)


def test_age_in_whole_years_moves_on_without_a_warning():
    data = panel(1, 1_000)
    exact = 30 + data["id"] * 0.0317 + 2 * data["wave"]
    ages = np.floor(exact + np.random.default_rng(0).uniform(-0.3, 0.3, len(data)))
    run = partial(over_waves, formula="y ~ group + m + stress + lag(y) + age")
    rounded, known = (run(design_of(with_dropout(data.assign(age=age)))) for age in (ages, exact))
    assert_allclose(values(rounded, "natural"), values(known, "natural"), atol=0.005)


# Offsets


@pytest.fixture(scope="module")
def lives():
    people = cohort(1500)
    return people.assign(exposure=people["years"].clip(upper=30), died=people["years"] < 30)


@pytest.mark.parametrize("offset", ["log(exposure)", "log(months / 12)", "logged"])
def test_an_offset_is_the_time_at_risk(lives, offset):
    data = lives.assign(months=12 * lives["exposure"], logged=np.log(lives["exposure"]))
    run = partial(decompose, "died ~ group + smoker", data, **DEATHS | {"subject": None})
    implied = run(exposure=None, offset=offset)
    assert_same(implied, run())
    assert "rate of died" in repr(implied)


def test_a_chance_over_time_that_the_event_cuts_short_is_cautioned(lives):
    run = partial(decompose, "died ~ group + smoker", lives, **DEATHS | {"subject": None})
    with pytest.warns(sg.SvygapWarning, match="less time at risk.*family='poisson'"):
        run(family="binomial", link="cloglog")
    assert values(run(), "percent_explained") == pytest.approx(100, abs=3)


# Confounders and rare levels


def confounded(term, effect=1.0):
    rng, is_b = np.random.default_rng(0), np.arange(2000) % 2
    data = pd.DataFrame({"group": np.where(is_b, "b", "a"), "x": rng.normal(size=2000)})
    data["old"] = 3 * (data["x"] > 1)
    cause = data.eval(term)
    data["m"] = cause + is_b + rng.normal(size=2000)
    return data.assign(y=effect * cause + rng.normal(size=2000))


@pytest.mark.parametrize(("term", "cause"), [("I(x ** 2)", "x ** 2"), ("old", "old")])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_term_that_confounds_is_cautioned(term, cause, family):
    def run(data, added=""):
        formula = f"{'y' if family == 'gaussian' else 'y > 1'} ~ group + m + x {added}"
        return decompose(formula, data, mediators=f"m ~ group + x + {term}", family=family)

    (added,) = code_in(said(run, confounded(cause)))
    for result in (run(confounded(cause), added), run(confounded(cause, effect=0))):
        assert abs(values(result, "explained")) < 2.5 * values(result, "explained", "std_error")


@pytest.mark.parametrize("past", ["", "+ lag(y)"])
def test_a_lag_that_confounds_is_cautioned(past):
    data = panel(1, 1_000)
    data["y"] += data.groupby("id")["stress"].shift(fill_value=0)
    run = partial(over_waves, design_of(data), mediators="m ~ group + lag(m) + lag(stress)")
    formula = f"y ~ group + m + stress {past}"
    assert code_in(said(run, formula=formula)) == ["+ lag(stress)"]


def test_a_confounder_that_the_mediator_lacks_is_noted():
    data = confounded("x")
    data = data.assign(x=data["x"] + (data["group"] == "b"), y=data["m"])
    data["y"] += np.random.default_rng(1).normal(0, 0.1, len(data))
    overall = decompose("y ~ group + m + x", data, mediators="m ~ group")
    (note,) = (note for note in overall.notes if "equalised over the whole group" in note)
    within = decompose("y ~ group + m + x", data, mediators=f"m ~ group {code_in(note)[0]}")
    assert not any("over the whole group" in note for note in within.notes)
    assert_allclose([values(gap, "explained")[0] for gap in (overall, within)], [1, 0], atol=0.15)


def test_a_rare_level_is_cautioned_where_a_group_has_its_own_coefficient():
    data = confounded("x")
    data["z"] = 1 * np.where(data["group"] == "b", data.index < 12, data["x"] > 0)
    run = partial(decompose, design=data, mediators=sg.Model("z ~ group", "binomial"))
    assert "only 6 rows of 'b'" in said(run, "y ~ group * z")
    run("y ~ group + z")
    options = {"reference": "b", "mediators": "m ~ group * z"}
    assert "only 6 rows of 'b'" in said(run, "y ~ group + z + m", **options)


def test_the_weights_of_a_group_that_is_not_reported_do_not_matter():
    data = confounded("x")
    data.loc[:199, "group"] = "c"
    design = sg.SurveyDesign(data.assign(weight=np.where(data.index < 5, 60, 1)), weights="weight")
    run = partial(decompose, "y ~ group + m + x", design, mediators="m ~ group + x")
    assert "The weights of 'c'" in said(run)
    assert set(run(compare="b").tidy()["group"]) == {"b"}
