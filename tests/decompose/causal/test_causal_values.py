"""The causal decomposition against closed forms, sums written out by hand, and known truth."""

import tracemalloc
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import integrate, stats
from scipy.special import expit

import svygap as sg
from svygap.decompose.causal.demography import life_expectancy
from svygap.decompose.causal.distributions import poisson_quantile
from tests.causal_data import followed, history, mediated, over_waves, panel
from tests.support import assert_same, design_of, nudged, row

decompose = partial(sg.decompose_causal, group="group", reference="a", compare="b")
INPUTS = ["reference", "natural", "counterfactual"]
BINARY = sg.Model("binary ~ group + x", "binomial")


@pytest.fixture(scope="module")
def people():
    return mediated()


@pytest.fixture(scope="module")
def years():
    return followed()


def inputs(result):
    tidy = result.tidy()
    return tidy.loc[tidy["term"].isin(INPUTS), "estimate"].to_numpy()


def fitted(formula, data, family=None):
    weights = data["weight"] / data["weight"].mean()
    return smf.glm(formula, data, family=family, var_weights=weights).fit(tol=1e-13)


def variance(model, data, groups):
    weights = data["weight"] * data["group"].isin(groups)
    return np.average(model.resid_response**2, weights=weights)


def populations(data):
    """The rows of each pseudo-population, and the same rows as the mediator models see them."""
    a, b = (data[data["group"] == label] for label in "ab")
    return [(a, a), (b, b), (b, b.assign(group="a"))]


def quick(data):
    """Two replicates, for a test of simulated estimates and not of their variance."""
    data = data.assign(up=data["weight"] * (2 - data["psu"] % 2), down=data["weight"])
    return sg.ReplicateDesign(
        data, weights="weight", replicates=["up", "down"], method="other", scale=1e6, df=50
    )


def test_linear_models_give_the_product_of_coefficients(people):
    outcome, first, second = (
        "score ~ group + y + positive + x",
        "y ~ group + x",
        "positive ~ group + y",
    )
    result = decompose(outcome, design_of(people), mediators=[second, first])
    delta, alpha, beta = (fitted(formula, people).params for formula in (outcome, first, second))
    moved = alpha["group[T.b]"]
    explained = delta["y"] * moved + delta["positive"] * (beta["group[T.b]"] + beta["y"] * moved)
    assert row(result, "explained")["estimate"] == pytest.approx(explained, rel=1e-10)
    means = [np.average(own["score"], weights=own["weight"]) for own, _ in populations(people)]
    np.testing.assert_allclose(inputs(result)[:2], means[:2], rtol=1e-10)
    assert "exact summation" in repr(result)
    assert "monte_carlo_error" not in result.tidy()


def test_a_confounder_responds_to_the_mediator_but_keeps_its_group(people):
    outcome, first, second = "score ~ group + y + positive", "y ~ group", "positive ~ group + y"
    result = decompose(outcome, design_of(people), mediators=first, confounders=second)
    delta, alpha, beta = (fitted(formula, people).params for formula in (outcome, first, second))
    explained = alpha["group[T.b]"] * (delta["y"] + delta["positive"] * beta["y"])
    assert row(result, "explained")["estimate"] == pytest.approx(explained, rel=1e-10)


def test_a_binary_mediator_is_summed_over_and_contrasted_on_each_scale(people):
    formula = "event ~ group * binary + binary:x + level"
    outcome = fitted(formula, people, sm.families.Binomial())
    mediator = fitted(BINARY.formula, people, sm.families.Binomial())
    means = []
    for own, seen in populations(people):
        p, (without, given) = mediator.predict(seen), (own.assign(binary=m) for m in (0, 1))
        risk = p * outcome.predict(given) + (1 - p) * outcome.predict(without)
        means.append(np.average(risk, weights=own["weight"]))
    means = np.array(means)
    run = partial(decompose, formula, design_of(people), mediators=BINARY, family="binomial")
    for contrast, scaled in (("ratio", means), ("odds_ratio", means / (1 - means))):
        result = run(contrast=contrast)
        np.testing.assert_allclose(inputs(result), means, rtol=1e-9)
        total, left = scaled[1:] / scaled[0]
        percent = row(result, "percent_explained")["estimate"]
        assert percent == pytest.approx(100 * (1 - (left - 1) / (total - 1)))
        shown = row(result, "total")
        assert shown["conf_low"] * shown["conf_high"] == pytest.approx(total**2)
    assert "b over a" in repr(result)
    assert "an odds ratio of" in " ".join(result._finding())
    assert result.plot().has_data()


