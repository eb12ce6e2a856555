"""The input checks and cautions that all the quantile methods share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Floats, Integers
from svygap.design.sample import Sample
from svygap.errors import SvygapError, counted, listing, quoted, require_share
from svygap.estimate.quantile.rounding import Outcome
from svygap.formula.expression import Expression
from svygap.formula.model import Coding
from svygap.inference.estimate import Estimate, as_list
from svygap.solvers.kish import effective_size
from svygap.solvers.quantile.distribution import SLACK, Heaps
from svygap.solvers.quantile.ties import FEWEST_TIED

FEW_BEYOND = 10
_FEW_VALUES = 20
_LARGE_TIE = 0.10
_NOTABLE_PART = 0.25
"""The share of a variance from which one level's part in it matters."""

OTHER_SUMMARIES = "Analyse its mean, or the proportion above a threshold."


def quantile_levels(quantiles: float | Iterable[float]) -> Floats:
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
    sample.design.variance.caution_quantiles(sample.positions, sample.notes)


def caution_tails(
    sample: Sample,
    groups: Mapping[str, slice | Integers],
    levels: Floats,
    least_beyond: int = FEW_BEYOND,
) -> None:
    """Warn of sparse tails in the `groups`, which are keyed by their names in words."""
    sparse = []
    for whom, rows in groups.items():
        weights = sample.weights[rows]
        count = effective_size(weights)
        if (extreme := _beyond(count, levels) < least_beyond).any():
            sparse.append(f"quantile {listing(levels[extreme], 4)} in {whom}")
    if sparse:
        sample.notes.warn(
            "thin_tail",
            f"Fewer than {least_beyond} rows lie beyond {_some(sparse)}, allowing for their "
            "weights, so the estimate and its interval are unreliable there. Choose levels nearer "
            "0.5, or pool more years.",
        )


def caution_levels(sample: Sample, coding: Coding, levels: Floats) -> None:
    """Warn of the levels of factors that have too few of the fitted rows beyond a quantile.

    In a decomposition, a level counts only if a comparison group's `expected` leans on it.
    """
    fitted = sample.reference.rows if sample.groups else slice(None)
    weights, sparse = sample.weights, []
    for cells, names in _cells(sample, coding):
        totals, squares = (
            np.bincount(cells[fitted], weights[fitted] ** power, len(names)) for power in (1, 2)
        )
        counts = totals**2 / np.where(squares > 0, squares, 1.0)
        # Where all the rows together are too few, `caution_tails` has said so.
        enough = _beyond(totals.sum() ** 2 / squares.sum(), levels) >= FEW_BEYOND
        matters = np.full(len(names), not sample.groups)
        for group in sample.comparisons:
            shares = np.bincount(cells[group.rows], weights[group.rows], len(names))
            parts = shares**2 / np.where(counts > 0, counts, np.inf)
            matters |= parts > _NOTABLE_PART * parts.sum()
        for cell in np.flatnonzero(matters):
            if (extreme := enough & (_beyond(counts[cell], levels) < FEW_BEYOND)).any():
                sparse.append(f"the quantile {listing(levels[extreme], 4)} where {names[cell]}")
    if sparse:
        whose = f" of the reference group {quoted(sample.reference.label)}" if sample.groups else ""
        what = "expected quantiles" if sample.groups else "coefficients"
        sample.notes.warn(
            "thin_level",
            f"Fewer than {FEW_BEYOND} rows{whose} lie beyond {_some(sparse)}, allowing for their "
            f"weights, so the {what} that rest on that level are unreliable there, and so are "
            "their intervals. Merge the level with another, or choose quantiles nearer 0.5.",
        )


