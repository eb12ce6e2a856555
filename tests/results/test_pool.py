from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import svygap as sg
from tests.data.nchs.made_files import adults, demo
from tests.support import assert_same, design_of, row


@pytest.fixture
def imputations(design):
    noise = np.random.default_rng(3).normal(size=(4, len(design.data)))
    return [design.assign(x=design.data.x + 0.5 * draw) for draw in noise]


def decomposed(design):
    return sg.decompose_mean("y ~ x + level", design, group="group", reference="a", compare="b")


def test_rubins_rules_by_formula(imputations):
    results = [sg.mean("x", design) for design in imputations]
    values, errors = np.array([r.tidy()[["estimate", "std_error"]].iloc[0] for r in results]).T
    between = (1 + 1 / 4) * values.var(ddof=1)
    total = (errors**2).mean() + between
    df = 1 / ((between / total) ** 2 / 3 + 16 / (14 * 13 * (1 - between / total)))
    ours = row(sg.pool(results), "mean")
    assert_allclose([ours.estimate, ours.std_error**2, ours.df], [values.mean(), total, df])


def by_level(design):
    return sg.mean("x", design, by=["level", "sex"])


def d1(results, matrix, null=0.0):
    """D1 and r for linear combinations of the estimates, by Li, Raghunathan and Rubin's formula."""
    values = np.array([matrix @ result.tidy().estimate - null for result in results])
    inverse = np.linalg.inv(np.mean([matrix @ r.vcov().to_numpy() @ matrix.T for r in results], 0))
    (m, q), mean = values.shape, values.mean(axis=0)
    r = (1 + 1 / m) * np.trace(np.cov(values.T) @ inverse) / q
    return mean @ inverse @ mean / (q * (1 + r)), r


def test_a_joint_test_is_d1(imputations):
    results = [by_level(design) for design in imputations]
    pooled = sg.pool(results)
    test = pooled.test(null=0.3)
    assert_allclose(test.statistic, d1(results, np.eye(6), 0.3)[0] * (13 - 6 + 1) / 13)
    assert 4 < test.df_denominator <= 13 - 6 + 1
    assert_allclose(test.p_value, stats.f.sf(test.statistic, 6, test.df_denominator))
    differences = pooled.contrast("male", "female").test()
    assert_allclose(differences.statistic, d1(results, np.kron(np.eye(3), [-1, 1]))[0] * 11 / 13)


def test_a_joint_test_where_reiters_denominator_is_undefined(imputations):
    results = [by_level(design) for design in imputations[:2]]
    _, r = d1(results, np.eye(6)[:2])
    large_sample, observed = 1.5 * (1 + 1 / r) ** 2, 13 * 14 / 16 / (1 + r)
    test = sg.pool(results).test(level="high")
    assert_allclose(1 / test.df_denominator, 1 / large_sample + 1 / observed)


@pytest.mark.filterwarnings("ignore:All . results have the same")
def test_without_missing_data_a_joint_test_is_the_usual_one(design):
    result = by_level(design)
    ours, usual = sg.pool([result] * 3).test(null=0.3), result.test(null=0.3)
    assert_allclose([ours.statistic, ours.p_value], [usual.statistic, usual.p_value])


def test_a_contrast_has_its_own_degrees_of_freedom(imputations):
    results = [by_level(design) for design in imputations]
    contrast = sg.pool(results).contrast("male", "female")
    each = sg.pool(result.contrast("male", "female") for result in results)
    assert_same(contrast, each, columns=("estimate", "std_error", "df", "conf_low", "p_value"))
    test, single = contrast.test(level="low"), row(contrast, "mean", level="low")
    assert_allclose([test.df_denominator, test.p_value], [single.df, single.p_value])


