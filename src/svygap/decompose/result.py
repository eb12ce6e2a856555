"""What the results of all decompositions share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from svygap.decompose.components import INPUTS, PARTS, PERCENT
from svygap.errors import Note, SvygapError, counted
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Rule
from svygap.results import plots, references
from svygap.results.about import About
from svygap.results.document import decimals, estimate_text
from svygap.results.findings import (
    Paragraphs,
    level_text,
    place,
    shortened,
    stated,
    tested,
)
from svygap.results.measures import Measure
from svygap.results.plots import Chart, Scale
from svygap.results.references import Prose, citing
from svygap.results.result import Result
from svygap.results.sentences import series
from svygap.results.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SPLIT = (
    "The total gap is the comparison group's observed value minus the reference group's; the "
    "explained part is its expected value minus the reference group's, and the unexplained part "
    "is its observed minus its expected value."
)
CAVEAT = (
    "“Unexplained” does not by itself mean discrimination. It is what these variables and this "
    "model do not account for, which takes in causes that were left out or poorly measured. Nor "
    "does “explained” mean fair: differences in the covariates can themselves result from "
    "discrimination."
)


def gap_scale(reference: Any, unit: str, wording: Wording, is_share: bool) -> Scale:
    label = f"Gap from {wording.named('group', reference)} in {unit}"
    return Scale.of_difference(label, is_share)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition(Result):
    """A gap between groups, split into the part that covariates explain and the rest."""

    _reference: Any
    """The label of the reference group."""
    _is_share: bool = False
    """Whether what the groups are compared in is a share."""

    _NOTHING_UNEXPLAINED: ClassVar[str] = "the covariates explain all of"
    """The hypothesis of the printed test, up to "the gap"."""
    _CAVEAT = CAVEAT

    def __post_init__(self) -> None:
        # The terms are our own, even if a covariate is called "total".
        wording = replace(self._about.wording, terms={})
        vars(self)["_about"] = replace(self._about, wording=wording)
        super().__post_init__()

    @property
    def notes(self) -> tuple[Note, ...]:
        """Cautions and remarks that belong with the numbers."""
        tidy = self.tidy()
        unbounded = tidy[(tidy["term"] == PERCENT) & np.isinf(tidy["conf_low"])]
        if unbounded.empty:
            return super().notes
        places = [self._place(row) for _, row in unbounded.iterrows()]
        where = series(places if len(places) <= 4 else [*places[:4], f"{len(places) - 4:,} more"])
        return (
            *super().notes,
            Note(
                "unbounded_percent",
                f"The total gap may be zero for {where}, so the 95% interval for the percentage "
                "explained is unbounded. Report the explained and unexplained parts, not the "
                "percentage.",
            ),
        )

    def plot(self, ax: "Axes | None" = None, *, interval: str | None = None) -> "Axes":
        """Draw the total gap and its parts with their 95% intervals, of a kind as in `tidy`.

        A result over quantiles or times has a panel for each comparison group; the first is
        returned, and its `figure` holds them all.
        """
        return plots.draw(self._chart(interval=interval), ax)

    def _chart(self, *, interval: str | None = None) -> Chart:
        tidy, wording, along = self.tidy(interval=interval), self._about.wording, self._axis()
        tidy = pd.concat([tidy[tidy["term"] == term] for term in self._plotted_terms()])
        scale = gap_scale(self._reference, self._about.unit, wording, "total" in self._shares())
        if along is None or tidy[along[0]].nunique() == 1:
            return Chart(tidy, scale, wording, rows=self._keys, series=["term"])
        return Chart(
            tidy,
            scale,
            wording,
            series=["term"],
            panels=[key for key in self._keys if key != along[0]],
            along=along[0],
            along_label=wording.variable(along[1]),
            limits="95% simultaneous bands" if interval == "simultaneous" else "95% CI",
        )

    def _plotted_terms(self) -> tuple[str, ...]:
        return PARTS

    def _axis(self) -> tuple[str, str] | None:
        """The key along which the parts form curves, and its label on a plot."""
        return None

    def _default_terms(self) -> list[str]:
        return ["unexplained"]

    def _contrasted_terms(self) -> list[str]:
        # The reference is common to all groups, and percentages of different gaps do not subtract.
        return [term for term in self._terms if term not in ("reference", PERCENT)]

    def _shares(self) -> list[str]:
        return [term for term in self._terms if self._is_share and term != PERCENT]

    def _untested_terms(self) -> list[str]:
        return [*INPUTS, PERCENT]

    def _scale_of(self, term: str) -> str:
        return term if term in (PERCENT, "smr") else "outcome"

    def _as_contrast(
        self, estimate: Estimate, about: About, rules: tuple[Rule, ...], ratio: bool
    ) -> Result:
        return (Result if ratio else _Differences)(estimate, about, rules)

    def _remarks(self) -> tuple[str, ...]:
        try:
            test = self.test()
        except SvygapError as reason:
            return (str(reason),)
        gaps = "every gap" if test.df_numerator > 1 else "the gap"
        return (tested(replace(test, hypothesis=f"{self._NOTHING_UNEXPLAINED} {gaps}")),)

    def _measure(self, term: str) -> Measure:
        noun = self._about.wording.noun(term)
        return (
            Measure(self._about.unit, noun) if self._scale_of(term) == "outcome" else Measure(noun)
        )

    def _named(self, group: Any) -> str:
        return self._about.wording.named("group", group)

    def _place(self, row: pd.Series) -> str:
        """The keys of a row in words, such as 'Black at quantile 0.9'."""
        others = filter(None, (place(row, [key], self._about.wording) for key in self._keys[1:]))
        joint = " in " if "category" in self._keys else " at "
        return joint.join([self._named(row["group"]), *others])

    def _inference(self) -> Prose:
        return citing(
            "Standard errors allow for the estimation of the models. The interval for the "
            "percentage explained is Fieller's ({}), which is unbounded if the gap may be zero.",
            references.FIELLER_1954,
        )

    def _explainers(self) -> str:
        return "The covariates"

    def _cells(self) -> list[pd.DataFrame]:
        """The rows that a finding speaks of, indexed by term, for each group and point."""
        tidy = self.tidy().dropna(subset="estimate")
        cells = [cell for _, cell in tidy.groupby(self._keys, sort=False)]
        if (axis := self._axis()) and len(cells) > 3:
            # Along a curve, each group's median or else its middle point speaks.
            points = pd.DataFrame([cell.iloc[0] for cell in cells]).reset_index(drop=True)
            at = points.groupby("group")[axis[0]].rank(pct=True)
            away = (points["quantile"] if axis[0] == "quantile" else at) - 0.5
            nearest = away.abs().round(9).groupby(points["group"]).idxmin()
            cells = [cells[index] for index in sorted(nearest)]
        return [cell.set_index("term") for cell in cells if set(PARTS) <= set(cell["term"])]

    def _finding(self) -> Paragraphs:
        return self._with_the_rest([*map(self._sentences, self._cells())])

    def _with_the_rest(self, paragraphs: list[str]) -> Paragraphs:
        """A finding says so if it speaks of only some points of a curve."""
        if (axis := self._axis()) and paragraphs:
            said = {cell[axis[0]].iloc[0] for cell in self._cells()}
            if rest := set(self._estimate.labels[axis[0]].dropna()) - said:
                name = "other quantile" if axis[0] == "quantile" else "other time"
                paragraphs[-1] += f" There are also estimates at {counted(len(rest), name)}."
        return tuple(paragraphs)

    def _finding_across(self, models: Mapping[str, Self]) -> Paragraphs:
        """The gap once, and then what each model explains of it."""
        each = [model._cells() for model in models.values()]  # noqa: SLF001
        if any(list(map(self._gap, own)) != list(map(self._gap, each[0])) for own in each):
            return ()  # The gap of a smoothed or modelled outcome differs between the models.
        paragraphs = []
        for cells in zip(*each, strict=True):
            explained = [
                f"The model “{name}” explains {self._part(cell, 'explained')}"
                + (f", or {_percent(cell)} of it," if _percent(cell) else "")
                + f" and leaves {self._part(cell, 'unexplained')} unexplained."
                for name, cell in zip(models, cells, strict=True)
            ]
            paragraphs.append(" ".join([self._gap(cells[0]), *explained]) + _doubt(cells[0]))
        return self._with_the_rest(paragraphs)

    def _gap(self, cell: pd.DataFrame) -> str:
        total = cell.loc["total"]
        places = decimals(total["std_error"], total["estimate"])
        is_share, values = "observed" in self._shares(), cell["estimate"]
        own, other = (level_text(values[t], places, is_share) for t in ("observed", "reference"))
        return (
            f"For {self._place(total)}, {self._about.unit} is {own}, against {other} for "
            f"{self._named(self._reference)}: a gap of {self._part(cell, 'total')}."
        )

    def _part(self, cell: pd.DataFrame, term: str) -> str:
        """Rounded as the total gap is."""
        places = decimals(*cell.loc["total", ["std_error", "estimate"]])
        return stated(cell.loc[term], self._unit_of(term), places)

    def _sentences(self, cell: pd.DataFrame) -> str:
        text = (
            f"{self._gap(cell)} {self._explainers()} explain {self._part(cell, 'explained')} "
            f"and leave {self._part(cell, 'unexplained')} unexplained."
        )
        return text + percent_sentence(cell)


class _Differences(Result):
    """How a gap and its parts differ between two groups, subgroups, models or points."""

    def _scale_of(self, term: str) -> str:
        return term if term == "smr" else "outcome"

    def _finding(self) -> Paragraphs:
        tidy, wording, sentences = self.tidy().dropna(subset="estimate"), self._about.wording, []
        for _, cell in tidy[tidy["term"].isin(PARTS)].groupby(self._keys, sort=False):
            parts = (
                f"{stated(row, self._unit_of(row['term']))} in {wording.noun(row['term'])}"
                for _, row in cell.iterrows()
            )
            where = place(cell.iloc[0], self._keys, wording)
            sentences.append(f"For {where}, the difference is {series(parts)}.")
        return shortened(sentences) or super()._finding()


def percent_sentence(cell: pd.DataFrame) -> str:
    """What ends a finding: the percentage explained, or why there is none."""
    return f" The percentage explained is {_percent(cell)}." if _percent(cell) else _doubt(cell)


def _percent(cell: pd.DataFrame) -> str:
    is_bounded = PERCENT in cell.index and np.isfinite(cell.loc[PERCENT, "conf_low"])
    return estimate_text(cell.loc[PERCENT], 0, "%") if is_bounded else ""


def _doubt(cell: pd.DataFrame) -> str:
    if PERCENT not in cell.index or not np.isinf(cell.loc[PERCENT, "conf_low"]):
        return ""
    return " The gap may be zero, so no percentage explained is given."
