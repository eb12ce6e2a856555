"""How the rows of a sample belong to subjects and waves."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from svygap import columns
from svygap.arrays import Booleans, Floats, Integers
from svygap.design.sample import Group, Sample
from svygap.errors import SvygapError, counted, listing, quoted
from svygap.labels import Label


@dataclass(frozen=True, eq=False)
class Extract:
    """The rows that one model is fitted to."""

    sample: Sample
    pooling: sparse.csr_array | None = None
    """The sparse matrix from the whole sample's weights to these rows'; None if they are all."""

    def weights(self, block: Floats) -> Floats:
        return block if self.pooling is None else np.ascontiguousarray((self.pooling @ block.T).T)

    def spread(self, influence: Floats) -> Floats:
        """Derivatives in the whole sample's weights, from those in these rows'."""
        return influence if self.pooling is None else np.asarray(self.pooling.T @ influence)


@dataclass(frozen=True, eq=False)
class SortedPanel:
    """A sample sorted by group, subject and wave. Without a subject column, each row is one."""

    sample: Sample
    source: Sample
    """The rows that were seen, whose weights the design varies. `sample` adds missed visits."""
    subject: str | None
    owner: Integers
    """The subject of each row, numbered from 0."""
    starts: Integers
    """The first row of each subject, and then the number of rows."""
    time: str | None = None
    waves: tuple[Label, ...] = (None,)
    origin: Integers | None = None
    """If visits were missed, each row's place in `source`, or −1."""
    pooling: sparse.csr_array | None = None
    """If visits were missed, the sparse matrix from the weights of `source` to `sample`'s."""

    @property
    def population(self) -> Extract:
        """The rows that are summarised."""
        return Extract(self.sample, self.pooling)

    @property
    def seen(self) -> Booleans:
        return np.ones(len(self.owner), dtype=bool) if self.origin is None else self.origin >= 0

    @property
    def missed(self) -> Floats:
        """The share of subjects who were not seen, in each wave."""
        return np.asarray(1 - self.seen.reshape(-1, len(self.waves)).mean(axis=0))

    @property
    def has_person_years(self) -> bool:
        """Whether subjects have several rows that are not waves."""
        return self.time is None and len(self.starts) <= len(self.owner)

    def subjects_of(self, group: Group) -> slice:
        return slice(int(self.owner[group.rows.start]), int(self.owner[group.rows.stop - 1]) + 1)

    def rows_of(self, subjects: slice, wave: int) -> slice:
        first, end = self.starts[subjects.start], self.starts[subjects.stop]
        return slice(int(first) + wave, int(end), len(self.waves))

    def every_row(self) -> Extract:
        if self.origin is not None:
            return self._some_rows(np.arange(len(self.owner)), {})
        return Extract(replace(self.sample, groups=()))

    def one_row_each(self, variables: Collection[str], model: str) -> Extract:
        """A row for each subject, with the mean of that subject's weights."""
        for name in variables:
            self.require_constant(
                name,
                f"The model {model} is fitted and drawn once for each subject, so give it values "
                "at baseline, such as the age at entry. For a mediator that changes, give time=.",
            )
        shares = 1 / np.diff(self.starts)[self.owner]
        pooling = sparse.csr_array((shares, (self.owner, np.arange(len(self.owner)))))
        return self._extract(self.starts[:-1], pooling, {})

    def first_wave(self) -> Extract:
        return self._some_rows(self.starts[:-1], {})

    def later_waves(self, lags: Mapping[str, str]) -> Extract:
        """Every wave but the first, with a column for each lag."""
        return self._some_rows(np.delete(np.arange(len(self.owner)), self.starts[:-1]), lags)

    def require_constant(self, name: str, remedy: str) -> None:
        codes, _ = columns.levels(self.sample.data[name])
        if len(varying := np.unique(self.owner[codes != codes[self.starts[self.owner]]])):
            raise SvygapError(f"{quoted(name)} changes within {self.named(varying)}. {remedy}")

    def _some_rows(self, rows: Integers, lags: Mapping[str, str]) -> Extract:
        """A row has weight only if it was seen and, where there are lags, the one before it."""
        seen = self.seen
        used = np.flatnonzero(seen[rows] & seen[rows - bool(lags)])
        origin = rows[used] if self.origin is None else self.origin[rows[used]]
        shape = (len(rows), len(self.source.weights))
        pooling = sparse.csr_array((np.ones(len(used)), (used, origin)), shape)
        return self._extract(rows, pooling, lags)

    def _extract(
        self, rows: Integers, pooling: sparse.csr_array, lags: Mapping[str, str]
    ) -> Extract:
        sample = self.sample
        taken = {name: values.iloc[rows] for name, values in sample.data.items()}
        taken |= {lag: sample.data[name].iloc[rows - 1] for lag, name in lags.items()}
        data = pd.DataFrame({name: columns.plain(values).array for name, values in taken.items()})
        weights, positions = pooling @ self.source.weights, sample.positions[rows]
        return Extract(
            replace(sample, data=data, weights=weights, positions=positions, groups=()), pooling
        )

    def named(self, subjects: Integers) -> str:
        labels = self.sample.data[self.subject].iloc[self.starts[subjects]]
        return f"{counted(len(subjects), 'subject')} ({self.subject} {listing(labels, most=3)})"


