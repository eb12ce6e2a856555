import numpy as np
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.support import design_of


def coefficients(formula, design):
    return sg.glm(formula, design).tidy().estimate


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ (age - 50)**2", "subtracts nothing"),
        ("y ~ x:(age - 50)", "subtracts nothing"),
        ("y ~ age + (age)^2", "bare power"),
        ("y ~ (age + 1)**2", "bare power"),
        ("y ~ (age - x)**2", "bare power"),
        ("y ~ y + x", "term of its own formula"),
        ("y ~ I((old | high) + old)", "do not add up"),
        ("y ~ I(age.between(30, 50) + level.isin(['low']))", "do not add up"),
    ],
)
def test_what_would_be_misread_is_refused(design, formula, message):
    with pytest.raises(sg.SvygapError, match=message):
        sg.glm(formula, design.assign(old="age > 50", high="x > 0"))


def test_a_power_still_crosses_a_sum_of_terms(design):
    assert_allclose(coefficients("y ~ (x + age)**2", design), coefficients("y ~ x * age", design))


def test_booleans_add_as_numbers_beside_a_term_with_logic(design):
    design = design.assign(old="age > 50", high="x > 0", low="level == 'low'", n="old + high")
    assert_allclose(
        coefficients("y ~ I(old + high) + I(~low)", design), coefficients("y ~ n + I(~low)", design)
    )


def test_a_threshold_in_a_term_holds_in_single_precision(data):
    data["a1c"] = np.round(data.x + 5.7, 1)
    single = data.astype({"a1c": "float32"})
    formula = "y ~ I(a1c >= 5.7)"
    assert_allclose(coefficients(formula, single), coefficients(formula, data))


def test_many_codes_stored_as_text_may_be_declared_a_factor(data):
    data["fips"] = data.age.astype(str).str.zfill(3)
    assert_allclose(coefficients("y ~ C(fips)", data), coefficients("y ~ C(age)", data), atol=1e-10)


def test_a_mean_is_not_taken_afresh_over_new_rows(data):
    fit = sg.glm("y ~ I(age - age.mean())", data)
    with pytest.raises(sg.SvygapError, match="taken afresh"):
        fit.predict(data[:3])


@pytest.mark.parametrize(
    "formula",
    [
        "where(binary, amount, 0) ~ x",
        "binary == 1 and amount > 2 ~ x",
        "count ~ x + I(amount.fillna(0))",
        "count ~ x + C(amount.fillna(0) > 2)",
    ],
)
def test_rows_lost_to_a_skip_pattern_are_warned_of(data, formula):
    data["amount"] = data.y.where(data.binary == 1)
    with pytest.warns(sg.SvygapWarning, match=f"a value in {(data.binary == 0).sum()} rows left"):
        sg.glm(formula, design_of(data))


def test_rows_that_an_expression_cannot_save_give_no_warning(data):
    data["amount"] = data.y.where(data.binary == 1)
    fit = sg.glm("where(amount > 2, 1, 0) ~ x", design_of(data))
    assert not any("has a value" in note for note in fit.notes)


def test_a_cox_prediction_refuses_a_summary_of_the_new_rows(data):
    fit = sg.cox("Surv(positive, binary) ~ I(age - np.mean(age))", data)
    with pytest.raises(sg.SvygapError, match="taken afresh"):
        fit.predict(data[:3], times=[1])


@pytest.mark.parametrize(
    "call",
    [
        lambda data: sg.quantile("fillna(gappy, x)", data),
        lambda data: sg.kaplan_meier("Surv(fillna(gappy, 1), binary)", data, times=[1]),
    ],
)
def test_rows_lost_to_a_filled_column_warn(data, call):
    with pytest.warns(sg.SvygapWarning, match="has a value in 50 rows left out"):
        call(data.assign(gappy=data.positive.where(data.index >= 50)))
