"""The result of `decompose_quantile`."""

from dataclasses import dataclass

from svygap.decompose.overlap import PetersBelson


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileDecomposition(PetersBelson):
    """The result of `decompose_quantile`."""

    def _axis(self) -> tuple[str, str]:
        return "quantile", "Quantile level"
