"""Variance from replicate weights: those of a scheme on a design's PSUs, or columns of a file."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from svygap.arrays import Floats, Integers, chunks, grouped
from svygap.design.calibration import Calibration
from svygap.design.replicates import fit
from svygap.design.replicates.names import in_numeric_order, is_pattern, read_names
from svygap.design.replicates.rounding import last_place, without_rounding
from svygap.design.replicates.scale import METHOD_NAMES, read_constants, require_method, wrong_scale
from svygap.design.replicates.schemes import Scheme
from svygap.design.units import Units
from svygap.design.variance import ByDomain, VarianceMethod
from svygap.errors import Note, Notes, SvygapError, counted, listing, quoted, require_choice
from svygap.inference.estimate import Estimate
from svygap.inference.parallel import run_blocks
from svygap.inference.statistic import Statistic, largest_block
from svygap.inference.uncertainty import Replicates
from svygap.registry import limits
from svygap.results import references
from svygap.results.about import Variance

_BLOCK_ENTRIES = 1 << 20
_ENTRIES_AT_ONCE = 1 << 28
"""The replicate weights that all workers together may hold: 2 GB."""

_TINY_RANK = 6
"""Above this a domain keeps the stated degrees of freedom, as in agencies' own tables: its own
would widen an interval by a fifth at most."""

_SAME_FACTOR = 0.01
"""Replicate factors that differ by this share of their size differ by the rounding of a file."""


class Replication(VarianceMethod):
    """The spread of a statistic over sets of replicate weights."""

    @property
    @abstractmethod
    def count(self) -> int: ...

    @property
    @abstractmethod
    def method(self) -> str: ...

    @property
    def center(self) -> str:
        return "estimate"

    @abstractmethod
    def block(self, replicates: range, rows: Integers) -> Floats:
        """The weights of the rows (columns) in each replicate, before any calibration."""

    @abstractmethod
    def scales(self, rows: Integers) -> Floats:
        """The constants c_r of the variance formula."""

    def uncertainty(
        self,
        statistic: Statistic,
        rows: Integers,
        weights: Floats,
        steps: Sequence[Calibration],
        domains: ByDomain | None = None,
    ) -> Replicates:
        limits.UNCERTAINTY.require(
            "The analysis", estimates=len(statistic.value), replicates=self.count
        )
        size = _block_size(statistic, self.count, len(rows))
        blocks = [range(self.count)[i : i + size] for i in range(0, self.count, size)]
        work = _ReplicateValues(statistic, self, steps, rows, weights)
        most_workers = max(2, _ENTRIES_AT_ONCE // (size * len(rows)))
        samples = np.vstack(run_blocks(work, blocks, "replicates", most_workers))
        return Replicates(samples, self.scales(rows), self.center, self.method == "bootstrap")

    def caution_quantiles(self, rows: Integers, notes: Notes) -> None:
        if self.method == "jackknife":
            remedy = (
                "Use Taylor linearisation, BRR, Fay's method or the bootstrap."
                if self.units
                else "If the file has strata and PSUs, build a SurveyDesign on those; otherwise "
                "analyse the proportion above a threshold."
            )
            notes.warn(
                "jackknife_quantiles",
                "The jackknife gives unreliable standard errors for quantiles, which do not move "
                f"smoothly with the weights. {remedy}",
            )


@dataclass(frozen=True, eq=False)
class _ReplicateValues:
    """All that a worker needs to turn a range of replicates into values of the statistic."""

    statistic: Statistic
    source: Replication
    calibrations: Sequence[Calibration]
    rows: Integers
    full_weights: Floats

    def __call__(self, replicates: range) -> Floats:
        if not self.calibrations:
            return self.statistic.replicate(self.source.block(replicates, self.rows))
        block = np.array([self._calibrated(replicate) for replicate in replicates])
        failed = np.isnan(block).any(axis=1)
        block[failed] = self.full_weights[self.rows]
        return np.where(failed[:, None], np.nan, self.statistic.replicate(block))

    def _calibrated(self, replicate: int) -> Floats:
        everyone = np.arange(len(self.full_weights))
        weights: Floats = self.source.block(range(replicate, replicate + 1), everyone)[0]
        for step in self.calibrations:
            weights[step.rows] *= step.factors(weights[step.rows])
        return weights[self.rows]


def _block_size(statistic: Statistic, replicates: int, rows: int) -> int:
    """Enough replicates to share the cost of reading the data, and few enough to bound memory.

    It does not depend on the number of workers, so neither does any rounding error.
    """
    wanted = min(_BLOCK_ENTRIES // rows, -(-replicates // 64) * 8)
    # Powers of two divide the runs in which a bootstrap is drawn.
    return min(largest_block(statistic), 1 << max(wanted, 8).bit_length() - 1)


@dataclass(frozen=True, eq=False)
class Generated(Replication):
    """Replicates that exist only as a rule, and are expanded to rows when they are needed."""

    scheme: Scheme
    weights: Floats
    """The sampling weights, before any calibration."""

    @property
    def count(self) -> int:
        return self.scheme.count

    @property
    def method(self) -> str:
        return self.scheme.method

    @property
    def summary(self) -> Variance:
        scheme, source = self.scheme, references.RUST_RAO_1996
        return Variance(scheme.description, scheme.method, scheme.settings, scheme.seed, source)

    @property
    def units(self) -> Units:
        return self.scheme.units

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.scheme.notes

    def on(self, units: Units) -> Self:
        return replace(self, scheme=self.scheme.on(units))

    def block(self, replicates: range, rows: Integers) -> Floats:
        psu = self.scheme.units.psu[rows]
        # With many PSUs the factors are as large as the block, so they are made one at a time.
        step = len(replicates) if len(self.scheme.units.stratum) <= 4096 else 1
        block = np.empty((len(replicates), len(rows)))
        for start in range(0, len(replicates), step):
            factors = self.scheme.factors(replicates[start : start + step])
            factors.take(psu, axis=1, out=block[start : start + step], mode="clip")
        block *= self.weights[rows]
        return block

    def scales(self, rows: Integers) -> Floats:
        units = self.scheme.units
        return self.scheme.scales() * units.inflation(units.strata_holding(rows))


@dataclass(frozen=True, eq=False)
class Supplied(Replication):
    """Replicate weights that came with the data, each a view of the user's own column."""

    names: list[Any]
    weights: list[np.ndarray]
    main: Floats
    """The main weights, before any calibration."""
    unit: float
    """The last decimal place of the main weight or of the replicates, whichever is coarser."""
    stated_method: str
    stated_center: str
    title: str
    constants: Floats
    stated_df: float
    doubt: str | None
    """A caution, if the columns do not fit the main weight or the method."""

    @property
    def count(self) -> int:
        return len(self.weights)

    @property
    def method(self) -> str:
        return self.stated_method

    @property
    def center(self) -> str:
        return self.stated_center

    @property
    def summary(self) -> Variance:
        settings = {
            "replicates": tuple(self.names),
            "scales": tuple(self.constants.tolist()),
            "center": self.center,
            "df": self.stated_df,
        }
        return Variance(self.title, self.method, settings, None, references.RUST_RAO_1996)

    @property
    def units(self) -> None:
        return None

    def on(self, units: Units) -> Self:
        return self

    def marks(self, rows: Integers, tokens: Integers) -> Floats:
        return self.block(range(min(self.count, 16)), rows)

    def without_rounding(
        self, estimate: Estimate, weights: Floats, values_at: Callable[[Floats], Floats]
    ) -> Estimate:
        return without_rounding(estimate, weights, self.unit, values_at)

    def caution_quantiles(self, rows: Integers, notes: Notes) -> None:
        super().caution_quantiles(rows, notes)
        if negative := sum(int((weights[rows] < 0).sum()) for weights in self.weights):
            notes.add(
                "negative_weights",
                "A quantile is not defined for negative weights, so zero takes the place of "
                f"{counted(negative, 'negative replicate weight')}.",
            )

    def block(self, replicates: range, rows: Integers) -> Floats:
        block = np.empty((len(replicates), len(rows)))
        for run in chunks(len(rows), 1 << 15):
            for target, replicate in zip(block, replicates, strict=True):
                target[run] = self.weights[replicate][rows[run]]
        return block

    def scales(self, rows: Integers) -> Floats:
        return self.constants

    def df(self, rows: Integers) -> float:
        """As stated, unless the rows are in so few PSUs that the replicates measure less."""
        # A whole sample has a rank of half its replicates or more, as a jackknife of pairs does.
        tiny = min(_TINY_RANK, (self.count - 1) // 2)
        # A few rows nearly always settle it.
        for step in sorted({max(1, len(rows) // 16), max(1, len(rows) // 128), 1}, reverse=True):
            if not len(rows) or (rank := self._rank(rows[::step])) > tiny:
                return self.stated_df
        return min(self.stated_df, rank)

    def df_by_domain(self, rows: Integers, domain: Integers) -> Floats:
        return np.array([self.df(rows[own]) for own in grouped(domain)], dtype=float)

    def _rank(self, rows: Integers) -> int:
        """In how many independent ways the replicates move these rows against each other."""
        moves = self.block(range(self.count), rows) / self.main[rows] - 1
        sizes = np.linalg.svd(moves - moves.mean(axis=1, keepdims=True), compute_uv=False)
        return int((sizes > _SAME_FACTOR * np.linalg.norm(moves)).sum())


def read_supplied(
    data: pd.DataFrame,
    main: tuple[Any, Floats],
    replicates: Any,
    method: Any,
    *,
    fay: float | None,
    scale: Any,
    center: str,
    df: float | None,
) -> Supplied:
    """Check the columns and options of a `ReplicateDesign`. `main` is its weight, named."""
    names = read_names(data, replicates, main[0])
    require_method(method, len(names))
    require_choice("center", center, ("estimate", "mean"))
    profile = fit.read_profile(data, *main, names)
    fit.require_weights(profile)
    constants = read_constants(method, len(names), fay, scale, center)
    if df is not None and not (isinstance(df, int | float | np.integer) and df > 0):
        raise SvygapError(f"df must be a positive number; got {quoted(df)}.")
    # Bootstrap replicates are independent draws, so a good many of them can stand for all.
    may_be_part = method == "bootstrap" and len(names) >= 50 and not is_pattern(replicates)
    # One fault shows in the later checks too, whose remedies would then be the wrong ones.
    doubt = (
        (None if may_be_part else fit.left_out(profile, data, main[1]))
        or fit.misfit(profile)
        or (None if scale is not None else fit.copy_of_main(profile))
        or (_out_of_order(names, constants) if is_pattern(replicates) else None)
        or wrong_scale(profile.factors, constants, method)
    )
    name = METHOD_NAMES[method] + (f" (ρ = {fay:g})" if fay else "")
    description = f"{name}, {counted(len(names), 'supplied replicate')}"
    if center == "mean":
        description += " centred on their mean"
    weights = [fit.stored_column(data, name) for name in names]
    unit = max(last_place(profile.main), last_place(profile.values[:100]))
    stated_df = df or len(names) - 1
    return Supplied(
        names, weights, main[1], unit, method, center, description, constants, stated_df, doubt
    )


def _out_of_order(names: list[Any], constants: Floats) -> str | None:
    by_name = dict(zip(names, constants, strict=True))
    if [by_name[name] for name in in_numeric_order(names)] == list(constants):
        return None
    return (
        f"The scales go to the replicates in the order of the data's columns, "
        f"{listing(names, 4)}, which is not that of their numbers. Give replicates as a list in "
        "the order of the scales."
    )
