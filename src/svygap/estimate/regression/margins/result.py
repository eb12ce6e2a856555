"""The result of `margins`."""

from dataclasses import dataclass, replace

import pandas as pd

from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Rule
from svygap.results.about import About
from svygap.results.document import label_text
from svygap.results.findings import MOST_NAMED, Paragraphs, p_clause, place, shortened, stated
from svygap.results.measures import Measure
from svygap.results.plots import Chart
from svygap.results.references import GRAUBARD_KORN_1999, Prose, citing
from svygap.results.result import Result
from svygap.results.sentences import capitalised


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Margins(Result):
    """Adjusted prevalences or means at each value of a variable."""

    _variable: str
    _is_curve: bool

    _METHOD = citing(
        "Coefficients were estimated by maximising the survey-weighted likelihood. Each predictive "
        "margin ({}) is the weighted mean of the predictions with the variable of interest set to "
        "one value for everybody. The variance allows for the sampling of the covariates as well "
        "as for the estimation of the coefficients.",
        GRAUBARD_KORN_1999,
    )

    def _chart(self) -> Chart:
        """The values of the variable are what is compared, so they lie next to each other."""
        chart = super()._chart()
        return chart if chart.along else replace(chart, rows=[*self._other_keys, self._variable])

    @property
    def _other_keys(self) -> list[str]:
        return [key for key in self._keys if key != self._variable]

    def _series_names(self, tidy: pd.DataFrame) -> list[str]:
        return [place(row, self._other_keys, self._about.wording) for _, row in tidy.iterrows()]

    def _curve_key(self) -> str | None:
        return self._variable if self._is_curve else None

    def _as_contrast(
        self, estimate: Estimate, about: About, rules: tuple[Rule, ...], ratio: bool
    ) -> Result:
        kind = "ratio" if ratio else "difference"
        name = f"prevalence {kind}" if self._shares() else f"{kind} of means"
        if ratio:
            about = replace(
                about, unit=capitalised(name), measures={"margin": Measure(f"the {name}")}
            )
        along = self._curve_key()
        if along and estimate.labels[along].nunique() == 1:
            along = None
        return _Contrasts(estimate, about, rules, _name=name, _along=along)

    def _inference(self) -> Prose:
        return Prose("The intervals were found on the logit scale." * bool(self._shares()))

    def _finding(self) -> Paragraphs:
        tidy, unit, sentences = self.tidy(), self._about.unit, []
        sign, variable = self._unit_of("margin"), self._about.wording.said(self._variable)
        for where, rows in tidy.groupby(pd.Series(self._series_names(tidy)), sort=False):
            if len(rows) > MOST_NAMED:
                ends = [rows.index[0], rows.index[-1]] * self._is_curve
                rows = rows.loc[sorted({*ends, *rows["estimate"].agg(["idxmin", "idxmax"])})]
            each = (
                f"{stated(row, sign)} {'at' if self._is_curve else 'for'} "
                + label_text(row[self._variable])
                for _, row in rows.iterrows()
            )
            sentences.append(
                f"{unit} by {variable}{where and f', for {where}'}: {'; '.join(each)}."
            )
        return shortened(sentences)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Contrasts(Result):
    """Differences or ratios between margins."""

    _name: str
    _along: str | None

    def _curve_key(self) -> str | None:
        return self._along

    def _finding(self) -> Paragraphs:
        tidy, wording = self.tidy(), self._about.wording
        unit = self._unit_of("margin")
        return tuple(
            f"For {place(row, self._keys, wording)}, the {self._name} is {stated(row, unit)}"
            f"{p_clause(row['p_value'])}."
            for _, row in tidy.iterrows()
            if len(tidy) <= MOST_NAMED
        )
