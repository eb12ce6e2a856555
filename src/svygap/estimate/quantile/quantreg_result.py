"""The result of `quantreg`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svygap.estimate.regression.coefficients import Coefficients, predictable_rows
from svygap.results import references
from svygap.results.plots import Chart, Scale
from svygap.results.references import citing
from svygap.solvers.basis import Basis


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileRegressionResult(Coefficients):
    """The coefficients of a quantile regression at each level, with `predict`."""

    _basis: Basis

    _METHOD = citing(
        "Conditional quantiles were estimated by weighted quantile regression ({}).",
        references.KOENKER_BASSETT_1978,
    )

    def predict(self, data: Any) -> pd.Series | pd.DataFrame:
        """The predicted quantile for each row of a table or design; missing where a covariate is.

        Several levels give a column each. They are fitted apart, so they may cross.
        """
        frame, complete, x = predictable_rows(data, self._coding, self._basis)
        levels = pd.Index(self._estimate.labels["quantile"].unique(), name="quantile")
        predicted = np.full((len(frame), len(levels)), np.nan)
        predicted[complete] = x @ np.nan_to_num(self._estimate.values).reshape(len(levels), -1).T
        if len(levels) > 1:
            return pd.DataFrame(predicted, index=frame.index, columns=levels)
        return pd.Series(predicted[:, 0], index=frame.index, name=self._coding.formula.outcome.text)

    def _chart(self) -> Chart:
        """With several levels, each coefficient has a panel."""
        tidy, wording = self.tidy(), self._about.wording
        tidy = tidy[tidy["term"].isin(self._default_terms())]
        if tidy["quantile"].nunique() == 1:
            label = f"Coefficient at quantile {tidy['quantile'].iloc[0]:g}"
            return Chart(tidy, Scale.of_difference(label), wording, rows=["term"])
        return Chart(
            tidy,
            Scale.of_difference("Coefficient"),
            wording,
            panels=["term"],
            along="quantile",
            along_label="Quantile level",
            is_shared=False,
        )

    def _ratio_name(self) -> str | None:
        return "ratio of quantiles" if self._has_slopes and self._is_of_logarithm else None
