"""The result of `decompose_causal`, and the contrasts that it can be stated in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from svygap.arrays import Numbers
from svygap.decompose.components import PARTS, PERCENT
from svygap.decompose.result import Decomposition, percent_sentence
from svygap.results import references
from svygap.results.document import decimals
from svygap.results.findings import Paragraphs, level_text, stated
from svygap.results.measures import Measure
from svygap.results.plots import Chart, Scale
from svygap.results.references import citing
from svygap.results.supplement import Supplement, Supplements
from svygap.results.table import Table, TableColumn

INPUTS = ("reference", "natural", "counterfactual")
MONTE_CARLO = "monte_carlo_error"


def causal_parts(
    contrast: str, reference: Numbers, natural: Numbers, counterfactual: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """The gap as it is, what equalising takes from it, and the gap that is left."""
    values = np.array([reference, natural, counterfactual])
    if contrast == "odds_ratio":
        values = values / (1 - values)
    total, unexplained = (
        values[1:] - values[0] if contrast == "difference" else values[1:] / values[0]
    )
    return total, total - unexplained, unexplained


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CausalDecomposition(Decomposition):
    """A gap, split into what equalising the mediators would remove and what would remain."""

    _NOTHING_UNEXPLAINED = "equalising would close"
    _METHOD = citing(
        "The gap was decomposed by the parametric g-formula ({}; {}), with models fitted to all "
        "groups together. In the natural course each group keeps its own distribution of the "
        "mediators; in the counterfactual it takes the reference group's, given the other "
        "covariates. The total gap is that of the natural course, the unexplained part is the gap "
        "in the counterfactual, and the explained part is their difference. A causal reading "
        "assumes that the models are right, that no confounder of mediator and outcome is left "
        "out, that the groups overlap in their mediators, and that changing a mediator is a "
        "well-defined intervention.",
        references.JACKSON_VANDERWEELE_2018,
        references.SUDHARSANAN_BIJLSMA,
    )

    _contrast: str
    _mediators: str
    _time: str | None
    _course: pd.DataFrame
    _overlap: pd.DataFrame
    _noise: pd.DataFrame
    """The Monte Carlo error of each estimate, which is 0 if it was summed exactly."""

    def tidy(self, confidence: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """As for any result. A simulated one ends with the column `monte_carlo_error`."""
        tidy, noise = super().tidy(confidence, interval), self._noise[MONTE_CARLO].to_numpy()
        return tidy.assign(**{MONTE_CARLO: noise}) if noise.any() else tidy

    def natural_course(self) -> pd.DataFrame:
        """The summary and each modelled variable: observed, natural and counterfactual.

        Where the natural course is far from what was observed, the models do not fit.
        """
        return self._course.copy()

    def overlap(self) -> pd.DataFrame:
        """How well each comparison group covers the reference group's values of each mediator.

        `shared` is the share that the two distributions have in common, over categories or tenths
        of the sample. `outside` is the share of the reference group whose value lies beyond any
        seen in the comparison group.
        """
        return self._overlap.copy()

    def _chart(self, *, interval: str | None = None) -> Chart:
        """The gap and its parts, or for a ratio the gap before and after equalising."""
        chart = super()._chart(interval=interval)
        if self._contrast == "difference":
            return chart
        name = self._contrast.replace("_", " ").capitalize()
        label = f"{name} to {self._named(self._reference)} in {self._about.unit}"
        ratios = chart.data[chart.data["term"] != "explained"]
        return replace(chart, data=ratios, scale=Scale.of_ratio(label))

    def _measure(self, term: str) -> Measure:
        measure = super()._measure(term)
        if self._contrast == "difference" or term not in PARTS:
            return measure
        name = self._contrast.replace("_", " ")
        return Measure(f"the {name} in {measure.quantity}", f"the {term} {name}")

    def _untested_terms(self) -> list[str]:
        return [*INPUTS, PERCENT]

    def _footnotes(self) -> tuple[str, ...]:
        reference = self._named(self._reference)
        return (
            f"Reference: the value for {reference}. Natural: the comparison group's value under "
            "the models, with its own mediators. Counterfactual: its value with the mediators "
            f"distributed as in {reference}. Total compares natural with reference; unexplained "
            "compares counterfactual with reference; explained is total minus unexplained.",
        )

    def _supplements(self) -> Supplements:
        guide = (
            "“Shared” is the share that the groups' distributions of a mediator have in common. "
            "“Outside” is the share of the reference group beyond any value in the comparison "
            "group."
        )
        caption = "Overlap between the groups"
        return {"overlap": lambda: Supplement.of_frame("-overlap", caption, self.overlap(), guide)}

    def _axis(self) -> tuple[str, str] | None:
        labels = self._estimate.labels
        varying = [key for key in self._keys[1:] if labels[key].nunique() > 1]
        if len(varying) != 1:
            return None
        return varying[0], "Quantile" if varying[0] == "quantile" else str(self._time)

    def _shares(self) -> list[str]:
        shares = super()._shares()
        return [term for term in shares if self._contrast == "difference" or term not in PARTS]

    def _tabulate(self, rows: pd.DataFrame, confidence: float = 0.95) -> Table:
        table = super()._tabulate(rows, confidence)
        if MONTE_CARLO not in rows:
            return table
        places = [1 + each for each in map(decimals, rows["std_error"], rows["estimate"])]
        noise = TableColumn("MC error", "number", rows[[MONTE_CARLO]], places)
        at = len(self._keys) + 3
        return replace(table, columns=(*table.columns[:at], noise, *table.columns[at:]))

    def _tables(self) -> tuple[Table, ...]:
        course = self._course
        if "time" in course:  # Misfit builds up over the waves, so the last one shows it best.
            course = course[course["time"].isna() | (course["time"] == course["time"].iloc[-1])]
        keys = course.shape[1] - 3
        return (*super()._tables(), Table.from_frame("Natural course", course, keys))

    def _finding_across(self, models: Mapping[str, Self]) -> Paragraphs:
        return ()  # Each model has its own natural course, and so its own gap.

    def _sentences(self, cell: pd.DataFrame) -> str:
        def shown(term: str) -> str:
            return stated(cell.loc[term], self._unit_of(term))

        places = decimals(*cell.loc["natural", ["std_error", "estimate"]])
        is_share = "natural" in self._shares()
        reference, natural, _ = (level_text(cell["estimate"][t], places, is_share) for t in INPUTS)
        gap = {"difference": "a gap", "ratio": "a ratio", "odds_ratio": "an odds ratio"}
        other = self._named(self._reference)
        text = (
            f"For {self._place(cell.loc['total'])}, the models put {self._about.unit} at "
            f"{natural}, against {reference} for {other}: {gap[self._contrast]} of "
            f"{shown('total')}. If the causal assumptions hold, equalising {self._mediators} "
            f"would make it {shown('unexplained')}."
        )
        return text + percent_sentence(cell)
