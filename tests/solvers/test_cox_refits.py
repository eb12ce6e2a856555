"""Compiled refits and the paths for many times, against the likelihood written out in full."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from svygap.estimate.survival import follow_up
from svygap.solvers.survival import kernel, risk_sets
from svygap.solvers.survival.cox import Cox
from svygap.solvers.survival.risk_sets import RiskSets, Steps
from tests.solvers.test_risk_sets import random_follow_up
from tests.support import assert_same, design_of
from tests.survival_support import follow_up_data


def fitted(rng, x, ties="efron", strata=1, delayed=False):
    people = random_follow_up(rng, len(x), strata, delayed)
    return people, Cox(x, RiskSets(Steps.of(people), people), rng.uniform(1, 3, len(x)), ties)


def score_and_jumps(people, x, weights, parameters, ties):
    steps, risk = Steps.of(people), weights * np.exp(x @ parameters)
    score, jumps = (weights * people.event) @ x, np.zeros(len(steps))
    for k, (stratum, time) in enumerate(zip(steps.stratum, steps.time, strict=True)):
        at_risk = (people.stratum == stratum) & (people.entry < time) & (time <= people.exit)
        events = at_risk & people.event & (people.exit == time) & (weights != 0)
        for slot in range(events.sum()):
            left = risk * (at_risk - events * slot / events.sum() * (ties == "efron"))
            score -= weights[events].mean() * left @ x / left.sum()
            jumps[k] += weights[events].mean() / left.sum()
    return score, jumps


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(
    ("size", "strata", "delayed"), [(1, 1, False), (4, 3, False), (6, 2, True)]
)
def test_compiled_refits_solve_the_score_equations(monkeypatch, ties, size, strata, delayed):
    monkeypatch.delattr(Cox, "refit_alone")  # The compiled steps must manage alone.
    rng = np.random.default_rng(size)
    x = rng.normal(size=(900, size))
    people, cox = fitted(rng, x, ties, strata, delayed)
    weights = cox.weights * rng.choice([0, 1, 2.5, -0.1], (4, 900), p=[0.3, 0.35, 0.3, 0.05])
    weights[0, people.exit == 3] = 0
    parameters, baseline = cox.refit(weights)
    for own, found, jumps in zip(weights, parameters, baseline.jumps.T, strict=True):
        score, expected = score_and_jumps(people, x, own, found, ties)
        assert_allclose(score / own.sum(), 0, atol=1e-9)
        assert_allclose(jumps, expected, rtol=1e-11)


def test_a_refit_without_one_finite_maximum_fails_and_spares_the_others():
    rng = np.random.default_rng(0)
    level = np.arange(300) < 40
    people, cox = fitted(rng, np.column_stack([rng.normal(size=300), level - level.mean()]))
    kept = [~level, ~(level & people.event), np.zeros(300), np.full(300, np.nan), np.ones(300)]
    parameters, _ = cox.refit(cox.weights * kept)
    assert np.isnan(parameters[:-1]).all()
    assert_allclose(parameters[-1], cox.parameters, atol=1e-12)


def test_a_row_too_far_out_for_the_series_is_refitted_without_it():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(300, 1))
    people, cox = fitted(rng, x)
    cox._start = cox._start._replace(longest_row=2.0 ** (kernel._MOST_SQUARINGS + 10))
    weights = cox.weights * rng.integers(3, size=300)
    (parameters,), baseline = cox.refit(weights[None])
    score, jumps = score_and_jumps(people, x, weights, parameters, "efron")
    assert_allclose(score / weights.sum(), 0, atol=1e-9)
    assert_allclose(baseline.jumps[:, 0], jumps, rtol=1e-11)


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("months, died", {}),
        ("entry, exit, died", {"baseline_by": "sex", "expected": "conditional"}),
    ],
)
def test_sorting_rows_and_taking_steps_in_runs_changes_nothing(monkeypatch, outcome, options):
    def decomposed():
        formula, design = f"Surv({outcome}) ~ x + level", design_of(follow_up_data())
        return sg.decompose_survival(
            formula, design, group="group", reference="a", times=[15, 20], **options
        )

    plain = decomposed()
    monkeypatch.setattr(follow_up, "_MANY_TIMES", 5)
    monkeypatch.setattr(risk_sets, "_RUN", 7)
    monkeypatch.setattr(risk_sets, "_LONG_SEARCH", 3)
    in_runs = decomposed()
    assert_same(in_runs, plain)
    assert_same(in_runs.model, plain.model)


def test_taylor_variance_does_not_load_the_compiler():
    script = """
import sys, svygap as sg
data = sg.datasets.load("nhefs")
gap = sg.decompose_survival("Surv(months, died) ~ age", data, group="sex", reference="female",
                            times=120)
gap.model.proportional_hazards()
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
