"""The rows of a result that differ only in one key, for a trend or a test of equality."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Floats, Integers, grouped
from svygap.errors import SvygapError, listing, quoted, suggestion
from svygap.inference.estimate import Estimate, as_list
from svygap.inference.separate_df import separate_df
from svygap.results.result import Result


def require_key(by: object, keys: Collection[str]) -> None:
    if not isinstance(by, str) or by not in (*keys, "term"):
        hint = suggestion(by, keys) if keys else "Estimate with by= first."
        raise SvygapError(f"This result has no key {by!r} to compare across. {hint}")


def compared(result: Result, by: str, term: Any) -> tuple[Integers, list[str]]:
    """The rows of the chosen terms that have a label of `by`, and those terms."""
    require_key(by, result._keys)
    terms = result._default_terms() if term is None else result._terms_named(as_list(term))
    estimate = result._estimate
    rows = estimate.find(term=terms)
    if refused := [name for name in terms if name not in result._contrasted_terms()]:
        raise SvygapError(
            f"{listing(refused)} is not compared across {quoted(by)}. Choose a term from "
            f"{listing(result._contrasted_terms())}."
        )
    rows = rows[result._comparable(by)[rows]]
    if len(labels := estimate.labels[by].iloc[rows].unique()) < 2:
        raise SvygapError(
            f"There is nothing to compare: {quoted(by)} has only {listing(labels) or 'no label'}."
        )
    result._require_alike(rows, by)
    return rows, terms


def series_of(estimate: Estimate, rows: Integers, by: str) -> list[Integers]:
    """The rows that share each combination of the other keys and the term."""
    others = estimate.labels.iloc[rows].drop(columns=by).assign(_one=0)
    codes = others.groupby(list(others), dropna=False, sort=False, observed=True).ngroup()
    return [rows[own] for own in grouped(codes.to_numpy())]


def df_of(result: Result, rows: Integers, by: str, contrast: Floats | None = None) -> float:
    """Those of a contrast of the rows or, without one, of the test that they are equal."""
    if (whole := result._about.apart.get(by)) is None:
        return float(result._estimate.df[rows].min())
    return min(separate_df(result._estimate, rows, contrast), whole)


def df_clause(result: Result, by: str) -> str:
    """What the methods say of `df_of`."""
    return ", and with Satterthwaite-type degrees of freedom" * (by in result._about.apart)


def places(estimate: Estimate, series: Sequence[Integers], by: str) -> pd.DataFrame:
    """The labels of each series."""
    firsts = np.array([rows[0] for rows in series])
    return estimate.labels.iloc[firsts].drop(columns=by).reset_index(drop=True)
