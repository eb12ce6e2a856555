import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import svygap as sg
from tests.support import assert_same, design_of, row


def binary(events, n):
    return pd.DataFrame({"y": np.arange(n) < events})


def test_by_is_one_domain_at_a_time_with_its_own_degrees_of_freedom(data):
    data.loc[(data.stratum < 3) & (data.group == "c"), "group"] = "a"
    table = sg.mean("y", design_of(data), by=["group", "sex"]).tidy()
    assert list(table.columns[:3]) == ["group", "sex", "term"]
    for _, ours in table.iterrows():
        domain = design_of(data).subset(f"group == '{ours.group}' and sex == '{ours.sex}'")
        alone = row(sg.mean("y", domain), "mean")
        assert_allclose(
            *(r[["estimate", "std_error", "df", "n"]].astype(float) for r in (ours, alone))
        )
    assert table.df.nunique() > 1


def test_a_simple_random_sample_has_a_design_effect_of_one(data):
    results = (
        sg.mean("y", data),
        sg.total("y", data),
        sg.ratio("y", "age", data),
        sg.proportion("binary", data),
    )
    assert_allclose([result.tidy().design_effect.item() for result in results], 1)


def test_an_expression_is_missing_where_its_column_is(data):
    data.loc[:99, "x"] = np.nan
    ours = row(sg.proportion("x > 0", data), "proportion")
    assert (ours.n, ours.estimate) == (650, pytest.approx((data.x > 0).sum() / 650))


def test_survey_codes_are_shown_as_categories(data):
    table = sg.proportion("answer", data.assign(answer=2 - data.binary)).tidy()
    assert table.category.tolist() == [1, 2]
    assert_allclose(table.estimate, [data.binary.mean(), 1 - data.binary.mean()])


def test_direct_standardisation_by_hand(design):
    standard = sg.Standard("sex", {"female": 3, "male": 1})
    by_sex = sg.mean("y", design, by="sex")
    shares = np.array([0.75, 0.25])
    ours = row(sg.mean("y", design, standardize=standard), "mean")
    assert_allclose(ours.estimate, shares @ by_sex.tidy().estimate)
    assert_allclose(ours.std_error**2, shares @ by_sex.vcov().to_numpy() @ shares)
    total = row(sg.total("y", design, standardize=standard), "total")
    assert_allclose(total.estimate, ours.estimate * design.weights.sum())


def test_the_us_2000_standard(design):
    nhis = np.array([108151050, 37030152, 23961506, 18135514, 16573966])
    assert_allclose(
        sg.Standard.us2000("age", [18, 45, 55, 65, 75]).shares, nhis / nhis.sum(), rtol=1e-14
    )
    standard = sg.Standard.us2000("age")
    named = sg.Standard("band", dict(zip("pqr", standard.shares, strict=True)))
    banded = design.assign(band="where(age <= 39, 'p', where(age <= 59, 'q', 'r'))")
    assert_same(sg.mean("y", design, standardize=standard), sg.mean("y", banded, standardize=named))


@pytest.mark.parametrize("variant", ["nhanes", "nhis"])
def test_korn_graubard_limits_by_formula(data, variant):
    data["binary"] |= data.psu == 3
    ours = row(sg.proportion("binary", design_of(data), variant=variant), "proportion")
    n = ours.estimate * (1 - ours.estimate) / ours.std_error**2
    assert_allclose(ours.effective_n, n)
    n *= (stats.t.ppf(0.975, 749) / stats.t.ppf(0.975, 13)) ** 2 if variant == "nhanes" else 1
    x = ours.estimate * n
    expected = stats.beta.ppf([0.025, 0.975], [x, x + 1], [n - x + 1, n - x])
    assert_allclose([ours.conf_low, ours.conf_high], expected)


@pytest.mark.parametrize("events", [0, 100])
def test_none_or_all_have_the_clopper_pearson_interval(events):
    ours = row(sg.proportion("y", binary(events, 100)), "proportion")
    assert_allclose([ours.conf_low, ours.conf_high], stats.binomtest(events, 100).proportion_ci())


@pytest.mark.parametrize(
    ("events", "n", "verdict", "complement"),
    [
        (200, 400, "present", False),
        (10, 29, "suppress", False),  # too few
        (20, 40, "suppress", False),  # 0.32 wide
        (3, 100, "suppress", False),  # 0.08 wide, which is 2.6 times p
        (97, 100, "present", True),
        (3, 1000, "present", False),  # relatively wide, but under 0.05
        (0, 200, "review", False),
    ],
)
def test_nchs_verdicts(events, n, verdict, complement):
    ours = row(sg.proportion("y", binary(events, n)), "proportion")
    assert (ours.verdict, ours.unreliable_complement) == (verdict, complement)


def test_few_degrees_of_freedom_call_for_review():
    data = binary(2000, 4000).assign(psu=np.arange(4000) % 7)
    with pytest.warns(sg.SvygapWarning, match="only 6 degrees"):
        assert (
            row(sg.proportion("y", sg.SurveyDesign(data, psu="psu")), "proportion").verdict
            == "review"
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: sg.mean("yy", d), "Did you mean 'y'"),
        (lambda d: sg.mean("level", d), "must be numeric"),
        (lambda d: sg.mean("1 / count", d), "infinite in"),
        (lambda d: sg.mean(["x", "y"], d), "a column name or an expression"),
        (lambda d: sg.mean("y", d.assign(df=1), by="df"), "its own column 'df'"),
        (lambda d: sg.proportion("y", d), "750 different values"),
        (lambda d: sg.proportion("binary", d, variant="x"), "'nhis'"),
        (lambda d: sg.ratio("y", "binary", d, by="binary"), "zero in binary 0"),
        (lambda d: sg.mean("y", d, standardize="age"), "takes a Standard"),
        (
            lambda d: sg.mean("y", d, standardize=sg.Standard.us2000("age", [25, 60])),
            "does not cover 20, 21",
        ),
        (
            lambda d: sg.mean("y", d, standardize=sg.Standard.us2000("age", [20, 85])),
            "nobody with 'age'",
        ),
        (lambda d: sg.Standard.us2000("age", [21.5]), "increasing ages among"),
        (lambda d: sg.Standard("sex", {"male": 0}), "positive share"),
    ],
)
def test_bad_input(design, call, message):
    with pytest.raises(sg.SvygapError, match=message):
        call(design)


def test_bands_are_contrasted_by_their_intervals(data):
    data["band"] = pd.cut(data.age, [0, 50, 100])
    means = sg.mean("y", data, by="band")
    young, old = data.groupby("band", observed=True).y.mean()
    assert_allclose(means.contrast(*data.band.cat.categories).tidy().estimate, young - old)


def test_requests_with_no_one_meaning_are_refused(design):
    means = sg.mean("y", design, by="group")
    for call, message in [
        (lambda: means.contrast(["a", "b"], "c"), "two single labels"),
        (lambda: means.contrast("a", "b", by=["group"]), "two single labels"),
        (lambda: means.test(null="a"), "null must be"),
        (lambda: means.test(null=np.nan), "null must be"),
        (lambda: sg.Standard("age", {pd.Interval(0, 50): 1, pd.Interval(40, 99): 1}), "overlap"),
    ]:
        with pytest.raises(sg.SvygapError, match=message):
            call()
