"""The result of `quantile`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from svygap.results import plots
from svygap.results.document import label_text
from svygap.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class QuantileResult(Result):
    """The result of `quantile`."""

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

    def _after_pooling(self) -> Self:
        # Imputations have no one distribution to invert, so their intervals are t intervals.
        facts = tuple(fact for fact in self._about.facts if fact[0] != "Intervals")
        return replace(self, _about=replace(self._about, facts=facts), _rules=())
