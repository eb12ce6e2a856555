"""Whether supplied replicate weights belong to the main weight, and if not, what went wrong.

Under every method a row's replicate weights average about its main weight. The way in which they
miss it tells the cause, and so the remedy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Floats
from svygap.design.replicates.names import in_numeric_order, matching, series_of, spelled
from svygap.errors import SvygapError, counted, listing, quoted

ENOUGH = 12
"""With fewer replicates than this, only a gross misfit can be told from chance."""
_MOST_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Profile:
    """What the checks need to know of the replicate weights of rows with a positive weight."""

    known: pd.Index
    """All columns of the data."""
    weight: str
    names: list[str]
    main: Floats
    """The main weights of evenly spaced rows."""
    values: Floats
    """Their replicate weights, a column for each replicate."""
    shares: Floats
    """Each replicate's sum over all rows, as a multiple of the main weight's."""
    heavy_shares: Floats
    """The same over the heaviest hundredth of the rows, on which trimming falls."""
    bare: int
    """The number of rows that are zero in every replicate."""

    @cached_property
    def factors(self) -> Floats:
        return self.values / self.main[:, None]

    def only(self, names: list[str]) -> "Profile":
        kept = [self.names.index(name) for name in names]
        return replace(self._with(lambda columns: columns[..., kept]), names=names)

    def divided(self, multiple: float) -> "Profile":
        return self._with(lambda columns: columns / multiple)

    def _with(self, change: Callable[[Floats], Floats]) -> "Profile":
        values, shares, heavy = map(change, (self.values, self.shares, self.heavy_shares))
        return replace(self, values=values, shares=shares, heavy_shares=heavy)

    def rewriting(self, expression: str) -> str:
        """A line of code that replaces the replicate columns, `data[reps]`."""
        reps = spelled(self.names, self.known)
        if reps.startswith("r'"):
            reps = f"data.filter(regex=r'^(?:{reps[2:-1]})$').columns"
        return f"\n    reps = {reps}; data[reps] = {expression}"


def read_profile(data: pd.DataFrame, weight: str, main: Floats, names: list[str]) -> Profile:
    """Go through the columns once, and refuse values that cannot be weights."""
    positive = main > 0
    rows, everyone = _spaced(positive), positive.all()
    heavy = np.flatnonzero(main >= np.quantile(main[positive], 0.99))
    values, (shares, heavy_shares) = np.empty((len(rows), len(names))), np.empty((2, len(names)))
    used, gappy = np.zeros((2, len(main)), dtype=bool)
    for index, name in enumerate(names):
        column = stored_column(data, name)
        with np.errstate(all="ignore"):
            total = column.sum(dtype=float)
        if not np.isfinite(total):
            gappy |= ~np.isfinite(column)
            column = np.where(np.isfinite(column), column, 0.0)
        if not (everyone and np.isfinite(total)):
            total = column.sum(dtype=float, where=positive)
        if not used.all():
            used |= column != 0
        values[:, index] = column[rows]
        shares[index], heavy_shares[index] = total, column[heavy].sum(dtype=float)
    shares, heavy_shares = shares / main.sum(), heavy_shares / main[heavy].sum()
    bare = int((positive & ~used).sum())
    profile = Profile(data.columns, weight, names, main[rows], values, shares, heavy_shares, bare)
    if (gappy & positive).any():
        raise SvygapError(_gaps(profile, data, gappy & positive))
    if stray := int((used & ~positive).sum()):
        raise SvygapError(
            _not_weights(profile)
            or _other_series(profile)
            or f"The replicate weights are not zero in {counted(stray, 'row')} whose main weight "
            "is zero. Give as weights= the column that they were made for. If you set "
            f"{quoted(weight)} to zero to leave rows out, use subset() instead."
        )
    return profile


def read_column(data: pd.DataFrame, name: str) -> Floats:
    source = columns.column(data, name, "replicate weight")
    return columns.numbers(source, f"The replicate weight {quoted(name)}")


def stored_column(data: pd.DataFrame, name: str) -> np.ndarray:
    """The column's own array if it holds plain numbers, so that no copy is made."""
    source = columns.column(data, name, "replicate weight")
    is_plain = isinstance(source.dtype, np.dtype) and source.dtype.kind in "biuf"
    return source.to_numpy() if is_plain else read_column(data, name)


