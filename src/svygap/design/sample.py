"""The rows that one analysis uses, and the way from a statistic of them to an `Estimate`."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Booleans, Floats, Integers
from svygap.design import columns
from svygap.design.base import Design
from svygap.design.expression import Expression
from svygap.design.survey import as_design
from svygap.errors import Notes, SvygapError, counted, listing, quoted, suggestion
from svygap.inference.estimate import Estimate, as_list, is_label
from svygap.inference.failures import report_failures
from svygap.inference.statistic import Statistic
from svygap.inference.uncertainty import Smooth
from svygap.results.document import Facts
from svygap.results.result import About

FEW_DF = 8
"""NCHS asks for a review of estimates with fewer degrees of freedom than this."""


@dataclass(frozen=True, eq=False)
class Group:
    """One group of a decomposition. Its rows are a slice of the sample's."""

    label: Any
    rows: slice


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of a domain that have a positive weight and every variable of the analysis."""

    design: Design
    positions: Integers
    """Where the rows are in the design's whole sample."""
    data: pd.DataFrame
    """The variables, as plain numbers, booleans and categoricals without unused levels."""
    weights: Floats
    counts: pd.DataFrame
    notes: Notes
    groups: tuple[Group, ...] = ()
    """In a decomposition, the reference group and then the comparison groups."""
    missing: dict[Any, Booleans] = field(default_factory=dict)
    """For each variable that left rows out, which rows of the domain."""

    @property
    def reference(self) -> Group:
        return self.groups[0]

    @property
    def comparisons(self) -> tuple[Group, ...]:
        return self.groups[1:]

    def df(self, rows: slice | Integers | Booleans = slice(None)) -> float:
        """The degrees of freedom of an estimate from some of the rows."""
        return self.design._df_of(self.positions[rows])

    def estimate(
        self,
        statistic: Statistic,
        labels: pd.DataFrame,
        df: Floats | None = None,
        *,
        then: Smooth | None = None,
        may_lose_values: bool = False,
    ) -> Estimate:
        """The statistic with its uncertainty, found in whichever way the design prescribes.

        `df` gives each value its own degrees of freedom in place of those of all the rows. With
        `then`, the values are that function of the statistic, and a replicate has failed where the
        function is undefined. With `may_lose_values`, a value that fails in too many replicates
        has no standard error, which the caller must report, in place of being an error.
        """
        df = np.full(len(labels), float(self.df())) if df is None else df
        uncertainty = self.design._uncertainty(statistic, self.positions)
        estimate = Estimate(labels, statistic.value, uncertainty, df)
        if then is not None:
            estimate = estimate.apply(then, labels, df)
        report_failures(estimate, self.notes, may_lose_values)
        if df.min() <= 0:
            self.notes.warn(
                "An estimate has no degrees of freedom, since no stratum holds its rows in two "
                "PSUs; its standard error and interval are missing. Widen the domain."
            )
        if len(few := df[(df > 0) & (df < FEW_DF)]):
            self.notes.warn(
                f"With only {counted(few.min(), 'degree')} of freedom, fewer than the {FEW_DF} "
                "that NCHS asks for, standard errors are themselves imprecise. Pool more years or "
                "widen the domain."
            )
        return estimate

    def note_lost_values(self, expression: Expression) -> None:
        """Warn of rows left out for lack of a column that `expression` does not need in them.

        In `where(smoker, cigarettes, 0)` those could be all the non-smokers.
        """
        if not any(name in self.missing for name in expression.variables):
            return
        for used, known in expression.known_despite_missing(self.design._data):
            lost = np.zeros(len(self.design._data), dtype=bool)
            for name in self.missing.keys() & used:
                lost |= self.missing[name] & known
            for name in self.missing.keys() - used:
                lost &= ~self.missing[name]
            if lost.any():
                lacking = [n for n, gone in self.missing.items() if (gone & lost).any()]
                self.notes.warn(
                    f"{quoted(expression.text)} has a value in {counted(lost.sum(), 'row')} left "
                    f"out for lack of {listing(lacking)}. To keep those rows, make it a column "
                    "with design.assign() first."
                )

    def about(self, title: str, facts: Facts = (), unit: str = "Estimate") -> About:
        """The description of a result: `facts`, then the design, with the notes made so far."""
        variance = f"{self.design._variance_method()}, {self.df():g} degrees of freedom"
        facts = (*facts, *self.design._facts(), ("Variance", variance))
        return About(title, facts, self.counts, unit, tuple(self.notes))


