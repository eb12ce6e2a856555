import numpy as np
import pytest
from numpy.testing import assert_allclose

import svygap as sg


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


def test_conditions_add_as_numbers(design):
    design = design.assign(n="(x > 0) + (age > 40) + (level in ['low'])")
    summed = "y ~ I((x > 0) + (age > 40) + level.isin(['low']))"
    assert_allclose(coefficients(summed, design), coefficients("y ~ n", design))


@pytest.mark.parametrize("term", ["I(age - age.mean())", "I(age / np.std(age))", "scale(age)"])
def test_a_summary_keeps_its_value_for_new_rows(data, term):
    expected = sg.glm("y ~ age", data).predict(data[:3])
    assert_allclose(sg.glm(f"y ~ {term}", data).predict(data[:3]), expected)
    curves = (sg.cox(f"Surv(positive, binary) ~ {t}", data) for t in (term, "age"))
    assert_allclose(*(fit.predict(data[:3], times=[1]) for fit in curves))


def test_a_rank_is_not_taken_afresh_over_new_rows(data):
    with pytest.raises(sg.SvygapError, match="taken afresh.*design.assign"):
        sg.glm("y ~ I(age.rank())", data).predict(data[:3])
    ranked = sg.SurveyDesign(data).assign(rank=lambda d: d.age.rank())
    line = np.polyfit(data.age.rank(), data.y, 1)
    predicted = sg.glm("y ~ rank", ranked).predict(ranked.data[:3])
    assert_allclose(predicted, np.polyval(line, data.age.rank()[:3]))


@pytest.mark.parametrize("wrong", ["age**2", "age*age", "age:age", "I(age^2)"])
def test_the_remedy_for_a_square_gives_the_square(data, wrong):
    with pytest.raises(sg.SvygapError, match=r"write (I\(age\*\*2\)|\*\*)"):
        sg.glm(f"y ~ age + {wrong}", data)
    assert_allclose(
        coefficients("y ~ age + I(age**2)", data), np.polyfit(data.age, data.y, 2)[::-1]
    )


def test_codes_of_mixed_types_are_told_to_go_in_c_and_may(data):
    data["code"] = data.grade.map({0: 1, 1: 2, 2: "other"})
    with pytest.raises(sg.SvygapError, match=r"put it in C\(\)"):
        sg.glm("y ~ code", data)
    assert_allclose(coefficients("y ~ 0 + C(code)", data), data.groupby("grade").y.mean())
