"""The report keeps its cautions, and says what its numbers are."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from tests.report.support import reported
from tests.support import row

pytestmark = pytest.mark.usefixtures("no_drawing")


def assert_kept(caution, page, record):
    """A reader gets what it says first, and is spared its advice."""
    caution = re.split(r"[.;] ", caution)[0]
    assert caution in page
    assert any(caution in note for note in record["notes"])


def test_the_cautions_of_the_contributions(tmp_path):
    rng = np.random.default_rng(0)
    g = np.arange(4000) % 2
    data = pd.DataFrame({"g": g, "up": rng.normal(g), "down": rng.normal(g)})
    data["y"] = rng.logistic(data.up - data.down - 1) > 0
    gap = sg.decompose_mean("y ~ up + down", data, group="g", reference=0, family="binomial")
    page, record = reported(gap, tmp_path)
    (unstable,) = set(gap.by_covariate().notes) - set(gap.notes)
    assert "unstable" in unstable
    assert "On the contributions for 1, the terms' effects may cancel" in page
    assert_kept(unstable.removeprefix("For "), page, record)
    assert all(page.count(note.split(". ")[0]) == 1 for note in gap.notes)


def test_the_cautions_of_overlap_and_of_an_unbounded_percentage(design, tmp_path):
    design = design.assign(odd="age % 2").assign(far="x + 2 * odd")
    gap = sg.decompose_mean("y ~ far", design, group="odd", reference=0)
    assert re.search("extrapolation.*unbounded", " ".join(gap.notes))
    page, record = reported(gap, tmp_path)
    for note in gap.notes:
        assert_kept(note, page, record)


def test_the_cautions_of_a_test_that_only_warns(design, tmp_path):
    """The test of proportional hazards has the reference group's few strata alone."""
    design = design.assign(near="stratum < 5")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SvygapWarning)
        gap = sg.decompose_survival(
            "Surv(positive, binary) ~ x", design, group="near", reference=True, times=1
        )
    with pytest.warns(sg.SvygapWarning) as raised:
        gap.model.proportional_hazards()
    with pytest.warns(sg.SvygapWarning):
        page, record = reported(gap, tmp_path)
    for warning in raised:
        assert_kept(str(warning.message), page, record)


def test_the_cautions_of_a_measure_derived_from_rates(design, tmp_path):
    rates = sg.survey_rates("binary", design.assign(old="age > 50"), group="group", age="old")
    theil = rates.theil()
    assert set(theil.notes) - set(rates.notes)
    page, record = reported(theil, tmp_path)
    for note in theil.notes:
        assert_kept(note, page, record)


def test_each_domain_has_its_own_degrees_of_freedom(design, tmp_path):
    """Of 25 PSUs in 12 strata, 19 in 9 strata hold "a", and all hold "b"."""
    means = sg.mean(
        "y", design.subset("group == 'b' or (group == 'a' and stratum < 9)"), by="group"
    )
    page, record = reported(means, tmp_path)
    assert "10 to 13 degrees of freedom" in dict(record["facts"])["Variance"]
    assert set(re.findall(r"(\d+(?: to \d+)?) degrees of freedom", page)) == {"10 to 13"}
    (each,) = tmp_path.glob("tables/*degrees-of-freedom.csv")
    assert pd.read_csv(each).df.tolist() == [10, 13]
    for form in ("md", "tex"):
        (table,) = tmp_path.glob(f"tables/*.{form}")
        assert "10 to 13 degrees of freedom" in table.read_text(encoding="utf-8")


def test_a_pooled_result_states_barnard_and_rubins_degrees_of_freedom(design, tmp_path):
    pooled = sg.pool(sg.mean("y", design.assign(y=design.data["y"] + k)) for k in (0, 0.1, 0.2))
    stated = re.findall(r"([\d.]+) degrees of freedom", reported(pooled, tmp_path)[0])
    assert stated
    assert all(float(df) == round(row(pooled, "mean").df, 1) < 13 for df in stated)


@pytest.mark.parametrize(
    ("function", "outcome", "options", "name"),
    [
        (sg.glm, "binary", {"family": "binomial"}, "odds ratio"),
        (sg.glm, "binary", {"family": "binomial", "link": "cloglog"}, "hazard ratio"),
        (sg.glm, "binary", {"family": "poisson"}, "prevalence ratio"),
        (sg.glm, "binary", {"family": "poisson", "offset": "log(age)"}, "rate ratio"),
        (sg.glm, "count", {"family": "poisson"}, "rate ratio"),
        (sg.glm, "positive", {"family": "gamma", "link": "log"}, "ratio of means"),
        (sg.glm, "log(positive)", {}, "ratio of geometric means"),
        (sg.glm, "grade", {"family": "ordinal"}, "odds ratio of a higher category"),
        (sg.glm, "grade", {"family": "multinomial"}, "odds ratio against the category 0"),
        (sg.quantreg, "log(positive)", {"quantiles": 0.5}, "ratio of quantiles"),
        (sg.cox, "Surv(positive, binary)", {}, "hazard ratio"),
    ],
)
def test_a_finding_gives_ratios_by_name(design, tmp_path, function, outcome, options, name):
    fit = function(f"{outcome} ~ x", design.assign(positive="positive * exp(x / 4)"), **options)
    finding = reported(fit, tmp_path)[1]["finding"]
    assert name in finding
    shown = re.findall(r"([\d.]+) \(95% interval ([\d.]+) to ([\d.]+)\)", finding)
    slopes = fit.tidy().query("term == 'x' and p_value < 0.05")
    expected = np.exp(slopes[["estimate", "conf_low", "conf_high"]])
    assert len(shown) > 0
    np.testing.assert_allclose(np.array(shown, float), expected, atol=0.005)


@pytest.mark.parametrize(
    ("formula", "options", "scale"),
    [
        ("y ~ x", {}, "identity scale"),
        ("binary ~ x", {"family": "binomial", "link": "probit"}, "probit scale"),
        ("binary ~ 0 + sex", {"family": "binomial"}, "logit scale"),
        ("binary ~ 1", {"family": "binomial"}, "logit scale"),
        ("log(positive) / log(2) ~ x", {}, "identity scale"),
    ],
)
def test_what_is_no_ratio_is_not_called_one(design, tmp_path, formula, options, scale):
    page, record = reported(sg.glm(formula, design, **options), tmp_path)
    assert scale in record["finding"]
    assert not re.search(r"\bratio\b", page)


def test_a_decomposition_gives_the_odds_ratios_of_its_model(design, tmp_path):
    gap = sg.decompose_mean("binary ~ sex", design, group="group", reference="a", family="binomial")
    own = design.data.query("group == 'a'")
    cells = own.pivot_table("weight", "sex", "binary", aggfunc="sum")
    female, male = cells[1] / cells[0]
    assert re.search(
        rf"Odds ratio.*Sex: male\s*{male / female:.2f}", reported(gap, tmp_path)[0], re.S
    )