def require_weights(profile: Profile) -> None:
    """Refuse columns that are flags, or nowhere near the size of the main weight."""
    flags = np.isin(profile.values, (0, 1)).all(axis=0) & ~np.isin(profile.main, (0, 1)).all()
    odd = flags | ~((profile.shares > 0.1) & (profile.shares < 10))
    if not odd.any():
        return
    if unweighted := _not_weights(profile):
        raise SvygapError(unweighted)
    rest = [name for name, is_odd in zip(profile.names, odd, strict=True) if not is_odd]
    if len(rest) < 2 or _in_blocks(profile.values == 0).mean() > 0.5:
        raise SvygapError(_other_series(profile) or _cause(profile))
    name, share = profile.names[odd.argmax()], profile.shares[odd.argmax()]
    if any(matching(pattern, [name]) for pattern in series_of(rest)) and not share > 10:
        raise SvygapError(
            f"The replicate weight {quoted(name)} sums to only {share:.2g} times the main weight. "
            "If you filtered the rows, build the design on all of them and then use subset(). "
            "Otherwise restore the column from the survey's file."
        )
    raise SvygapError(
        f"The replicate weight {quoted(name)} looks like a flag or another variable: its sum is "
        f"{share:.2g} times that of the main weight. Take weights alone, with "
        f"replicates={spelled(rest, profile.known)}."
    )


def misfit(profile: Profile) -> str | None:
    """A caution if the replicates do not vary about the main weight."""
    if len(profile.names) <= 2:
        return None
    if profile.bare and len(profile.names) >= ENOUGH:
        return _without_replicates(profile.bare, "zero")
    return _other_series(profile) or (_cause(profile) if _miss(profile) else None)


def left_out(profile: Profile, data: pd.DataFrame, main: Floats) -> str | None:
    """A caution if the data hold further replicates of the same series."""
    named, positive = {profile.weight, *profile.names}, main > 0
    varying: list[str] = []
    constant: list[str] = []
    for pattern, names in series_of(profile.names).items():
        for name in matching(pattern, data.columns) if len(names) > 1 else ():
            if name in named or columns.kind(columns.column(data, name)) != "number":
                continue
            factors = read_column(data, name)[positive] / main[positive]
            # Number 0 is by custom the full-sample weight, from which the main one may be made.
            is_zeroth = matching(pattern.replace(r"\d+", "0+"), [name])
            if not is_zeroth and 0.1 < factors.mean() < 10:
                (constant if _equal(factors, factors[:1]).all() else varying).append(name)
    if not varying:
        return None
    # A few replicates of a set may move no weight. Many that do not are another year's.
    others = in_numeric_order(varying + (constant if len(constant) < len(varying) else []))
    return (
        f"The replicates leave out {listing(others, most=3)} of the same series, and part of a "
        "series gives wrong standard errors. Take them all, with "
        f"replicates={spelled([*profile.names, *others], data.columns)}, or drop from the data "
        "those that do not belong."
    )


def copy_of_main(profile: Profile) -> str | None:
    """A caution if the first column is the main weight under another name, as PWWGT0 is."""
    # Balanced sets come in fours, and one of a complete set may leave every weight as it is.
    if len(profile.names) % 4 != 1 or not _equal(profile.values[:, 0], profile.main).all():
        return None
    return (
        f"{quoted(profile.names[0])} is a copy of the main weight and not a replicate. Leave it "
        f"out, with replicates={spelled(profile.names[1:], profile.known)}."
    )


def outside_own_block(absent: Booleans) -> Floats:
    """For each row, how many replicates come before its first present one or after its last."""
    count: Floats = absent.argmin(axis=1) + absent[:, ::-1].argmin(axis=1) + 0.0
    return count


def _in_blocks(absent: Booleans) -> Booleans:
    """Rows that have one stretch of the replicates only, as when years are set side by side."""
    return outside_own_block(absent) >= max(8, absent.shape[1] / 5)


def _spaced(among: Booleans) -> np.ndarray:
    rows = np.flatnonzero(among)
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).astype(np.intp)]


def _equal(values: Floats, main: Floats) -> Booleans:
    return np.isclose(values, main, rtol=1e-4, atol=0)


