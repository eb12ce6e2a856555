"""The two sources of replicate weights: a scheme on a design's PSUs, or columns of a file."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers
from svygap.design.schemes import Scheme, require_fay
from svygap.errors import SvygapError, counted, listing, quoted, require_choice

_METHOD_NAMES = {
    "brr": "balanced repeated replication",
    "fay": "Fay's BRR",
    "sdr": "successive differences",
    "bootstrap": "bootstrap",
    "jackknife": "jackknife",
    "other": "replication",
}


@dataclass(frozen=True, eq=False)
class Generated:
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
    def description(self) -> str:
        return self.scheme.description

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

    def df(self, rows: Integers) -> float:
        return self.scheme.units.df(rows)


@dataclass(frozen=True, eq=False)
class Supplied:
    """Replicate weights that came with the data, each a view of the user's own column."""

    names: list[Any]
    weights: list[np.ndarray]
    method: str
    description: str
    constants: Floats
    stated_df: float

    @property
    def count(self) -> int:
        return len(self.weights)

    def block(self, replicates: range, rows: Integers) -> Floats:
        block = np.empty((len(replicates), len(rows)))
        for target, replicate in zip(block, replicates, strict=True):
            target[:] = self.weights[replicate][rows]
        return block

    def scales(self, rows: Integers) -> Floats:
        return self.constants

    def df(self, rows: Integers) -> float:
        return self.stated_df

    def doubt(self, main: Floats, fay: float) -> str | None:
        """A caution if half-samples do not keep the share `fay` of a dropped PSU's weight."""
        rows = np.flatnonzero(main > 0)[:: max(1, len(main) // 1000)]
        factors = self.block(range(self.count), rows) / main[rows]
        # Half of all factors are Fay's coefficient, give or take the replicates' own adjustments.
        low, kept, high = np.quantile(factors, [0.1, 0.25, 0.4])
        if abs(kept - fay) < 0.1 or kept > 0.95 or high - low > 0.2:
            return None
        return (
            f"The replicates keep about {kept:.2g} of the weight of a dropped half-sample, but "
            f"the method stated has them keep {fay:g}, so standard errors may be wrong by a factor "
            f"of {(1 - kept) / (1 - fay):.2g}. Check Fay's coefficient in the survey's "
            "documentation, and give it as method='fay', fay=."
        )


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
    if method is None:
        raise SvygapError(
            f"Say how the replicates were made, with method= one of {listing(_METHOD_NAMES)}. The "
            "survey's documentation states it; a wrong guess gives wrong standard errors."
        )
    require_choice("method", method, _METHOD_NAMES)
    require_choice("center", center, ("estimate", "mean"))
    names = _replicate_names(data, replicates, main[0])
    weights = [_read_column(data, name, main[1]) for name in names]
    constants = _constants(method, len(names), fay, scale, center)
    if df is not None and not (isinstance(df, int | float | np.integer) and df > 0):
        raise SvygapError(f"df must be a positive number; got {quoted(df)}.")
    name = _METHOD_NAMES[method] + (f" (ρ = {fay:g})" if fay else "")
    description = f"{name}, {counted(len(names), 'supplied replicate')}"
    if center == "mean":
        description += " centred on their mean"
    return Supplied(names, weights, method, description, constants, df or len(names) - 1)


def _replicate_names(data: pd.DataFrame, replicates: Any, main: Any) -> list[Any]:
    if isinstance(replicates, str | re.Pattern):
        try:
            names = [name for name in data.columns if re.fullmatch(replicates, str(name))]
        except re.error as error:
            raise SvygapError(f"{replicates!r} is not a regular expression: {error}.") from None
    elif np.iterable(replicates):
        names = list(replicates)
    else:
        raise SvygapError("Give replicates as a list of columns or as a regular expression.")
    if len(set(names)) < max(len(names), 2):
        raise SvygapError(
            f"replicates={replicates!r} gives {listing(names) or 'no column'}, but at least two "
            r"different columns are needed. A pattern must match whole names, as r'wt\d+' does."
        )
    if main in names:
        raise SvygapError(
            f"The replicates include the main weight {quoted(main)}. Narrow the pattern, for "
            rf"example to r'{main}\d+'."
        )
    return names


def _read_column(data: pd.DataFrame, name: Any, main: Floats) -> np.ndarray:
    what = f"The replicate weight {quoted(name)}"
    source = columns.column(data, name, "replicate weight")
    values = columns.numbers(source, what)
    if bad := int((~np.isfinite(values) & (main > 0)).sum()):
        raise SvygapError(
            f"{what} is missing or infinite in {counted(bad, 'row')} with a positive weight. "
            "A row that a replicate leaves out needs the value 0."
        )
    if stray := int((np.abs(values[main == 0]) > 1e-70).sum()):
        raise SvygapError(
            f"{what} is not zero in {counted(stray, 'row')} whose main weight is zero. Check that "
            "the replicates belong to this weight; if so, set them to 0 in those rows."
        )
    share = values[main > 0].sum() / main.sum()
    is_flag = np.isin(values, (0, 1)).all() and not np.isin(main, (0, 1)).all()
    if is_flag or not 0.1 < share < 10:
        raise SvygapError(
            f"{what} looks like a flag or a multiplier: its sum is {share:.2g} times that of the "
            "main weight. Narrow the pattern so that it matches weights alone, and multiply "
            "replicate factors by the main weight first."
        )
    return (
        source.to_numpy()
        if isinstance(source.dtype, np.dtype) and source.dtype != object
        else values
    )


def _constants(method: str, count: int, fay: float | None, scale: Any, center: str) -> Floats:
    if (fay is None) == (method == "fay"):
        raise SvygapError(
            "method='fay' and fay= go together: give both, with the coefficient from the survey's "
            "documentation, or neither."
        )
    if method in ("jackknife", "other"):
        return _stated_scale(method, count, scale)
    if scale is not None:
        raise SvygapError(f"method={method!r} has its own scale; to set one use method='other'.")
    if fay is not None:
        require_fay(fay)
    constant = {
        "brr": 1 / count,
        "fay": 1 / (count * (1 - (fay or 0)) ** 2),
        "sdr": 4 / count,
        "bootstrap": 1 / (count - (center == "mean")),
    }
    return np.full(count, constant[method])


def _stated_scale(method: str, count: int, scale: Any) -> Floats:
    try:
        constants = np.broadcast_to(np.asarray(scale, dtype=float), count).copy()
    except (TypeError, ValueError):
        constants = np.full(count, np.nan)
    if not ((constants >= 0).all() and 0 < constants.sum() < np.inf):
        raise SvygapError(
            f"method={method!r} needs scale=, the multiplier of each squared deviation: one "
            f"positive number, or one for each of the {count} replicates. For a jackknife it is "
            "(n − 1)/n, where n counts the PSUs in the stratum of the dropped one."
        )
    return constants
