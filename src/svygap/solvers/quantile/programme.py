"""The linear programme of a quantile regression, put in the form that the simplex takes."""

from dataclasses import dataclass

import numpy as np

from svygap.arrays import Booleans, Floats, Integers, chunks
from svygap.solvers.quantile.distribution import SLACK

ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Programme:
    """All that does not depend on the weights, for orthonormal x and an outcome y near zero."""

    x: Floats
    y: Floats
    scale: float
    """The typical size of y."""
    noise: Floats
    lengths: Floats
    """At least the length of each row of x."""
    shading: Floats
    """Where several planes are optimal, each row's level is lowered by its own tiny amount.

    That picks one whatever the order of rows, and the lowest if there is a lowest.
    """

    @classmethod
    def of(cls, x: Floats, y: Floats, shares: Floats) -> "Programme":
        distances, size = np.abs(y), x.shape[1]
        scale = float(np.median(distances[distances > 0])) if distances.any() else 1.0
        noise = (distances + scale) * np.random.default_rng(0).uniform(-1, 1, len(y))
        lengths = np.sqrt(np.maximum(np.einsum("ij,ij->i", x, x), size))
        shading = SLACK * (1.5 + 0.5 * np.sin(_marks(x, y, shares)))
        return cls(x, y, scale, noise, lengths, shading)

    def rounding(self, rows: Integers | slice) -> Floats:
        """How far arithmetic may miss the residual of each of these rows."""
        return ROUNDING * (np.abs(self.y[rows]) + self.scale)

    def targets(self, shares: Floats, levels: Floats) -> Floats:
        """Levels × p: τ Σ w x, less the shading."""
        # NumPy sums contiguous entries in pairs. A product with BLAS would round by more than the
        # simplex tolerates, if many rows are alike.
        parts = [
            np.multiply(self.x[rows].T, shares[rows], order="C").sum(axis=1)
            for rows in chunks(len(shares))
        ]
        total = np.column_stack(parts).sum(axis=1)
        return np.asarray(np.outer(levels, total) - np.dot(shares * self.shading, self.x))

    def walk(
        self, shares: Floats, levels: Floats, start: Floats, shake: float
    ) -> tuple[Floats, Booleans]:
        """The fit at each level, found from the one before, and whether it is optimal."""
        kept = np.flatnonzero(shares)
        size, count = len(start), len(start) + len(kept)
        # A band holds the rows that the plane passes between two levels, and room for it to tilt.
        passed = count * np.diff(levels, prepend=levels[0])
        room = 4 * np.sqrt(size * passed) + 2 * size
        room[0] = 3 * np.sqrt(size * count)
        band_sizes = np.column_stack([1.5 * passed + room, room])
        return self.walk_in(kept, shares, self.targets(shares, levels), start, band_sizes, shake)

    def walk_in(
        self,
        rows: Integers,
        shares: Floats,
        targets: Floats,
        start: Floats,
        band_sizes: Floats,
        shake: float,
        most_passes: int = 60,
    ) -> tuple[Floats, Booleans]:
        """`simplex.walk` in some of the rows."""
        from svygap.solvers.quantile import simplex  # numba takes a while to import.

        size, count = len(start), len(start) + len(rows)

        # The first basis is p rows without weight that pin each coefficient to its start.
        def with_pins(pins: Floats | float, values: Floats) -> Floats:
            both = np.empty(count)
            both[:size], both[size:] = pins, values
            return both

        x, y = np.empty((size, count)), with_pins(start, self.y[rows])
        x[:, :size] = np.eye(size)
        for run in chunks(len(rows), 2048):
            x[:, size:][:, run] = self.x.take(rows[run], axis=0).T
        coefficients = np.tile(start, (len(targets), 1))
        solved = np.zeros(len(targets), dtype=bool)
        simplex.walk(
            simplex.Rows.of(x, with_pins(0.0, shares[rows])),
            simplex.Rows.of(np.empty_like(x), np.empty(count)),
            simplex.Work.of(size, count),
            y,
            y + with_pins(0.0, shake * self.noise[rows]),
            with_pins(np.inf, self.rounding(rows)),
            with_pins(1.0, self.lengths[rows]),
            targets,
            band_sizes,
            most_passes,
            coefficients,
            solved,
        )
        return coefficients, solved


def _marks(x: Floats, y: Floats, shares: Floats) -> Floats:
    """Numbers that tell unlike rows of x apart, whichever sign each column happens to have.

    |x| serves, except in a symmetric column such as that of a balanced factor. That is turned so
    as to rise with y.
    """
    runs, factors = list(chunks(len(x))), np.sqrt(2 + np.arange(x.shape[1]))
    skews = sum(np.dot(shares[rows], np.square(x[rows]) * x[rows]) for rows in runs)
    signed = factors * np.sign(np.dot(shares * y, x)) * (np.abs(skews) < 1e-10)
    unsigned = np.hstack([np.abs(x[rows]) @ (factors * (signed == 0)) for rows in runs])
    return np.asarray(unsigned + x @ signed)
