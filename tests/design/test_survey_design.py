import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.support import assert_same, design_of, row

# PSU totals: 1 and 3 in stratum A, 4 and 10 in B, and 12 alone in C.
TINY = pd.DataFrame(
    {"stratum": list("AABBC"), "psu": [1, 2, 1, 2, 1], "weight": 1.0, "y": [1, 3, 4, 10, 12]}
)
few_df = pytest.mark.filterwarnings("ignore:With only")


def decomposed(design):
    return sg.decompose_mean(
        "binary ~ x + level + age", design, group="group", reference="a", family="binomial"
    )


@few_df
@pytest.mark.parametrize(
    ("rule", "variance"), [("certainty", 4 + 36), ("center", 40 + (12 - 6) ** 2), ("average", 60)]
)
def test_lone_psu_rules_by_hand(rule, variance):
    design = design_of(TINY, lonely_psu=rule)
    for variant in (design, design.jackknife()):
        total = sg.total("y", variant)
        assert_allclose(row(total, "total").std_error ** 2, variance)
        assert "'C'" in total.notes[0]


@few_df
@pytest.mark.parametrize("fpc", [[4, 4, 8, 8], [0.5, 0.5, 0.25, 0.25]])
def test_finite_population_correction_by_hand(fpc):
    data = TINY[:4].assign(fpc=fpc)
    design = design_of(data, fpc="fpc")
    for variant in (design, design.jackknife(), design.brr()):
        assert_allclose(row(sg.total("y", variant), "total").std_error ** 2, 0.5 * 4 + 0.75 * 36)
    unweighted = sg.SurveyDesign(data, strata="stratum", psu="psu", fpc="fpc")
    assert unweighted.weights.tolist() == [2, 2, 4, 4]


@few_df
def test_a_domain_keeps_its_empty_psus_but_not_their_degrees_of_freedom():
    domain = design_of(TINY[:4]).subset("y > 1")
    assert domain.df == 1
    assert_allclose(row(sg.total("y", domain), "total").std_error ** 2, 9 + 36)


def test_without_degrees_of_freedom_the_interval_is_missing():
    with pytest.warns(sg.SvygapWarning, match="no degrees of freedom"):
        result = sg.mean("y", design_of(TINY[:4]).subset("psu == 1"))
    assert row(result, "mean").estimate == 2.5
    assert result.tidy()[["std_error", "conf_low", "p_value"]].isna().all(axis=None)
    assert "no degrees of freedom" in result.notes[0]


def test_few_degrees_of_freedom_warn(design):
    with pytest.warns(sg.SvygapWarning, match="only 5 degrees") as caught:
        sg.mean("y", design.subset("stratum < 4"))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": np.nan}, "'weight' is missing in 1 row"),
        ({"weight": -1.0}, "negative in 1 row"),
        ({"weight": np.inf}, "infinite in 1 row"),
        ({"stratum": np.nan}, "strata column 'stratum' is missing in 1 row"),
        ({"psu": np.nan}, "PSU column 'psu' is missing in 1 row"),
        ({"stratum": 77}, "one PSU in stratum 77"),
    ],
)
def test_bad_design_columns(data, change, message):
    for name, value in change.items():
        data[name] = data[name].where(data.index != 5, value)
    with pytest.raises(sg.SvygapError, match=message):
        design_of(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: sg.SurveyDesign(d, weights="wieght"), "Did you mean 'weight'"),
        (lambda d: sg.SurveyDesign(d, weights=d.weight), "by its name"),
        (lambda d: sg.SurveyDesign(d, weights="level"), "must be numeric, but holds"),
        (lambda d: sg.SurveyDesign(d.assign(weight=0), weights="weight"), "zero in every row"),
        (lambda d: sg.SurveyDesign(d[:0]), "no rows"),
        (lambda d: sg.SurveyDesign("file.csv"), "svygap.read"),
        (lambda d: design_of(d, lonely_psu="adjust"), "'center'"),
        (lambda d: design_of(d, fpc="age"), "varies within stratum"),
        (lambda d: design_of(d.assign(n=2), fpc="n"), "below the number of sampled PSUs"),
        (lambda d: design_of(d).subset("age > 200"), "is empty"),
        (lambda d: design_of(d).subset([True, False]), "2 values for 750 rows"),
        (lambda d: design_of(d).subset(d.age), "Expected a condition"),
        (lambda d: design_of(d).subset(d.age[:9] > 0), "index that does not match"),
        (lambda d: design_of(d).assign(weight=1), "defines the design"),
        (lambda d: sg.mean("y", pd.concat([d, d.y], axis=1)), "several columns"),
        (lambda d: sg.mean(d, "y"), "design second"),
    ],
)
def test_bad_arguments(data, call, message):
    with pytest.raises(sg.SvygapError, match=message):
        call(data)


