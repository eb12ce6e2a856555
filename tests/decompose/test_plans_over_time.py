"""What the analyses of follow-up and of mediators refuse before they fit anything."""

import pytest

import svygap as sg
from svygap.analysis import plan_of

DATA = sg.datasets.load("nhefs").eval("only_men = (sex == 'male') * age")
WAGES = sg.datasets.load("wages")
SEXES = {"group": "sex", "reference": "female"}
CALLS = {
    "kaplan_meier": {"formula": "Surv(months, died)", "design": DATA},
    "cox": {"formula": "Surv(months, died) ~ age", "design": DATA},
    "decompose_survival": {
        "formula": "Surv(months, died) ~ age",
        "design": DATA,
        "times": 60,
        **SEXES,
    },
    "decompose_longitudinal": {
        "formula": "log_wage ~ ged",
        "design": WAGES,
        "group": "race",
        "reference": "White",
        "time": "experience",
        "subject": "id",
    },
    "decompose_causal": {
        "formula": "died ~ sex + cigarettes_per_day + age",
        "design": DATA,
        "mediators": "cigarettes_per_day ~ sex + age",
        "family": "binomial",
        **SEXES,
    },
}


@pytest.fixture(autouse=True)
def no_fitting(monkeypatch):
    for solver in (
        "survival.cox.Cox.__init__",
        "survival.product_limit.ProductLimit.survival",
        "regression.glm.GeneralizedLinear.__init__",
        "smoothing.local.LocalRegression.fit",
    ):
        monkeypatch.setattr(f"svygap.solvers.{solver}", lambda *_, **__: 1 / 0)


@pytest.mark.parametrize("name", CALLS)
def test_only_the_fit_calls_a_solver(name):
    plan = plan_of(getattr(sg, name))(**CALLS[name])
    with pytest.raises(ZeroDivisionError):
        plan.fit()


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("kaplan_meier", {"times": 999}, "beyond the follow-up"),
        ("cox", {"baseline_by": "age"}, "No term"),
        ("decompose_survival", {"times": 999}, "beyond the follow-up"),
        ("decompose_survival", {"formula": "Surv(months, died) ~ age + only_men"}, "only_men"),
        ("decompose_longitudinal", {"bandwidth": -1}, "positive number"),
        ("decompose_longitudinal", {"bandwidth": {"White": 1}}, "no entry"),
        (
            "decompose_causal",
            {"family": "ordinal", "formula": "died ~ 0 + sex + cigarettes_per_day"},
            "ordinal",
        ),
        (
            "decompose_causal",
            {"summary": "risk_ratio", "age": "age", "breaks": [50, 60]},
            "first break",
        ),
    ],
)
def test_bad_input_is_refused_by_the_plan(name, changes, message):
    with pytest.raises(sg.SvygapError, match=message):
        plan_of(getattr(sg, name))(**CALLS[name] | changes)