def _off_center(factors: Floats) -> Booleans:
    """Rows whose factors average further from 1 than their own scatter explains."""
    chance = 3.5 * factors.std(axis=1, ddof=1) / np.sqrt(factors.shape[1])
    center, midrange = factors.mean(axis=1), (factors.min(axis=1) + factors.max(axis=1)) / 2
    miss = np.abs(center - 1)
    # Balanced factors lie evenly about their centre, so chance does not explain even a small miss.
    is_even = np.abs(midrange - center) < miss / 4
    off: Booleans = (miss > chance + 0.01) | (is_even & (miss > 0.2))
    return off


def _miss(profile: Profile) -> str | None:
    """Where the replicates miss the main weight, if by enough to matter to a standard error.

    The miss in a total is in every replicate, so it adds its square to their variance.
    """
    count, shares, heavy = len(profile.names), profile.shares, profile.heavy_shares
    chance = max(1, 5 / np.sqrt(count))
    least = 0.002 if count >= ENOUGH else 0.2
    if abs(heavy.mean() - 1) > max(chance * heavy.std(ddof=1), 10 * least):
        return f"in the heaviest rows they average {heavy.mean():.3g} times the weight"
    centers, off = profile.factors.mean(axis=1), _off_center(profile.factors)
    # An agency's calibration of each replicate puts a tenth of a region's rows a little off.
    far_off = off & (np.abs(centers - 1) > 0.3)
    if off.mean() >= (0.25 if count >= ENOUGH else 0.5) or (
        count >= ENOUGH and (far_off.mean() >= 0.1 or _outweighs_scatter(profile, off))
    ):
        worst = centers[off][np.abs(centers[off] - 1).argmax()]
        return (
            f"in {off.mean():.1%} of the rows they are off, at worst {worst:.3g} times the weight"
        )
    if abs(shares.mean() - 1) > max(chance * shares.std(ddof=1), least):
        return f"they sum to {shares.mean():.4g} times the weight"
    return None


def _outweighs_scatter(profile: Profile, off: Booleans) -> bool:
    """Whether the rows that are too high, or too low, move a total more than all rows' scatter."""
    scatter = profile.values.std(axis=1)
    # A balanced set may keep one stratum in the same half throughout, which does no harm.
    misses = (profile.values.mean(axis=1) - profile.main)[off & (scatter > 1e-9 * profile.main)]
    return bool(max(misses.clip(min=0).sum(), -misses.clip(max=0).sum()) > np.linalg.norm(scatter))


def _other_series(profile: Profile) -> str | None:
    """A caution if one series is a complete set for the main weight, and another is not."""
    parts = [profile.only(names) for names in series_of(profile.names).values() if len(names) > 2]
    fitting = [part for part in parts if not _miss(part)]
    if len(fitting) in (0, len(parts)):
        return None
    best = min(fitting, key=lambda part: np.abs(part.factors.mean(axis=1) - 1).mean())
    if _equal(best.values, best.main[:, None]).all(axis=1).mean() > 0.1:
        return None
    return (
        f"The replicates mix {len(parts)} series ({listing(part.names[0] for part in parts)}), "
        f"and not all belong to the main weight {quoted(profile.weight)}. Give "
        f"replicates={spelled(best.names, profile.known)}."
    )


def _not_weights(profile: Profile) -> str | None:
    """How to make weights of the columns, if they are flags or multipliers."""
    values, factors, weight = profile.values, profile.factors, quoted(profile.weight)
    times_main = f".mul(data[{weight}], axis=0)"
    codes = np.unique(values)
    if len(codes) == 2 and abs(codes.mean() - 1) > 0.01 and 0.4 < (values > codes[0]).mean() < 0.6:
        return (
            "The replicate columns look like flags for half-samples, not weights. A row in the "
            "half-sample needs twice its main weight. Make the weights, and give method='brr':"
            + profile.rewriting(f"2.0 * data[reps].eq({quoted(codes[1])}){times_main}")
        )
    kept_as_is = ((factors == 0) | _equal(values, profile.main[:, None])).all()
    if list(codes) == [0, 1] or (kept_as_is and 0.75 < factors.mean() < 1 and not profile.bare):
        return (
            "The replicate columns only flag the rows that are dropped or kept, and do not scale "
            "up the rest as a jackknife must. Make the replicates from the strata and PSUs, with "
            "SurveyDesign(...).jackknife()."
        )
    means = values.mean(axis=1)
    near_one = abs(means.mean() - 1) < 0.2 and _off_center(values).mean() < 0.1
    if near_one and means.std() * factors.mean() < factors.mean(axis=1).std():
        return (
            "The replicate columns look like multipliers, not weights: they average 1 in each "
            "row. Multiply them by the main weight:" + profile.rewriting(f"data[reps]{times_main}")
        )
    return None


