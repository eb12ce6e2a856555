"""The compiled simplex for weighted quantile regression. Array expressions would compile slowly.

A plane through p rows, the *basis*, is optimal at level τ if the basis rows can take loads λ with

    Σ_basis λ_j x_j = τ Σ w x − Σ_below w x,    0 ≤ λ_j ≤ w_j.

Where a load is out of bounds, that row leaves the basis, and the plane turns about the others to
the best point of the edge, past any number of rows (Barrodale and Roberts). Only a band of rows
near the plane takes part in the turns; a pass over all rows then checks the result.

An index is made unsigned where that spares a busy loop the test for a negative one.
"""

from typing import Any, NamedTuple

import numpy as np

from svygap.arrays import Booleans, Floats, Integers
from svygap.solvers.compiled import compiled, helper

_LOAD_TOLERANCE = 1e-13
_SMALLEST_PIVOT = 1e-9


class Rows(NamedTuple):
    """All rows, or the band. `side` is 1 above the plane, −1 below it and 0 in the basis."""

    x: Floats
    """p × n."""
    weights: Floats
    residuals: Floats
    side: Floats
    basis: Integers

    @classmethod
    def of(cls, x: Floats, weights: Floats) -> "Rows":
        """With the first p rows as the basis."""
        side = np.ones(len(weights))
        side[: len(x)] = 0.0
        return cls(x, weights, np.empty(len(weights)), side, np.arange(len(x)))


class Work(NamedTuple):
    """Room for the steps of one walk."""

    inverse: Floats
    """Row j is the change in β that lifts the plane by 1 at basis row j and by 0 at the others."""
    shortfall: Floats
    """τ Σ w x − Σ_below w x."""
    vector: Floats
    rise: Floats
    keys: Floats
    masses: Floats
    order: Integers
    members: Integers

    @classmethod
    def of(cls, size: int, count: int) -> "Work":
        return cls(
            np.eye(size),
            *np.empty((2, size)),
            *np.empty((3, count)),
            *np.empty((2, count), dtype=np.intp),
        )


@compiled
def walk(
    rows: Rows,
    band: Rows,
    work: Work,
    y: Floats,
    shaken: Floats,
    rounding: Floats,
    lengths: Floats,
    targets: Floats,
    band_sizes: Floats,
    most_passes: int,
    coefficients: Floats,
    solved: Booleans,
) -> None:
    """Fill in `coefficients` and `solved` for each row τ Σ w x of `targets`, each from the last.

    The pivots follow `shaken`, which is y without ties, so that they cannot cycle. A level is
    `solved` if the basis they end in is also optimal for y, to within each row's `rounding`.
    `band_sizes` gives each level's first band as so many rows above the plane and below it, and
    a row's distance from the plane is its residual over its entry in `lengths`.
    """
    size, count = rows.x.shape
    for level in range(len(targets)):
        above, below, optimal = band_sizes[level, 0], band_sizes[level, 1], False
        for attempt in range(most_passes):
            if attempt > 0 or level == 0:
                # Exchanging each basis row for itself clears the inverse of its rounding errors.
                for j in range(size):
                    _exchange(work.inverse, j, rows.x, rows.basis[j], work.vector)
                _fit(rows.x, rows.basis, work.inverse, shaken, work.vector, rows.residuals)
                _take_sides(rows, work, rounding, targets[level], level % 8 == 0)
            else:
                for j in range(size):
                    work.shortfall[j] += targets[level, j] - targets[level - 1, j]
            place, _ = _worst_load(rows.weights, rows.basis, work.inverse, work.shortfall)
            optimal = place < 0
            if optimal or attempt == most_passes - 1:
                break
            members = _gather(rows, band, work, lengths, above + below, above / below)
            _descend(band, work, members)
            for i in range(members):
                rows.side[work.members[i]] = band.side[i]
            for j in range(size):
                rows.basis[j] = work.members[band.basis[j]]
            above = below = 0.8 * (above + below)
        _fit(rows.x, rows.basis, work.inverse, y, coefficients[level], work.rise)
        placed = 0
        for i in range(count):
            residual, side = work.rise[i], rows.side[i]
            placed += (abs(residual) <= rounding[i]) | (residual * side > 0)
        solved[level] = optimal and placed == count


