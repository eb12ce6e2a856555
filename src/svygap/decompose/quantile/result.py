"""The result of `decompose_quantile`."""

from dataclasses import dataclass

from svygap.decompose.overlap import PetersBelson
from svygap.decompose.result import SPLIT
from svygap.results import references
from svygap.results.references import citing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileDecomposition(PetersBelson):
    """The result of `decompose_quantile`."""

    _METHOD = (
        citing(
            "The gap in quantiles was decomposed by the Peters-Belson method with quantile "
            "regression ({}; {}). The reference group's regressions, applied to a comparison "
            "group's covariates, give that group's expected quantiles.",
            references.HONG_2024,
            references.KOENKER_BASSETT_1978,
        )
        + SPLIT
    )

    def _axis(self) -> tuple[str, str]:
        return "quantile", "Quantile level"