def test_a_joint_test_of_values_that_vary_between_imputations_only(imputations):
    levels = [
        d.assign(x=d.data.x.where(d.data.sex == "male", k)) for k, d in enumerate(imputations)
    ]
    with pytest.warns(sg.SvygapWarning, match="no standard error"):
        pooled = sg.pool(sg.mean("x", design, by="sex") for design in levels)
    with pytest.raises(sg.SvygapError, match="Test the others"):
        pooled.test()
    # Here each mean has a variance, and their difference has none within an imputation.
    data = imputations[0].data
    twins = [pd.concat([data.assign(g=0), data.assign(g=1, x=data.x + k)]) for k in range(3)]
    results = [sg.mean("x", design_of(table), by="g") for table in twins]
    with pytest.raises(sg.SvygapError, match=r"between imputations only.*Test fewer"):
        sg.pool(results).test()
    assert_allclose(sg.pool(results).test(g=0).statistic, results[0].test(g=0).statistic)


def test_a_pooled_decomposition_is_pooled_throughout(imputations):
    gaps = [decomposed(design) for design in imputations]
    pooled = sg.pool(gaps)
    parts = pooled.tidy().set_index("term").estimate
    assert_allclose(parts["percent_explained"], 100 * parts["explained"] / parts["total"])
    assert_allclose(pooled.by_covariate().tidy().estimate.sum(), parts["explained"])
    assert_same(pooled.model, sg.pool(gap.model for gap in gaps))
    data = imputations[0].data
    assert_allclose(
        pooled.model.predict(data), np.mean([g.model.predict(data) for g in gaps], axis=0)
    )
    means = [gap.overlap().comparison_mean for gap in gaps]
    assert_allclose(pooled.overlap().comparison_mean, np.mean(means, axis=0))
    assert "Rubin's rules" in repr(pooled)


def test_pooled_proportions_keep_their_interval(imputations):
    ours = row(sg.pool(sg.proportion("x > 2", design) for design in imputations), "proportion")
    assert ours.conf_high - ours.estimate > ours.estimate - ours.conf_low > 0


def pooled_with_itself(result):
    with pytest.warns(sg.SvygapWarning, match="All 2 results have the same estimates"):
        pooled = sg.pool([result, result])
    assert "identical_imputations" in [note.code for note in pooled.notes]
    return pooled


def test_only_imputations_of_one_analysis_pool(design):
    mean = sg.mean("y", design, by="group")
    standardised = sg.mean("y", design, by="group", standardize=sg.Standard.us2000("age"))
    for results, message in [
        ([mean], "at least two"),
        (mean, "at least two"),
        ([mean, sg.mean("x", design, by="group")], "not the same analysis"),
        ([mean, sg.mean("y", design, by="sex")], "differs in by="),
        ([mean, standardised], "not the same analysis"),
        ([mean, pooled_with_itself(mean)], "pooled already"),
    ]:
        with pytest.raises(sg.SvygapError, match=message):
            sg.pool(results)


def mean_under(change):
    return lambda design: sg.mean("y", change(design))


def rebuilt(**options):
    columns = {"weights": "weight", "strata": "stratum", "psu": "psu"} | options
    return mean_under(lambda d: sg.SurveyDesign(d.data.assign(w=1.0, f=0.5), **columns))


def call(function, text, **options):
    return lambda design: function(text, design, **options)


def gap(**options):
    return call(sg.decompose_mean, "y ~ x", **{"group": "group", "reference": "a"} | options)


def standardised(*breaks):
    return call(sg.mean, "y", standardize=sg.Standard.us2000("age", breaks))


