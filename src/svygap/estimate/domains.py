"""Estimates by group: the domains that `by=` names, and weighted totals within cells."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from svygap import columns
from svygap.arrays import Floats, Integers, grouped, index_type
from svygap.design.sample import Sample
from svygap.design.sizes import points_asked, require_affordable_variance
from svygap.design.variance import ByDomain
from svygap.errors import SvygapError, listing
from svygap.inference.derivatives import Smooth
from svygap.inference.estimate import Estimate, as_list, crossed, label_grid
from svygap.inference.influence import Influence
from svygap.inference.statistic import Statistic
from svygap.labels import Label
from svygap.registry import limits
from svygap.results.result import RESERVED_COLUMNS
from svygap.results.sentences import series


def by_columns(by: str | Iterable[str] | None, reserved: Collection[str] = ()) -> list[str]:
    """`by=` as a list. `reserved` are the method's own columns of `tidy()`."""
    names = [] if by is None else as_list(by)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise SvygapError("by= takes the name of a column, or a list of different names.")
    if taken := [name for name in names if name in RESERVED_COLUMNS or name in reserved]:
        raise SvygapError(
            f"The result has its own column {listing(taken)}, so by= cannot use that name. Copy "
            "the column to another with design.assign()."
        )
    return names


@dataclass(frozen=True, eq=False)
class Domains:
    """The combinations of the `by` columns that occur in a sample; without any, the one domain."""

    sample: Sample
    codes: Integers
    """The domain of each row of the sample."""
    keys: pd.DataFrame
    """The labels of each domain."""

    @property
    def in_words(self) -> str:
        """Such as " by sex and race", to follow what was estimated."""
        names = series(map(self.sample.wording.running.variable, self.keys.columns))
        return f" by {names}" if names else ""

    @classmethod
    def of(cls, sample: Sample, by: list[str]) -> "Domains":
        codes, keys = columns.combined_levels(sample.data, by)
        limits.DOMAINS.require(f"The analysis by {listing(by)}", domains=len(keys))
        limits.ESTIMATES.require("The analysis", domains=len(keys), **points_asked(sample.design))
        require_affordable_variance(sample.design, len(codes), len(keys))
        return cls(sample, codes, keys)

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def rows(self) -> list[Integers]:
        """The rows of each domain."""
        return grouped(self.codes)

    @cached_property
    def df(self) -> Floats:
        """The degrees of freedom of each domain, from the PSUs and strata that hold it."""
        return self.sample.design.variance.df_by_domain(self.sample.positions, self.codes)

    def estimate(
        self,
        statistic: Statistic,
        labels: pd.DataFrame,
        *,
        then: Smooth | None = None,
        counts: Sequence[int] | None = None,
    ) -> Estimate:
        """`Sample.estimate` for the values of one domain, then those of the next.

        Each has the same number of values, unless `counts` gives theirs.
        """

        def domain_of(values: int) -> Integers:
            return np.repeat(np.arange(len(self)), counts or values // len(self))

        by = ByDomain(self.codes, domain_of(len(statistic.value))) if len(self) > 1 else None
        df = self.df[domain_of(len(labels))]
        return self.sample.estimate(statistic, labels, df, then=then, domains=by)

    def labels(self, **inner: Iterable[Label]) -> pd.DataFrame:
        """Each domain's keys, crossed with the `inner` keys, which vary faster."""
        return crossed(self.keys, label_grid(**inner))

    def name(self, domain: int) -> str:
        """A domain as a message names it."""
        parts = [f"{key} {listing([column.iloc[domain]])}" for key, column in self.keys.items()]
        return ", ".join(parts) or "the domain"


class CellTotals:
    """Σ w v within each of `count` cells, for n × k values: k totals for one cell, then the next.

    Means, ratios and rates are smooth functions of these; see `then` in `Sample.estimate`.
    """

    def __init__(self, cells: Integers, count: int, values: Floats, weights: Floats) -> None:
        rows, width = values.shape
        self.shape = count, width
        limits.TOTALS.require("The analysis", cells=count, totals_in_each=width)
        index = index_type(rows * width, count * width)
        places = np.empty((rows, width), dtype=index)
        for column in range(width):
            places[:, column] = cells * width + column
        starts = np.arange(0, (rows + 1) * width, width, dtype=index)
        # A total is linear in the weights, so this matrix is also its influence.
        self._matrix = sparse.csr_array(
            (values.ravel(), places.ravel(), starts), (rows, count * width)
        )
        self.value: Floats = self.replicate(weights[None])[0]

    def influence(self) -> Iterator[Influence]:
        yield self._matrix

    def replicate(self, weights: Floats) -> Floats:
        return np.asarray(self._matrix.T @ weights.T).T
