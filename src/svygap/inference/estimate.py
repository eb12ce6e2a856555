"""`Estimate`: labelled values with their joint uncertainty, closed under smooth functions."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Booleans, Floats, Integers
from svygap.errors import SvygapError, quoted, suggestion
from svygap.inference.derivatives import Smooth
from svygap.inference.imputed_df import barnard_rubin_df
from svygap.inference.resolution import Resolution
from svygap.inference.uncertainty import Draws, Imputed, Linearized, Uncertainty
from svygap.labels import Label
from svygap.registry import limits


@dataclass(frozen=True, eq=False)
class Estimate:
    """k values. `labels` has a row for each, with the key columns first and `term` last."""

    labels: pd.DataFrame
    values: Floats
    uncertainty: Uncertainty
    df: Floats
    """The design's degrees of freedom for each value; infinite for posterior draws."""
    known_resolution: Resolution | None = None
    """By default that of values straight from a statistic."""

    @cached_property
    def resolution(self) -> Resolution:
        if self.known_resolution is not None:
            return self.known_resolution
        resolution = Resolution.of(self.values, self.uncertainty)
        is_posterior = np.full(len(self.values), isinstance(self.uncertainty, Draws))
        return replace(resolution, may_be_exact=is_posterior)

    @cached_property
    def formula_variance(self) -> Linearized:
        """The covariance as the variance formula gives it, whether or not it measures anything."""
        source = self.uncertainty.linearized(self.values)
        known = np.isfinite(self.values)
        if known.all():
            return source
        return replace(source, deviations=np.where(known, source.deviations, np.nan))

    @cached_property
    def is_flat(self) -> Booleans:
        """Where the variance formula gives nothing but rounding error."""
        flat: Booleans = self.formula_variance.errors <= self.resolution.rounding
        return flat

    @property
    def unmeasured(self) -> Booleans:
        """The values that lack a standard error because something in them does not vary."""
        return self.resolution.unmeasured & np.isfinite(self.values) & (self.df > 0)

    @cached_property
    def variance(self) -> Linearized:
        """The covariance of the values: zero for an exact one, and NaN for an unmeasured one."""
        factors = np.where(self.resolution.unmeasured, np.nan, ~self.is_flat)
        return self.formula_variance.scaled(factors)

    @cached_property
    def std_error(self) -> Floats:
        """Zero for an exact value; missing if unmeasured, or without degrees of freedom."""
        errors = self.formula_variance.errors * ~self.is_flat
        return np.where((self.df > 0) & ~self.resolution.unmeasured, errors, np.nan)

    @property
    def marginal(self) -> "Estimate":
        """For intervals and tests of one value at a time, where `df` must allow for imputation."""
        if not isinstance(source := self.uncertainty, Imputed):
            return self
        _, between = source.parts(source.deviations)
        with np.errstate(all="ignore"):
            share = np.square(np.linalg.norm(between, axis=0) / self.std_error)
        df = barnard_rubin_df(np.where(self.std_error > 0, share, 0.0), source.imputations, self.df)
        plain = Linearized(source.deviations, implicit=source.implicit)
        return Estimate(self.labels, self.values, plain, df, self.resolution)

    def covariance(self) -> Floats:
        limits.COVARIANCE.require("The covariance matrix", estimates=len(self.values))
        covariance = self.variance.covariance(np.arange(len(self.values)))
        covariance[self.df <= 0] = covariance[:, self.df <= 0] = np.nan
        return covariance

    def apply(self, function: Smooth, labels: pd.DataFrame, df: Floats | None = None) -> "Estimate":
        """The estimate of `function(values)`, under whichever form of uncertainty this one has.

        `function` maps each row of an m × k array to the new values. It is differentiated with
        complex numbers, so it must branch on `x.real` and avoid `abs`. The new values have the
        smallest of the old degrees of freedom unless `df` gives theirs.
        """
        source = self.uncertainty
        held = len(source.deviations if isinstance(source, Linearized) else source.samples)
        limits.UNCERTAINTY.require(
            "The result", estimates=len(labels), replicates_or_draws_or_PSUs=held
        )
        with np.errstate(all="ignore"):
            uncertainty = source.through(function, self.values)
            if isinstance(uncertainty, Draws):
                values, resolution = uncertainty.samples.mean(axis=0), None
            else:
                values = function(self.values[None, :])[0]
                resolution = self.resolution.through(function, self.values)
        values = np.where(np.isfinite(values), values, np.nan)
        if df is None:
            df = np.full(len(values), self.df.min())
        return Estimate(labels.reset_index(drop=True), values, uncertainty, df, resolution)

    def settled(self) -> "Estimate":
        """The estimate once its values are what a reader sees, and not steps towards that.

        A value without variance is then unmeasured, unless the design fixes it, and so is all
        that is later derived from it. Variance that cancels from here on does so by definition.
        """
        flat, before = self.is_flat, self.resolution
        unmeasured = before.unmeasured | (flat & ~before.may_be_exact)
        resolution = Resolution(before.rounding, np.ones_like(flat), unmeasured)
        if not flat.any():
            return self if before.may_be_exact.all() else replace(self, known_resolution=resolution)
        values = np.where(flat & (np.abs(self.values) <= before.rounding), 0.0, self.values)
        with np.errstate(all="ignore"):
            uncertainty = self.uncertainty.through(lambda v: np.where(flat, values, v), values)
        return Estimate(self.labels, values, uncertainty, self.df, resolution)

    def without_variance(self, rows: Booleans) -> "Estimate":
        """The estimate, given that the data do not measure the variance of these values."""
        before = self.resolution
        return replace(self, known_resolution=replace(before, unmeasured=before.unmeasured | rows))

    def on_one_scale(self, blocks: Integers | None = None) -> "Estimate":
        """The estimate, given that all values, or those with one code in `blocks`, share a unit.

        A value near zero then has the rounding error of the largest in its block.
        """
        blocks = np.zeros(len(self.values), dtype=np.intp) if blocks is None else blocks
        before, largest = self.resolution, np.zeros(blocks.max() + 1)
        np.maximum.at(largest, blocks, before.rounding)
        newly_flat = ~self.is_flat & (self.formula_variance.errors <= largest[blocks])
        may_be_exact = before.may_be_exact & ~newly_flat
        return replace(
            self, known_resolution=Resolution(largest[blocks], may_be_exact, before.unmeasured)
        )

    def names(self, rows: Booleans, most: int = 4) -> str:
        """Some of the values as a message names them: "'mean' at race 'Other'"."""
        labels, terms = self.labels[rows], defaultdict[str, list[str]](list)
        keys = [key for key in labels if key != "term"]
        codes = np.zeros(len(labels), dtype=np.intp)
        if keys:
            codes = (
                labels.groupby(keys, dropna=False, sort=False, observed=True).ngroup().to_numpy()
            )
        for row in labels[codes < most].to_dict("records"):
            term = quoted(row.pop("term", "estimate"))
            place = ", ".join(f"{key} {quoted(at)}" for key, at in row.items() if is_label(at))
            terms[place and f" at {place}"].append(term)
        places = [", ".join(dict.fromkeys(own)) + place for place, own in terms.items()]
        rest = f"; and {codes.max() + 1 - most:,} more" if (codes >= most).any() else ""
        return "; ".join(places) + rest

    def take(self, rows: Integers) -> "Estimate":
        """The estimate of some of the values."""
        return self.apply(lambda values: values[:, rows], self.labels.iloc[rows], self.df[rows])

    def part(self, block: str) -> "Estimate":
        """The estimate of one block, if the labels are those of a statistic's `Blocks`."""
        return self.take(self.find(block=block))

    def find(self, **wanted: object) -> Integers:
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
    if not isinstance(value, Iterable) or isinstance(value, str | bytes):
        return [value]
    items = list(itertools.islice(value, limits.ESTIMATES.most + 1))
    limits.ESTIMATES.require("A list", values_or_more=len(items))
    return items


def is_label(value: Any) -> bool:
    """Whether a value can name a group: one thing, and not a missing one."""
    return isinstance(value, pd.Interval) or (pd.api.types.is_scalar(value) and not pd.isna(value))


def label_grid(**keys: Iterable[Label]) -> pd.DataFrame:
    """Every combination of the keys' labels, with the last key varying fastest."""
    lists = {key: list(labels) for key, labels in keys.items()}
    limits.ESTIMATES.require("The result", estimates=math.prod(map(len, lists.values())))
    return pd.DataFrame(list(itertools.product(*lists.values())), columns=list(keys))


def crossed(outer: pd.DataFrame, inner: pd.DataFrame) -> pd.DataFrame:
    """Each row of labels in `outer` with each in `inner`, which vary faster."""
    limits.ESTIMATES.require("The result", estimates=len(outer) * len(inner))
    return outer.merge(inner, how="cross")
