import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

import svygap as sg
from tests.support import design_of, row

LINKS, FAMILIES = sm.families.links, sm.families


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize(
    ("y", "options", "family"),
    [
        ("y", {}, FAMILIES.Gaussian()),
        ("positive", {"link": "log"}, FAMILIES.Gaussian(LINKS.Log())),
        ("binary", {"family": "binomial"}, FAMILIES.Binomial()),
        ("binary", {"family": "binomial", "link": "cauchy"}, FAMILIES.Binomial(LINKS.Cauchy())),
        ("binary", {"family": "binomial", "link": LINKS.LogLog}, FAMILIES.Binomial(LINKS.LogLog())),
        ("count", {"family": "poisson", "link": "sqrt"}, FAMILIES.Poisson(LINKS.Sqrt())),
        ("positive", {"family": "gamma"}, FAMILIES.Gamma()),
        ("positive", {"family": "gamma", "link": "identity"}, FAMILIES.Gamma(LINKS.Identity())),
        ("positive", {"family": FAMILIES.InverseGaussian(LINKS.Log())}, None),
        ("count", {"family": FAMILIES.Tweedie(var_power=1.5)}, None),
    ],
)
def test_coefficients_and_predictions_match_statsmodels(data, y, options, family):
    formula = f"{y} ~ x + level"
    family = family or options["family"]
    theirs = smf.glm(formula, data, family=family, var_weights=data.weight / 1e3).fit(tol=1e-13)
    ours = sg.glm(formula, design_of(data), **options)
    assert_allclose(
        ours.tidy().set_index("term").estimate[theirs.params.index], theirs.params, rtol=1e-5
    )
    assert_allclose(ours.predict(data), theirs.predict(data), rtol=1e-6)


def test_categorical_models_match_statsmodels(data):
    x = data[["x", "age"]]
    theirs = sm.MNLogit(data.grade, sm.add_constant(x)).fit(disp=False)
    ours = sg.glm("grade ~ x + age", data, family="multinomial")
    assert_allclose(ours.tidy().estimate, theirs.params.T.to_numpy().ravel(), rtol=1e-7)
    assert_allclose(ours.predict(data), theirs.predict(), rtol=1e-7)

    theirs = OrderedModel(data.grade, x, distr="logit").fit(method="newton", disp=False)
    ours = sg.glm("grade ~ x + age", data, family="ordinal")
    cuts = theirs.model.transform_threshold_params(theirs.params)[1:-1]
    assert_allclose(ours.tidy().estimate, [*theirs.params[:2], *cuts], rtol=1e-5)
    assert ours.tidy().term.tolist() == ["x", "age", "0|1", "1|2"]
    assert_allclose(ours.predict(data), theirs.predict(), rtol=1e-5)


def test_a_domain_mean_is_a_ratio_is_a_coefficient(design):
    design = design.assign(inside="group == 'b'", product="y * inside")
    mean = row(sg.mean("y", design.subset("inside")), "mean")
    ratio = row(sg.ratio("product", "inside", design), "ratio")
    coefficient = row(sg.glm("y ~ 0 + group", design), "group[b]")
    for other in (ratio, coefficient):
        assert_allclose([other.estimate, other.std_error], [mean.estimate, mean.std_error])


@pytest.mark.parametrize(
    ("y", "family"), [("binary", "binomial"), ("count", "poisson"), ("y", "gaussian")]
)
def test_badly_scaled_covariates_and_weights(data, y, family):
    wild = data.assign(weight=data.weight * 1e6, x=data.x * 1e-9, age=data.age * 1e3 + 1e6)
    formula = f"{y} ~ x + age + I(age**2)"
    for vary in (lambda d: d, lambda d: d.jackknife()):
        ours, tame = (sg.glm(formula, vary(design_of(d)), family=family) for d in (wild, data))
        assert_allclose(ours.predict(wild), tame.predict(data), rtol=1e-7)
        assert_allclose(row(ours, "x").statistic, row(tame, "x").statistic, rtol=1e-7)


def test_arithmetic_in_terms_is_that_of_real_numbers(data):
    data = data.assign(big=data.age * 10**5, p=data.x > 0, q=data.age > 40)
    made = data.assign(fourth=data.big.astype(float) ** 4, both=data.p * 1 + data.q * 1)
    ours = sg.glm("y ~ I(big**4) + I(p + q)", data)
    assert_allclose(ours.predict(data), sg.glm("y ~ fourth + both", made).predict(made))
    assert sg.glm("y ~ I(p & ~q) + (x + age)**2", data).tidy().term.size == 5


def test_an_offset_and_odds_ratios_by_hand():
    data = pd.DataFrame({"x": [0, 1] * 10, "y": [2, 6] * 10, "years": [1, 2] * 10})
    with pytest.warns(sg.SvygapWarning, match="no standard error"):
        fit = sg.glm("y ~ x", data, family="poisson", offset="log(years)")
    assert_allclose(fit.tidy(exponentiate=True).estimate, [2, 1.5])
    new = pd.DataFrame({"x": [1, np.nan], "years": [10, 1]}, index=["p", "q"])
    assert_allclose(fit.predict(new), [30, np.nan])
    assert_allclose(fit.predict(new, scale="link")["p"], np.log(30))


