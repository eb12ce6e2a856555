"""Who is in an analysis: the rows that each step keeps and leaves out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import pandas as pd

from svygap.results.sentences import capitalised, series
from svygap.results.table import Table, TableColumn, label_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNCODED = "missing or outside its categories"
"""Said of a variable that lacks values which the data have, as after `recode` or `cut`."""


@dataclass(frozen=True)
class Count:
    """Some rows, under words that could stand in a list, such as "age under 20"."""

    words: str = ""
    rows: int = 0
    parts: tuple["Count", ...] = ()
    is_uncoded: bool = False
    """For a variable's missing values, whether some are only outside its categories."""

    @property
    def lack(self) -> str:
        """Such as "age missing"."""
        return f"{self.words} {UNCODED if self.is_uncoded else 'missing'}"

    def __str__(self) -> str:
        return f"{self.words} (n = {self.rows:,})"


@dataclass(frozen=True)
class Step:
    """A condition on the rows. `words` describe those that meet it."""

    words: str
    excluded: Count
    """For missing values its parts are the variables, of which a row can lack several."""
    unknown: Count = Count()
    """The rows in which the condition has no value."""
    is_subset: bool = False
    """Whether the user asked for it, so that it is shown even if it leaves nobody out."""

    @property
    def lost(self) -> int:
        return self.excluded.rows + self.unknown.rows


@dataclass(frozen=True)
class Flow:
    """From the whole sample to the rows of a domain or of an analysis."""

    source: str
    """What the whole sample is, such as "NHANES 1999–2004"."""
    noun: str
    """What its rows are, in the plural."""
    rows: int
    steps: tuple[Step, ...] = ()
    groups: tuple[Count, ...] = ()
    """How the rows that are left divide, if the analysis compares groups."""
    imputed: tuple[int, ...] = ()
    """The rows left in each imputation, if their flows differ. The steps are then the first's."""

    @property
    def left(self) -> int:
        return self.rows - sum(step.lost for step in self.steps)

    @property
    def shown(self) -> Self:
        """Without the steps that nobody asked for and that change nothing."""
        return replace(self, steps=tuple(s for s in self.steps if s.lost or s.is_subset))

    def then(self, *steps: Step, groups: Iterable[Count] = ()) -> Self:
        return replace(self, steps=(*self.steps, *steps), groups=tuple(groups))

    def stages(self) -> Iterator[tuple[Step, int]]:
        """Each step that is shown, with the rows that it keeps."""
        kept = self.rows
        for step in self.shown.steps:
            kept -= step.lost
            yield step, kept

    @property
    def caution(self) -> str:
        """What must be said if the counts are not those of every imputation."""
        if not self.imputed:
            return ""
        span = " to ".join(f"{n:,}" for n in sorted({min(self.imputed), max(self.imputed)}))
        return (
            f"The counts differ among the {len(self.imputed)} imputations, and are those of the "
            f"first; the number analysed was {span}."
        )


@dataclass(frozen=True, eq=False, repr=False)
class FlowTable(Table):
    """The rows kept, excluded and unknown at each step. `plot()` draws them as a flow diagram."""

    _flow: Flow = field(kw_only=True)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the flow diagram, on `ax` or in a new figure of the size that it needs."""
        from svygap.results.diagram import draw_flow

        return draw_flow(self._flow, ax)


def flow_table(flow: Flow) -> FlowTable:
    """Each row's three counts add up to those kept in the row above; groups divide the last."""
    rows: list[tuple[str, int, int | None, int | None]] = [(flow.source, flow.rows, 0, 0)]
    rows += [(s.words, kept, s.excluded.rows, s.unknown.rows) for s, kept in flow.stages()]
    blank = len(rows)
    for group in flow.groups:
        parts = [replace(p, words=f"{group.words}, {p.words}") for p in group.parts] or [group]
        rows += [(f"of these: {part.words}", part.rows, None, None) for part in parts]
    frame = pd.DataFrame(rows, columns=["step", "kept", "excluded", "unknown"])
    frame["step"] = frame["step"].map(capitalised)
    empty = dict.fromkeys(range(blank, len(rows)), "")
    losses = (
        TableColumn(name, "plain", frame[[name]].astype("Int64"), words=empty)
        for name in ("excluded", "unknown")
    )
    columns = (*label_columns(frame[["step"]]), TableColumn("kept", "plain", frame[["kept"]]))
    notes = ["Counts are unweighted."]
    if any(step.unknown.rows for step in flow.steps):
        notes.append("Unknown: left out because the step's condition had no value.")
    notes += [f"{missing_in_words(s.excluded)}." for s in flow.steps if s.excluded.parts]
    footnotes = tuple(filter(None, [*notes, flow.caution]))
    return FlowTable(f"Flow of {flow.noun}", (*columns, *losses), footnotes, _flow=flow)


def overlap(missing: Count) -> bool:
    """Whether its parts add up to more than the whole."""
    return sum(part.rows for part in missing.parts) > missing.rows


def missing_values(rows: int, parts: Iterable[Count]) -> Count:
    """The rows that lack any of some variables."""
    parts = tuple(parts)
    also = " or uncategorised" * any(part.is_uncoded for part in parts)
    return Count(f"missing{also} values", rows, parts)


def missing_in_words(missing: Count) -> str:
    states = {False: "missing", True: "missing or outside the categories"}
    clauses = (
        f"{state} for {listed}"
        for is_uncoded, state in states.items()
        if (listed := series(str(p) for p in missing.parts if p.is_uncoded == is_uncoded))
    )
    several = "; some lacked more than one" * overlap(missing)
    return f"Values were {', and '.join(clauses)}{several}"


def over_imputations(flows: Sequence[Flow]) -> Flow:
    """A mean of counts would not add up, so where they differ the first imputation's stand."""
    is_same = all(flow == flows[0] for flow in flows)
    return flows[0] if is_same else replace(flows[0], imputed=tuple(flow.left for flow in flows))


def over_subgroups(whole: Flow, subgroups: Sequence[tuple[str, Flow]]) -> Flow:
    """One flow from those of the subgroups, whose first step beyond `whole` chose the subgroup."""
    later: dict[str, list[Step]] = {}
    for step in (step for _, flow in subgroups for step in flow.steps[len(whole.steps) + 1 :]):
        later.setdefault(step.words, []).append(step)
    steps = (
        replace(
            same[0],
            excluded=_added([step.excluded for step in same]),
            unknown=_added([step.unknown for step in same]),
        )
        for same in later.values()
    )
    groups = (Count(name, flow.left, flow.groups) for name, flow in subgroups)
    return whole.then(*steps, groups=groups)


def _added(counts: Sequence[Count]) -> Count:
    parts: dict[str, list[Count]] = {}
    for part in (part for count in counts for part in count.parts):
        parts.setdefault(part.words, []).append(part)
    rows = sum(count.rows for count in counts)
    if parts:
        return missing_values(rows, map(_added, parts.values()))
    # Subgroups may differ in whether a value was outside its categories, which takes more words.
    words = max((count.words for count in counts), key=len)
    return Count(words, rows, is_uncoded=any(count.is_uncoded for count in counts))
