"""Who is at risk when. Every sum over risk sets is a running sum, so nothing is rows × times."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from svygap.arrays import Booleans, Floats, Integers

SAME_TIME = 1e-11
"""Times closer than this, relative to their size, differ by rounding alone."""


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each row is at risk in (entry, exit]. Without delayed entry, `entry` is −∞."""

    entry: Floats
    exit: Floats
    event: Booleans
    stratum: Integers

    def take(self, rows: slice | Integers | Booleans) -> "FollowUp":
        return FollowUp(self.entry[rows], self.exit[rows], self.event[rows], self.stratum[rows])

    def unstratified(self) -> "FollowUp":
        return replace(self, stratum=np.zeros_like(self.stratum))

    def censored(self) -> "FollowUp":
        """The same time at risk without the events, to place the rows on another group's steps."""
        return replace(self, event=np.zeros_like(self.event))

    @property
    def is_delayed(self) -> bool:
        return bool(np.isfinite(self.entry).any())

    @property
    def duration(self) -> Floats:
        return self.exit - np.maximum(self.entry, 0.0)


class Steps:
    """The m distinct pairs of stratum and event time, in that order: where a hazard jumps."""

    def __init__(self, stratum: Integers, time: Floats) -> None:
        self._times, rank = np.unique(time, return_inverse=True)
        self._width = len(self._times) + 1
        keys = np.sort(stratum * self._width + rank)
        self._keys = keys[np.diff(keys, prepend=-1) > 0]
        self.stratum: Integers = self._keys // self._width
        self.time: Floats = self._times[self._keys % self._width]
        # Strata of about one length form a rectangle, in which one call runs along them all.
        _, first, length = np.unique(self.stratum, return_index=True, return_counts=True)
        self._rectangles = []
        kind = np.ceil(np.log2(length))
        for alike in (kind == k for k in np.unique(kind) if len(length) > 1):
            offset = np.arange(length[alike].max())[:, None]
            self._rectangles.append(np.where(offset < length[alike], first[alike] + offset, -1))

    @classmethod
    def of(cls, follow_up: FollowUp) -> "Steps":
        return cls(follow_up.stratum[follow_up.event], follow_up.exit[follow_up.event])

    def __len__(self) -> int:
        return len(self._keys)

    def last(self, stratum: Integers | int, time: Floats) -> Integers:
        """The stratum's last step at or before `time`, or m if there is none."""
        rank = np.searchsorted(self._times, time + SAME_TIME * np.maximum(time, 0), side="right")
        found = np.searchsorted(self._keys, stratum * self._width + rank) - 1
        return np.where(np.append(self.stratum, -1)[found] == stratum, found, len(self))

    def reached(self, times: Floats) -> Floats:
        """The m × k indicators that a step is at or before each time."""
        return (self.time[:, None] <= times * (1 + SAME_TIME)).astype(float)

    def cumulative(self, values: Floats, *, backward: bool = False) -> Floats:
        """Running sums within strata, with a last row of zeros for "no step".

        Each stratum is summed apart, so that none inherits the rounding error of another.
        """
        count, way = len(self), slice(None, None, -1 if backward else 1)
        sums = np.empty((count + 1, *values.shape[1:]), dtype=values.dtype)
        sums[count] = 0
        if not self._rectangles:
            np.cumsum(values[:count][way], axis=0, out=sums[:count][way])
            return sums
        sums[:count] = values[:count]
        for rectangle in self._rectangles:
            sums[rectangle[way]] = np.cumsum(sums[rectangle[way]], axis=0)
            sums[count] = 0
        return sums


class RiskSets:
    """Rows placed on steps. Arrays have the rows or steps first, and a column for each case."""

    def __init__(self, steps: Steps, follow_up: FollowUp) -> None:
        self.steps, self.event, self.stratum = steps, follow_up.event, follow_up.stratum
        last = steps.last(follow_up.stratum, follow_up.exit)
        before = np.full(len(last), len(steps))
        if follow_up.is_delayed:
            before = steps.last(follow_up.stratum, follow_up.entry)
        self.ever_at_risk: Booleans = last != before
        self.last: Integers = np.where(self.ever_at_risk, last, len(steps))
        before = np.where(self.ever_at_risk, before, len(steps))
        self.before = before if (before < len(steps)).any() else None
        # A row's cell says at which step it leaves, and whether by an event.
        self.cell: Integers = self.last + (len(steps) + 1) * self.event
        self._totals = Moments(self)

    def totals(self, values: Floats) -> tuple[Floats, Floats]:
        """At each step, the sums of n × b values over those at risk and over the events."""
        at_risk, events = self._totals(values)
        return at_risk[:, 0], events[:, 0]

    def at_risk(self, values: Floats) -> Floats:
        return self.totals(values)[0]

    def exposure(self, per_step: Floats, at_event: Floats | None = None) -> Floats:
        """For each row, Σ `per_step` while it is at risk, plus `at_event` at its own event.

        This is the transpose of `totals`.
        """
        sums = self.steps.cumulative(per_step)
        table = np.concatenate([sums, sums])
        if at_event is not None:
            table[len(sums) : -1] += at_event
        exposure = table.take(self.cell, axis=0)
        if self.before is not None:
            exposure -= sums.take(self.before, axis=0)
        return exposure


class Moments:
    """The m × p × b sums Σ v x over those at risk and over the events, for n × b values v."""

    def __init__(self, sets: RiskSets, x: Floats | None = None) -> None:
        self._steps, self._size = sets.steps, 1 if x is None else x.shape[1]
        cells = len(sets.steps) + 1
        self._leaving = summing(sets.cell, 2 * cells, x)
        self._entering = None if sets.before is None else summing(sets.before, cells, x)

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        steps, shape = self._steps, (len(self._steps) + 1, self._size, values.shape[1])
        censored, events = (self._leaving @ values).reshape(2, *shape)
        censored += events
        at_risk = steps.cumulative(censored, backward=True)
        if self._entering is not None:
            at_risk -= steps.cumulative((self._entering @ values).reshape(shape), backward=True)
        return at_risk[:-1], events[:-1]


def summing(cell: Integers, cells: int, x: Floats | None = None) -> sparse.csc_array:
    """The sparse matrix that turns n values v into Σ v x for each cell and column of x."""
    # Ones in single precision leave the precision of v as it is.
    x = np.ones((len(cell), 1), dtype=np.float32) if x is None else x
    rows, size = x.shape
    index = np.int32 if max(rows, cells) * size < 2**31 else np.int64
    places = cell.astype(index)[:, None] * size + np.arange(size, dtype=index)
    starts = np.arange(0, (rows + 1) * size, size, dtype=index)
    return sparse.csc_array((x.ravel(), places.ravel(), starts), shape=(cells * size, rows))


def quotient(numerator: Floats, denominator: Floats) -> Floats:
    """The ratio, taken as 0 where there is nobody to divide by."""
    return numerator / np.where(denominator == 0, np.inf, denominator)
