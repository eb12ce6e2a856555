"""Compiled Newton steps from a Cox fit to those of its replicates, in `partial_likelihood`'s terms.

A replicate packs its rows of nonzero weight column by column, so that each loop over them takes
several at once. The score is exact. The information only steers, so it is kept while it serves.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from svygap.arrays import Booleans, Floats
from svygap.solvers.compiled import compiled, helper
from svygap.solvers.newton import Fit
from svygap.solvers.survival.risk_sets import RiskSets

Places = NDArray[np.uint32]
"""Unsigned, which spares each look-up the test for a negative index."""

_MOST_STEPS = 16
_STEP_TOLERANCE = 1e-9
_SETTLED = 3e-2
_SLOW = 0.25
_FLAT = 1e-5
_SERIES_RANGE = 1 / 16
_MOST_SQUARINGS = 14
_TILE = 384
_NEAR_STEPS = 1024


class Start(NamedTuple):
    """The fit, and its rows that are ever at risk: the events, and then the others."""

    x: Floats
    rows: Places
    """Their places in `x` and among the weights."""
    cell: Places
    before: Places
    """Empty without delayed entry."""
    relative_hazard: Floats
    events: int
    is_efron: bool
    continues: Booleans
    """Whether a step is in the stratum of the one before; m + 1 of them."""
    longest_row: float
    parameters: Floats
    information: Floats
    inverse: Floats
    total_weight: float

    @classmethod
    def of(cls, x: Floats, sets: RiskSets, is_efron: bool, fit: Fit) -> "Start":
        # Rows of nearby steps share the cache, but a run of one step would wait on its own sum.
        rows = np.flatnonzero(sets.ever_at_risk)
        key = (sets.last // _NEAR_STEPS + ~sets.event * (len(sets.steps) // _NEAR_STEPS + 1))[rows]
        rows = rows[np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")]
        values, vectors = np.linalg.eigh(fit.information)
        return cls(
            x,
            rows.astype(np.uint32),
            sets.cell[rows].astype(np.uint32),
            (rows[:0] if sets.before is None else sets.before[rows]).astype(np.uint32),
            np.exp(x @ fit.parameters)[rows],
            int(sets.event.sum()),
            is_efron,
            np.diff(sets.steps.stratum, prepend=-1, append=-1) == 0,
            float(np.sqrt(np.einsum("ij,ij->i", x, x).max())),
            fit.parameters,
            np.ascontiguousarray(fit.information),
            (vectors / values) @ vectors.T,
            fit.total_weight,
        )

    def refit(self, weights: Floats, found: Floats, jumps: Floats, spared: Floats) -> None:
        """Fill in a row of the last three for each of `weights`. NaN starts one that failed."""
        climb(self, Work.of(self), np.require(weights, float, ["C", "W"]), found, jumps, spared)


class Work(NamedTuple):
    """Room for one replicate. Those with a value for each step have a last one for "no step"."""

    x: Floats
    """p × n."""
    kept: Places
    cell: Places
    before: Places
    fraction: Floats
    """f for each event."""
    share: Floats
    """D/d for each event."""
    risk: Floats
    """w e^η."""
    expected: Floats
    vector: Floats
    table: Floats
    """A value for each cell: at each step for the censored, and then at each for the events."""
    total: Floats
    """D."""
    jumps: Floats
    spared: Floats
    means: Floats
    """p × m: D x̄ at each step."""
    inverse: Floats
    observed: Floats
    score: Floats
    step: Floats
    tile: Floats

    @classmethod
    def of(cls, start: Start) -> "Work":
        rows, size, steps = len(start.rows), len(start.parameters), len(start.continues)
        kept, cell = np.empty((2, rows), dtype=np.uint32)
        fraction, share = np.empty((2, start.events))
        risk, expected, vector = _aligned(3, rows)
        total, jumps, spared = np.empty((3, steps))
        observed, score, step = np.empty((3, size))
        return cls(
            _aligned(size, rows), kept, cell, np.empty_like(start.before), fraction, share,
            risk, expected, vector, np.empty(2 * steps), total, jumps, spared,
            np.empty((size, steps)), np.empty((size, size)), observed, score, step,
            _aligned(1, _TILE)[0],
        )  # fmt: skip


def _aligned(count: int, length: int) -> Floats:
    """Rows of at least this length that each start a line of the cache, which loads faster."""
    length += -length % 8
    room = np.empty(count * length + 8)
    return room[-room.ctypes.data // 8 % 8 :][: count * length].reshape(count, length)


@compiled
def climb(
    start: Start, work: Work, weights: Floats, found: Floats, jumps: Floats, spared: Floats
) -> None:
    size, step, score = len(start.parameters), work.step, work.score
    for replicate in range(len(weights)):
        count, events = _pack(start, work, weights[replicate])
        for j in range(size):
            found[replicate, j] = start.parameters[j]
        last, is_fresh, is_done = np.inf, False, False
        for number in range(_MOST_STEPS):
            _sum_risk(start, work, count, events)
            if is_done:
                break
            _expect(start, work, count)
            _products(work.x, size, 0, work.expected[:count], score)
            if is_fresh and not _invert_information(start, work, count):
                break
            # The first step borrows the information of the full sample.
            inverse = work.inverse if number else start.inverse
            for j in range(size):
                score[j] = work.observed[j] - score[j]
            _products(inverse, size, 0, score, step)
            _products(start.information, size, 0, step, score)
            length = norm = 0.0
            for j in range(size):
                found[replicate, j] += step[j]
                length += step[j] * score[j]
                norm += step[j] * step[j]
            if not _move(work, count, np.sqrt(norm) * start.longest_row):
                break
            # While steps shrink by a factor ρ, they leave an error of about ρ times the last one.
            length = np.sqrt(abs(length) / start.total_weight)
            error = length * (4 * length / last if number > 1 and 4 * length < last else 1.0)
            is_done = 0 < number < _MOST_STEPS - 1 and error < _STEP_TOLERANCE
            is_fresh, last = number == 0 or length > _SETTLED or length > _SLOW * last, length
        if not is_done:
            found[replicate, 0] = np.nan
        for k in range(jumps.shape[1]):
            jumps[replicate, k], spared[replicate, k] = work.jumps[k], work.spared[k]


@helper
def _pack(start: Start, work: Work, weights: Floats) -> tuple[int, int]:
    """Set up one replicate, and count its rows and its events."""
    kept, count, events = work.kept, 0, 0
    for i in range(len(start.rows)):
        kept[np.uint32(count)] = i
        count += weights[start.rows[i]] != 0
        events = count if i < start.events else events
    for i in range(count):
        work.vector[i] = weights[start.rows[kept[i]]]
        work.risk[i] = work.vector[i] * start.relative_hazard[kept[i]]
        work.cell[i] = start.cell[kept[i]]
    for i in range(count if len(start.before) else 0):
        work.before[i] = start.before[kept[i]]
    for i in range(count):
        kept[i] = start.rows[kept[i]]
    for first in range(0, count, _TILE):
        rows = kept[first : min(first + _TILE, count)]
        for j in range(len(work.x)):
            column = work.x[j, first:]
            for i in range(len(rows)):
                column[i] = start.x[rows[i], j]
    _products(work.x, len(work.x), 0, work.vector[:events], work.observed)

    steps, tally = len(start.continues), work.table
    for k in range(steps):
        tally[steps + k] = work.total[k] = 0.0
    for i in range(events):
        work.fraction[i] = tally[work.cell[i]] * start.is_efron
        tally[work.cell[i]] += 1
        work.total[work.cell[i] - steps] += work.vector[i]
    for i in range(events):
        work.fraction[i] /= tally[work.cell[i]]
        work.share[i] = work.total[work.cell[i] - steps] / tally[work.cell[i]]
    return count, events


@helper
def _totals(start: Start, work: Work, values: Floats) -> None:
    """Put in `table` the sums of the values over those at risk, and then over the events."""
    table, steps = work.table, len(start.continues)
    for k in range(2 * steps):
        table[k] = 0.0
    for i in range(len(values)):
        table[work.cell[i]] += values[i]
    for i in range(len(values) if len(start.before) else 0):
        table[work.before[i]] -= values[i]
    later = 0.0
    for k in range(steps - 2, -1, -1):
        table[k] = later = (later if start.continues[k + 1] else 0.0) + (
            table[k] + table[steps + k]
        )


@helper
def _sum_risk(start: Start, work: Work, count: int, events: int) -> None:
    """The baseline hazard, to which each event adds its slot."""
    table, steps = work.table, len(start.continues)
    _totals(start, work, work.risk[:count])
    for k in range(steps):
        work.jumps[k] = work.spared[k] = 0.0
    for i in range(events):
        step, fraction = np.uint32(work.cell[i] - steps), work.fraction[i]
        if work.share[i] != 0:
            part = work.share[i] / (table[step] - fraction * table[work.cell[i]])
            work.jumps[step] += part
            work.spared[step] += part * fraction


@helper
def _expect(start: Start, work: Work, count: int) -> None:
    """Each row's expected events, w e^η Σ ΔH₀, in which its own tied step counts only in part."""
    table, steps, hazard = work.table, len(start.continues), 0.0
    for k in range(steps):
        table[k] = hazard = (hazard if start.continues[k] else 0.0) + work.jumps[k]
        table[steps + k] = hazard - work.spared[k]
    for i in range(count):
        work.expected[i] = work.risk[i] * table[work.cell[i]]
    for i in range(count if len(start.before) else 0):
        work.expected[i] -= work.risk[i] * table[work.before[i]]


