import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.support import design_of, row

GROUPS = {"group": "group", "reference": "a"}
FAMILIES = [
    ("y", {}),
    ("binary", {"family": "binomial"}),
    ("count", {"family": "poisson", "offset": "log(age)"}),
    ("grade", {"family": "multinomial"}),
    ("grade", {"family": "ordinal"}),
]


def test_a_linear_contribution_is_the_gap_in_means_times_the_slope(design):
    gap = sg.decompose_mean("y ~ x + age", design, **GROUPS)
    difference = row(sg.mean("x", design, by="group").contrast("b", "a"), "mean").estimate
    ours = row(gap.by_covariate(), "explained", group="b", covariate="x")
    assert_allclose(ours.estimate, difference * row(gap.model, "x").estimate)


@pytest.mark.parametrize(("y", "options"), FAMILIES)
@pytest.mark.parametrize("vary", [lambda d: d, lambda d: d.brr(fay=0.5)])
def test_contributions_sum_to_the_explained_part(design, vary, y, options):
    gap = sg.decompose_mean(f"{y} ~ x + level + bs(age, df=3)", vary(design), **options, **GROUPS)
    everything = gap.by_covariate({"all": gap.by_covariate().tidy().covariate.unique()})
    columns = ["estimate", "std_error"]
    assert_allclose(
        everything.tidy()[columns], gap.tidy().query("term == 'explained'")[columns], rtol=1e-7
    )


@pytest.mark.parametrize(("y", "options"), FAMILIES)
@pytest.mark.parametrize("terms", [["x", "level", "age"], ["x", "level", "age", "level:age"]])
def test_base_levels_and_the_order_of_terms_change_nothing(data, y, options, terms):
    def contributions(table, terms):
        gap = sg.decompose_mean(f"{y} ~ {' + '.join(terms)}", design_of(table), **options, **GROUPS)
        tidy = gap.by_covariate().tidy()
        tidy["covariate"] = [str(sorted(name.split(" + "))) for name in tidy.covariate]
        return tidy.sort_values(list(tidy.columns[: tidy.columns.get_loc("term")]))[
            ["estimate", "std_error"]
        ]

    other = data.assign(level=pd.Categorical(data.level, ["mid", "high", "low"]))
    if options.get("family") == "multinomial":
        other["grade"] = pd.Categorical(data.grade, [2, 0, 1])
    assert_allclose(contributions(other, terms[::-1]), contributions(data, terms), rtol=1e-6)


def test_sets_take_terms_or_variables(design):
    gap = sg.decompose_mean("y ~ age + I(age**2) + x + level", design, compare="b", **GROUPS)
    each = gap.by_covariate().tidy().estimate.to_numpy()
    for sets in ({"older": "age"}, {"older": ["age", "I(age**2)"]}):
        tidy = gap.by_covariate(sets).tidy()
        assert tidy.covariate.tolist() == ["older", "x", "level"]
        assert_allclose(tidy.estimate, [each[:2].sum(), *each[2:]])
    assert_allclose(gap.by_covariate({"p": "age", "q": "I(age**2)"}).tidy().estimate, each)


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ({"p": "agee"}, "Did you mean 'age'"),
        ({"p": "x", "q": "x"}, "one set"),
        ({"x": "age"}, "one set"),
        (["x"], "Give sets"),
    ],
)
def test_bad_sets(design, sets, message):
    with pytest.raises(sg.SvygapError, match=message):
        sg.decompose_mean("y ~ x + age", design, **GROUPS).by_covariate(sets)


def test_shares_of_a_sum_that_may_be_zero_are_flagged(design):
    gap = sg.decompose_mean("binary ~ age + level", design, family="binomial", **GROUPS)
    assert any("unstable" in note for note in gap.by_covariate().notes)
    assert np.isfinite(gap.by_covariate().tidy().estimate).all()
