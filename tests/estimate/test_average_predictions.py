import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.analysis import plan_of
from svygap.design.selection import select
from svygap.estimate.regression.fitting import ModelFrame, ModelSpec
from svygap.estimate.regression.statistic import AveragePredictions, Scenario
from svygap.solvers.regression.base import Regression

rng = np.random.default_rng(3)
DATA = pd.DataFrame({"x": rng.normal(size=90), "z": np.arange(90) % 2, "w": rng.uniform(1, 3, 90)})
DATA = DATA.assign(y=rng.logistic(size=90) < DATA.x + DATA.z, k=rng.integers(3, size=90), zero=0)
DESIGN = sg.SurveyDesign(DATA, weights="w")


def margins(formula, family, weights=DATA.w):
    """The averages with everybody at z = 0, and with every third row at z = 1."""
    spec = ModelSpec.parse(formula, DATA.columns, family)
    sample = select(sg.SurveyDesign(DATA.assign(w=weights), weights="w"), spec.needs)
    model = ModelFrame.of(spec, sample).fit(sample)
    scenarios = [
        Scenario(rows, model.basis.apply(model.coding.matrix(DATA.assign(z=z)))[rows], None)
        for z, rows in enumerate([slice(None), np.arange(0, 90, 3)])
    ]
    return AveragePredictions(model, sample.weights, scenarios)


def test_averages_of_a_saturated_model_are_the_means_of_its_cells():
    statistic = margins("y ~ z", "binomial")
    means = [np.average(cell.y, weights=cell.w) for _, cell in DATA.groupby("z")]
    assert statistic.blocks.split(statistic.value)["predicted"].ravel() == pytest.approx(means)


@pytest.mark.parametrize(
    ("formula", "family"), [("y ~ x + z", "binomial"), ("k ~ x + z", "multinomial")]
)
def test_a_row_that_is_both_fitted_and_averaged_has_both_influences(formula, family):
    statistic, step = margins(formula, family), 1e-3 * (np.arange(90) == 3)
    at = statistic.blocks.places["predicted"]
    high, low = (margins(formula, family, DATA.w + s).value[at] for s in (step, -step))
    (influence,) = statistic.influence()
    assert influence.of_rows(np.array([8, 3]))[1, at] == pytest.approx(
        (high - low) / 2e-3, rel=1e-5
    )


def test_a_block_of_replicates_refits_once(monkeypatch):
    statistic, refit, calls = margins("y ~ x + z", "binomial"), Regression.refit, []
    monkeypatch.setattr(Regression, "refit", lambda *given: calls.append(1) or refit(*given))
    values = statistic.replicate(np.outer([1, 2], DATA.w))
    assert len(calls) == 1
    assert values[1] == pytest.approx(statistic.value)


def test_sets_of_covariates_are_checked_without_fitting(monkeypatch):
    monkeypatch.delattr(ModelFrame, "fit")
    plan = plan_of(sg.decompose_mean)("y ~ x + k", DESIGN, group="z", reference=0)
    plan.checks["by_covariate"]({"both": ["x", "k"]})
    with pytest.raises(sg.SvygapError, match="no term 'age'"):
        plan.checks["by_covariate"]({"both": ["x", "age"]})
    with pytest.raises(sg.SvygapError, match="exactly one set"):
        plan.checks["by_covariate"]({"a": "x", "b": "x"})


def test_a_zero_denominator_is_refused_without_fitting():
    with pytest.raises(sg.SvygapError, match="'zero' is zero"):
        plan_of(sg.ratio)("x", "zero", DESIGN)