def caution_ties(
    sample: Sample,
    name: str,
    outcome: Outcome,
    groups: Sequence[str],
    levels: Floats,
    are_reported: bool = True,
) -> Booleans:
    """Warn of large ties. Marks, by group and level, the quantiles that are on a heap.

    `groups` names the outcome's groups in words. Those quantiles lose their standard errors if they
    `are_reported`, as a regression's are not.
    """
    discrete, stuck = [], []
    for index, whom in enumerate(groups):
        ties, weights = outcome.recorded.ties[index], sample.weights[outcome.recorded.groups[index]]
        distribution = outcome.recorded.distribution(index, sample.weights)
        at = distribution.quantile(levels)
        is_tied = ties.counts[ties.values.searchsorted(at)] >= FEWEST_TIED
        tie = distribution.share(at) - distribution.share(np.nextafter(at, -np.inf))
        stuck.append(Heaps(outcome.spread.ties[index].heaps(weights)).hold(at))
        large = stuck[-1] | (is_tied & (tie > _LARGE_TIE))
        if (distinct := len(ties.values)) < min(_FEW_VALUES, len(weights) / 2):
            discrete.append(f"only {counted(distinct, 'distinct value')} in {whom}")
        elif large.any():
            first = np.argmax(stuck[-1] if stuck[-1].any() else large)
            share, value = tie[first], quoted(at[first])
            discrete.append(f"{share:.1%} of its weight on the one value {value} in {whom}")
    if discrete:
        lost = listing(levels[np.any(stuck, axis=0)], 4)
        effect = "say little"
        if lost and are_reported:
            effect = f"what rests on a heap has no standard error or test at quantile {lost}"
        sample.notes.warn(
            "ties",
            f"The outcome {quoted(name)} has {_some(discrete)}. Its quantiles move in jumps, and "
            f"so {effect}. {OTHER_SUMMARIES}",
        )
    if outcome.is_rounded:
        sample.notes.add(
            "rounded",
            f"The outcome {quoted(name)} is rounded, so its quantiles move in steps. Standard "
            "errors and tests allow for that.",
        )
    return np.array(stuck)


def caution_heaped_fits(
    sample: Sample, name: str, coding: Coding, y: Floats, levels: Floats, heaped: list[Integers]
) -> None:
    """Warn of fits that lie on a heap. `heaped` has the rows that are in one at each level."""
    places, is_held = [], np.array([len(rows) > 0 for rows in heaped])
    terms = list(_cells(sample, coding)) if is_held.any() else []
    for level, rows in zip(levels, heaped, strict=True):
        for value in np.unique(y[rows]):
            # The heap is named by the term that needs the fewest rows to cover it.
            where, fewest = "", len(y)
            for cells, names in terms:
                own = np.unique(cells[rows[y[rows] == value]])
                if (count := int(np.isin(cells, own).sum())) < fewest:
                    where, fewest = " where " + " or ".join(names[cell] for cell in own), count
            places.append(f"the one value {value:.10g} at quantile {level:g}{where}")
    if places:
        lost = listing(levels[is_held], 4)
        sample.notes.warn(
            "fit_on_heap",
            f"The fit lies on a heap of the outcome {quoted(name)}, such as a floor or a top code: "
            f"{_some(places)}. It does not move with the weights there, so the coefficients that "
            f"rest on it have no standard error or test at quantile {lost}. {OTHER_SUMMARIES}",
        )


def without_errors(estimate: Estimate, rows: Booleans) -> Estimate:
    """The estimate with no standard error, and so no test, in rows that have been warned of."""
    return replace(estimate, df=np.where(rows, 0.0, estimate.df))


def _beyond(count: float, levels: Floats) -> Floats:
    return count * (np.minimum(levels, 1 - levels) + SLACK)


def _cells(sample: Sample, coding: Coding) -> Iterator[tuple[Integers, list[str]]]:
    """For each term with factors or two-valued covariates, the rows' cells and their names."""
    factors = {
        values.name: values.reset_index(drop=True)
        for values, is_factor in coding.inputs(sample.data)
        if is_factor or (values.iloc[:100].nunique() <= 2 and values.nunique() == 2)
    }
    crossed = (
        tuple(
            {
                part.text: None
                for regressor in term
                for part in regressor.inputs
                if part.text in factors
            }
        )
        for term in coding.formula.terms.values()
    )
    for names in filter(None, dict.fromkeys(crossed)):
        table = pd.DataFrame({name: factors[name] for name in names})
        cells = table.groupby(list(names), observed=True, sort=True).ngroup().to_numpy()
        firsts = table.iloc[np.unique(cells, return_index=True)[1]].to_dict("records")
        yield cells, [" and ".join(f"{n} is {quoted(v)}" for n, v in f.items()) for f in firsts]


def _some(phrases: list[str], most: int = 3) -> str:
    rest = f" (and {len(phrases) - most:,} more)" if len(phrases) > most else ""
    return "; ".join(phrases[:most]) + rest
