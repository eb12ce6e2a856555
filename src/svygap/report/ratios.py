"""What a model's exponentiated coefficients are called."""

import re
from itertools import accumulate

import numpy as np

from svygap.estimate.regression.coefficients import Coefficients
from svygap.estimate.regression.result import GLMResult
from svygap.estimate.survival.cox_result import CoxResult
from svygap.formula.model import INTERCEPT

_BY_FAMILY = {
    "multinomial": "odds ratio against the first category",
    "ordinal": "odds ratio of a higher category",
}
_BY_LINK = {"logit": "odds ratio", "cloglog": "hazard ratio"}


def ratio_name(model: Coefficients) -> str | None:
    """What exp(β) of a slope is, or None if it is no ratio."""
    terms = list(model._coding.terms)
    if isinstance(model, CoxResult):
        return "hazard ratio"
    # Without an intercept, a factor's coefficients are levels and not comparisons.
    if INTERCEPT not in terms or len(terms) == 1:
        return None
    of_logarithm = _is_logarithm(model._coding.formula.outcome.text)
    if not isinstance(model, GLMResult):
        return "ratio of quantiles" if of_logarithm else None
    spec = model._model.spec
    if isinstance(spec.family, str):
        return _BY_FAMILY[spec.family]
    if spec.link_name == "identity":
        return "ratio of geometric means" if of_logarithm else None
    if spec.link_name != "log":
        return _BY_LINK.get(spec.link_name)
    is_binary = np.isin(model._model.y, (0, 1)).all()
    if spec.family.name == "poisson" and (spec.offset or not is_binary):
        return "rate ratio"
    return "risk or prevalence ratio" if is_binary else "ratio of means"


def ratio_scale(model: Coefficients) -> str:
    """Sentences that say how to read the exponentiated slopes."""
    text = f"Each estimate is the {ratio_name(model)}, the exponential of the coefficient."
    if any(":" in term for term in model._coding.terms):
        text += (
            " That of an interaction is a ratio of such ratios, and those of its parts hold where "
            "the other part is zero or at its base level."
        )
    return text


def _is_logarithm(outcome: str) -> bool:
    """Whether the whole outcome is one natural logarithm, unlike `log(y) / log(2)`."""
    call = re.fullmatch(r"(?:np\.)?log\((.*)\)", outcome)
    return call is not None and -1 not in accumulate((c == "(") - (c == ")") for c in call[1])