MEAN, BINARY, COX = call(sg.mean, "y"), {"family": "binomial"}, "Surv(positive, binary) ~ x"
UNLIKE = {
    "no design": (MEAN, mean_under(lambda d: d.data)),
    "weights": (MEAN, rebuilt(weights="w")),
    "strata": (rebuilt(psu=None), rebuilt(psu=None, strata=None)),
    "psu": (MEAN, rebuilt(psu=None)),
    "fpc": (MEAN, rebuilt(fpc="f")),
    "calibration": (MEAN, mean_under(lambda d: d.poststratify("sex", {"female": 5, "male": 4}))),
    "totals": tuple(
        mean_under(lambda d, n=n: d.poststratify("sex", {"female": n, "male": 4})) for n in (5, 6)
    ),
    "lone PSUs": (rebuilt(lonely_psu="center"), rebuilt(lonely_psu="average")),
    "rows": (MEAN, lambda d: rebuilt()(d.subset("age > 30"))),
    "bootstrap": tuple(mean_under(lambda d, n=n: d.bootstrap(n, seed=1)) for n in (20, 30)),
    "recipe": tuple(mean_under(lambda d, a=a: d.assign(y=f"age >= {a}")) for a in (50, 55)),
    "earlier recipe": tuple(
        mean_under(lambda d, a=a: d.assign(z=f"age - {a}", y="z > 0")) for a in (50, 55)
    ),
    "recipe of the domain": tuple(
        mean_under(lambda d, a=a: d.assign(z=f"age > {a}").subset("z")) for a in (50, 55)
    ),
    "recipe of the groups": tuple(
        lambda d, a=a: sg.mean("y", d.assign(z=f"age > {a}"), by="z") for a in (50, 55)
    ),
    "contrast": tuple(
        lambda d, r=r: sg.mean("age", d, by="group").contrast("a", "b", ratio=r)
        for r in (False, True)
    ),
    "variance": (MEAN, mean_under(lambda d: d.jackknife())),
    "fay": (mean_under(lambda d: d.brr(0.3)), mean_under(lambda d: d.brr(0.5))),
    "domain": (MEAN, mean_under(lambda d: d.subset("age > 30"))),
    "limit": tuple(mean_under(lambda d, a=age: d.subset(f"age > {a}")) for age in (30, 40)),
    "statistic": (MEAN, call(sg.total, "y")),
    "standard": (standardised(20, 40), standardised(20, 60)),
    "variant": (call(sg.proportion, "binary"), call(sg.proportion, "binary", variant="nhis")),
    "family": (call(sg.glm, "binary ~ x"), call(sg.glm, "binary ~ x", **BINARY)),
    "link": tuple(call(sg.glm, "binary ~ x", **BINARY, link=link) for link in ("logit", "probit")),
    "ties": (call(sg.cox, COX), call(sg.cox, COX, ties="breslow")),
    "reference": (gap(compare="c"), gap(compare="c", reference="b")),
    "compare": (gap(compare="b"), gap(compare="c")),
    "groups of rates": tuple(call(sg.survey_rates, "binary", group=g) for g in ("old", "high")),
}


DOUBTFUL = [name for name in UNLIKE if "recipe" in name or name == "rows"]


@pytest.mark.parametrize("difference", DOUBTFUL)
def test_data_that_were_prepared_in_other_ways_are_warned_of(design, difference):
    first, second = (analyse(design) for analyse in UNLIKE[difference])
    with pytest.warns(sg.SvygapWarning, match="differ in the (recipe of '.'|design's rows)"):
        assert "unlike_imputations" in [note.code for note in sg.pool([first, second]).notes]
    assert_same(pooled_with_itself(second), second)


@pytest.mark.parametrize("difference", [name for name in UNLIKE if name not in DOUBTFUL])
def test_unlike_analyses_are_refused(design, difference):
    design = design.assign(old="age > 50", high="x > 0")
    first, second = (analyse(design) for analyse in UNLIKE[difference])
    for results in ([first, second], [second, second, first]):
        with pytest.raises(sg.SvygapError, match=f"Result {len(results)} is not the same analysis"):
            sg.pool(results)
    assert_same(pooled_with_itself(second), second)


@pytest.mark.parametrize(
    "analyse",
    [
        lambda d, k: sg.mean("y", d.subset("x > 0.2")),
        lambda d, k: sg.mean("y", d.subset("stratum < 9 or x > 2.6")),
        lambda d, k: sg.mean("x", d.bootstrap(20, seed=k)),
        lambda d, k: sg.mean("y", sg.SurveyDesign(d.data.query("x > 1")).jackknife()),
        lambda d, k: sg.mean("y", sg.SurveyDesign(d.data.query("x > 1"), psu="age")),
        lambda d, k: sg.cox("Surv(positive, x > 0) ~ age", d),
        lambda d, k: decomposed(d.subset("x > -1")),
    ],
)
def test_imputations_may_differ_in_their_rows(imputations, analyse):
    unknown = [d.assign(x=d.data.x.mask(d.data.age < 20 + k)) for k, d in enumerate(imputations)]
    results = [analyse(design, k) for k, design in enumerate(unknown)]
    average = np.mean([result.tidy().estimate[0] for result in results])
    assert_allclose(sg.pool(results).tidy().estimate[0], average)


