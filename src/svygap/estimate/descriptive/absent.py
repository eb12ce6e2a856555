"""A category that only some imputations have. In the others its share or total is 0."""

import copy
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from svygap.arrays import Booleans, Integers
from svygap.estimate.descriptive.korn_graubard import KornGraubard
from svygap.inference.estimate import Estimate
from svygap.labels import Label
from svygap.results.result import Result

Kind = TypeVar("Kind", bound=Result)
Row = tuple[Label, ...]

_ZERO_IF_ABSENT = ("count", "variance", "binomial_variance")


@dataclass(frozen=True, eq=False)
class Completion:
    """One imputation's estimate with the rows of all."""

    estimate: Estimate
    source: Integers
    """The row that each was; for a new one, that of another category among the same people."""
    is_new: Booleans

    def of(self, result: Kind, **others: object) -> Kind:
        """The result, with a `_table` of sizes, of which this is the estimate."""
        table = vars(result)["_table"].iloc[self.source].reset_index(drop=True)
        table.loc[self.is_new, table.columns.intersection(_ZERO_IF_ABSENT)] = 0
        # No other rule outlasts pooling.
        rules = (self._rule(r) for r in vars(result)["_rules"] if isinstance(r, KornGraubard))
        return with_fields(
            result, _estimate=self.estimate, _table=table, _rules=tuple(rules), **others
        )

    def _rule(self, rule: KornGraubard) -> KornGraubard:
        rows = np.flatnonzero(np.isin(self.source, rule.rows))
        at = np.searchsorted(rule.rows, self.source[rows])
        variance = rule.binomial_variance[at] * ~self.is_new[rows]
        return replace(rule, rows=rows, n=rule.n[at], binomial_variance=variance)


def with_fields(result: Kind, **fields: object) -> Kind:
    """Unlike `replace`, it does not warn of the zeros, which other imputations measure."""
    result = copy.copy(result)
    vars(result).update(fields)
    return result


def completed(
    estimates: Sequence[Estimate], keys: Sequence[str], base: Sequence[str] = ()
) -> list[Completion] | None:
    """Each estimate with every combination of the categories of `keys` that any of them has.

    Those of the keys that are in `base` say, like all other columns, whose share a row is. The
    answer is None if no row is lacking, or if an imputation lacks the people that one is of.
    """
    first = estimates[0].labels
    others = [name for name in first if name not in keys]
    if all(each.labels.equals(first) for each in estimates) or any(
        not each.labels.columns.equals(first.columns) for each in estimates
    ):
        return None
    own = [_rows(each.labels, [*others, *keys]) for each in estimates]
    tables: dict[Row, list[list[Row]]] = {}
    for rows in own:
        for place, cells in itertools.groupby(rows, lambda row: row[: len(others)]):
            tables.setdefault(place, []).append([cell[len(others) :] for cell in cells])
    wanted = []
    for place, each in tables.items():
        levels = [_merged([c[at] for c in cells] for cells in each) for at in range(len(keys))]
        if any(None in found and len(found) > 1 for found in levels):
            return None  # A yes or no in one imputation has further values in another.
        wanted += [(*place, *cell) for cell in itertools.product(*levels)]

    labels = pd.DataFrame(wanted, columns=[*others, *keys], dtype=object)[first.columns]
    labels = labels.where(labels.notna(), np.nan)
    labels = labels.assign(**{n: labels[n].infer_objects() for n in first if first[n].dtype != "O"})
    people, found = _rows(labels, [*others, *base]), []
    for estimate, rows in zip(estimates, own, strict=True):
        same = {row: at for at, row in enumerate(rows)}
        alike = {row: at for at, row in enumerate(_rows(estimate.labels, [*others, *base]))}
        if not set(people) <= set(alike):
            return None
        source = [same.get(row, alike[of]) for row, of in zip(wanted, people, strict=True)]
        is_new = np.array([row not in same for row in wanted])
        found.append(_completion(estimate, labels, np.array(source), is_new))
    return found


def _completion(
    estimate: Estimate, labels: pd.DataFrame, source: Integers, is_new: Booleans
) -> Completion:
    wider = estimate.apply(lambda values: values[:, source] * ~is_new, labels, estimate.df[source])
    return Completion(wider.without_variance(is_new), source, is_new)


def _rows(labels: pd.DataFrame, names: list[str]) -> list[Row]:
    plain = labels[names].astype(object)
    return list(map(tuple, plain.where(plain.notna(), None).to_numpy()))


def _merged(orders: Iterable[list[Label]]) -> list[Label]:
    """All the labels, each new one after that which it follows in its own list."""
    merged: list[Label] = []
    for order in orders:
        at = 0
        for label in dict.fromkeys(order):
            if label not in merged:
                merged.insert(at, label)
            at = merged.index(label) + 1
    return merged
