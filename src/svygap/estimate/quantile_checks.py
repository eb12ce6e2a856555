"""The input checks and cautions that all the quantile methods share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from svygap import columns
from svygap.arrays import Floats, Integers
from svygap.design.replicate import ReplicateDesign
from svygap.design.replicate_weights import Supplied
from svygap.design.sample import Sample
from svygap.errors import SvygapError, counted, listing, quoted, require_share
from svygap.formula.expression import Expression
from svygap.inference.estimate import as_list
from svygap.solvers.distribution import SLACK, Distribution

FEW_BEYOND = 10
_FEW_VALUES = 20
_LARGE_TIE = 0.10


def quantile_levels(quantiles: Any) -> Floats:
    """`quantiles=` as rising levels."""
    given = as_list(quantiles[()] if isinstance(quantiles, np.ndarray) else quantiles)
    if not given:
        raise SvygapError("quantiles must hold at least one level, such as 0.5 for the median.")
    for level in given:
        require_share("Each level in quantiles (0.5 is the median)", level)
    # np.arange(0.1, 1, 0.1) holds 0.30000000000000004, which nobody would look for in a table.
    levels = np.unique([float(f"{float(level):.14g}") for level in given])
    if len(levels) < len(given):
        raise SvygapError(f"The levels in quantiles must all differ; got {listing(given)}.")
    return levels


def numeric_outcome(outcome: Expression, sample: Sample) -> Floats:
    values = outcome.evaluate(sample.data)
    return columns.finite_numbers(values, f"The outcome {quoted(outcome.text)}")


def caution_design(sample: Sample) -> None:
    """Say so if the replicates do not suit quantiles."""
    if not isinstance(sample.design, ReplicateDesign):
        return
    source = sample.design._source
    if source.method == "jackknife":
        remedy = (
            "If the file has strata and PSUs, build a SurveyDesign on those; otherwise analyse "
            "the proportion above a threshold."
            if isinstance(source, Supplied)
            else "Use Taylor linearisation, BRR, Fay's method or the bootstrap."
        )
        sample.notes.warn(
            "The jackknife gives unreliable standard errors for quantiles, which do not move "
            f"smoothly with the weights. {remedy}"
        )
    supplied = source.weights if isinstance(source, Supplied) else []
    if negative := sum(int((weights[sample.positions] < 0).sum()) for weights in supplied):
        sample.notes.add(
            f"A quantile is not defined for negative weights, so zero takes the place of "
            f"{counted(negative, 'negative replicate weight')}."
        )


def caution_outcome(
    sample: Sample,
    name: str,
    y: Floats,
    groups: Mapping[str, slice | Integers],
    levels: Floats,
    least_beyond: int = FEW_BEYOND,
) -> None:
    """Warn of sparse tails and of ties in the `groups`, which are keyed by their names in words."""
    sparse, discrete, heaped = [], [], []
    for whom, rows in groups.items():
        weights = sample.weights[rows]
        distribution = Distribution.of(y[rows], weights)
        values, count = distribution.values, len(weights)
        if (extreme := count * (np.minimum(levels, 1 - levels) + SLACK) < least_beyond).any():
            sparse.append(f"quantile {listing(levels[extreme], 4)} in {whom}")
        at = distribution.quantile(levels)
        is_tied = np.searchsorted(values, at, "right") - np.searchsorted(values, at) >= 5
        tie = is_tied * (distribution.share(at) - distribution.share(np.nextafter(at, -np.inf)))
        distinct = len(np.unique(values))
        if distinct < min(_FEW_VALUES, count / 2):
            discrete.append(f"only {counted(distinct, 'distinct value')} in {whom}")
        elif (large := (tie > _LARGE_TIE) | (is_tied & (at == values[-1]))).any():
            share, value = tie[large][0], quoted(at[large][0])
            discrete.append(f"{share:.1%} of its weight on the one value {value} in {whom}")
        elif (tie**2 > 4 * levels * (1 - levels) * (weights @ weights) / weights.sum() ** 2).any():
            heaped.append(whom)
    if sparse:
        sample.notes.warn(
            f"Fewer than {least_beyond} rows lie beyond {_some(sparse)}, so the estimate and its "
            "interval are unreliable there. Choose levels nearer 0.5, or pool more years."
        )
    if discrete:
        sample.notes.warn(
            f"The outcome {quoted(name)} has {_some(discrete)}. Its quantiles move in jumps, so "
            "standard errors are unreliable and may be zero or missing. Analyse its mean, or the "
            "proportion above a threshold."
        )
    if heaped:
        sample.notes.add(
            f"The steps between values of {quoted(name)} are coarse beside the sampling error in "
            f"{_some(heaped)}, so intervals hold only to within a step."
        )


def _some(phrases: list[str], most: int = 3) -> str:
    rest = f" (and {len(phrases) - most:,} more)" if len(phrases) > most else ""
    return "; ".join(phrases[:most]) + rest
