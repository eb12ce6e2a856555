"""`glm` against R's svyglm and svyolr, and against samplics."""

import warnings

import pytest
from numpy.testing import assert_allclose

import svygap as sg
from validation.support import example_design, r_output

MODELS = {
    "gaussian": ("zinc ~ race + diabetes", {}),
    "binomial": ("high_bp ~ race + zinc", {"family": "binomial"}),
    "poisson": ("high_bp ~ race + diabetes", {"family": "poisson", "offset": "log(zinc)"}),
    "gamma": ("zinc ~ race + diabetes", {"family": "gamma"}),
    "probit": ("high_bp ~ race + zinc", {"family": "binomial", "link": "probit"}),
    "gamma_log": ("zinc ~ race + diabetes", {"family": "gamma", "link": "log"}),
}
NOT_CANONICAL = ("probit", "gamma_log")


def design_named(name):
    data = sg.datasets.load("nhanes2").assign(population=lambda d: 3 + d.stratum % 5)
    options = {"fpc": "population"} if name == "fpc" else {}
    if name in ("certainty", "center", "average"):
        data, options = data[~(data.stratum.isin([2, 7]) & (data.psu == 2))], {"lonely_psu": name}
    design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu", **options)
    return design.subset("region != 'West' and high_lead >= 0") if name == "domain" else design


def from_r(model, design):
    table = r_output("glm")
    return table[(table.model == model) & (table.design == design)]


@pytest.mark.parametrize("design", ["plain", "fpc", "domain", "certainty", "center", "average"])
@pytest.mark.parametrize("model", MODELS)
def test_svyglm(model, design):
    formula, options = MODELS[model]
    ours, theirs = sg.glm(formula, design_named(design), **options).tidy(), from_r(model, design)
    assert_allclose(ours.estimate, theirs.estimate, rtol=1e-8)
    if model not in NOT_CANONICAL:
        assert_allclose(ours.std_error, theirs.std_error, rtol=1e-6)
    else:
        # R uses the expected information; the contract suite checks ours numerically.
        assert_allclose(ours.std_error, theirs.std_error, rtol=0.05)


def test_svyolr():
    design = example_design("nhanes2").assign(band="cut(zinc, [0, 80, 95])")
    ours = sg.glm("band ~ race + diabetes + high_bp", design, family="ordinal").tidy()
    theirs = from_r("ordinal", "plain")
    # R's optimiser is BFGS, and its Hessian a finite difference.
    assert_allclose(ours.estimate, theirs.estimate, rtol=1e-6)
    assert_allclose(ours.std_error, theirs.std_error, rtol=1e-5)


def test_wald_statistic():
    test = sg.glm("zinc ~ race + diabetes", example_design("nhanes2")).test("race")
    wald = from_r("wald", "plain").estimate.item()
    assert (test.df_numerator, test.df_denominator) == (2, 30)
    assert_allclose(test.statistic, 30 * wald / (31 * 2), rtol=1e-8)


@pytest.mark.parametrize(("outcome", "family"), [("zinc", "gaussian"), ("high_bp", "binomial")])
def test_samplics(outcome, family):
    data = sg.datasets.load("nhanes2").dropna(subset=["zinc", "diabetes"])
    data = data.assign(black=(data.race == "Black") * 1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        samplics = pytest.importorskip("samplics")
        from samplics.utils.types import ModelType

        fit = samplics.SurveyGLM(
            model=ModelType.LINEAR if family == "gaussian" else ModelType.LOGISTIC
        )
        fit.estimate(
            y=data[outcome].to_numpy(float),
            x=data[["black", "diabetes"]].to_numpy(float),
            x_labels=["black", "diabetes"],
            samp_weight=data.weight.to_numpy(float),
            stratum=data.stratum.to_numpy(),
            psu=data.psu.to_numpy(),
            add_intercept=True,
        )
    design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    ours = sg.glm(f"{outcome} ~ black + diabetes", design, family=family).tidy()
    assert_allclose(ours.estimate, fit.beta["point_est"], rtol=1e-8)
    assert_allclose(ours.std_error, fit.beta["stderror"], rtol=1e-6)
