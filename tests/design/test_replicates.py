import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import svygap as sg
from tests.support import assert_same, design_of, row


def variance(design):
    return row(sg.total("y", design), "total").std_error ** 2


def factors(design):
    return design._internal.variance.scheme.factors(range(design._internal.variance.count))


@pytest.mark.filterwarnings("ignore:With only")
@given(sizes=st.lists(st.integers(2, 6), min_size=1, max_size=40), fay=st.sampled_from([0, 0.3]))
def test_brr_and_jackknife_give_the_taylor_variance_of_a_total(sizes, fay):
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    y = np.random.default_rng(len(stratum)).normal(5, 1, len(stratum))
    data = pd.DataFrame({"stratum": stratum, "y": y})
    expected = sum(len(z) * z.var() for _, z in data.groupby("stratum").y)
    design = sg.SurveyDesign(data, strata="stratum")
    for variant in (design, design.brr(fay), design.jackknife()):
        assert_allclose(variance(variant), expected, rtol=1e-9)
    assert factors(design.brr(fay)).min() >= fay - 1e-12
    assert_allclose(factors(design.brr(fay)).mean(axis=0), 1)


def test_brr_takes_half_samples_and_notes_a_larger_stratum(design):
    assert set(factors(design.brr())[:, 3:].round(12).ravel()) == {0, 2}
    assert "1 stratum with more than two PSUs" in sg.mean("y", design.brr()).notes[0]


def test_the_bootstrap_draws_one_psu_fewer_than_each_stratum_has(design):
    drawn = factors(design.bootstrap(4000, seed=1))
    assert_allclose(drawn[:, :3].sum(axis=1), 3)
    assert set(drawn[:, :3].ravel()) == {0, 1.5, 3}
    assert set(drawn[:, 3:].ravel()) == {0, 2}
    assert_allclose(variance(design.bootstrap(4000, seed=1)), variance(design), rtol=0.06)


def test_perturbation_factors_are_unit_exponential(design):
    drawn = factors(design.bootstrap(2000, seed=1, kind="perturbation"))
    assert_allclose([drawn.mean(), drawn.var(), np.median(drawn)], [1, 1, np.log(2)], rtol=0.04)


def test_a_seed_is_drawn_stated_and_repeatable(design):
    first = design.bootstrap(30)
    seed = int(repr(first).split("seed ")[1].split(")")[0])
    assert variance(first) == variance(first) == variance(design.bootstrap(30, seed))
    assert variance(first) != variance(design.bootstrap(30, seed + 1))


def test_replicates_inherit_the_domain_and_its_degrees_of_freedom(design):
    first, second = (
        design.subset("stratum > 1").jackknife(),
        design.jackknife().subset("stratum > 1"),
    )
    assert first.df == second.df == 10
    assert_same(sg.mean("y", first), sg.mean("y", second))


@pytest.fixture
def supplied(data):
    rng = np.random.default_rng(0)
    return data.assign(
        **{f"w{r}": data.weight * rng.uniform(-0.2, 2.2, len(data)) for r in range(10)}
    )


@pytest.mark.parametrize(
    ("options", "constant"),
    [
        ({"method": "brr"}, 1 / 10),
        ({"method": "fay", "fay": 0.5}, 4 / 10),
        ({"method": "sdr"}, 4 / 10),
        ({"method": "bootstrap"}, 1 / 10),
        ({"method": "bootstrap", "center": "mean"}, 1 / 9),
        ({"method": "jackknife", "scale": 0.9}, 0.9),
        ({"method": "other", "scale": np.arange(10.0)}, np.arange(10.0)),
    ],
)
def test_supplied_weights_even_negative_ones(supplied, options, constant):
    design = sg.ReplicateDesign(supplied, weights="weight", replicates=r"w\d+", **options)
    totals = supplied.y @ supplied.filter(regex=r"w\d")
    center = totals.mean() if "center" in options else supplied.y @ supplied.weight
    assert_allclose(variance(design), (constant * (totals - center) ** 2).sum())
    assert design.df == 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": None}, "Say how the replicates were made"),
        ({"method": "jk"}, "method must be one of"),
        ({"method": "jackknife"}, "needs scale"),
        ({"method": "other", "scale": [1, 2]}, "each of the 10 replicates"),
        ({"method": "fay"}, "go together"),
        ({"fay": 0.5}, "go together"),
        ({"method": "fay", "fay": 1}, "below 1"),
        ({"scale": 2}, "its own scale"),
        ({"df": 0}, "df must be"),
        ({"replicates": "rep"}, "no column"),
        ({"replicates": "w["}, "not a regular expression"),
        ({"replicates": "w.*"}, "include the main weight"),
        ({"replicates": r"w\d|binary"}, "'binary' looks like a flag"),
        ({"replicates": ["w1", "w22"]}, "Did you mean 'w2'"),
        ({"replicates": ["w1", "gappy"]}, "'gappy' is missing or infinite in 1 row"),
    ],
)
def test_bad_supplied_weights(supplied, options, message):
    supplied["gappy"] = supplied.w2.where(supplied.index > 0)
    with pytest.raises(sg.SvygapError, match=message):
        sg.ReplicateDesign(
            supplied, **{"weights": "weight", "replicates": r"w\d+", "method": "brr", **options}
        )


