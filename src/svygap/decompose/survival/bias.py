"""Two errors that would pass for an explained gap: coarse times, and a group that enters late."""

import numpy as np

from svygap.arrays import Floats
from svygap.decompose.survival.statistic import Expected
from svygap.design.sample import Sample
from svygap.errors import quoted
from svygap.estimate.survival.cox_fit import FittedCox
from svygap.estimate.survival.follow_up import start_later
from svygap.inference.estimate import Estimate
from svygap.solvers.survival.expected import Ederer, tie_error
from svygap.solvers.survival.grouped_times import GroupedFit
from svygap.solvers.survival.risk_sets import quotient

_NOTABLE_BIAS = 1 / 3
"""In standard errors. It takes the coverage of a 95% interval down to 93.7%."""
_SLIGHT = 0.01
"""Efron's method is an approximation, and may miss a risk or an SMR by this share of it."""


def check_ties(
    model: FittedCox, sample: Sample, estimate: Estimate, times: Floats, expected: Expected
) -> None:
    """Efron's jumps with Ederer's curve stand coarse times best, but no choice stands them all."""
    is_breslow, averages_hazards = model.spec.ties == "breslow", expected != "ederer"
    if not (is_breslow or averages_hazards):
        _check_efron(model, sample, estimate, times)
        return
    regression, follow_up = model.regression, model.follow_up.take(model.fitted)
    w, r = regression.weights[:, None], np.exp(regression.x @ regression.parameters)[:, None]
    error = tie_error(model.steps, follow_up, w, r, regression.jumps, times, averages_hazards)
    notable = (np.abs(error) > _tolerated(estimate, len(times))).any(axis=0)
    if not notable.any():
        return
    worst = np.argmax(np.abs(error) * notable)
    causes = [("Breslow's method", "ties='efron'")] if is_breslow else []
    if averages_hazards:
        causes.append((f"expected={expected!r}", "expected='ederer'"))
    # Ederer's curve is no remedy under delayed entry.
    better = " and ".join(b for _, b in causes if "ties" in b or not follow_up.is_delayed)
    sample.notes.warn(
        "coarse_ties",
        f"The times have too many ties for {' with '.join(cause for cause, _ in causes)}. They put "
        f"the risk expected of the reference group itself {abs(error[worst]):.2g} too "
        f"{'high' if error[worst] > 0 else 'low'} at time {times[worst]:g}, and a like error is "
        f"counted as explained. Use {better and better + ', or '}times in a finer unit.",
    )


def _check_efron(model: FittedCox, sample: Sample, estimate: Estimate, times: Floats) -> None:
    """Compare each group's expected risks and SMR with those of the exact model for ties."""
    exact = GroupedFit(model.regression)
    if not exact.is_tied.any():
        return
    risks, smrs = estimate.find(term="expected").reshape(-1, len(times)), estimate.find(term="smr")
    errors, tolerated = np.zeros(len(estimate.values)), np.full(len(estimate.values), np.inf)
    for member, own, smr in zip(sample.comparisons, risks, smrs, strict=True):
        follow_up, w = model.follow_up.take(member.rows), sample.weights[member.rows]
        r = np.exp(model.x[member.rows] @ exact.parameters)
        risk = Ederer(model.steps, follow_up).risk(w[:, None], r[:, None], exact.jumps, times)
        ratio = quotient(w @ follow_up.event, w @ exact.expected_events(follow_up, r))
        errors[own], errors[smr] = estimate.values[own] - risk[:, 0], estimate.values[smr] - ratio
    tolerated[risks] = _tolerated(estimate, len(times))
    tolerated[smrs] = _NOTABLE_BIAS * estimate.std_error[smrs]
    tolerated = np.maximum(tolerated, _SLIGHT * estimate.values)
    sizes = np.nan_to_num(quotient(np.abs(errors), tolerated))
    if sizes.max() <= 1:
        return
    worst = np.arange(len(sizes)) == sizes.argmax()
    error = errors[worst][0]
    sample.notes.warn(
        "coarse_ties",
        "The times have too many ties for Efron's method, because some people have a high risk "
        f"within one unit of time. They put {estimate.names(worst)} about {abs(error):.2g} too "
        f"{'high' if error > 0 else 'low'}, which biases the split of the gap and the SMR. Use "
        "times in a finer unit. Or, if nobody enters late or is censored before a time, give the "
        "event by that time to decompose_mean with family='binomial' and link='cloglog'.",
    )


def check_late_start(model: FittedCox, sample: Sample, estimate: Estimate, times: Floats) -> None:
    """The reference curve holds risk from before a comparison group's curve begins."""
    if not model.follow_up.is_delayed:
        return
    curve, weights = model.product_limit(), model.regression.weights
    for member, tolerated in zip(sample.comparisons, _tolerated(estimate, len(times)), strict=True):
        own = model.follow_up.take(member.rows)
        start = own.entry.min(where=own.entry < own.exit, initial=own.exit.max())
        at_start, *later = curve.survival(weights[:, None], np.append(start, times))[:, 0]
        # From that start, the reference group's survival would be S(t)/S(start).
        if (np.array(later) * (1 - at_start) > tolerated * at_start).any():
            sample.notes.warn(
                "late_entry",
                f"The reference group has a risk of {1 - at_start:.2g} before anyone in the group "
                f"{quoted(member.label)} enters, so the total and explained gaps are too low. "
                f"{start_later(start)}",
            )


def _tolerated(estimate: Estimate, count: int) -> Floats:
    """For each group and each of `count` times, the bias that would go unnoticed in both parts."""
    errors = [estimate.std_error[estimate.find(term=t)] for t in ("explained", "unexplained")]
    return np.asarray(_NOTABLE_BIAS * np.fmin(*errors).reshape(-1, count))
