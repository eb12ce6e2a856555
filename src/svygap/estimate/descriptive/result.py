"""The results of `mean`, `total`, `ratio` and `proportion`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from svygap.design.sample import FEW_DF
from svygap.estimate.descriptive.absent import completed
from svygap.estimate.descriptive.korn_graubard import KornGraubard
from svygap.results import references
from svygap.results.findings import Paragraphs, shortened, spans
from svygap.results.plots import HOLLOW, Chart
from svygap.results.references import Prose, citing
from svygap.results.result import Result
from svygap.results.table import Table, TableColumn

EXTRA_COLUMNS = ("n", "design_effect", "effective_n", "verdict", "unreliable_complement")

_BUT = "but not 1 - p"
_VERDICTS = {
    "present": "reliable enough to publish",
    "review": f"doubtful, since it is 0 or 100% or has fewer than {FEW_DF} degrees of freedom",
    "suppress": "too unreliable to publish",
    _BUT: "the share without the characteristic is too unreliable to publish",
}


def averaged_counts(imputations: int) -> str:
    return f"Counts are averages over {imputations} imputations, rounded to whole numbers."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Descriptive(Result):
    """Estimates by domain, with their sample sizes and design effects."""

    _table: pd.DataFrame
    """Each estimate's `n`, and its `variance` under simple random sampling."""

    def tidy(self, confidence: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """See `Result.tidy`. It adds `n` and the `design_effect`."""
        table = super().tidy(confidence, interval)
        simple = self._table["variance"].where(
            self._table["variance"] > 1e-24 * table["estimate"] ** 2
        )
        return table.assign(n=self._table["n"], design_effect=table["std_error"] ** 2 / simple)

    def _before_pooling(self, parts: Sequence[Self]) -> Sequence[Self]:
        estimates = [part._estimate for part in parts]  # noqa: SLF001
        if "category" not in self._keys or not (whole := completed(estimates, ["category"])):
            return parts
        return [own.of(part) for own, part in zip(whole, parts, strict=True)]

    def _untested_terms(self) -> list[str]:
        return self._terms

    def _tabulate(self, rows: pd.DataFrame, confidence: float = 0.95) -> Table:
        table = super()._tabulate(rows, confidence)
        size = TableColumn("n", "number", rows[["n"]])
        effect = TableColumn("design effect", "number", rows[["design_effect"]], 2)
        return replace(table, columns=(*table.columns, size, effect))

    def _footnotes(self) -> tuple[str, ...]:
        return self._remarks()

    def _remarks(self) -> tuple[str, ...]:
        flow, sizes = self._about.flow, self._table["n"]
        varies = (flow and flow.imputed) or (sizes % 1).any()
        return (averaged_counts(self._about.imputations),) if varies else ()

    def _inference(self) -> Prose:
        return Prose(
            "The design effect is the variance over that of a simple random sample of the "
            "same size."
        )

    def _finding(self) -> Paragraphs:
        tidy = self.tidy()
        shown = tidy[tidy["verdict"] != "suppress"] if "verdict" in tidy else tidy
        if shown.empty:
            return ("NCHS's standards would suppress every one of these estimates.",)

        unit = self._about.unit
        sentences = [f"{unit}: {span}." for _, span in spans(shown, self._about, self._unit_of)]
        hidden = len(tidy) - len(shown)
        aside = f"That leaves aside {hidden} that NCHS's standards would suppress."
        *first, last = shortened(sentences)
        return (*first, f"{last} {aside}" if hidden else last)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Proportions(Descriptive):
    """Proportions, each with NCHS's verdict on presenting it."""

    def tidy(self, confidence: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """See `Descriptive.tidy`. It adds `effective_n`, `verdict` and `unreliable_complement`.

        The verdict is "present", "review" or "suppress". The last column marks a proportion that
        may be shown although its complement, 1 − p, may not.
        """
        (rule,) = self._rules
        assert isinstance(rule, KornGraubard)
        return super().tidy(confidence, interval).join(rule.verdicts(self._estimate))

    def _chart(self) -> Chart:
        chart = super()._chart()
        data = chart.data.assign(**{HOLLOW: chart.data["verdict"] == "suppress"})
        return replace(chart, data=data, hollow="Unreliable by NCHS's standards")

    def _shares(self) -> list[str]:
        return self._terms

    def _tabulate(self, rows: pd.DataFrame, confidence: float = 0.95) -> Table:
        table = super()._tabulate(rows, confidence)
        but = rows["unreliable_complement"].map({True: f", {_BUT}", False: ""})
        verdict = TableColumn("NCHS", "plain", (rows["verdict"] + but).to_frame("verdict"))
        return replace(table, columns=(*table.columns, verdict))

    @property
    def _variant(self) -> str:
        if all(rule.adjusts_for_df for rule in self._rules if isinstance(rule, KornGraubard)):
            return ""
        return ", without adjusting the effective sample size for the degrees of freedom"

    def _footnotes(self) -> tuple[str, ...]:
        tidy = self.tidy()
        used = {*tidy["verdict"], *[_BUT] * bool(tidy["unreliable_complement"].any())}
        meanings = "; ".join(
            f"“{word}”, {text}" for word, text in _VERDICTS.items() if word in used
        )
        source = "the National Center for Health Statistics' standards for proportions"
        return (*self._remarks(), f"NCHS, by {source}: {meanings}.")

    def _inference(self) -> Prose:
        return citing(
            f"Confidence intervals were computed by the Korn-Graubard method ({{}}){self._variant},"
            " and reliability was judged by the presentation standards of the National Center for "
            "Health Statistics ({}).",
            references.KORN_GRAUBARD_1998,
            references.PARKER_2017,
        )

    def _remarks(self) -> tuple[str, ...]:
        intervals = f"The intervals are Korn and Graubard's{self._variant}"
        return (f"{intervals}; the last column is NCHS's verdict.", *super()._remarks())