def test_exponentiated_limits_keep_their_tests(design):
    fit = sg.glm("binary ~ x", design, family="binomial")
    assert_allclose(fit.tidy(exponentiate=True).conf_low, np.exp(fit.tidy().conf_low))
    assert_allclose(fit.tidy(exponentiate=True).p_value, fit.tidy().p_value)
    with pytest.raises(sg.SvygapError, match="does not apply"):
        sg.glm("y ~ x", design).tidy(exponentiate=True)


def test_a_term_of_the_formula_is_tested_whole(design):
    fit = sg.glm("y ~ x + level", design)
    assert (fit.test("level").df_numerator, fit.test().df_numerator) == (2, 3)
    assert_allclose(
        fit.test("x", null=0.5).statistic,
        ((row(fit, "x").estimate - 0.5) / row(fit, "x").std_error) ** 2,
    )


def test_predictions_keep_the_knots_and_levels_of_the_fit(data):
    fit = sg.glm(
        "y ~ bs(age, df=4) + center(x) + C(level, contr.treatment('mid')) + C(grade)", data
    )
    assert_allclose(
        fit.predict(data[data.level == "low"][:3]), fit.predict(data)[data.level == "low"][:3]
    )
    with pytest.raises(sg.SvygapError, match="no coefficient for 'new'"):
        fit.predict(data.assign(level="new"))
    with pytest.raises(sg.SvygapError, match="no coefficient for 7"):
        fit.predict(data.assign(grade=7))


def test_a_redundant_column_warns_and_is_missing(data):
    with pytest.warns(sg.SvygapWarning, match="determine 'twice'"):
        fit = sg.glm("y ~ x + twice + age", data.assign(twice=2 * data.x + 1))
    assert np.isnan(row(fit, "twice").estimate)
    assert_allclose(fit.test().statistic, sg.glm("y ~ x + age", data).test().statistic)
    with pytest.raises(sg.SvygapError, match="could not estimate 'twice'"):
        fit.predict(data.assign(twice=0))


@pytest.mark.parametrize(
    ("y", "options"),
    [
        ("binary", {"family": "binomial"}),
        ("binary", {"family": "binomial", "link": "probit"}),
        ("count", {"family": "poisson"}),
        ("grade", {"family": "multinomial"}),
        ("grade", {"family": "ordinal"}),
    ],
)
def test_separation_warns_and_names_the_term(data, y, options):
    data["rare"] = (data[y] == 0) & (data.age < 30)
    with pytest.warns(sg.SvygapWarning, match="Separation.*of 'rare' is infinite"):
        fit = sg.glm(f"{y} ~ x + rare", design_of(data), **options)
    rest = sg.glm(f"{y} ~ x", design_of(data).subset("not rare"), **options)
    for column in ("estimate", "std_error"):
        assert_allclose(*(f.tidy().query("term == 'x'")[column] for f in (fit, rest)), rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y", {}, "outcome ~"),
        ("y ~ x +", {}, "Cannot use the formula"),
        ("y ~ x | age", {}, "no '|'"),
        ("y ~ age + age^2", {}, "For a square"),
        ("y ~ age + age**2", {}, "For a square"),
        ("y ~ I(age^2)", {}, "not a power"),
        ("y ~ lag(x)", {}, "only for decompose_causal"),
        ("y ~ agee", {}, "Did you mean 'age'"),
        ("y ~ log(agee)", {}, "Did you mean 'age'"),
        ("y ~ log(count)", {}, "infinite or undefined in"),
        ("log(x) ~ age", {}, "undefined in"),
        ("level ~ x", {}, "must be numeric"),
        ("y ~ typed", {}, "looks like a quantity"),
        ("y ~ empty", {}, "missing: empty 750"),
        ("coded ~ x", {"family": "binomial"}, "holds 1, 2, 7, 9.*recode"),
        ("x ~ age", {"family": "poisson"}, "negative in"),
        ("count ~ age", {"family": "gamma"}, "not positive in"),
        ("y ~ x", {"family": "binomal"}, "Did you mean 'binomial'"),
        ("y ~ x", {"link": "logitt"}, "Did you mean 'logit'"),
        ("y ~ x", {"family": FAMILIES.Gaussian(), "link": "log"}, "its own link"),
        ("level ~ x", {"family": "ordinal"}, "no stated order"),
        ("grade ~ 0 + x", {"family": "ordinal"}, "thresholds"),
        ("y ~ x", {"family": "multinomial"}, "750 categories"),
        ("grade ~ x", {"family": "multinomial", "offset": "x"}, "no offset"),
        ("I(x > 0) ~ x", {"family": "binomial", "link": "log"}, "did not converge"),
    ],
)
def test_bad_models(data, formula, options, message):
    data = data.assign(
        coded=np.resize([1, 2, 7, 9], len(data)), typed=data.x.astype(str), empty=np.nan
    )
    with pytest.raises(sg.SvygapError, match=message):
        sg.glm(formula, design_of(data), **options)