@pytest.mark.parametrize(("recipe", "pooled"), [("corrected", ["a"]), ("published", list("abc"))])
def test_a_normal_mediator_is_integrated_over(people, recipe, pooled):
    options = {"mediators": "y ~ group", "family": "binomial", "recipe": recipe}
    result = decompose("event ~ group + y + I(y**2)", design_of(people), **options)
    outcome = fitted("event ~ group + y + I(y**2)", people, sm.families.Binomial()).params
    mediator = fitted("y ~ group", people)
    sigma = np.sqrt(variance(mediator, people, pooled))

    def integrand(y):
        eta = outcome.to_numpy() @ [1, 1, 0, y, y**2]
        return expit(eta) * stats.norm.pdf(y, mediator.params["Intercept"], sigma)

    expected, _ = integrate.quad(integrand, -15, 20)
    assert inputs(result)[2] == pytest.approx(expected, rel=1e-8)


def test_a_poisson_mediator_under_a_log_link_gives_its_generating_function(people):
    count = sg.Model("count ~ group + x", "poisson")
    formula = "positive ~ group + count + x"
    result = decompose(formula, design_of(people), mediators=count, family="gamma", link="log")
    outcome = fitted(formula, people, sm.families.Gamma(sm.families.links.Log()))
    mediator = fitted(count.formula, people, sm.families.Poisson())
    expected = [
        np.average(
            outcome.predict(own.assign(count=0))
            * np.exp(mediator.predict(seen) * np.expm1(outcome.params["count"])),
            weights=own["weight"],
        )
        for own, seen in populations(people)
    ]
    np.testing.assert_allclose(inputs(result), expected, rtol=1e-7)


def test_resampling_is_direct_standardisation_as_a_saturated_model_is(people):
    run = partial(decompose, "score ~ group * level * sex", design_of(people))
    resampled = run(mediators=sg.Model("level ~ sex", "resample"))
    cells = people.assign(total=people["weight"] * people["score"])
    cells = cells.groupby(["group", "sex", "level"])[["total", "weight"]].sum()
    by_sex = cells["weight"].groupby(["group", "sex"]).sum()
    shares = cells["weight"]["a"] / by_sex["a"] * by_sex["b"] / by_sex["b"].sum()
    expected = (shares * (cells["total"] / cells["weight"])["b"]).sum()
    assert inputs(resampled)[2] == pytest.approx(expected, rel=1e-10)
    assert_same(run(mediators=sg.Model("level ~ group * sex", "multinomial")), resampled, 1e-6)


def test_a_standardised_mean_weights_the_bands(people):
    standard = sg.Standard.us2000("age")
    formula = "score ~ group + y + age"
    result = decompose(formula, design_of(people), mediators="y ~ group", standardize=standard)
    outcome, mediator = fitted(formula, people), fitted("y ~ group", people)
    expected = []
    for own, seen in populations(people):
        band = own["age"].clip(upper=60) // 20
        totals = (outcome.predict(own.assign(y=mediator.predict(seen))) * own["weight"]).groupby(
            band
        )
        means = totals.sum() / own["weight"].groupby(band).sum()
        expected.append(means.to_numpy() @ standard.shares.to_numpy())
    np.testing.assert_allclose(inputs(result), expected, rtol=1e-10)