@helper
def _combine(x: Floats, count: int, factors: Floats, out: Floats) -> None:
    """out = factors′ x in the first `count` columns, four terms at a time to spare stores."""
    size = len(factors)
    for i in range(count):
        out[i] = 0.0
    for j in range(0, size, 4):
        k, m, n = (j + 1) % size, (j + 2) % size, (j + 3) % size
        a, b = factors[j], factors[k] * (j + 1 < size)
        c, d = factors[m] * (j + 2 < size), factors[n] * (j + 3 < size)
        for i in range(count):
            out[i] += a * x[j, i] + b * x[k, i] + c * x[m, i] + d * x[n, i]


@helper
def _fit(
    x: Floats, basis: Integers, inverse: Floats, y: Floats, coefficients: Floats, residuals: Floats
) -> None:
    """The plane through y at the basis rows, and every row's residual."""
    size = len(coefficients)
    for k in range(size):
        total = 0.0
        for j in range(size):
            total += inverse[j, k] * y[basis[j]]
        coefficients[k] = total
    _combine(x, len(y), coefficients, residuals)
    for i in range(len(y)):
        residuals[i] = y[i] - residuals[i]


@helper
def _exchange(inverse: Floats, place: int, x: Floats, row: int, column: Floats) -> None:
    """Update the inverse for `row` taking a `place` in the basis, by a step of Gauss-Jordan."""
    size = len(column)
    for k in range(size):
        column[k] = x[k, row]
    for turn in range(size):
        j = (place + turn) % size
        lift = 0.0
        for k in range(size):
            lift += inverse[j, k] * column[k]
        kept, taken = (1 / lift, 0.0) if j == place else (1.0, lift)
        for k in range(size):
            inverse[j, k] = kept * inverse[j, k] - taken * inverse[place, k]


@helper
def _take_sides(rows: Rows, work: Work, rounding: Floats, target: Floats, afresh: bool) -> None:
    """Put each row that is clearly off the plane on its side, and sum the shortfall if one moves.

    The pivots keep that sum up to date, so otherwise it is taken `afresh` only against rounding.
    """
    x, below, misplaced = rows.x, work.rise, 0
    for i in range(len(rounding)):
        misplaced += rows.residuals[i] * rows.side[i] < -rounding[i]
    if not (misplaced or afresh):
        return
    for i in range(len(rounding)):
        side = rows.side[i]
        side = -side if rows.residuals[i] * side < -rounding[i] else side
        rows.side[i], below[i] = side, rows.weights[i] * (side < 0)
    for j in range(len(target)):
        total = 0.0
        for i in range(len(rounding)):
            total += x[j, i] * below[i]
        work.shortfall[j] = target[j] - total


@helper
def _worst_load(
    weights: Floats, basis: Integers, inverse: Floats, shortfall: Floats
) -> tuple[int, float]:
    """The place in the basis with the steepest edge (−1 if none descends), and its excess load."""
    worst, worst_excess, steepest = -1, 0.0, _LOAD_TOLERANCE * _LOAD_TOLERANCE
    for j in range(len(basis)):
        load, length = 0.0, 0.0
        for k in range(len(basis)):
            load += inverse[j, k] * shortfall[k]
            length += inverse[j, k] * inverse[j, k]
        weight = weights[basis[j]]
        excess = load - weight if load > weight else load * (load < 0)
        if excess * excess > steepest * length:
            worst, worst_excess, steepest = j, excess, excess * excess / length
    return worst, worst_excess


