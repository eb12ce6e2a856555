"""The constants c_r of supplied replicates, and whether the weights bear them out.

The variance of a single row's total is its weight squared. So under every method, short of a finite
population correction, a row's factors f_r (replicate over main weight) have Σ c_r (f_r − 1)² ≈ 1.
"""

import re
from typing import Any

import numpy as np

from svygap.arrays import Floats
from svygap.design.replicates.fit import ENOUGH, outside_own_block
from svygap.design.replicates.schemes import require_fay
from svygap.errors import SvygapError, listing, quoted, require_choice

METHOD_NAMES = {
    "brr": "balanced repeated replication",
    "fay": "Fay's BRR",
    "sdr": "successive differences",
    "bootstrap": "bootstrap",
    "jackknife": "jackknife",
    "other": "replication",
}


def require_method(method: str, count: int) -> None:
    """Refuse an unknown method, and translate the names that R, Stata and SAS give to ours."""
    if method is None:
        raise SvygapError(
            f"Say how the replicates were made, with method= one of {listing(METHOD_NAMES)}. The "
            "survey's documentation states it; a wrong guess gives wrong standard errors."
        )
    translations = {
        "jk1": f"method='jackknife', scale={count - 1}/{count}",
        "jk2": "method='jackknife', scale=1",
        "jkn": "method='jackknife', with R's scale times its rscales as scale=",
        "acs|successivedifferences?": "method='sdr'",
        "(sub|mrb)bootstrap": "method='bootstrap'",
        **{name: f"method={name!r}" for name in METHOD_NAMES},
    }
    if isinstance(method, str) and method not in METHOD_NAMES:
        for foreign, ours in translations.items():
            if re.fullmatch(foreign, re.sub(r"[\W_]", "", method.casefold())):
                raise SvygapError(f"For {quoted(method)}, give {ours}.")
    require_choice("method", method, METHOD_NAMES)


def read_constants(method: str, count: int, fay: float | None, scale: Any, center: str) -> Floats:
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
            f"positive number, or one for each of the {count} replicates. The survey's "
            "documentation states it. A paired jackknife (JK2), with one replicate for each "
            f"stratum, has scale=1. One without strata (JK1) has scale={count - 1}/{count}. One "
            "that drops every PSU of every stratum in turn (JKn) has (n − 1)/n for a stratum of n "
            "PSUs, which for pairs is scale=0.5."
        )
    return constants


def wrong_scale(factors: Floats, constants: Floats, method: str) -> str | None:
    """A caution if the weights vary by more or less than the stated method has them vary."""
    count, squares = len(constants), (factors - 1) ** 2
    moved = squares.max(axis=1) > 0.01 * np.quantile(squares.max(axis=1), 0.9)
    if count <= 2 or len(factors) < 30:
        return None
    if squares.max() < 1e-14:
        return (
            "Every replicate is a copy of the main weight, so all standard errors would be zero. "
            "Give the survey's own replicate weights."
        )
    squares = squares[moved]
    spread = float(np.median(squares.sum(axis=1)))
    # In how many replicates a row's weight moves: a jackknife's one or two, or all half-samples.
    moves = float(np.median(squares.sum(axis=1) ** 2 / (squares**2).sum(axis=1)))
    # Calibration blurs half-samples, but no other method comes above half of the replicates.
    is_halves, is_jackknife = moves > (0.65 if count >= ENOUGH else 0.85) * count, moves < 2.5
    if count < ENOUGH and not is_halves:
        return None
    ratio = float(np.median(squares @ constants))
    # A stated scale may hold a finite population correction, and only these two kinds are regular.
    least, most = 0.6, 1.4 if is_halves or is_jackknife else 2.5
    if is_halves and method in ("brr", "fay"):
        least, most = 0.8, 1.25
    if least < ratio < most:
        return _never_dropped(factors, constants) if is_jackknife else None
    if is_jackknife:
        found = _as_jackknife(factors[moved], spread)
    elif is_halves:
        kept = abs(round(20 * (1 - np.sqrt(spread / count))) / 20)
        found = (
            f"They keep about {kept:g} of the weight of a dropped half-sample, which is Fay's "
            f"coefficient, and call for method='fay', fay={kept:g}"
            if kept
            else "They drop or double every row, and call for method='brr'"
        )
    else:
        found = _as_other(squares, spread)
    return (
        f"The replicate weights do not vary as the stated method has them vary. {found}. As "
        f"stated, standard errors may be wrong by a factor of {np.sqrt(ratio):.2g}"
        + (", unless that is a finite population correction" if ratio < 1 else "")
        + ". Check the method in the survey's documentation."
    )


def _as_jackknife(factors: Floats, spread: float) -> str:
    count, start = factors.shape[1], "They look like a"
    dropped = factors.min(axis=1) < 0.1
    if dropped.mean() < 0.75:
        return f"{start} paired jackknife (JK2), and call for method='jackknife', scale=1"
    if abs(spread - 2) < 0.2:
        return f"{start} jackknife of pairs (JKn), and call for method='jackknife', scale=0.5"
    return (
        f"{start} jackknife, and call for method='jackknife', scale={count - 1}/{count} if it has "
        "no strata, or else (n − 1)/n for each replicate whose stratum has n PSUs"
    )


def _as_other(squares: Floats, spread: float) -> str:
    count = squares.shape[1]
    own = count - np.median(outside_own_block(squares < 1e-8))
    if (years := round(count / own)) > 1:
        return (
            f"Each row varies in only some {count // years} of them, as when each pooled year has "
            "columns of its own. Those call for method='other', with as scale= the constant that "
            "each replicate has in its own year, such as 4/80 for 80 successive differences"
        )
    if 0.75 < 4 * spread / count < 1.4:
        return "They call for method='sdr', or for Fay's method with a coefficient of 0.5"
    if 0.75 < spread / count < 1.4:
        return "They call for method='bootstrap'"
    return f"They call for about method='other', scale={1 / spread:.3g}"


def _never_dropped(factors: Floats, constants: Floats) -> str | None:
    share = float(((factors - 1) ** 2 @ constants < 0.2).mean())
    if share < 0.1:
        return None
    return (
        f"No replicate drops or doubles {share:.0%} of the rows, so they add nothing to the "
        "variance. Unless they were sampled with certainty, some of the jackknife's replicates "
        "are absent: read them all from the survey's file."
    )