@helper
def _move(work: Work, count: int, most: float) -> bool:
    """Multiply the risks by e^t for the step's change t in η, unless `most`, its bound, is vast."""
    squarings, scale = 0, 1.0
    while not most * scale <= _SERIES_RANGE:
        squarings, scale = squarings + 1, scale / 2
        if squarings > _MOST_SQUARINGS:
            return False
    x, step, vector, last = work.x, work.step, work.vector, len(work.x) - 1
    for i in range(count):
        vector[i] = 0.0
    for j in range(0, len(x), 4):
        k, m, n = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a, b, c, d = step[j], step[k] * (k > j), step[m] * (m > k), step[n] * (n > m)
        p, q, r, s = x[j], x[k], x[m], x[n]
        for i in range(count):
            vector[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]
    # The library's exp takes one number at a time. Within its range this series is as exact.
    for i in range(count):
        t = vector[i] * scale
        tail = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * (1 / 40320))))
        vector[i] = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * tail)))
    for _ in range(squarings):
        for i in range(count):
            vector[i] *= vector[i]
    for i in range(count):
        work.risk[i] *= vector[i]
    return True


@helper
def _products(x: Floats, size: int, first: int, vector: Floats, out: Floats) -> None:
    """x[:size, first:] @ vector, four at a time."""
    for j in range(0, size, 4):
        k, m, n = min(j + 1, size - 1), min(j + 2, size - 1), min(j + 3, size - 1)
        p, q, r, s = x[j, first:], x[k, first:], x[m, first:], x[n, first:]
        a = b = c = d = 0.0
        for i in range(len(vector)):
            a += p[i] * vector[i]
            b += q[i] * vector[i]
            c += r[i] * vector[i]
            d += s[i] * vector[i]
        out[j], out[k], out[m], out[n] = a, b, c, d