@pytest.mark.parametrize(
    "call", [lambda d: d.brr(1.2), lambda d: d.bootstrap(1), lambda d: d.bootstrap(9, seed=-1)]
)
def test_bad_scheme_options(design, call):
    with pytest.raises(sg.SvygapError, match="must be"):
        call(design)


def test_a_users_own_statistic(design):
    jackknife = design.subset("age > 30").jackknife()
    own = jackknife.estimate(lambda d, w: {"mean": np.average(d.y, weights=w)})
    assert_same(own, sg.mean("y", jackknife))
    for wrong in (lambda d, w: "text", lambda d, w: w[w > 0], lambda d, w: np.nan):
        with pytest.raises(sg.SvygapError, match="Your function"):
            jackknife.estimate(wrong)


def in_one_psu(data):
    return (data.stratum == 3) & (data.psu == 1)


def without_that_replicate(data, statistic):
    """The jackknife by hand, rescaled over all replicates but the one that drops that PSU."""
    squares, scales = [], []
    for (stratum, psu), _ in data.groupby(["stratum", "psu"]):
        size = data.psu[data.stratum == stratum].nunique()
        scales.append((size - 1) / size)
        if (stratum, psu) != (3, 1):
            factor = np.where(data.stratum == stratum, (data.psu != psu) / scales[-1], 1)
            squares.append(
                scales[-1]
                * (statistic(data.assign(weight=data.weight * factor)) - statistic(data)) ** 2
            )
    return np.sqrt(sum(squares) * sum(scales) / (sum(scales) - 0.5))


@pytest.mark.parametrize("cause", ["a level vanishes", "separation"])
@pytest.mark.filterwarnings("ignore:.*rests on the rows of one PSU")
def test_a_failed_replicate_is_counted_and_left_out(data, cause):
    data["rare"] = in_one_psu(data) * 1
    if cause == "separation":
        data.loc[data.index[data.binary == 0][-40::8], "rare"] = 1

    # A level within one PSU has no standard error of its own.
    term = "rare" if cause == "separation" else "x"

    def slope(table):
        return row(sg.glm("binary ~ x + rare", design_of(table), family="binomial"), term).estimate

    with pytest.warns(sg.SvygapWarning) as caught:
        fit = sg.glm("binary ~ x + rare", design_of(data).jackknife(), family="binomial")
    assert_allclose(row(fit, term).std_error, without_that_replicate(data, slope), rtol=1e-7)
    for said in (fit.notes, [str(warning.message) for warning in caught]):
        assert any("1 of 25 replicates failed" in text for text in said)


@pytest.mark.filterwarnings("ignore:The group 'd'")
@pytest.mark.parametrize("family", ["gaussian", "multinomial", "ordinal"])
def test_many_failed_replicates_are_an_error(data, family):
    data["rare"] = (data.stratum.isin([3, 4]) & (data.psu == 1)) * 1
    with pytest.raises(sg.SvygapError, match="4 of 16 replicates failed.*Fay"):
        sg.glm("grade ~ rare", design_of(data).brr(), family=family)
    data.loc[in_one_psu(data), "group"] = "d"
    with pytest.raises(sg.SvygapError, match="8 of 16"):
        sg.decompose_mean(
            "grade ~ x", design_of(data).brr(), group="group", reference="a", family=family
        )
    assert (
        sg.glm("grade ~ rare", design_of(data).brr(0.3), family=family)
        .tidy()
        .std_error.notna()
        .all()
    )


def test_fay_weights_passed_as_plain_half_samples_are_doubted(data):
    factors = np.random.default_rng(0).choice([0.3, 1.7], (len(data), 10))
    data = data.join(pd.DataFrame(factors).mul(data.weight, axis=0).add_prefix("w"))
    named = {"weights": "weight", "replicates": r"w\d"}
    with pytest.warns(sg.SvygapWarning, match="keep about 0.3 .* factor of 0.7"):
        design = sg.ReplicateDesign(data, method="brr", **named)
    assert "Fay's coefficient" in sg.mean("y", design).notes[0]
    assert not sg.mean("y", sg.ReplicateDesign(data, method="fay", fay=0.3, **named)).notes
    with pytest.raises(sg.SvygapError, match="full-sample weights"):
        sg.ReplicateDesign(data, method="brr", **{**named, "weights": None})
