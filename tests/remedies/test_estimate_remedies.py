"""Each remedy in a message of the descriptive methods and the regressions, carried out."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit
from statsmodels.genmod import families

import svygap as sg
from tests.remedies.support import (
    analysis,
    code_in,
    each_remedy,
    estimates,
    followed,
    least_squares,
    log_hazard_ratio,
    mean_of,
    product_limit,
    said,
)
from tests.support import design_of, survey_data

D = survey_data().assign(t=lambda d: d.positive, male=lambda d: 1 * (d.sex == "male"))
YOUNG, OLD, MEN = D[D.age < 50], D[D.age >= 50], D[D.male == 1]


def by(data, key, name):
    return [mean_of(rows, name) for _, rows in data.groupby(key)]


# Means, ratios and quantiles

BANDS = {"band": "cut(age, [0, 50, 90], ['young', 'old', 'oldest'])"}
THREE = sg.Standard("band", {"young": 0.5, "old": 0.4, "oldest": 0.1})


@each_remedy(
    (
        "Copy the column",
        {"by": "estimate", "new": {"estimate": "sex", "s": "estimate"}},
        {"by": "s"},
        by(D, "sex", "y"),
    ),
    ("a list of different names", {"by": ["sex", "sex"]}, {"by": ["sex"]}, by(D, "sex", "y")),
    (
        "Use wider levels",
        {"new": BANDS, "standardize": THREE},
        {"new": {"band": "age >= 50"}, "standardize": sg.Standard("band", {False: 0.5, True: 0.5})},
        (mean_of(YOUNG, "y") + mean_of(OLD, "y")) / 2,
    ),
    (
        "a standard for the ages that the domain holds",
        {"new": BANDS, "standardize": THREE},
        {"standardize": sg.Standard("band", {"young": 5, "old": 4})},
        (5 * mean_of(YOUNG, "y") + 4 * mean_of(OLD, "y")) / 9,
    ),
)
def test_means(advice, wrong, remedy, right):
    mean = analysis(sg.mean, formula="y", data=D)
    assert_allclose(estimates(followed(mean, advice, wrong, remedy)), right)


def test_the_standard_that_is_offered():
    offered = re.search(r"such as (.*)\.", said(sg.mean, "y", D, standardize="age"))[1]
    result = sg.mean("y", design_of(D), standardize=eval(offered, {"Standard": sg.Standard}))
    bands = by(D.assign(band=D.age // 20), "band", "y")
    # NHANES's weights for 20 to 39, 40 to 59, and 60 and over.
    assert_allclose(estimates(result), np.dot(bands, [0.396579, 0.371795, 0.231626]), rtol=1e-5)


def test_a_domain_without_a_denominator_is_left_out():
    assert "Leave that domain out" in said(sg.ratio, "y", "male", design_of(D), by="sex")
    result = sg.ratio("y", "male", design_of(D).subset("sex != 'female'"), by="sex")
    assert_allclose(estimates(result), mean_of(MEN, "y"))


def test_quantiles_nearer_the_middle():
    quantile = analysis(sg.quantile, formula="y", data=D.assign(weight=1.0)[:-1])
    result = followed(quantile, "nearer 0.5", {"quantiles": 0.999}, {"quantiles": 0.5})
    assert_allclose(estimates(result), D.y[:-1].median())


def test_a_mean_or_a_proportion_for_few_values():
    assert "its mean, or the proportion above" in said(sg.quantile, "grade", design_of(D))
    assert_allclose(estimates(sg.mean("grade", design_of(D))), mean_of(D, "grade"))
    assert_allclose(estimates(sg.proportion("grade > 1", design_of(D))), mean_of(D, "grade > 1"))


def test_other_variances_than_the_jackknife():
    design = design_of(D).subset("psu < 3")
    paired = design_of(design.data)
    assert "Taylor linearisation, BRR, Fay's" in said(sg.quantile, "y", paired.jackknife())
    taylor = sg.quantile("y", paired).tidy()
    for other in (paired.brr(), paired.brr(fay=0.3), paired.bootstrap(200, 1)):
        table = sg.quantile("y", other).tidy()
        assert_allclose(table.estimate, taylor.estimate)
        assert_allclose(table.std_error, taylor.std_error, rtol=0.35)


def test_a_file_with_jackknife_weights_alone():
    kept = {f"r{s}": D.weight * (D.stratum != s) * 12 / 11 for s in range(12)}
    design = sg.ReplicateDesign(
        D.assign(**kept), weights="weight", replicates=list(kept), method="jackknife", scale=11 / 12
    )
    assert "the proportion above a threshold" in said(sg.quantile, "y", design)
    assert_allclose(estimates(sg.proportion("y > 2", design)), mean_of(D, "y > 2"))


# Generalised linear and categorical models


def logits(data, outcome, term):
    low, high = logit(by(data.assign(key=data.eval(term)), "key", outcome))
    return [low, high - low]


def cumulative_logits(data, name, *cuts):
    return logit([mean_of(data, f"{name} <= {cut}") for cut in cuts])


ORDINAL = {"formula": "grade ~ 1", "family": "ordinal"}
LEVELS = {"formula": "level ~ 1", "family": "ordinal"}
RANKS = cumulative_logits(D.assign(r=D.level.map({"low": 0, "mid": 1, "high": 2})), "r", 0, 1)
POISSON = {"formula": "count ~ 1", "family": "poisson"}
LOG_COUNT = np.log(mean_of(D, "count"))
SPARSE = D.assign(kind=np.where((D.index < 9) & (D.binary == 1), 2, D.male))
SEPARATED = {"formula": "binary ~ C(kind)", "family": "binomial", "data": SPARSE}


def in_order(message):
    ranked = code_in(message)[0].replace("lowest, ..., highest", "'low', 'mid', 'high'")
    return {"formula": "ranked ~ 1", "new": {"ranked": ranked}}


@each_remedy(
    (
        "take '0 +'",
        ORDINAL | {"formula": "grade ~ 0 + x"},
        ORDINAL,
        cumulative_logits(D, "grade", 0, 1),
    ),
    (
        "takes no offset",
        ORDINAL | {"offset": "x"},
        {"offset": None},
        cumulative_logits(D, "grade", 0, 1),
    ),
    ("no stated order", LEVELS, in_order, RANKS),
    (
        "code it as numbers",
        LEVELS,
        {"new": {"level": "recode(level, {'low': 1, 'mid': 2, 'high': 3})"}},
        RANKS,
    ),
    (
        "Group its values",
        ORDINAL | {"formula": "y ~ 1"},
        {"formula": "cut(y, [-9, 2, 3]) ~ 1"},
        cumulative_logits(D, "y", 2, 3),
    ),
    (
        "with where()",
        {"formula": "sqrt(x) ~ 1"},
        {"formula": "where(x > 0, sqrt(x), 0) ~ 1"},
        mean_of(D, "(x * (x > 0)) ** 0.5"),
    ),
    ("by subset()", {"formula": "log(x) ~ 1"}, {"rows": "x > 0"}, mean_of(D[D.x > 0], "log(x)")),
    ("choose another family", POISSON | {"family": "gamma"}, POISSON, LOG_COUNT),
    (
        "Recode them",
        POISSON | {"formula": "x ~ 1"},
        {"new": {"x": "maximum(x, 0)"}},
        np.log(mean_of(D, "x * (x > 0)")),
    ),
    ("Did you mean 'poisson'", POISSON | {"family": "poison"}, POISSON, LOG_COUNT),
    ("Did you mean 'log'", POISSON | {"link": "logg"}, {"link": "log"}, LOG_COUNT),
    (
        "leave out link=",
        POISSON | {"family": families.Poisson(), "link": "log"},
        {"link": None},
        LOG_COUNT,
    ),
    (
        "Merge sparse levels",
        SEPARATED,
        {"new": {"kind": "minimum(kind, 1)"}},
        logits(SPARSE, "binary", "kind > 0"),
    ),
    ("simplify the formula", SEPARATED, {"formula": "binary ~ male"}, logits(D, "binary", "male")),
)
def test_models(advice, wrong, remedy, right):
    glm = analysis(sg.glm, data=D)
    assert_allclose(estimates(followed(glm, advice, wrong, remedy)), right, rtol=1e-6)


def test_the_usual_link():
    glm = analysis(sg.glm, formula="y + x > 3 ~ y", data=D, family="binomial")
    fit = followed(glm, "usual link", {"link": "identity"}, {"link": None})
    residuals = D.weight * ((D.y + D.x > 3) - fit.predict(D)) / D.weight.sum()
    assert_allclose([residuals.sum(), residuals @ D.y], 0, atol=1e-8)


def test_ratios_from_a_logged_outcome():
    assert "such as log(y)" in said(sg.glm("t ~ male", D).tidy, exponentiate=True)
    ratios = sg.glm("log(t) ~ male", design_of(D)).tidy(exponentiate=True).estimate
    assert_allclose(ratios, np.exp(least_squares(D, "log(t)", "male")))


def test_probabilities_without_a_scale():
    fit = sg.glm("grade ~ 1", design_of(D), family="multinomial")
    assert "leave out scale=" in said(fit.predict, D, scale="link")
    assert_allclose(fit.predict(D[:1]).iloc[0], [mean_of(D, f"grade == {k}") for k in range(3)])


def test_rows_that_cannot_be_predicted_are_left_out():
    with pytest.warns(sg.SvygapWarning, match="other terms determine"):
        fit = sg.glm("y ~ x + male", design_of(D).subset("male == 1"))
    assert "Leave those rows out" in said(fit.predict, D)
    assert_allclose(fit.predict(MEN), np.polyval(least_squares(MEN, "y", "x")[::-1], MEN.x))


# Survival

curve = analysis(sg.kaplan_meier, formula="Surv(t, binary)", data=D, times=1)
cox = analysis(sg.cox, formula="Surv(t, binary) ~ x", data=D)
AT_ONE = product_limit(D, 1)
BY_SEX = [product_limit(rows, 1) for _, rows in D.groupby("sex")]
NO_EVENTS = {"by": "kind", "new": {"kind": "where(binary == 0 and age < 30, 2, male)"}}


@each_remedy(
    (
        "Name the groups with by=",
        {"formula": "Surv(t, binary) ~ sex"},
        {"formula": "Surv(t, binary)", "by": "sex"},
        BY_SEX,
    ),
    (
        "without named arguments",
        {"formula": "Surv(t, event=binary)"},
        {"formula": "Surv(t, binary)"},
        AT_ONE,
    ),
    ("a list of numbers", {"times": "1"}, {"times": [1]}, AT_ONE),
    (
        "rows out with subset()",
        {"new": {"t": "where(age < 50, t, -9)"}},
        {"rows": "t >= 0"},
        product_limit(YOUNG, 1),
    ),
    (
        "a value with where()",
        {"formula": "Surv(t, sqrt(x) > 1)"},
        {"formula": "Surv(t, where(x > 0, sqrt(x), 0) > 1)"},
        product_limit(D, 1, event="x > 1"),
    ),
    (
        "Both must be on one scale",
        {
            "formula": "Surv(age, months, died)",
            "new": {"months": "120 * t", "died": "binary"},
            "times": 50,
        },
        lambda message: {"formula": re.search(r"as in (.*)\.", message)[1]},
        product_limit(D, 50, "age", "age + 10 * t"),
    ),
    ("Merge groups", NO_EVENTS, {"new": {"kind": "male"}}, BY_SEX),
)
def test_curves(advice, wrong, remedy, right):
    assert_allclose(estimates(followed(curve, advice, wrong, remedy)), right)


@pytest.mark.parametrize("unit", [3, 7, 11, 12])
def test_both_ends_of_the_range_of_times_may_be_asked_for(unit):
    data = D.assign(entry=1 / unit, exit=(1 + D.t) / unit, binary=D.binary * (D.t < 3))
    options = {"formula": "Surv(entry, exit, binary)", "data": data}
    ends = re.search(r"from (\S+) to (\S+)\. Ask", said(curve, times=99, **options)).groups()
    result = curve(times=[float(ends[1])], **options)
    assert_allclose(estimates(result), product_limit(data, np.inf))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SvygapWarning)  # No event has happened yet.
        assert estimates(curve(times=float(ends[0]), **options)) == 1


def test_a_later_start_after_a_gap_in_the_risk_set():
    data = D.assign(start=np.select([D.index < 2, D.index < 4], [0, 20], 61 + 2 / 3))
    data["end"] = data.start + D.t

    def later(message):
        entry, rows = code_in(message)
        return {
            "formula": f"Surv({entry.replace('entry', 'start')}, end, binary)",
            "rows": rows.replace("exit", "end"),
        }

    wrong = {"formula": "Surv(start, end, binary)", "data": data, "times": 62 + 2 / 3}
    assert_allclose(
        estimates(followed(curve, "Start later", wrong, later)), product_limit(D[4:], 1)
    )


def test_events_at_entry_are_counted_with_half_a_step():
    data = D.assign(months=np.floor(3 * D.t), age=50)
    options = {"data": data, "times": 50 + 0.9 / 12}
    notes = curve(formula="Surv(age, age + months / 12, binary)", data=data, times=50.3).notes
    assert any("half the step in which time is recorded" in note for note in notes)
    result = curve(formula="Surv(age, age + maximum(months, 0.5) / 12, binary)", **options)
    assert_allclose(estimates(result), 1 - mean_of(data, "months == 0 and binary == 1"))


def test_other_times_than_those_shown():
    data = D.assign(binary=1 * (D.t < 2))
    assert any("Ask for others with times=" in note for note in curve(data=data, times=None).notes)
    assert_allclose(estimates(curve(data=data)), mean_of(D, "t > 1"))


SLOPE = log_hazard_ratio(D)
PLAIN = {"formula": "Surv(t, binary) ~ x"}
EMPTY_LEVEL = {"formula": "Surv(t, binary) ~ C(kind)", "new": NO_EVENTS["new"]}


@each_remedy(
    (
        "is 1 for an event",
        {"formula": "Surv(t, binary == 2) ~ x"},
        {"formula": "Surv(t, binary == 1) ~ x"},
        SLOPE,
    ),
    ("widen the domain", {"rows": "binary == 0"}, {"rows": None}, SLOPE),
    (
        "Add a covariate that does",
        {"formula": "Surv(t, binary) ~ male", "rows": "male == 1"},
        PLAIN,
        log_hazard_ratio(MEN),
    ),
    ("simplify the formula", {"formula": "Surv(t, binary) ~ x + I(-t)"}, PLAIN, SLOPE),
    ("Merge sparse levels", EMPTY_LEVEL, {"new": {"kind": "male"}}, log_hazard_ratio(D, "male")),
    (
        "Take it out of the formula",
        {"formula": "Surv(9 * male, 9 * male + t, binary) ~ x + male"},
        {"formula": "Surv(9 * male, 9 * male + t, binary) ~ x"},
        log_hazard_ratio(D.assign(t=D.t + 9 * D.male), entry="9 * male"),
    ),
    (
        "baseline_by=",
        {"formula": "Surv(t, binary) ~ x + strata(sex)"},
        PLAIN | {"baseline_by": "sex"},
        log_hazard_ratio(D.assign(t=D.t + 9 * D.male), entry="9 * male"),
    ),
)
def test_cox_models(advice, wrong, remedy, right):
    assert_allclose(estimates(followed(cox, advice, wrong, remedy)), right, rtol=1e-6)


def test_curves_alone():
    assert "use kaplan_meier()" in said(cox, formula="Surv(t, binary) ~ 1")
    assert_allclose(estimates(curve(formula="Surv(t, binary) ~ 1")), AT_ONE)


def test_predictions():
    fit = cox()
    few = fit.survival(D[:2], times=1)
    assert "its own index label" in said(fit.survival, D.loc[[0, 0]], times=1)
    assert "Use predict()" in said(fit.survival, D, times=np.linspace(1, 2, 50))
    assert_allclose(fit.predict(D, times=np.linspace(1, 2, 50)).iloc[:2, 0], estimates(few))
    assert_allclose(np.divide(*np.log(estimates(few))), np.exp(SLOPE * (D.x[0] - D.x[1])))


def test_earlier_times_for_a_stratum_that_ends_early():
    short = D.assign(t=D.t.where(D.male == 0, D.t.clip(upper=1)), binary=D.binary * (D.t < 1))
    fit = cox(data=short, baseline_by="sex")
    assert "Ask for earlier times" in said(fit.predict, MEN, times=2)
    whole = cox(data=short.assign(t=D.t), baseline_by="sex")
    assert_allclose(fit.predict(MEN, times=0.9), whole.predict(MEN, times=0.9))


def test_checks_of_proportional_hazards():
    with pytest.warns(sg.SvygapWarning):
        assert "Simplify the formula" in said(cox(**EMPTY_LEVEL).proportional_hazards)
    shifted = cox(data=D.assign(t=D.t - D.t[D.binary == 1].min()), rows="t >= 0")
    assert "transform='km'" in said(shifted.proportional_hazards, "log")
    assert_allclose(
        shifted.proportional_hazards("km").statistic, cox().proportional_hazards().statistic
    )