def select(design: Any, variables: Iterable[Any]) -> Sample:
    """The sample for an analysis of `variables`."""
    design = as_design(design)
    return _sample(design, variables, np.zeros(len(design._data), dtype=np.intp), None)


def select_groups(
    design: Any, variables: Iterable[Any], group: Any, reference: Any, compare: Any
) -> Sample:
    """The sample for a decomposition, sorted into the reference and the comparison groups."""
    design = as_design(design)
    codes, found = columns.levels(columns.column(design._data, group, "group column"))
    sampled = design._weights[design._rows] > 0
    present = [found[code] for code in np.unique(codes[sampled & (codes >= 0)])]
    labels = _chosen_groups(group, present, reference, compare)
    order = np.array([labels.index(label) if label in labels else -1 for label in found] + [-1])
    sample = _sample(design, [*variables, group], order[codes], labels)
    if unknown := int((sampled & (codes < 0)).sum()):
        sample.notes.add(f"Left out: {counted(unknown, 'row')} without a value of {quoted(group)}.")
    for member in sample.groups if sample.df() >= FEW_DF else ():
        if sample.df(member.rows) < FEW_DF:
            sample.notes.warn(
                f"The group {quoted(member.label)} is in so few PSUs that it has only "
                f"{sample.df(member.rows):g} degrees of freedom of its own, so its intervals may "
                "be too narrow. Pool more years, or merge groups."
            )
    return sample


def _chosen_groups(group: Any, present: list[Any], reference: Any, compare: Any) -> list[Any]:
    if not is_label(reference):
        raise SvygapError(f"reference must be one label of {quoted(group)}; got {reference!r}.")
    others = [label for label in present if label != reference]
    asked = [reference, *(others if compare is None else as_list(compare))]
    for label in asked:
        if not is_label(label) or label not in present:
            raise SvygapError(
                f"No row of the domain with a positive weight has {quoted(group)} equal to "
                f"{quoted(label)}. {suggestion(label, present)}"
            )
    if len(asked) == 1:
        raise SvygapError(
            f"There is no group to compare with {quoted(reference)}. The domain must hold "
            f"another level of {quoted(group)}, and compare= must not be empty."
        )
    if len(set(asked)) < len(asked):
        raise SvygapError(
            f"The reference and the comparison groups must all differ; got {listing(asked)}."
        )
    return [present[present.index(label)] for label in asked]


def _sample(
    design: Design, variables: Iterable[Any], member: Integers, labels: list[Any] | None
) -> Sample:
    """`member` gives each row's place in `labels`, or −1 if it takes no part."""
    source = {name: columns.column(design._data, name) for name in variables}
    zero = design._weights[design._rows] == 0
    missing = {name: columns.is_missing(values) & ~zero for name, values in source.items()}
    incomplete = np.logical_or.reduce([np.zeros_like(zero), *missing.values()])
    names = ["all"] if labels is None else labels

    def by_group(rows: Booleans) -> Integers:
        return np.bincount(member[rows & (member >= 0)], minlength=len(names))

    def reasons(rows: Booleans) -> str:
        counts = {name: int((rows & gone).sum()) for name, gone in missing.items()}
        return ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)

    used = ~zero & ~incomplete & (member >= 0)
    sizes = by_group(used)
    for index in np.flatnonzero(sizes == 0):
        whom = "the domain" if labels is None else f"the group {quoted(labels[index])}"
        raise SvygapError(
            f"No row of {whom} has all the variables (missing: {reasons(member == index)}). "
            "Leave out a variable that was not collected there, or widen the domain."
        )
    counts = pd.DataFrame(
        {
            "group": names,
            "used": sizes,
            "left out: missing values": by_group(incomplete),
            "left out: zero weight": by_group(zero),
        }
    )
    notes = Notes(design._notes)
    if lost := reasons(member >= 0):
        notes.add(f"Rows with a missing value are left out (missing: {lost}).")

    rows = np.flatnonzero(used)
    rows = rows[np.argsort(member[rows], kind="stable")]
    data = pd.DataFrame(
        {
            name: columns.plain(pd.Series(values.array[rows])).array
            for name, values in source.items()
        },
        index=range(len(rows)),
        copy=False,
    )
    ends = np.cumsum(sizes).tolist()
    groups = map(Group, labels or (), map(slice, [0, *ends], ends))
    positions = design._rows[rows]
    missing = {name: gone & (member >= 0) for name, gone in missing.items() if gone.any()}
    weights = design._weights[positions]
    return Sample(design, positions, data, weights, counts, notes, tuple(groups), missing)
