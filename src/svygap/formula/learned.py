"""The functions that learn levels, centres or knots from some rows, and keep them for others.

Each takes `_state`, which is empty at first and holds what was learned afterwards.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.errors import SvygapError, counted, listing, quoted, suggestion
from svygap.formula.values import as_number, named_label
from svygap.labels import Label
from svygap.registry import limits

State = dict[str, Any]


def from_formulaic(name: str) -> Callable[..., Any]:
    """One of formulaic's centrings, bases or contrasts, which is imported when first called."""

    def function(*arguments: Any, **options: Any) -> Any:
        from formulaic.transforms import TRANSFORMS

        module, _, member = name.partition(".")
        found = getattr(TRANSFORMS[module], member) if member else TRANSFORMS[module]
        return found(*arguments, **options)

    return function


def of_numbers(name: str) -> Callable[..., Any]:
    """A function of formulaic's that learns from the finite values of a numeric column."""

    def function(values: Any, *settings: Any, _state: State, **options: Any) -> Any:
        learn, x = from_formulaic(name), np.asarray(as_number(values))
        if not _state and x.ndim == 1 and not np.isfinite(x).all():
            learn(x[np.isfinite(x)], *settings, _state=_state, **options)
        result = learn(x, *settings, _state=_state, **options)
        return pd.Series(result) if isinstance(result, np.ndarray) and result.ndim == 1 else result

    return function


def natural_spline(
    values: Any,
    df: int | None = None,
    knots: Any = None,
    boundary: list[float] | None = None,
    *,
    _state: State,
) -> Any:
    """Cubic B-splines with no curvature at the boundary knots, and straight beyond them."""
    from formulaic import FactorValues
    from scipy.interpolate import BSpline

    x = np.asarray(as_number(values))
    if not _state:
        if (df is None) == (knots is None) or (df is not None and df < 1):
            raise SvygapError("ns() takes df or knots, as in ns(age, df=4) or ns(age, knots=[50]).")
        seen = x[np.isfinite(x)]
        low, high = (seen.min(), seen.max()) if boundary is None else boundary
        if df is not None:
            knots = np.quantile(seen[(low <= seen) & (seen <= high)], np.arange(1, df) / df)
        _state["knots"] = [float(knot) for knot in (low, *np.sort(np.ravel(knots)), high)]
    knots = _state["knots"]
    if (np.diff(knots) <= 0).any():
        raise SvygapError(
            f"The knots of ns() must differ and lie inside the range of the values; with its ends "
            f"they are {listing(knots)}. Lower df, or give other knots."
        )
    splines = BSpline(np.pad(knots, 3, "edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    ends = [knots[0], knots[-1]]
    straight_ends = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    inside = np.clip(x, *ends)
    basis = (splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)) @ straight_ends
    return FactorValues(dict(enumerate(basis.T, 1)), kind="numerical", format="{name}[{field}]")


def relevel(values: pd.Series, ref: Label, *, _state: State) -> pd.Series:
    """The same categories, with `ref` as the first."""
    codes, found = columns.levels(values)
    if not _state:
        _state["base"] = _base_level(ref, found, values.name)
    order = pd.Index(list(dict.fromkeys([_state["base"], *found])), dtype=object)
    return _with_categories(codes, found, order)


def categorical(
    values: Any, contrasts: Any = None, *, levels: Any = None, _state: State, **options: Any
) -> Any:
    """A factor for formulaic to code, with the levels that it had when it was first seen."""
    if not isinstance(values, pd.Series):
        raise SvygapError(f"C() takes a column; got {quoted(values):.40}.")
    codes, found = columns.levels(values)
    if (codes < 0).any():
        raise SvygapError(
            f"{quoted(values.name)} is undefined in {counted((codes < 0).sum(), 'row')}, as the "
            "logarithm of a negative number would be. Change the term, or leave those rows out "
            "with subset()."
        )
    limits.MODEL_COLUMNS.require(f"The factor {quoted(values.name)}", levels=len(found))
    if not _state:
        _state["levels"] = found if levels is None else [named_label(v, found) for v in levels]
    factor = _as_known(codes, found, _state["levels"], values.name)
    if isinstance(contrasts, str | int | float):
        raise SvygapError(
            f"C() takes a contrast as its second part. For the base level {quoted(contrasts)}, "
            f"write contr.treatment({quoted(contrasts)}); for sums to zero, contr.sum."
        )
    if isinstance(base := getattr(contrasts, "base", None), str | int | float):
        contrasts.base = _base_level(base, _state["levels"], values.name)
    return _coded_by_level(factor, partial(from_formulaic("C"), contrasts=contrasts, **options))


def _coded_by_level(factor: pd.Series, code: Callable[..., Any]) -> Any:
    """formulaic codes one row of each level, and the factor's rows look theirs up."""
    from formulaic import FactorValues

    levels = factor.array.categories
    each = code(pd.Series(pd.Categorical.from_codes(range(len(levels)), levels)), levels=levels)
    metadata, tables = each.__formulaic_metadata__, {}

    def encoder(values: Any, reduced_rank: bool, **context: Any) -> Any:
        if reduced_rank not in tables:
            tables[reduced_rank] = metadata.encoder(each, reduced_rank=reduced_rank, **context)
        table = tables[reduced_rank]
        coded = np.asarray(table.__wrapped__).T.take(values.array.codes, axis=1).T
        return FactorValues(coded, metadata=table.__formulaic_metadata__)

    return FactorValues(factor, metadata=metadata, encoder=encoder)


def with_known_levels(values: pd.Series, known: list[Label]) -> pd.Series:
    """The labels as a categorical with the levels that a model was fitted with."""
    return _as_known(*columns.levels(values), known, values.name)


def _as_known(codes: np.ndarray, found: list[Label], known: list[Label], name: Label) -> pd.Series:
    if unseen := [label for label in found if label not in known]:
        raise SvygapError(
            f"The model has no coefficient for {listing(unseen)} of {quoted(name)}; "
            f"it knows {listing(known)}."
        )
    return _with_categories(codes, found, pd.Index(known, dtype=object))


def _base_level(given: Label, labels: list[Label], name: Label) -> Label:
    by_text = {str(label).removesuffix(".0"): label for label in labels}
    base = given if given in labels else by_text.get(str(given), given)
    if base not in labels:
        raise SvygapError(
            f"The base level {quoted(given)} of {quoted(name)} is not in the rows of the "
            f"analysis. {suggestion(given, labels)}"
        )
    return labels[labels.index(base)]


def _with_categories(codes: np.ndarray, found: list[Label], order: pd.Index) -> pd.Series:
    if found != order.tolist():
        codes = np.append(order.get_indexer(pd.Index(found, dtype=object)), -1)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, order))
