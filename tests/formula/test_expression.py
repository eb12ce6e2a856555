import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.formula.expression import Expression

DATA = pd.DataFrame(
    {
        "x": [1.0, 2.0, np.nan, 9.0],
        "label": ["a & b", None, "c", "c"],
        "two words": [0, 1, 1, 0],
        "rank": pd.Categorical(["low", "high", "low", None], ["low", "high"], ordered=True),
    }
)


def values(text):
    return [None if pd.isna(v) else v for v in Expression(text, DATA.columns).evaluate(DATA)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x >= 2", [False, True, None, True]),
        ("not x >= 2", [True, False, None, False]),
        ("label != 'c'", [True, None, False, False]),
        ("label not in ['c']", [True, None, False, False]),
        ("label == 'a & b'", [True, None, False, False]),
        ("x > 1 & label == 'c'", [False, None, None, True]),
        ("x > 1 or label == 'c'", [False, True, True, True]),
        ("1 < x <= 2", [False, True, None, False]),
        ("~`two words`", [True, False, False, True]),
        ("two words", [0, 1, 1, 0]),
        ("x != `two words` + 1", [False, False, None, True]),
        ("rank > 'low'", [False, True, False, None]),
        ("x.isna()", [False, False, True, False]),
        ("x.between(2, 9) and x.isin([1, 2])", [False, True, None, False]),
        ("-np.sqrt(x ** 2)", [-1, -2, None, -9]),
        ("minimum(x, 3)", [1, 2, None, 3]),
        ("fillna(x, 0)", [1, 2, 0, 9]),
        ("where(x > 1, 'big', label)", ["a & b", "big", None, "big"]),
        ("where(x == 9, nan, x)", [1, 2, None, None]),
        ("recode(x, {1: 1, 2: 0})", [1, 0, None, None]),
        ("recode(x, {1: 'yes', 2: 'no'})", ["yes", "no", None, None]),
        ("cut(x, [2, 9], ['mid', 'top'])", [None, "mid", None, "top"]),
        ("cut(x, [0, 2])", ["[0, 2)", "[2, inf)", None, "[2, inf)"]),
    ],
)
def test_values_with_missing_ones_kept_missing(text, expected):
    assert values(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("xx > 1", "Did you mean 'x'"),
        ("x = 1", "Compare with =="),
        ("x == '1'", "cannot be compared"),
        ("label == 1", "cannot be compared"),
        ("label > 1", "must be numeric"),
        ("x == nan", "isna"),
        ("x ^ 2", r"\*\* for a power"),
        ("x[0]", "not allowed"),
        ("lg(x)", "Did you mean 'log'"),
        ("x.to_csv('file')", "do not offer"),
        ("__import__('os').getcwd() + x", "do not offer"),
        ("(lambda: x)()", "do not offer|uses no column"),
        ("2017-2018", "uses no column"),
        ("cut(x, [2, 1])", "must increase"),
        ("ordered(label, ['c'])", "lacks 'a & b'"),
        ("log(x, 2, 3)", "does not take those arguments"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(sg.SvygapError, match=message):
        values(text)


def test_a_label_that_never_occurs_warns():
    with pytest.warns(sg.SvygapWarning, match="never 'C'. Did you mean 'c'"):
        assert values("label != 'C'") == [True, None, True, True]


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float64"])
def test_a_decimal_stored_in_single_precision_equals_itself(dtype):
    # As float64, these are what a Stata float is read as.
    data = pd.DataFrame({"a1c": pd.Series(np.float32([5.6, 5.7, 5.8])).astype(dtype)})
    for text, expected in {
        "a1c >= 5.7": [0, 1, 1],
        "a1c > 5.8": [0, 0, 0],
        "a1c == 5.7": [0, 1, 0],
        "cut(a1c, [0, 5.7], [0, 1])": [0, 1, 1],
        "recode(a1c, {5.6: 1, 5.7: 2, 5.8: 3})": [1, 2, 3],
        "a1c >= 5.70000001": [0, 0, 1],
    }.items():
        assert Expression(text).evaluate(data).tolist() == expected, text


def test_two_ordered_columns_compare_by_their_order():
    grades = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    data = pd.DataFrame({"a": ["low", "high", "mid", None], "b": ["high", "mid", "mid", "low"]})
    assert Expression("a < b").evaluate(data.astype(grades)).tolist() == [True, False, False, pd.NA]
    with pytest.raises(sg.SvygapError, match="without one stated order"):
        Expression("a < b").evaluate(data)


def test_a_condition_filled_with_a_number_is_a_number():
    assert values("fillna(x > 1, 0) + 1") == [1, 2, 1, 2]


def test_a_band_is_never_a_number():
    with pytest.warns(sg.SvygapWarning, match="is never 1"):
        Expression("band == 1").evaluate(pd.DataFrame({"band": pd.cut([1, 3], [0, 2, 4])}))
