"""`Estimate`: labelled values with their joint uncertainty, closed under smooth functions."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Floats, Integers
from svygap.errors import SvygapError, suggestion
from svygap.inference.uncertainty import Draws, Smooth, Uncertainty


@dataclass(frozen=True, eq=False)
class Estimate:
    """k values. `labels` has a row for each, with the key columns first and `term` last."""

    labels: pd.DataFrame
    values: Floats
    uncertainty: Uncertainty
    df: Floats
    """The degrees of freedom of each value; infinite for posterior draws."""

    @cached_property
    def root(self) -> Floats:
        """A matrix D such that the covariance of the values is D′D."""
        return np.where(np.isfinite(self.values), self.uncertainty.root(self.values), np.nan)

    @cached_property
    def std_error(self) -> Floats:
        """Missing where no degrees of freedom are left to estimate it."""
        return np.where(self.df > 0, np.sqrt(np.square(self.root).sum(axis=0)), np.nan)

    def covariance(self) -> Floats:
        root = np.where(self.df > 0, self.root, np.nan)
        return root.T @ root

    def apply(self, function: Smooth, labels: pd.DataFrame, df: Floats | None = None) -> "Estimate":
        """The estimate of `function(values)`, under whichever form of uncertainty this one has.

        `function` maps each row of an m × k array to the new values. It is differentiated with
        complex numbers, so it must branch on `x.real` and avoid `abs`. The new values have the
        smallest of the old degrees of freedom unless `df` gives theirs.
        """
        with np.errstate(all="ignore"):
            uncertainty = self.uncertainty.through(function, self.values)
            if isinstance(uncertainty, Draws):
                values = uncertainty.samples.mean(axis=0)
            else:
                values = function(self.values[None, :])[0]
        values = np.where(np.isfinite(values), values, np.nan)
        if df is None:
            df = np.full(len(values), self.df.min())
        return Estimate(labels.reset_index(drop=True), values, uncertainty, df)

    def take(self, rows: Integers) -> "Estimate":
        """The estimate of some of the values."""
        return self.apply(lambda values: values[:, rows], self.labels.iloc[rows], self.df[rows])

    def find(self, **wanted: Any) -> Integers:
        """The rows whose labels match; each keyword gives one label or a list of them."""
        matches = np.ones(len(self.labels), dtype=bool)
        for key, asked in wanted.items():
            if key not in self.labels:
                raise SvygapError(f"This result has no {key!r}. {suggestion(key, self.labels)}")
            column, labels = self.labels[key].tolist(), as_list(asked)
            for label in labels:
                if label not in column:
                    known = self.labels[key].dropna().unique()
                    raise SvygapError(
                        f"This result has no {key} {label!r}. {suggestion(label, known)}"
                    )
            matches &= [label in labels for label in column]
        return np.flatnonzero(matches)


def as_list(value: Any) -> list[Any]:
    """One label, or several, as a list."""
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(value) if several else [value]


def is_label(value: Any) -> bool:
    """Whether a value can name a group: one thing, and not a missing one."""
    return isinstance(value, pd.Interval) or (pd.api.types.is_scalar(value) and not pd.isna(value))


def label_grid(**keys: Iterable[Any]) -> pd.DataFrame:
    """Every combination of the keys' labels, with the last key varying fastest."""
    return pd.DataFrame(list(itertools.product(*keys.values())), columns=list(keys))