FORMS = {
    "text strata": lambda d: d.assign(stratum="s" + d.stratum.astype(str)),
    "categorical strata": lambda d: d.assign(stratum=pd.Categorical(d.stratum, range(99))),
    "unique PSU codes": lambda d: d.assign(psu=d.psu + 10 * d.stratum),
    "unused categories": lambda d: d.assign(
        level=pd.Categorical(d.level, ["none", "mid", "low", "high"]),
        group=pd.Categorical(d.group, list("abcz")),
    ),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionaries": lambda d: pa.table(
        d.astype({"level": "category", "group": "category"})
    ).to_pandas(types_mapper=pd.ArrowDtype),
    "objects": lambda d: d.astype(object),
    "small integers": lambda d: d.astype({"age": "int8", "binary": bool}),
    "duplicate index": lambda d: d.set_axis([7] * len(d)),
    "polars": pl.from_pandas,
    "arrow": pa.table,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_data_gives_the_same_result(data, form):
    data.loc[::17, "x"] = np.nan
    data.loc[::19, "level"] = None
    changed = design_of(FORMS[form](data)).subset(
        "age**2 > 500 and level != 'mid' and notna(level)"
    )
    assert_same(
        decomposed(changed),
        decomposed(design_of(data).subset("age > 22 and level in ['low', 'high']")),
    )


def test_names_with_spaces_and_dots(data):
    renamed = design_of(data.rename(columns={"y": "my y", "x": "my x", "age": "age.yrs"}))
    result = sg.glm(
        "`my y` ~ `my x` + I(`my x`**2) + log(age.yrs)",
        renamed.subset("`my x` > -1 & age.yrs > 25"),
    )
    expected = sg.glm("y ~ x + I(x**2) + log(age)", design_of(data).subset("x > -1 and age > 25"))
    assert_allclose(result.tidy().std_error, expected.tidy().std_error)


def test_the_zeros_of_read_sas_are_zeros(data):
    zeroed = data.assign(weight=data.weight.where(data.stratum > 0, 5.397605e-79))
    assert design_of(zeroed).df == design_of(data).subset("stratum > 0").df == 11


def test_a_design_and_its_data_are_independent(data):
    design = design_of(data)
    before = sg.mean("y", design)
    data.loc[:, ["y", "weight"]] = 1.0
    copy = design.data
    copy.loc[:, "y"] = 0.0
    design.assign(y=5).subset("age > 30")
    assert_same(sg.mean("y", design), before)
    with pytest.raises(AttributeError):
        design.df = 3


def test_masks_and_columns_may_be_for_the_domain_or_the_whole_sample(data):
    older = design_of(data).subset("age > 40")
    expected = sg.mean("y", older.subset("x > 0"))
    masks = (
        data.x > 0,
        data.x.to_numpy() > 0,
        older.data.x > 0,
        (data.x > 0)[::-1],
        lambda d: d.x > 0,
    )
    for mask in masks:
        assert_same(sg.mean("y", older.subset(mask)), expected)
    assert older.assign(a=data.x, b=lambda d: d.a * 2, c="b - x").data.eval("c == x").all()


def test_the_summary_states_the_design(design):
    text = repr(design.subset("age > 30"))
    assert all(part in text for part in ("12 strata", "25 PSUs", "age > 30", "13 degrees"))


def test_a_bare_table_is_independent_rows(data):
    result = sg.mean("y", data)
    assert_allclose(row(result, "mean").std_error, data.y.sem())
    assert "independent rows" in result.notes[0]


def test_subjects_become_psus_under_every_variance_method(data):
    data["subject"] = np.arange(len(data)) // 5
    rows, subjects = sg.SurveyDesign(data), sg.SurveyDesign(data, psu="subject")
    for vary in (lambda d: d.subset("subject > 20"), lambda d: d.bootstrap(20, seed=1)):
        assert_same(
            sg.mean("y", vary(rows)._internal.clustered_by("subject")), sg.mean("y", vary(subjects))
        )
    with pytest.raises(sg.SvygapError, match="more than one PSU"):
        design_of(data)._internal.clustered_by("age")
