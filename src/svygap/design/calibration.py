"""Post-stratification and raking, and their effect on influence values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from svygap import columns
from svygap.arrays import Floats, Integers
from svygap.errors import SvygapError, counted, listing, quoted

_TOLERANCE = 1e-12
_MOST_SWEEPS = 2000


@dataclass(frozen=True, eq=False)
class Calibration:
    """One calibration of some rows. A cell is a combination of levels, one from each margin."""

    description: str
    names: tuple[tuple[str, ...], ...]
    """The columns of each margin."""
    rows: Integers
    cell: Integers
    """For each of `rows`, like `earlier_weights`."""
    earlier_weights: Floats
    levels: tuple[Integers, ...]
    """For each margin, the level of each cell."""
    totals: tuple[Floats, ...]

    @cached_property
    def weights(self) -> Floats:
        return self.earlier_weights * self.factors(self.earlier_weights)

    def factors(self, weights: Floats) -> Floats:
        """What multiplies each of these weights to meet the totals; NaN if nothing does."""
        sums = np.bincount(self.cell, weights)
        factors = np.ones(len(sums))
        for _ in range(_MOST_SWEEPS):
            change = 0.0
            for level, total in zip(self.levels, self.totals, strict=True):
                reached = np.bincount(level, sums * factors)
                if not (reached > 0).all():
                    return np.full(len(weights), np.nan)
                factors *= (total / reached)[level]
                change = max(change, np.abs(total / reached - 1).max())
            if change < _TOLERANCE:
                return factors[self.cell]
        return np.full(len(weights), np.nan)

    def indicators(self, size: int) -> sparse.csr_array:
        """The indicators x of the margins' levels, in each of the `size` rows of the sample."""
        shapes = ((level[self.cell], (size, level.max() + 1)) for level in self.levels)
        ones = np.ones(len(self.rows))
        return sparse.hstack(
            [sparse.csr_array((ones, (self.rows, at)), s) for at, s in shapes], "csr"
        )


class Margins:
    """The columns x of all steps of calibration, which turn w·z into w·(z − x′B).

    For one step, B = (Σ w x x′)⁻¹ Σ w x z. That is the exact derivative through the calibration,
    for raking as for post-stratification. An earlier step acts on what the later ones leave.
    """

    def __init__(self, steps: Sequence[Calibration], size: int) -> None:
        own = [step.indicators(size) for step in steps]
        self._x = sparse.hstack(own, "csr")
        self._ends = np.cumsum([0, *(x.shape[1] for x in own)])
        weights = (np.bincount(step.rows, step.weights, size) for step in steps)
        weighted = [sparse.diags_array(w) @ x for w, x in zip(weights, own, strict=True)]
        self.weighted: sparse.csr_array = sparse.hstack(weighted, "csr")
        """w·x, with the weights that each step gave."""

    def summing(self, rows: Integers, weights: Floats) -> sparse.csc_array:
        """The matrix that gives Σ w x z for values z of some rows."""
        return sparse.csc_array((sparse.diags_array(weights) @ self._x[rows]).T)

    def slopes(self, crossed: Floats) -> Floats:
        """B, given Σ w x z."""
        cross, slopes = sparse.csr_array(self._x.T @ self.weighted), np.zeros(crossed.shape)
        for step in reversed([slice(*ends) for ends in pairwise(self._ends)]):
            own, scale = cross[step, step], np.sqrt(cross.diagonal()[step, None])
            left = (crossed[step] - cross[step] @ slopes) / scale
            if own.nnz > len(scale):  # The levels of one margin alone are orthogonal.
                left = np.linalg.pinv(own.toarray() / scale / scale.T, 1e-11, hermitian=True) @ left
            slopes[step] = left / scale
        return slopes


def read_calibration(
    data: pd.DataFrame, rows: Integers, weights: Floats, margins: Mapping[Any, Any]
) -> Calibration:
    """The calibration of `data`, which are the given rows of the whole sample, to the margins."""
    read = [_read_margin(data, by, totals) for by, totals in margins.items()]
    sums = [totals.sum() for _, totals in read]
    if not np.allclose(sums, sums[0], rtol=1e-6, atol=0):
        raise SvygapError(
            f"The margins must describe one population, but their totals are {listing(sums)}. "
            "Scale them to the same sum."
        )
    by_margin = pd.DataFrame({index: codes for index, (codes, _) in enumerate(read)})
    cell, cells = columns.combined_levels(by_margin, list(by_margin))
    names = ", ".join(" × ".join(map(str, _names(by))) for by in margins)
    calibration = Calibration(
        description=f"{'post-stratified by' if len(read) == 1 else 'raked to'} {names}",
        names=tuple(tuple(map(str, _names(by))) for by in margins),
        rows=rows,
        cell=cell,
        earlier_weights=weights[rows],
        levels=tuple(cells[index].to_numpy() for index in cells),
        totals=tuple(totals * (sums[0] / totals.sum()) for _, totals in read),
    )
    if np.isnan(calibration.weights).any():
        raise SvygapError(
            f"No weights match the margins of {names} at once, since too many combinations of "
            "their levels are absent from the sample. Merge sparse levels."
        )
    return calibration


def _names(by: Any) -> list[Any]:
    return list(by) if isinstance(by, tuple) else [by]


def _read_margin(data: pd.DataFrame, by: Any, totals: Any) -> tuple[Integers, Floats]:
    names = _names(by)
    for name in names:
        if missing := columns.is_missing(columns.column(data, name)).sum():
            raise SvygapError(
                f"{quoted(name)} is missing in {counted(missing, 'row')}, which therefore cannot "
                "be calibrated. Impute it, or take a subset without them first."
            )
    if not isinstance(totals, Mapping | pd.Series):
        raise SvygapError(f"Give the totals of {listing(names)} as {{level: total, ...}}.")
    given = {key if isinstance(key, tuple) else (key,): total for key, total in totals.items()}
    codes, labels = columns.combined_levels(data, names)
    found = list(labels.itertuples(index=False, name=None))
    present = set(found)
    problems = {
        "have no total": [key for key in found if key not in given],
        "have a total but no rows": [key for key in given if key not in present],
    }
    for problem, keys in problems.items():
        if keys:
            shown = listing(key[0] if len(key) == 1 else key for key in keys)
            raise SvygapError(
                f"These levels of {listing(names)} {problem}: {shown}. Give one total for each "
                "level in the sample, merging levels if need be."
            )
    what = f"The totals of {listing(names)}"
    values = columns.numbers(pd.Series([given[key] for key in found]), what)
    if len(given) < len(totals) or not (np.isfinite(values) & (values > 0)).all():
        raise SvygapError(f"{what} must be positive numbers, one for each level.")
    return codes, values
