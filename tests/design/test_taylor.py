"""Taylor variance by its routes for large files, against the formula on a plain matrix."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from svygap.design.taylor import method, strata
from tests.support import assert_same, assert_same_covariance

pytestmark = pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")

LONE_RULES = ["certainty", "center", "average"]


@pytest.fixture(params=["sparse", "streamed"])
def route(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(method, "SMALL", 0)
        monkeypatch.setattr(method, "FULL", 1)
    monkeypatch.setattr(strata.Strata, "run_length", lambda self, width: 37)


def counties(rows=900, count=6, lone=0, seed=0):
    """Each county is in three of eight strata. The first `lone` rows are strata of their own."""
    rng = np.random.default_rng(seed)
    county = rng.integers(count, size=rows)
    stratum = (county + rng.integers(3, size=rows)) % 8
    stratum[:lone], county[:lone] = 100 + np.arange(lone), np.arange(lone) % 2
    return pd.DataFrame(
        {
            "stratum": stratum,
            "county": county,
            "weight": rng.lognormal(3, 1, rows),
            "y": rng.normal(5, 2, rows),
            "sex": rng.choice(["f", "m"], rows),
            "color": rng.choice(["blue", "green", "red"], rows),
            "time": rng.integers(1, 9, rows),
            "died": rng.random(rows) < 0.5,
        }
    )


def design_of(data, **options):
    return sg.SurveyDesign(data, weights="weight", strata="stratum", **options)


def by_formula(data, influence):
    totals = pd.DataFrame(influence * data[["weight"]].to_numpy())
    own = totals.groupby(data["stratum"].to_numpy())
    size = own.transform("size").to_numpy()[:, None]
    root = (totals - own.transform("mean")).to_numpy() * np.sqrt(size / (size - 1))
    return root.T @ root


def mean_influence(data):
    inside = pd.get_dummies(data["county"]).to_numpy(float)
    weight, y = data["weight"].to_numpy(), data["y"].to_numpy()
    return inside * (y[:, None] - weight * y @ inside / (weight @ inside)) / (weight @ inside)


def test_the_covariance_of_means_is_the_formula(route):
    data = counties()
    result, expected = (
        sg.mean("y", design_of(data), by="county"),
        by_formula(data, mean_influence(data)),
    )
    assert_allclose(result.vcov(), expected, rtol=1e-10, atol=1e-16)
    difference = expected[1, 1] + expected[2, 2] - 2 * expected[1, 2]
    assert_allclose(result.contrast(1, 2).tidy()["std_error"], np.sqrt(difference), rtol=1e-12)
    gap, tidy = result.tidy()["estimate"].to_numpy() - 5, result.tidy()
    wald, df = gap @ np.linalg.solve(expected, gap), tidy["df"].min()
    assert result.test(null=5).statistic == pytest.approx(wald * (df - 5) / (6 * df), rel=1e-9)


def test_poststratified_means_have_the_variance_of_their_residuals(route):
    data, totals = counties(), {"f": 6e4, "m": 4e4}
    result = sg.mean("y", design_of(data).poststratify("sex", totals), by="county")
    data["weight"] *= data["sex"].map(totals) / data.groupby("sex")["weight"].transform("sum")
    influence = mean_influence(data)
    for sex in totals:
        own = (data["sex"] == sex).to_numpy()
        influence[own] -= np.average(influence[own], axis=0, weights=data["weight"][own])
    assert_allclose(result.vcov(), by_formula(data, influence), rtol=1e-9, atol=1e-16)


def test_totals_that_the_design_fixes_are_exact(route):
    data = counties().assign(one=1.0)
    by_strata = design_of(data.assign(weight=1e4 / 3 + data["stratum"]))
    raked = design_of(data).rake(
        {"sex": {"f": 6e4, "m": 4e4}, "county": dict.fromkeys(range(6), 1e5 / 6)}
    )
    for result in (sg.total("one", by_strata, by="stratum"), sg.total("one", raked, by="county")):
        assert (result.tidy()["std_error"] == 0).all()
        assert (result.vcov() == 0).all(axis=None)


def test_a_nearly_fixed_total_keeps_its_small_variance(route):
    data = counties()
    data["noise"] = 1e-7 * data["y"]
    design = design_of(data).poststratify("county", dict.fromkeys(range(6), 1e4))
    assert_allclose(
        sg.total("1 + noise", design, by="county").vcov(),
        sg.total("noise", design, by="county").vcov(),
        rtol=1e-5,
        atol=1e-15,
    )


def test_shares_that_add_up_count_once_in_a_test(route):
    shares = sg.proportion("color", design_of(counties()), by="county")
    assert shares.test(null=1 / 3).df_numerator == 12
    assert shares.test(null=1 / 3).statistic == pytest.approx(
        shares.test(null=1 / 3, category=["blue", "red"]).statistic, rel=1e-9
    )


def test_pooled_domains_follow_rubins_rules(route):
    sets = [counties().assign(y=counties(seed=seed)["y"]) for seed in range(3)]
    results = [sg.mean("y", design_of(data), by="county") for data in sets]
    within = np.mean([by_formula(data, mean_influence(data)) for data in sets], axis=0)
    between = np.cov([result.tidy()["estimate"] for result in results], rowvar=False)
    assert_allclose(sg.pool(results).vcov(), within + 4 / 3 * between, rtol=1e-10)


@pytest.mark.parametrize("rule", LONE_RULES)
@pytest.mark.parametrize("method", ["taylor", "jackknife"])
@pytest.mark.parametrize(
    "analysis",
    [
        lambda design, **by: sg.total("y", design, **by),
        lambda design, **by: sg.proportion("color", design, **by),
        lambda design, **by: sg.kaplan_meier("Surv(time, died)", design, times=[2, 5], **by),
        lambda design, **by: sg.mean(
            "y", design, standardize=sg.Standard("sex", {"f": 1, "m": 2}), **by
        ),
    ],
    ids=["total", "proportion", "survival", "standardised"],
)
def test_each_domain_is_as_it_would_be_alone(route, rule, method, analysis):
    design = design_of(counties(rows=240, count=4, lone=3), lonely_psu=rule)
    design = design.jackknife() if method == "jackknife" else design
    together = analysis(design, by="county").tidy()
    alone = pd.concat(analysis(design.subset(f"county == {c}")).tidy() for c in range(4))
    for column in ("estimate", "std_error", "df", "conf_low"):
        assert_allclose(together[column], alone[column], rtol=1e-9)


def test_rates_and_their_measures_are_the_same_by_either_route(monkeypatch):
    def results():
        rates = sg.survey_rates(
            "died", design_of(counties()), group="color", area="county", age="sex"
        )
        standard = rates.standardize(sg.Standard("sex", {"f": 1, "m": 2}))
        return rates, standard, standard.group_diff(reference="red"), standard.theil()

    plain = results()
    monkeypatch.setattr(method, "SMALL", 0)
    for ours, theirs in zip(results(), plain, strict=True):
        assert ours._estimate.uncertainty.implicit
        assert_same_covariance(ours, theirs, 1e-9)
        assert_same(ours, theirs, columns=("conf_low", "conf_high", "p_value"))


def test_many_domains_never_hold_rows_times_estimates():
    design = design_of(counties(rows=20_000, count=1_000))
    sg.mean("y", design, by="sex").tidy()  # Imports take memory too.
    tracemalloc.start()
    sg.mean("y", design, by="county").contrast(3, 4).tidy()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20_000 * 1_000  # A byte for each, where a number takes eight.


def test_the_average_rule_for_lone_psus_is_that_of_svyby():
    design = design_of(counties(rows=240, count=4, lone=3), lonely_psu="average")
    # From R's survey 4.1, with options(survey.lonely.psu = "average").
    expected = [0.3283981, 0.4253519, 0.2353989, 0.3170718]
    assert_allclose(sg.mean("y", design, by="county").tidy()["std_error"], expected, atol=1e-7)


@pytest.mark.parametrize("standardize", [None, sg.Standard("sex", {"f": 1, "m": 2})])
def test_a_share_of_everybody_has_no_standard_error(route, standardize):
    data = counties(count=30).assign(yes=lambda d: d["died"] | (d["county"] > 0))
    for variable in ("yes", "where(yes, 'yes', 'no')"):
        shares = sg.proportion(variable, design_of(data), by="county", standardize=standardize)
        tidy = shares.tidy()
        assert (tidy["std_error"].isna() == (tidy["county"] > 0)).all()
        assert shares.contrast(7, 0).tidy()["p_value"].isna().all()


def test_labels_beyond_the_signed_integers_are_kept():
    data = counties().assign(county=lambda d: d["county"].astype("uint64") + np.uint64(2**63))
    assert sg.mean("y", design_of(data), by="county").tidy()["county"].min() == 2**63