@helper
def _gather(rows: Rows, band: Rows, work: Work, lengths: Floats, wanted: float, skew: float) -> int:
    """Copy the basis and about `wanted` rows nearest the plane into the band; return how many.

    The band reaches `skew` times as far above the plane as below it.
    """
    size, count = rows.x.shape
    keys, masses, order, reach = work.keys, work.masses, work.order, np.inf
    if wanted < 0.7 * count:
        stride: Any = np.intp(wanted / 32 + 1)  # A thin survey of the rows finds the band's width.
        surveyed = count // stride
        for i in range(surveyed):
            distance = rows.residuals[i * stride] / lengths[i * stride]
            keys[i] = distance if distance > 0 else -skew * distance
            masses[i], order[i] = 1.0, i
        reach = keys[order[_select(keys, masses, order, surveyed, wanted / stride)]]
    for j in range(size):
        work.members[j], band.basis[j] = rows.basis[j], j
    for i in range(count):
        residual, limit = rows.residuals[i], reach * lengths[i]
        order[i] = (residual <= limit) & (-skew * residual <= limit) & (rows.side[i] != 0)
    members: int = size
    for i in range(size, count):  # The first p rows have no weight, and never come back.
        work.members[np.uintp(members)] = i
        members += order[i]
    for i in range(members):
        row = work.members[i]
        band.weights[i], band.side[i] = rows.weights[row], rows.side[row]
        band.residuals[i] = rows.residuals[row]
    for j in range(size):
        for i in range(members):
            band.x[j, i] = rows.x[j, np.uintp(work.members[i])]
    return members


@helper
def _limit(keys: Floats, masses: Floats, count: int, needed: float, guess: float) -> float:
    """A key up to which the `masses` add up to `needed`, so that `_select` can skip the rest."""
    for _ in range(4):
        mass = 0.0
        for i in range(count):
            mass += masses[i] * (keys[i] <= guess)
        if mass >= needed:
            return guess
        guess *= 4
    return np.inf


@helper
def _select(keys: Floats, masses: Floats, order: Integers, count: int, needed: float) -> int:
    """Partly sort `order` by `keys`, and find where the `masses` first add up to `needed`."""
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) >> 1
        chosen = order[middle]
        order[middle] = order[high - 1]
        pivot, split, mass = keys[chosen], low, 0.0
        for i in range(low, high - 1):
            item = order[i]
            # Equal keys go to either side in turn, which keeps the halves even.
            earlier = (keys[item] < pivot) | ((keys[item] == pivot) & (i & 1 == 0))
            order[i], order[split] = order[split], item
            mass += masses[item] * earlier
            split += earlier
        order[high - 1], order[split] = order[split], chosen
        if mass >= needed:
            high = split
        elif mass + masses[chosen] >= needed or split == high - 1:
            return split
        else:
            low, needed = split + 1, needed - mass - masses[chosen]
    return low


@helper
def _descend(band: Rows, work: Work, count: int) -> None:
    """Pivot until the band is optimal, or until the plane would leave it."""
    size, rise, side = len(band.basis), work.rise, band.side
    keys, masses, order, limit = work.keys, work.masses, work.order, np.inf
    for _ in range(200 + 50 * size):
        place, excess = _worst_load(band.weights, band.basis, work.inverse, work.shortfall)
        if place < 0:
            return
        sign = 1.0 if excess > 0 else -1.0
        _combine(band.x, count, work.inverse[place], rise)
        # Each row that the plane crosses takes w |rise| off the excess.
        available = 0.0
        for i in range(count):
            speed = sign * rise[i] * side[i]
            keys[i] = band.residuals[i] * side[i] / speed
            masses[i] = band.weights[i] * speed * (speed > _SMALLEST_PIVOT)
            available += masses[i]
        if available < abs(excess):
            return
        limit = _limit(keys, masses, count, abs(excess), limit)
        ahead: Any = np.intp(0)  # For a plain 0, numba would compile _select twice.
        for i in range(count):
            order[np.uintp(ahead)] = i
            ahead += (masses[i] > 0) & (keys[i] <= limit)
        crossed = _select(keys, masses, order, ahead, abs(excess))
        entering, leaving = order[crossed], band.basis[place]

        step, limit = sign * keys[entering], keys[entering]
        for i in range(count):
            band.residuals[i] -= step * rise[i]
        # The rows crossed change sides, the next one enters, and the leaving one takes a side.
        order[crossed + 1] = leaving
        for k in range(crossed + 2):
            i = order[k]
            new = -side[i] if k < crossed else 0.0 if k == crossed else -sign
            change = band.weights[i] * (1.0 * (new < 0) - 1.0 * (side[i] < 0))
            side[i] = new
            for j in range(size):
                work.shortfall[j] -= change * band.x[j, i]

        band.basis[place] = entering
        _exchange(work.inverse, place, band.x, entering, work.vector)