SMOOTH = {
    "multinomial": (sg.Model("level ~ group + x", "multinomial"), "event ~ group + level * x"),
    "poisson": (sg.Model("count ~ group", "poisson"), "event ~ group + count"),
    "ordinal": (sg.Model("grade ~ group + x", "ordinal"), "event ~ group + C(grade) + x"),
    "probit": (sg.Model("binary ~ group", "binomial", link="probit"), "event ~ group * binary"),
    "square": (sg.Model("y ~ group + x"), "score ~ group + y + I(y**2):x"),
    "gamma": (
        sg.Model("positive ~ group + x", "gamma", link="log"),
        "score ~ group * positive + x",
    ),
    "resampled number": (sg.Model("y ~ level", "resample"), "score ~ group + y * x + level"),
    "resampled residuals": (sg.Model("y ~ group", residuals="resample"), "score ~ group * y"),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_simulation_agrees_with_summation_and_its_influence_with_a_derivative(people, name):
    mediator, formula = SMOOTH[name]
    family = "binomial" if formula.startswith("event") else "gaussian"
    run = partial(decompose, formula, mediators=mediator, family=family)
    exact = run(design_of(people))
    assert "Taylor" in repr(exact)
    assert_same(run(nudged(people)), exact, rtol=1e-5)
    simulated = run(quick(people), draws=150, seed=1).tidy()
    distance = (simulated["estimate"] - exact.tidy()["estimate"]).abs()
    assert (distance < 4 * simulated["monte_carlo_error"] + 1e-12).all()


def test_the_monte_carlo_error_is_the_spread_over_seeds(people):
    run = partial(
        decompose, "score ~ group + binary + x", quick(people), mediators=BINARY, draws=20
    )
    rows = pd.DataFrame([row(run(seed=seed), "explained") for seed in range(12)])
    assert 0.6 < rows["estimate"].std() / rows["monte_carlo_error"].mean() < 1.5


def test_a_taylor_design_gets_a_bootstrap_that_the_seed_repeats(people):
    run = partial(decompose, "score ~ group + binary + x", design_of(people), mediators=BINARY)
    simulated = run(draws=30, seed=5)
    assert any("its own bootstrap" in note for note in simulated.notes)
    assert "MC error" in repr(simulated)
    np.testing.assert_allclose(
        simulated.tidy()["std_error"][:6], run().tidy()["std_error"][:6], rtol=0.2
    )
    with joblib.parallel_config(n_jobs=1):
        pd.testing.assert_frame_equal(run(draws=30, seed=5).tidy(), simulated.tidy())


@pytest.mark.parametrize("name", ["resampled number", "resampled residuals", "poisson"])
def test_a_simulated_replicate_is_the_simulation_at_its_weights(people, name):
    mediator, formula = SMOOTH[name]
    run = partial(decompose, formula, mediators=mediator, draws=8, seed=2)
    design = quick(people)
    replicate = run(quick(people.assign(weight=design.data["up"]))).tidy()["estimate"]
    tidy = run(design).tidy()
    change = (replicate - tidy["estimate"]).abs()
    np.testing.assert_allclose(tidy["std_error"] / 1000, change, rtol=1e-5)


def test_quantiles_of_normal_models_are_normal_quantiles(people):
    result = decompose(
        "score ~ group + y",
        quick(people),
        mediators="y ~ group",
        summary="quantile",
        quantiles=[0.25, 0.5],
        draws=300,
        seed=1,
    )
    outcome, mediator = fitted("score ~ group + y", people), fitted("y ~ group", people)
    variances = [variance(outcome, people, ["b"]), variance(mediator, people, ["a"])]
    spread = np.sqrt(variances[0] + outcome.params["y"] ** 2 * variances[1])
    centre = outcome.params.to_numpy() @ [1, 1, 0, mediator.params["Intercept"]]
    for level in (0.25, 0.5):
        found = row(result, "counterfactual", quantile=level)
        expected = stats.norm.ppf(level, centre, spread)
        assert abs(found["estimate"] - expected) < 4 * found["monte_carlo_error"] < 0.04
    assert result.plot().has_data()


def test_a_function_gets_the_pseudo_population_and_its_weights(people):
    def mean_among_men(data, weights):
        assert data["group"].nunique() == 1
        assert set(data["level"]) <= {"high", "low", "mid"}
        return np.average(data["event"], weights=weights * (data["sex"] == "male"))

    mediators = [sg.Model("level ~ group", "multinomial"), "y ~ group"]
    run = partial(decompose, "event ~ group + level + y", mediators=mediators, family="binomial")
    own = run(quick(people), summary=mean_among_men, draws=20, seed=1).tidy()[:3]
    distance = (own["estimate"] - inputs(run(design_of(people)))).abs()
    assert (distance < 4 * own["monte_carlo_error"]).all()


def test_poisson_draws_invert_the_distribution_function():
    uniform = np.append(np.random.default_rng(0).random(500), [1e-12, 1 - 1e-9])[:, None]
    means = np.array([1e-3, 0.7, 12, 29.9, 30.1, 400, 2e5])
    np.testing.assert_array_equal(
        poisson_quantile(uniform, means), stats.poisson.ppf(uniform, means)
    )


def test_the_life_table_worked_by_hand():
    # Band   rate   entering              years lived
    # 50-60  0.01   1                     (1 − 0.904837)/0.01        = 9.516258
    # 60-80  0.05   e^−0.1 = 0.904837     (0.904837 − 0.332871)/0.05 = 11.439327
    # 80+    0.20   e^−1.1 = 0.332871     0.332871/0.2               = 1.664355
    cells = [("a", 50, 0.01), ("a", 60, 0.05), ("a", 80, 0.2)]
    cells += [("b", age, 0.1) for age in (50, 60, 80)]
    rows = [
        {"group": group, "age": age, "smoker": smoker, "died": deaths, "time": 1.5 / rate}
        for group, age, rate in cells
        for smoker in (0, 1)
        for deaths in (1, 2)
    ]
    result = decompose(
        "died ~ group * C(age) + smoker",
        pd.DataFrame(rows),
        mediators=sg.Model("smoker ~ group", "binomial"),
        family="poisson",
        summary="life_expectancy",
        age="age",
        breaks=[50, 60, 80],
        exposure="time",
    )
    np.testing.assert_allclose(inputs(result), [22.619940, 10, 10], rtol=1e-7)
    assert result.natural_course()["observed"][0] == pytest.approx(22.619940)
    assert life_expectancy(np.array([0.0, 0.5]), np.array([50.0, 60.0])) == 12


def test_the_published_risk_ratio_is_that_of_a_poisson_regression_on_person_years(years):
    formula = "died ~ group + binary + attained_age"
    result = decompose(
        formula,
        design_of(years),
        mediators=sg.Model("binary ~ group + age", "binomial"),
        family="poisson",
        subject="subject",
        summary="risk_ratio",
        age="attained_age",
        breaks=[20, 40, 60],
        recipe="published",
        exposure="exposure",
    )
    mediator = fitted("binary ~ group + age", years[years["year"] == 0], sm.families.Binomial())

    def poisson(formula, data):
        options = {"exposure": data["exposure"], "var_weights": data["weight"] / 1000}
        return smf.glm(formula, data, family=sm.families.Poisson(), **options).fit(tol=1e-13)

    outcome, pseudo = poisson(formula, years), []
    for own, seen in populations(years):
        rate = outcome.predict(own.assign(binary=0))
        rate *= 1 + mediator.predict(seen) * np.expm1(outcome.params["binary"])
        pseudo.append(
            own.assign(died=rate * own["exposure"], band=own["attained_age"].clip(upper=60) // 20)
        )
    for term, other in (("total", pseudo[1]), ("unexplained", pseudo[2])):
        ratio = poisson("died ~ group + C(band)", pd.concat([pseudo[0], other])).params[
            "group[T.b]"
        ]
        assert row(result, term)["estimate"] == pytest.approx(np.exp(ratio), rel=1e-8)


def test_a_mediator_is_drawn_once_for_each_subject(years):
    def most_values(data, weights):
        share = np.average(data["binary"], weights=weights)
        return data.groupby("subject")["binary"].nunique().max() + share / 1000

    result = decompose(
        "died ~ group + binary + x",
        quick(years),
        mediators=BINARY,
        family="binomial",
        subject="subject",
        summary=most_values,
        draws=3,
        seed=0,
    )
    np.testing.assert_allclose(inputs(result), 1, atol=1e-3)


def test_a_time_fixed_contribution_with_known_truth():
    rng, n = np.random.default_rng(3), 30_000
    exposed = rng.random(n) < 0.5
    confounder = rng.normal(0.4 * exposed)

    def chance(like):
        return expit(-1 + 1.2 * like + 0.7 * confounder)

    def risk(smoker):
        return expit(-1.5 + 0.3 * exposed + smoker + 0.5 * smoker * exposed + 0.6 * confounder)

    smoker = rng.random(n) < chance(exposed)
    data = pd.DataFrame({"group": np.where(exposed, "b", "a"), "c": confounder, "smoker": smoker})
    data["died"] = rng.random(n) < risk(smoker)
    mediator = sg.Model("smoker ~ group + c", "binomial")
    result = decompose("died ~ group * smoker + c", data, mediators=mediator, family="binomial")
    truth = ((chance(1) - chance(0)) * (risk(1) - risk(0)))[exposed].mean()
    found = row(result, "explained")
    assert abs(found["estimate"] - truth) < 3 * found["std_error"] < 0.12 * truth


@pytest.mark.parametrize("binary", [False, True], ids=["linear", "binary"])
def test_a_time_varying_contribution_with_known_truth(binary):
    result = over_waves(design_of(panel(1, 6_000, waves=4, binary=binary)), binary)
    assert "exact summation" in repr(result)
    exposed = np.ones(200_000)
    natural, equalised = (
        [wave["y"].mean() for wave in history(np.random.default_rng(0), exposed, like, 4, binary)]
        for like in (1, 0)
    )
    tidy = result.tidy().query("term == 'explained'")
    truth = np.subtract(natural, equalised)
    assert tidy["time"].tolist() == [1, 2, 3, 4]
    assert (np.abs(tidy["estimate"] - truth) < 3.5 * tidy["std_error"]).all()
    assert (tidy["std_error"] < 0.15 * truth).all()


@pytest.mark.parametrize("binary", [False, True], ids=["linear", "binary"])
def test_simulated_waves_agree_with_summed_ones(binary):
    data = panel(binary=binary)
    exact = over_waves(design_of(data), binary).tidy()
    simulated = over_waves(quick(data), binary, draws=300, seed=1).tidy()
    distance = (simulated["estimate"] - exact["estimate"]).abs()
    assert (distance <= 4 * simulated["monte_carlo_error"] + 1e-12).all()


def test_a_cross_lagged_model_starts_from_the_observed_wave():
    data = panel(waves=2)
    formula = "y ~ group + lag(m) + I(lag(m)**2) + lag(stress)"
    result = over_waves(
        design_of(data), formula=formula, mediators="m ~ group + lag(m)", confounders=()
    )
    first, second = (data[data["wave"] == wave].reset_index() for wave in (1, 2))
    outcome = fitted("later ~ group + m + I(m**2) + stress", first.assign(later=second["y"]))
    mediator = fitted("m ~ group", first)
    own = first[first["group"] == "b"]
    redrawn = [
        outcome.predict(own.assign(m=mediator.predict(own.assign(group=g))))
        + outcome.params["I(m ** 2)"] * variance(mediator, first, [g])
        for g in "ab"
    ]
    equalised = outcome.predict(own) + redrawn[0] - redrawn[1]
    expected = [own["y"], own["y"], outcome.predict(own), equalised]
    expected = np.average(expected, axis=1, weights=own["weight"])
    np.testing.assert_allclose(inputs(result)[[1, 2, 4, 5]], expected, rtol=1e-9)


@pytest.mark.parametrize("binary", [False, True], ids=["quantile", "proportion"])
def test_nothing_is_explained_between_identical_groups_over_waves(binary):
    # By wave 3 the mediator is tied to the other variables, which redrawing it undoes.
    one = panel(waves=5, binary=binary).query("wave >= 3")
    twins = pd.concat([one.assign(group="a"), one.assign(group="b", id=one["id"] + 1000)])
    options = {} if binary else {"summary": "quantile", "quantiles": 0.9, "draws": 40, "seed": 1}
    design = design_of(
        twins.assign(psu=twins["psu"].where(twins["group"] == "a", 3 - twins["psu"]))
    )
    formula = "y ~ group + lag(m) + lag(stress) + lag(y)"
    result = over_waves(design if binary else design.brr(0.5), binary, formula=formula, **options)
    np.testing.assert_allclose(result.tidy().query("term == 'explained'")["estimate"], 0, atol=1e-8)
    course = result.natural_course().query("group == 'b'")
    np.testing.assert_allclose(course["counterfactual"], course["natural"], atol=1e-8)


def test_memory_does_not_grow_with_draws(people):
    def peak(draws):
        tracemalloc.start()
        decompose("score ~ group + y", quick(people), mediators="y ~ group", draws=draws, seed=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(2400) < 1.2 * peak(800)


def test_results_pool_over_imputations(people):
    imputed = [people.assign(score=people["score"] + shift * people["x"]) for shift in (0, 0.1)]
    results = [decompose("score ~ group + y", design_of(d), mediators="y ~ group") for d in imputed]
    pooled = sg.pool(results)
    np.testing.assert_allclose(inputs(pooled), np.mean([inputs(r) for r in results], axis=0))
    assert pooled.natural_course()["natural"][1] == pytest.approx(inputs(pooled)[1])