@helper
def _add_squares(work: Work, x: Floats, multipliers: Floats) -> None:
    """Add Σ v x x′ to the lower triangle of `inverse`."""
    for first in range(0, len(multipliers), _TILE):
        own = multipliers[first : first + _TILE]
        for j in range(len(x)):
            column = x[j, first:]
            for i in range(len(own)):
                work.tile[i] = own[i] * column[i]
            _products(x, j + 1, first, work.tile[: len(own)], work.step)
            for k in range(j + 1):
                work.inverse[j, k] += work.step[k]


@helper
def _invert_information(start: Start, work: Work, count: int) -> bool:
    """False if a direction has so little of the fit's information that it may have vanished.

    J is taken as Σ expected x x′ − Σ_steps D x̄ x̄′, with one x̄ for all the slots of a step.
    """
    matrix, size, steps = work.inverse, len(work.x), len(start.continues)
    for j in range(size):
        column, table = work.x[j], work.table
        for i in range(count):
            work.vector[i] = work.risk[i] * column[i]
        _totals(start, work, work.vector[:count])
        for k in range(steps):
            work.means[j, k] = work.jumps[k] * table[k] - work.spared[k] * table[steps + k]
        for k in range(size):
            matrix[j, k] = 0.0
    for k in range(steps):
        work.table[k] = -1 / work.total[k] if work.total[k] != 0 else 0.0
    _add_squares(work, work.x, work.expected[:count])
    _add_squares(work, work.means, work.table[:steps])
    for j in range(size):
        for k in range(j):
            matrix[k, j] = matrix[j, k]
    for j in range(size):  # Gauss and Jordan's elimination, in place.
        pivot, matrix[j, j] = 1 / matrix[j, j], 1.0
        for k in range(size):
            matrix[j, k] *= pivot
        for i in range(size):
            if i != j:
                factor, matrix[i, j] = matrix[i, j], 0.0
                for k in range(size):
                    matrix[i, k] -= factor * matrix[j, k]
    ratios = 0.0
    for j in range(size):
        for k in range(size):
            ratios += matrix[j, k] * start.information[j, k]
    return abs(ratios) < 1 / _FLAT
