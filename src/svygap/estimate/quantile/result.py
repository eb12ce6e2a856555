"""The result of `quantile`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from svygap.results import references
from svygap.results.about import About
from svygap.results.document import label_text
from svygap.results.measures import Measure
from svygap.results.plots import Chart, Scale
from svygap.results.references import Prose, citing
from svygap.results.result import Result
from svygap.results.sentences import running


@dataclass(frozen=True, eq=False, repr=False)
class QuantileResult(Result):
    """The result of `quantile`."""

    @property
    def about(self) -> About:
        """See `Result.about`."""
        about = super().about
        return (
            replace(about, facts=(("Intervals", "Woodruff"), *about.facts))
            if self._rules
            else about
        )

    def _chart(self) -> Chart:
        """The quantiles against their levels, or one level by domain."""
        tidy, keys, about = self.tidy(), self._keys[:-1], self._about
        if tidy["quantile"].nunique() == 1:
            scale = Scale(f"Quantile {label_text(tidy['quantile'].iloc[0])} of {about.unit}")
            return Chart(tidy, scale, about.wording, rows=keys or ["term"])
        return Chart(
            tidy,
            Scale(about.unit),
            about.wording,
            series=keys,
            along="quantile",
            along_label="Quantile level",
        )

    def _measure(self, term: str) -> Measure:
        return Measure(f"the quantile of {running(self._about.unit)}")

    def _untested_terms(self) -> list[str]:
        return self._terms

    def _inference(self) -> Prose:
        text = "Confidence intervals were computed by Woodruff's method ({})."
        return citing(text, references.WOODRUFF_1952) if self._rules else Prose()

    def _after_pooling(self, parts: Sequence[Self]) -> Self:
        # Imputations have no one distribution to invert, so their intervals are t intervals.
        return replace(self, _rules=())
