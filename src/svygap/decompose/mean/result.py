"""The result of `decompose_mean`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from svygap.decompose.components import INPUTS
from svygap.decompose.mean.contributions_result import Contributions, as_supplement, in_sets
from svygap.decompose.mean.naive import naive_tests
from svygap.decompose.overlap import PetersBelson, model_supplements
from svygap.decompose.result import SPLIT
from svygap.estimate.regression.result import GLMResult
from svygap.results import references
from svygap.results.deferred import Deferred
from svygap.results.references import citing
from svygap.results.supplement import Supplements


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeanDecomposition(PetersBelson):
    """The result of `decompose_mean`."""

    model: GLMResult
    """The regression in the reference group."""
    _contributions: Deferred[Contributions]
    _spread: Deferred[pd.DataFrame]

    _METHOD = (
        citing(
            "The gap was decomposed by the Peters-Belson method ({}; {}) for survey data ({}). A "
            "regression was fitted to the reference group alone, and its mean prediction for a "
            "comparison group is the value expected from that group's covariates.",
            references.PETERS_1941,
            references.BELSON_1956,
            references.GRAUBARD_2005,
        )
        + SPLIT
    )

    def by_covariate(self, sets: Mapping[str, Any] | None = None) -> Contributions:
        """Each term's contribution to the explained part. A factor or a spline is one term.

        `sets` adds terms up under your own names, as in ``{"socioeconomic": ["poverty",
        "education"]}``. The name of a variable stands for all the terms that use it.
        """
        by_term = self._contributions.value
        return by_term if sets is None else in_sets(by_term, sets)

    def naive_test(self, method: str = "normal") -> pd.DataFrame:
        """Observed against expected, by the "normal" or the "exact" binomial test.

        These take the expected value as known and the rows as independent, so their p-values are
        too small. They are for reproducing papers; `test()` is the design-based test.
        """
        tidy = self.tidy()
        observed, expected = (tidy[tidy["term"] == term] for term in INPUTS[1:])
        cells = observed[self._keys].reset_index(drop=True).join(self._spread.value)
        cells["observed"], cells["expected"] = (
            observed["estimate"].array,
            expected["estimate"].array,
        )
        return naive_tests(cells, self._is_share, method)

    def _supplements(self) -> Supplements:
        return {
            "contributions": lambda: as_supplement(self.by_covariate()),
            **super()._supplements(),
            **model_supplements(self.model),
        }
