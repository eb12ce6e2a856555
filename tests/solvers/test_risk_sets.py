"""The running sums against the rows × times tables that they replace."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from svygap.solvers.survival.exact_sets import ExactRiskSets
from svygap.solvers.survival.expected import Hakulinen
from svygap.solvers.survival.risk_sets import FollowUp, RiskSets, Steps


def random_follow_up(rng, rows, strata, delayed):
    entry = rng.integers(0, 6, rows).astype(float)
    event = (rng.random(rows) < 0.5) | (np.arange(rows) == 0)
    exit_, stratum = entry + rng.integers(1, 9, rows), rng.integers(strata, size=rows)
    return FollowUp(entry if delayed else np.full(rows, -np.inf), exit_, event, stratum)


@given(st.integers(0, 999), st.integers(1, 60), st.integers(1, 12), st.booleans())
def test_sums_over_risk_sets_and_their_transpose(seed, rows, strata, delayed):
    rng = np.random.default_rng(seed)
    follow_up = random_follow_up(rng, rows, strata, delayed)
    steps = Steps.of(follow_up)
    time, inside = steps.time[:, None], steps.stratum[:, None] == follow_up.stratum
    at_risk = inside & (follow_up.entry < time) & (time <= follow_up.exit)
    events = inside & (time == follow_up.exit) & follow_up.event
    values, (first, second) = rng.normal(size=(rows, 2)), rng.normal(size=(2, len(steps), 2))

    sets = RiskSets(steps, follow_up)
    np.testing.assert_allclose(sets.totals(values), [at_risk @ values, events @ values], atol=1e-12)
    exposure = at_risk.T @ first + events.T @ second
    np.testing.assert_allclose(sets.exposure(first, second), exposure, atol=1e-12)
    # A block of replicates lies a column at a time.
    np.testing.assert_allclose(
        sets.at_risk(np.asfortranarray(values)), at_risk @ values, atol=1e-12
    )

    if sets.before is not None:
        exact, vast = ExactRiskSets(sets), np.exp(60 * values)
        np.testing.assert_allclose(exact.at_risk(vast), at_risk @ vast, rtol=1e-12)
        vast = np.exp(60 * first)
        np.testing.assert_allclose(exact.exposure(vast), at_risk.T @ vast, rtol=1e-12)


@given(st.integers(0, 999), st.sampled_from([0.0, 1.0, 4.0]))
def test_the_interpolation_in_hakulinens_curve_loses_nothing(seed, spread):
    rng = np.random.default_rng(seed)
    steps = Steps.of(random_follow_up(rng, 60, 3, delayed=False))
    people = random_follow_up(rng, 40, 3, delayed=False)
    w, r = rng.uniform(1, 3, 40), np.exp(rng.normal(0, spread, 40))
    jumps = rng.uniform(0, 0.1, len(steps))

    survival, hazard = np.ones(40), 0.0
    for time in range(1, 8):
        own = r * ((steps.stratum == people.stratum[:, None]) @ (jumps * (steps.time == time)))
        hazard += np.average(own, weights=w * survival * (people.exit >= time))
        survival *= np.exp(-own)
    curve = Hakulinen(steps, people, people.exit)
    risk = curve.risk(w[:, None], r[:, None], jumps[:, None], np.array([7.0]))
    np.testing.assert_allclose(risk, 1 - np.exp(-hazard), rtol=1e-9)
