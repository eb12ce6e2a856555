"""The result of `glm`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Floats
from svygap.errors import SvygapError, quoted, require_choice
from svygap.estimate.regression.coefficients import Coefficients, predictable_rows
from svygap.estimate.regression.fitting import FittedModel
from svygap.results.references import Prose

_BY_FAMILY = {
    "multinomial": "odds ratio against the category {}",
    "ordinal": "odds ratio of a higher category",
}
_BY_LINK = {"logit": "odds ratio", "cloglog": "hazard ratio"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GLMResult(Coefficients):
    """The coefficients of a regression, with `predict`."""

    _model: FittedModel

    _METHOD = Prose("The regression was fitted by maximising the weighted likelihood.")

    def predict(self, data: Any, *, scale: str = "response") -> pd.Series | pd.DataFrame:
        """The predicted mean for each row of a table or design; missing where a covariate is.

        A categorical model gives a column of probabilities for each category. ``scale="link"``
        gives a generalised linear model's linear predictor.
        """
        require_choice("scale", scale, ("response", "link"))
        model = self._model
        if scale == "link" and model.categories is not None:
            raise SvygapError("A categorical model predicts probabilities; leave out scale=.")
        frame, complete, x = predictable_rows(data, self._coding, model.basis, model.spec.offsets)
        x, offset = model.basis.apply(x), model.spec.offset_in(frame.loc[complete])
        known = np.isfinite(self._estimate.values)
        parameters = _solve_scaled(model.coefficient_map()[known], self._estimate.values[known])
        predicted = np.full((len(frame), len(model.y)), np.nan)
        if scale == "link":
            predicted[complete, 0] = x @ parameters + (0.0 if offset is None else offset)
        elif complete.any():
            predicted[complete] = model.regression.predict(parameters[None], x, offset)[0].T
        if model.categories is not None:
            return pd.DataFrame(predicted, index=frame.index, columns=model.categories)
        return pd.Series(predicted[:, 0], index=frame.index, name=model.spec.formula.outcome.text)

    def _ratio_name(self) -> str | None:
        spec = self._model.spec
        if not self._has_slopes:
            return None
        if isinstance(spec.family, str):
            return _BY_FAMILY[spec.family].format(quoted((self._model.categories or [None])[0]))
        if spec.link_name == "identity":
            return "ratio of geometric means" if self._is_of_logarithm else None
        if spec.link_name != "log":
            return _BY_LINK.get(spec.link_name)
        is_binary = np.isin(self._model.y, (0, 1)).all()
        if spec.family.name == "poisson" and (spec.offset or not is_binary):
            return "rate ratio"
        return "risk or prevalence ratio" if is_binary else "ratio of means"

    def _has_ratio_scale(self) -> bool:
        return (
            self._model.spec.link_name in ("log", "logit", "cloglog") or super()._has_ratio_scale()
        )


def _solve_scaled(matrix: Floats, values: Floats) -> Floats:
    """The regression's parameters behind the coefficients, which pooling may have averaged."""
    sizes = np.abs(matrix).max(axis=1)
    return np.asarray(np.linalg.solve(matrix / sizes[:, None], values / sizes), dtype=float)
