"""Text from a flag or a file is never run as code."""

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.cli.safety import check_formula
from svygap.registry.options import RequestError
from tests.cli.support import SURVEY, assert_same_numbers


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("__import__('os')", "calls __import__|uses no column"),
        ("I(open('x'))", "calls open|uses no column"),
        ("{age.to_csv('x')}", "calls to_csv"),
        ("np.load('x')", "calls load|uses no column"),
        ("`print`(age)", "Cannot use|do not offer"),
        ("I(`print`(age))", "calls print"),
        ("lgo(age)", "Did you mean 'log'"),
        ("I(age.clip(0, 5))", "calls clip"),
        ("I(age[0])", "not allowed"),
        ("I([a for a in age])", "not allowed"),
        ("I((lambda: age)())", "do not offer|uses no column"),
        ("I((x := age))", "not allowed"),
        ("I(age == f'{age}')", "not allowed"),
        ("I(age << 99)", "not allowed"),
        ("I(*age)", "not allowed"),
        ("I(age**11)", "highest power is 10"),
        ("I(age^2)", r"write \*\*"),
        ("np.log(age, bmi)", "does not take those arguments"),
        ("np.log(age, out=bmi)", "does not take those arguments"),
        ("I(3)", "uses no column"),
        ("lag(age)", "only for decompose_causal"),
        ("center(age, _state=age)", "does not take those arguments"),
        ("center(age, **age)", "does not take those arguments"),
        ("C(age, Treatment(print(1)))", "calls print"),
        ("I(C(age))", "whole of a factor"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "Multiplied out"),
        ("(a + b + c + d + e)**9", "Multiplied out"),
        ("(a + b)**999999999", "999,999,999 factors"),
        ("a | b", "cannot hold"),
        ("a ~ b", "cannot hold"),
        (".", "cannot hold"),
        ("a +", "Cannot use"),
        ("a + " * 1300 + "a", "5,000 characters"),
    ],
    ids=lambda value: value[:30],
)
def test_refused_terms(term, message):
    with pytest.raises(RequestError, match=message):
        check_formula(f"y ~ {term}")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(age.__class__)", "no column 'age.__class__'"),
        ("I(__builtins__)", "no column '__builtins__'"),
        ("I('a' * 9999999999 + age)", "Expected a number"),
        ("I(age + 9**9**9)", "infinite"),
        ("bs(age, 3000)", "3,000 columns, and the limit is 1,000"),
        ("bs(age, df=10*1000)", "10,000 columns"),
        ("poly(age, 101)", "degree is 101"),
        ("bs(age, 4, df=5)", "multiple values"),
        ("C(age, print)", "no column 'print'"),
        ("""center(age == '" + str(print(1)) + "')""", "cannot be compared"),
        ("""center(age == "' + str(print(1)) + '")""", "cannot be compared"),
    ],
)
def test_what_python_would_run_is_only_interpreted(svygap, term, message):
    outcome = svygap("estimate glm example:nhefs", f"bmi ~ {term}")
    assert outcome.status in (1, 2)
    assert message in outcome.err
    assert outcome.out == ""


def test_ordinary_terms_give_what_python_gives(svygap):
    formula = (
        "log(bmi) ~ C(exercise, Treatment('little')) * center(age) + I(age**2 / 100)"
        " + I(sex == 'male')"
        " + bs(`smoking_years`, df=4) + poly(school_years, 2) + C(race, contr.sum)"
        " + np.log(cigarettes_per_day + 1) + {systolic * (age > 50)} + np.where(died == 1, age, 0)"
        " + cut(systolic, [0, 120]) + ns(systolic, 2) + factor(quit_smoking)"
    )
    outcome = svygap("estimate glm example:nhefs --format csv", formula)
    assert_same_numbers(outcome.out, sg.glm(formula, sg.datasets.load("nhefs")))


@pytest.mark.parametrize(
    "words",
    [
        ["bmi ~ age + I({code})", "--mediators", "age ~ origin"],
        ["{code} + bmi ~ age + origin", "--mediators", "age ~ origin"],
        ["bmi ~ age + origin", "--mediators", "age ~ origin + I({code})"],
        ["bmi ~ age + origin", "--mediators", '{{formula = "age ~ I({code})"}}'],
        ["bmi ~ age + origin", "--mediators", "age ~ origin", "--confounders", "psu ~ I({code})"],
        # The rewriting of lag() would turn this one name inside out.
        [
            "bmi ~ age + I(`lag(age)` + `lag(age) + {code} + lag(age)`)",
            "--mediators",
            "age ~ origin",
        ],
        ["bmi ~ age + origin", "--mediators", "age ~ origin", "--offset", "age + {code}"],
        ["bmi ~ age + origin", "--mediators", "age ~ origin", "--subset", "age > {code}"],
        ["bmi ~ age + origin", "--mediators", "age ~ origin", "--recode", "z = age + {code}"],
    ],
)
def test_no_way_in_runs_code(svygap, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    words = [word.format(code="age.to_csv('written')") for word in words]
    outcome = svygap("decompose causal --group origin --reference White", SURVEY, *words)
    assert outcome.status in (1, 2)
    assert outcome.err.count("\n") == 1
    assert list(tmp_path.iterdir()) == []


def test_lag_and_apostrophes_are_allowed_where_they_are_safe():
    check_formula("y ~ log(lag(x)) + lag(`a b`)", lags=True)
    check_formula("""y ~ C(degree, Treatment("Bachelor's"))""")
    with pytest.raises(RequestError, match="one column"):
        check_formula("y ~ lag(x + 1)", lags=True)


def test_a_name_that_holds_backticks_stays_a_name(svygap, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, rng = "x` + I(x.to_csv('written')) + `x", np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)), columns=["x", "m", "y"])
    data = data.assign(id=data.index // 2, wave=data.index % 2, g=data.index // 100)
    data.assign(**{name: data.x**2}).to_csv("waves.csv", index=False)
    line = "decompose causal waves.csv 'y ~ g + m' --group g --reference 0 --subject id --time wave"
    outcome = svygap(line, "--mediators", f"m ~ g + lag(m) + Q({name!r})")
    assert outcome.status == 0, outcome.err
    assert not (tmp_path / "written").exists()