def sorted_panel(sample: Sample, group: str, subject: str | None, time: str | None) -> SortedPanel:
    """Sort the sample, and check that no wave is repeated. The group becomes a factor."""
    sizes = [member.rows.stop - member.rows.start for member in sample.groups]
    member = np.repeat(np.arange(len(sizes)), sizes)
    labels = pd.Index([each.label for each in sample.groups], dtype=object)
    data = sample.data.copy(deep=False)
    data[group] = pd.Categorical.from_codes(member, labels)
    if subject is None:
        rows = np.arange(len(data) + 1)
        sample = replace(sample, data=data)
        return SortedPanel(sample, sample, None, rows[:-1], rows)

    person, people = columns.levels(data[subject])
    if len(
        shared := np.flatnonzero(
            np.bincount(np.unique(member + person * len(sizes)) // len(sizes)) > 1
        )
    ):
        raise SvygapError(
            f"{quoted(group)} changes within {counted(len(shared), 'subject')} ({subject} "
            f"{listing((people[i] for i in shared), most=3)}). Use each subject's group at entry."
        )
    wave, waves = (np.zeros_like(person), [None]) if time is None else _waves(data[time])
    order = np.lexsort((wave, person, member))
    sample = replace(
        sample,
        data=data.iloc[order].reset_index(drop=True),
        weights=sample.weights[order],
        positions=sample.positions[order],
    )
    is_first = np.diff(person[order], prepend=-1) != 0
    starts = np.append(np.flatnonzero(is_first), len(order))
    panel = SortedPanel(
        sample, sample, subject, np.cumsum(is_first) - 1, starts, time, tuple(waves)
    )
    if time is not None:
        _require_no_wave_twice(panel, wave[order])
    return panel


def _waves(values: pd.Series) -> tuple[Integers, list[Label]]:
    codes, waves = columns.levels(values)
    is_text = columns.kind(values) == "label" and any(isinstance(wave, str) for wave in waves)
    if is_text and not values.dtype.ordered:
        raise SvygapError(
            f"The waves {listing(waves, most=4)} of {quoted(values.name)} have no stated order. "
            "Code them as numbers, or make the column an ordered categorical."
        )
    if len(waves) < 2:
        raise SvygapError(f"{quoted(values.name)} has only one wave; leave out time=.")
    if columns.kind(values) == "number" and not np.allclose(np.diff(waves), waves[1] - waves[0]):
        raise SvygapError(
            f"The waves {listing(waves)} of {quoted(values.name)} are not evenly spaced, as if one "
            "were missing. If each is meant to follow on the one before, number them 1, 2, 3, ..."
        )
    return codes, waves


def _require_no_wave_twice(panel: SortedPanel, wave: Integers) -> None:
    repeated = (np.diff(wave) == 0) & (np.diff(panel.owner) == 0)
    if repeated.any():
        raise SvygapError(
            f"A wave of {quoted(panel.time)} is duplicated in "
            f"{panel.named(np.unique(panel.owner[1:][repeated]))}. Keep one row for each subject "
            "and wave."
        )
