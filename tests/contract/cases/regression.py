from functools import partial

import statsmodels.api as sm

import svygap as sg
from tests.contract.case import Case

MODELS = {
    "gaussian": ("y", {}),
    "logit": ("binary", {"family": "binomial"}),
    "probit": ("binary", {"family": "binomial", "link": "probit"}),
    "cloglog": ("binary", {"family": "binomial", "link": "cloglog"}),
    "poisson": ("count", {"family": "poisson", "offset": "log(age)"}),
    "gamma": ("positive", {"family": "gamma"}),
    "gamma-log": ("positive", {"family": "gamma", "link": "log"}),
    "negative-binomial": ("count", {"family": sm.families.NegativeBinomial(alpha=0.5)}),
    "multinomial": ("grade", {"family": "multinomial"}),
    "ordinal": ("grade", {"family": "ordinal"}),
}
GROUPS = {"group": "group", "reference": "a"}

CASES = [
    Case(f"{function.__name__}-{name}", partial(function, f"{y} ~ x + level", **options, **groups))
    for name, (y, options) in MODELS.items()
    for function, groups in ((sg.glm, {}), (sg.decompose_mean, GROUPS))
]


def _by_covariate(y, options, design):
    return sg.decompose_mean(f"{y} ~ x + level + age", design, **options, **GROUPS).by_covariate()


CASES += [
    Case(f"by_covariate-{name}", partial(_by_covariate, *MODELS[name]))
    for name in ("gaussian", "logit", "multinomial")
]


def _margins(formula, options, variable, design, **asked):
    return sg.glm(formula, design, **options).margins(variable, **asked)


CASES += [
    Case(f"margins-{name}", partial(_margins, f"{y} ~ x * level + age", options, "level"))
    for name, (y, options) in MODELS.items()
    if name in ("gaussian", "probit", "multinomial", "ordinal")
]
COUNTS, BINOMIAL = "cbind(count, grade) ~ x + level", {"family": "binomial"}
CASES += [
    Case(
        "margins-curve",
        partial(
            _margins,
            "count ~ ns(age, knots=[45], boundary=[20, 80]) * sex",
            MODELS["poisson"][1],
            "age",
            at=[30, 50, 70],
            by="group",
        ),
    ),
    Case("glm-grouped", partial(sg.glm, COUNTS, **BINOMIAL)),
    Case("margins-grouped", partial(_margins, COUNTS, BINOMIAL, "level")),
    Case("trend", lambda design: sg.mean("y", design, by="grade").trend("grade", degree=2)),
    Case("test_equal", lambda design: sg.mean("y", design, by="sex").test_equal("sex")),
]