def _cause(profile: Profile) -> str:
    """Why replicates that do not fit do not, and what mends them."""
    if unweighted := _not_weights(profile):
        return unweighted
    if profile.bare > 0 and (profile.values == 0).all(axis=1).mean() > 0.05:
        return _without_replicates(profile.bare, "zero")
    factors, weight = profile.factors, quoted(profile.weight)
    # Some rows of a balanced set are in blocks too, but not a third of them.
    if _in_blocks(factors == 0).mean() > 0.3:
        return (
            "Many rows are zero in a whole stretch of the replicates, as when each pooled year "
            "has columns of its own. That makes standard errors far too large. Give each row its "
            f"main weight {weight} in the other years' replicates, and keep the zeros in its own."
        )
    multiple = _multiple(profile)
    if multiple > 0 and not _miss(profile.divided(multiple)):
        change = f"/ {multiple:.7g}" if multiple > 1 else f"* {1 / multiple:.7g}"
        return (
            f"The replicates average {multiple:.4g} times the main weight {weight}, so standard "
            "errors of totals would be wrong. Whatever rescaled one, such as dividing by the "
            "number of pooled years, must be done to both. To bring the replicates into line:"
            + profile.rewriting(f"data[reps] {change}")
        )
    where = _miss(profile) or "some are far from its size"
    return (
        f"The replicates do not belong to the main weight {weight}: {where}, so standard "
        "errors would be wrong. Give the weight and the replicates that were made for each other. "
        "If you trimmed or adjusted the main weight, multiply each row's replicates by the same "
        "factor, or calibrate with the design's poststratify() or rake()."
    )


def _multiple(profile: Profile) -> float:
    """How many times the main weight the replicates are: a plain number, if chance allows."""
    shares, factors = profile.shares, profile.factors
    mean = float(shares.mean())
    if mean <= 0:
        return 0.0
    chance = 3 * min(shares.std() / np.sqrt(len(shares)), factors.mean(axis=1).std()) + 1e-6 * mean
    plain = round(mean) if mean > 1 else 1 / round(1 / mean)
    # A stratified jackknife leaves most weights as they are, which shows the multiple exactly.
    usual = float(np.median(factors))
    exact = [usual] if np.isclose(factors, usual).mean() > 0.5 else []
    return next(value for value in (*exact, plain, mean) if abs(value - mean) <= chance)


def _without_replicates(count: int, state: str) -> str:
    return (
        f"Every replicate weight is {state} in {counted(count, 'row')} with a positive main "
        "weight, so no standard error that involves them is right. If the replicates were made for "
        "a subsample, give its weight as weights=. If a year has none, merge them in, or drop "
        "those rows from the data."
    )


def _gaps(profile: Profile, data: pd.DataFrame, gappy: Booleans) -> str:
    """What missing replicate weights stand for: no replicates, another year's, or a dropped row."""
    rows = _spaced(gappy)
    values = np.column_stack([read_column(data, name)[rows] for name in profile.names])
    missing = ~np.isfinite(values)
    if missing.all(axis=1).any():
        return _without_replicates(profile.bare, "missing")
    what = (
        f"The replicate weight {quoted(profile.names[missing.any(axis=0).argmax()])} is missing or "
        f"infinite in {counted(gappy.sum(), 'row')} with a positive weight"
    )
    if missing.any(axis=0).sum() > 1:
        what = f"Replicate weights are missing in {counted(gappy.sum(), 'row')}"
    if _in_blocks(missing).mean() > 0.5:
        filled = f"data[reps].apply(lambda r: r.fillna(data[{quoted(profile.weight)}]))"
        return (
            f"{what}, in whole stretches, as when each pooled year has columns of its own. In the "
            "other years' replicates a row needs its main weight, not 0:"
            + profile.rewriting(filled)
        )
    # A blank can stand for a dropped row only if no zero does, and every replicate drops some.
    if missing.any(axis=0).mean() > 0.5 and not (values == 0).any() and not np.isinf(values).any():
        return (
            f"{what}, apparently where a replicate drops them. A dropped row needs the value 0:"
            + profile.rewriting("data[reps].fillna(0)")
        )
    return f"{what}. Restore those values from the survey's file."
