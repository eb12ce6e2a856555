"""The result of `glm`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from svygap.arrays import Floats
from svygap.errors import SvygapError, quoted, require_choice
from svygap.estimate.regression.coefficients import Coefficients, predictable_rows
from svygap.estimate.regression.fitting import FittedModel
from svygap.estimate.regression.margins.analysis import Fit, margins
from svygap.estimate.regression.margins.request import At
from svygap.registry import limits
from svygap.results.references import Prose
from svygap.results.result import Result

_BY_FAMILY = {
    "multinomial": "odds ratio against the category {}",
    "ordinal": "odds ratio of a higher category",
}
_BY_LINK = {"logit": "odds ratio", "cloglog": "hazard ratio"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GLMResult(Coefficients):
    """The coefficients of a regression, with `predict` and `margins`."""

    _model: FittedModel
    _fits: list[Fit]
    """One for each imputation."""

    _METHOD = Prose("Coefficients were estimated by maximising the survey-weighted likelihood.")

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

    def margins(
        self, variable: str, *, at: At = None, by: str | Iterable[str] | None = None
    ) -> Result:
        """Adjusted prevalences or means: the mean prediction with `variable` set for everybody.

        The result has the key `variable` and the term `margin`. Its `contrast` gives adjusted
        differences and ratios.

        Parameters
        ----------
        variable
            A column on the right of the formula. Every term that reads it changes with it.
        at
            Its values: by default its levels, or round numbers over its range. A mapping such as
            ``{"age": [40, 60], "years": 1}`` also sets other covariates or the offset's columns.
        by
            A column or a list of them, in the model or not. The predictions of the one model are
            averaged within each subgroup.

        Examples
        --------
        >>> import svygap as sg
        >>> data = sg.datasets.load("nhanes2")
        >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
        >>> fit = sg.glm("diabetes ~ race + high_bp", design, family="binomial")
        >>> fit.margins("race").contrast("Black", "White", ratio=True).tidy().race.tolist()
        ['Black / White']
        """
        with limits.computing("margins"):
            return margins(self._fits, variable, at, by)

    def _after_pooling(self, parts: Sequence[Self]) -> Self:
        fits = [fit for part in parts for fit in part._fits]  # noqa: SLF001
        return replace(super()._after_pooling(parts), _fits=fits)

    def _meanings(self) -> dict[str, pd.Series]:
        model, meanings = self._model, super()._meanings()
        if model.spec.family == "multinomial" and model.categories:
            base = pd.Series(quoted(model.categories[0]), self._estimate.labels.index)
            meanings["the outcome's first category"] = base
        return meanings | self._absorbed(model.coding.names, model.basis)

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
        is_binary = spec.counts or np.isin(self._model.y, (0, 1)).all()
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