@pytest.mark.filterwarnings("ignore:With only")
def test_other_years_or_weights_of_nchs_are_not_imputations(tmp_path):
    for name, year in (("DEMO_I", 2022), ("DEMO_J", 2023)):
        demo(tmp_path, name, Y=[1, 2, 4, 8])
        adults(tmp_path, year, Y=[1, 2, 4, 8])
    nhanes, nhis = (partial(load, folder=tmp_path) for load in (sg.nchs.nhanes, sg.nchs.nhis))
    for designs in [
        (nhanes("2015-2016"), nhanes("2017-2018")),
        (nhanes("2015-2016"), nhanes("2015-2016", weights="interview")),
        (nhis(2022), nhis(2023)),
        (nhis([2022, 2023]), nhis([2022, 2023], pool=False)),
    ]:
        with pytest.raises(sg.SvygapError, match="not the same analysis"):
            sg.pool(sg.mean("Y", design) for design in designs)


def test_infinite_design_degrees_of_freedom_give_rubins_own(data):
    data = data.assign(w1=data.weight * 2 * (data.psu == 1), w2=data.weight * 2 * (data.psu != 1))
    design = sg.ReplicateDesign(
        data, weights="weight", replicates=["w1", "w2"], method="brr", df=np.inf
    )
    results = [sg.mean("x", design.assign(x=data.x + shift)) for shift in (-0.1, 0, 0.1)]
    gamma = 4 / 3 * 0.01 / (4 / 3 * 0.01 + row(results[0], "mean").std_error ** 2)
    assert_allclose(row(sg.pool(results), "mean").df, 2 / gamma**2)


def test_knots_that_move_between_imputations_are_noted(imputations):
    pooled = sg.pool(sg.glm("y ~ bs(x, df=4) + center(age)", design) for design in imputations)
    (note,) = pooled.notes
    assert note.startswith("'bs(x, df=4)' has other knots")


def test_imputations_side_by_side_in_one_table_pool(design):
    wide = design.assign(**{"inc1": "x", "inc 2": "x + 0.3"})
    wide = rebuilt_from(wide.data)
    results = [
        sg.mean("z", wide.assign(z=f"{name} > 1", unused=f"age > {limit}"))
        for name, limit in (("inc1", 50), ("`inc 2`", 55))
    ]
    average = np.mean([result.tidy().estimate[0] for result in results])
    assert_allclose(sg.pool(results).tidy().estimate[0], average)


def rebuilt_from(data):
    return sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")


def test_rows_chosen_with_subset_pool(imputations):
    with pytest.warns(sg.SvygapWarning, match=r"choose rows with subset\(\)"):
        sg.pool(sg.mean("y", rebuilt_from(d.data.query("x > 0"))) for d in imputations)
    results = [sg.mean("y", d.subset("x > 0")) for d in imputations]
    average = np.mean([result.tidy().estimate[0] for result in results])
    assert_allclose(sg.pool(results).tidy().estimate[0], average)


def test_other_spellings_of_one_call_pool(imputations):
    first, second = imputations[:2]
    for call, own, other in (
        (partial(sg.mean, "x"), {"by": "sex"}, {"by": ["sex"]}),
        (partial(sg.glm, "y ~ x"), {}, {"link": "identity"}),
    ):
        alike = sg.pool([call(first, **own), call(second, **own)])
        assert_same(sg.pool([call(first, **own), call(second, **other)]), alike)


def test_predictions_for_other_people_are_refused(design):
    fit = sg.cox("Surv(positive, binary) ~ age", design)
    with pytest.raises(sg.SvygapError, match="survival"):
        sg.pool(fit.survival(pd.DataFrame({"age": [age]}), times=1) for age in (30, 70))
