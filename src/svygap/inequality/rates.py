"""`Rates`: rates by group, age band, area and period, and the measures that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from svygap.analysis import plain
from svygap.errors import Note, Notes, SvygapError
from svygap.estimate.descriptive.standard import Standard, standard_fact
from svygap.inequality import requests
from svygap.inequality.ages import match_standard
from svygap.inequality.cells import Cells
from svygap.inequality.change import PercentChange, changes
from svygap.inequality.differences import GroupDifferences, compare_groups
from svygap.inequality.dispersion import Indices, summary_indices, theil_index
from svygap.inequality.result import RateResult, described, first_few
from svygap.inequality.rules import rate_rule
from svygap.inference.estimate import Estimate
from svygap.registry import limits
from svygap.results import plots
from svygap.results.about import Specification, gap_fact
from svygap.results.document import Facts, label_text
from svygap.results.findings import Paragraphs, stated
from svygap.results.plots import Chart, Scale
from svygap.results.references import Prose
from svygap.results.sentences import running
from svygap.results.supplement import Supplement, Supplements
from svygap.results.titles import titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 24


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rates(RateResult):
    """The result of `fit_rates` and `survey_rates`.

    With age bands, `group_diff`, `theil` and `indices` use the crude rate of all ages together;
    call `standardize` first to compare age-standardised rates.
    """

    _cells: Cells
    _subject: str
    """What is counted."""
    _diagnostics: pd.DataFrame | None = None
    _on_populations: tuple[Note, ...] = ()
    """For the measures that use the sizes of the groups."""
    _on_counts: tuple[Note, ...] = ()
    """For those that count people."""

    _METHOD = Prose("A rate was estimated for each group and period.")

    def group_diff(
        self, reference: Any, compare: Any = None, *, by_area: bool = True
    ) -> GroupDifferences:
        """Each group's rate against the reference group's, in each period and summed up to it.

        Parameters
        ----------
        reference
            The label of the reference group.
        compare
            One label or several; by default every other group.
        by_area
            Compare within each area. If false, pool each group's cases and population over areas.
        """
        requests.require_groups(self._cells.layout)
        cells, notes = self._compared("group_diff()", by_area)
        with limits.computing("group_diff"):
            estimate, rules = compare_groups(cells, reference, compare, notes)
        notes.release(self._on_counts)
        name, base = self._about.wording.key("group"), label_text(reference)
        gap = f"each group of {name} minus {base}, or over {base} for a ratio"
        facts = (gap_fact(gap, gap.replace(name, running(name), 1)),)
        step = Specification("group_diff", {"reference": reference, "by_area": by_area})
        shared = self._shared(step, estimate, "Differences in", facts, notes)
        return GroupDifferences(_rules=rules, _reference=reference, _kind=self._kind, **shared)

    def theil(self, *, by_area: bool = True) -> Indices:
        """Theil's index in each period, split into parts between and within areas if there are any.

        ``by_area=False`` pools each group over the areas first.
        """
        cells, notes = self._compared("theil()", by_area)
        with limits.computing("theil"):
            estimate, rules = theil_index(cells)
        across = " within ".join(
            self._about.wording.said(key) for key in cells.layout.units.columns[::-1]
        )
        step = Specification("theil", {"by_area": by_area})
        shared = self._shared(step, estimate, "Theil's index of", (("Across", across),), notes)
        return Indices(_rules=rules, _across=across, **shared)

    def indices(self, order: Any = None, *, best: str = "lowest", by_area: bool = True) -> Indices:
        """Summary indices of inequality across the groups, in each period.

        Parameters
        ----------
        order
            All the groups, from the least to the most advantaged. It adds the concentration and
            slope indices, which are negative if the rate falls as advantage rises.
        best
            Whether the index of disparity measures from the "lowest" or the "highest" rate.
        by_area
            Give each area its own indices. If false, pool each group over the areas.
        """
        order = requests.read_order(order, best)
        cells, notes = self._compared("indices()", by_area)
        with limits.computing("indices"):
            estimate, rules = summary_indices(cells, order, best, notes)
        across = self._about.wording.said(cells.layout.units.columns[-1])
        facts: Facts = (("Across", f"{across}; the {best} rate is the best"),)
        if order is not None:
            facts += (("Order", ", ".join(map(label_text, order))),)
        options = {"order": None if order is None else tuple(order), "best": best}
        step = Specification("indices", {**options, "by_area": by_area})
        shared = self._shared(step, estimate, "Indices of inequality in", facts, notes)
        return Indices(_rules=rules, _across=across, **shared)

    def percent_change(self) -> PercentChange:
        """The change in each of these rates since the period before, and since the first."""
        self._require_unpooled("percent_change()")
        with limits.computing("percent_change"):
            estimate, rules = changes(self._cells)
        kind = "rate" if self._cells.shares is None else self._kind
        step = Specification("percent_change", {})
        shared = self._shared(
            step, estimate, "Percent change in", (), Notes(self._about.notes), kind
        )
        return PercentChange(_rules=rules, _first=self._cells.layout.times[0], _kind=kind, **shared)

    def standardize(self, standard: Standard | Mapping[Any, float] | pd.Series) -> "Rates":
        """Directly age-standardised rates, on which all the measures can be computed in turn.

        Parameters
        ----------
        standard
            A `Standard`, or the standard population of each age band. Bands such as "45-54 years"
            that lie within one level of it are merged.
        """
        self._require_unpooled("standardize()")
        layout, notes = self._cells.layout, Notes(self._about.notes)
        if self._cells.shares is not None:
            raise SvygapError("These rates are standardised already. Start from the original ones.")
        standard = requests.read_standard(layout, standard)
        with limits.computing("standardize"):
            cells = self._cells.standardised(*match_standard(layout.ages, standard, notes))
            labels = cells.rate_labels()
            estimate = cells.estimate.apply(cells.rates, labels, cells.df(labels))
        facts = (standard_fact(standard, self._about.wording),)
        step = Specification("standardize", {"standard": plain(standard)})
        shared = self._shared(step, estimate, "", facts, notes, "age-standardised rate")
        return replace(
            self, _rules=(rate_rule(cells, np.arange(len(labels))),), _cells=cells, **shared
        )

    def diagnostics(self) -> pd.DataFrame:
        """How well `fit_rates` sampled each series.

        `effective_draws` is the number of independent draws that would be as precise,
        `efficiency` the effective share of the proposals (1 if the Gaussian approximation is
        exact), and `sigma` the posterior mean of the standard deviation of a step.
        """
        if self._diagnostics is None:
            raise SvygapError("diagnostics() is for fit_rates; rates from a survey have no draws.")
        return self._diagnostics.copy()

    def plot(self, ax: "Axes | None" = None, *, scale: float | None = None, **keys: Any) -> "Axes":
        """Draw each group's trend with its 95% band, in a panel for each area and age band.

        Labels such as ``area="Texas"`` choose what is drawn. The first panel is returned, and its
        `figure` holds them all.
        """
        if scale is not None:
            return self.with_scale(scale).plot(ax, **keys)
        return plots.draw(self._chart(**keys), ax)

    def _chart(self, **keys: Any) -> Chart:
        tidy = self._scaled(**keys)
        unit = f"{'Rate' if self._cells.shares is None else 'Standardised rate'}"
        scale = Scale(f"{unit} of {self._about.wording.variable(self._subject)}{self._per}")
        if not self._is_trend:
            return Chart(tidy, scale, self._about.wording, rows=self._series_keys or ["term"])
        others = [key for key in self._series_keys if key != "group"]
        tidy = first_few(tidy.assign(panel=self._series_names(tidy, others)), "panel", _MOST_PANELS)
        series = ["group"] if "group" in tidy else []
        chart = Chart(tidy, scale, series=series, panels=others, is_shared="age" not in others)
        return self._trend(chart)

    @property
    def _kind(self) -> str:
        """The rate of all ages together that the comparisons use."""
        if "age" not in self._cells.layout.names:
            return "rate"
        return "crude rate" if self._cells.shares is None else "age-standardised rate"

    def _compared(self, method: str, by_area: bool) -> tuple[Cells, Notes]:
        """The cells that a comparison of groups works on, and the notes that it starts with."""
        self._require_unpooled(method)
        cells, notes = self._cells, Notes(self._about.notes)
        requests.compared_layout(cells.layout, method, by_area)
        if not by_area:
            cells = cells.across_areas()
            notes.add(
                "pooled_areas",
                "Each group's cases and population are pooled over the areas that hold it.",
            )
        notes.release(self._on_populations)
        if self._kind == "crude rate":
            notes.add(
                "crude_rates",
                "These are crude rates of all ages together, so differences in age structure count "
                "as inequality. Call standardize() first to remove them.",
            )
        return cells, notes

    def _shared(
        self,
        step: Specification,
        estimate: Estimate,
        lead: str,
        facts: Facts,
        notes: Notes,
        kind: str | None = None,
    ) -> dict[str, Any]:
        """The fields that every result derived from these rates has."""
        what = f"{lead} {kind or self._kind}s".strip()
        title = titled("{} of {}", what[0].upper() + what[1:], self._subject)
        about = described(self._about, estimate, title, facts, notes)
        return {
            "_estimate": estimate,
            "_about": replace(about, steps=(*about.steps, step)),
            "_scale": self._scale,
            "_time_name": self._time_name,
        }

    def _untested_terms(self) -> list[str]:
        return ["rate"]

    def _supplements(self) -> Supplements:
        if self._diagnostics is None:
            return {}
        caption = "Sampling of each series"
        return {"draws": partial(Supplement.of_frame, "-draws", caption, self.diagnostics())}

    def _finding(self) -> Paragraphs:
        kind = "rate" if self._cells.shares is None else self._kind
        rates = [(name, rows.loc["rate"]) for name, rows in self._latest()]
        subject = f"The {kind} of {self._subject}{self._when}"
        if len(rates) == 1:
            return (f"{subject} is {stated(rates[0][1], self._per)}.",)
        rates.sort(key=lambda pair: pair[1]["estimate"])
        ends = (f"{stated(row, self._per)} for {name}" for name, row in (rates[0], rates[-1]))
        return (f"{subject} ranges from {' to '.join(ends)}.",)
