"""The result of `quantile`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from svygap.results import plots, references
from svygap.results.about import About
from svygap.results.document import label_text
from svygap.results.references import Prose, citing
from svygap.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class QuantileResult(Result):
    """The result of `quantile`."""

    _METHOD = Prose("A quantile is the smallest value whose share of the weight reaches its level.")

    @property
    def about(self) -> About:
        """See `Result.about`."""
        about = super().about
        return (
            replace(about, facts=(("Intervals", "Woodruff"), *about.facts))
            if self._rules
            else about
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the quantiles against their levels with 95% intervals, or one level by domain."""
        tidy, keys = self.tidy(), self._keys[:-1]
        if tidy["quantile"].nunique() == 1:
            label = f"Quantile {label_text(tidy['quantile'].iloc[0])} of {self._about.unit}"
            return plots.forest(tidy, ax, rows=keys or ["term"], xlabel=label, origin=None)
        names = [", ".join(map(label_text, labels)) for labels in tidy[keys].to_numpy(object)]
        return plots.curves(
            tidy.assign(term=names),
            ax,
            x="quantile",
            series="term" if keys else None,
            xlabel="Quantile level",
            ylabel=f"{self._about.unit}\nwith 95% intervals",
        )

    def _untested_terms(self) -> list[str]:
        return self._terms

    def _inference(self) -> Prose:
        text = "Intervals invert those for the share of the weight ({})."
        return citing(text, references.WOODRUFF_1952) if self._rules else Prose()

    def _after_pooling(self, parts: Sequence[Self]) -> Self:
        # Imputations have no one distribution to invert, so their intervals are t intervals.
        return replace(self, _rules=())
