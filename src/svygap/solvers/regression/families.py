"""Links and variance functions. The common ones are written out; the rest come from statsmodels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from svygap.arrays import Floats
from svygap.errors import SvygapError, quoted, suggestion

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Link:
    """η = forward(μ) and μ = inverse(η), with the first two derivatives of μ in η."""

    name: str
    forward: Function
    inverse: Function
    slope: Function
    bend: Function


@dataclass(frozen=True)
class Family:
    """A variance function V(μ), its derivative, and the deviance of each row."""

    name: str
    link: Link
    variance: Function
    variance_slope: Function
    deviance: Callable[[Floats, Floats], Floats]
    lowest: float = -np.inf
    highest: float = np.inf
    """With `lowest`, the range of the mean."""

    @property
    def is_canonical(self) -> bool:
        """Whether ∂μ/∂η = V(μ), so that the score is simply (y − μ)x."""
        pairs = ("gaussian", "identity"), ("binomial", "logit"), ("poisson", "log")
        return (self.name, self.link.name) in pairs


def expit(eta: Floats) -> Floats:
    """1/(1 + exp(−η)), in one array: several times faster than SciPy's."""
    mean = np.negative(eta)
    with np.errstate(over="ignore"):
        np.exp(mean, out=mean)
    mean += 1
    return np.divide(1.0, mean, out=mean)


def _logistic_density(eta: Floats) -> Floats:
    return expit(eta) * expit(-eta)


def _logistic_bend(eta: Floats) -> Floats:
    return -_logistic_density(eta) * np.tanh(eta / 2)


def _binomial_variance(mean: Floats) -> Floats:
    variance = 1 - mean
    variance *= mean
    return variance


def _binomial_variance_slope(mean: Floats) -> Floats:
    return 1 - 2 * mean


def _scaled_power(factor: float, power: float, values: Floats) -> Floats:
    return factor * values**power


def _gaussian_deviance(y: Floats, mean: Floats) -> Floats:
    return (y - mean) ** 2


def _poisson_deviance(y: Floats, mean: Floats) -> Floats:
    deviance: Floats = 2 * special.kl_div(y, mean)
    return deviance


def _binomial_deviance(y: Floats, mean: Floats) -> Floats:
    likelihood = np.where(y == 1, mean, 1 - mean)
    return np.where(likelihood <= 1, -2 * np.log(likelihood), np.inf)


def _gamma_deviance(y: Floats, mean: Floats) -> Floats:
    deviance: Floats = 2 * (y / mean - 1 - np.log(y / mean))
    return deviance


def _statsmodels_deviance(family: Any, y: Floats, mean: Floats) -> Floats:
    return np.where(mean > 0, family.resid_dev(y, mean) ** 2, np.inf)


_LINKS = {
    "identity": Link("identity", np.positive, np.positive, np.ones_like, np.zeros_like),
    "logit": Link("logit", special.logit, expit, _logistic_density, _logistic_bend),
    "log": Link("log", np.log, np.exp, np.exp, np.exp),
    "inverse": Link(
        "inverse",
        np.reciprocal,
        np.reciprocal,
        partial(_scaled_power, -1, -2),
        partial(_scaled_power, 2, -3),
    ),
}
_STATSMODELS_LINKS = {
    "probit": "Probit",
    "cloglog": "CLogLog",
    "loglog": "LogLog",
    "cauchy": "Cauchy",
    "logc": "LogC",
    "sqrt": "Sqrt",
    "inverse_squared": "InverseSquared",
}
_FAMILIES = {
    "gaussian": Family(
        "gaussian", _LINKS["identity"], np.ones_like, np.zeros_like, _gaussian_deviance
    ),
    "binomial": Family(
        "binomial",
        _LINKS["logit"],
        _binomial_variance,
        _binomial_variance_slope,
        _binomial_deviance,
        lowest=0.0,
        highest=1.0,
    ),
    "poisson": Family(
        "poisson", _LINKS["log"], np.positive, np.ones_like, _poisson_deviance, lowest=0.0
    ),
    "gamma": Family(
        "gamma",
        _LINKS["inverse"],
        np.square,
        partial(_scaled_power, 2, 1),
        _gamma_deviance,
        lowest=0.0,
    ),
}
CATEGORICAL_FAMILIES = ("multinomial", "ordinal")


def resolve_family(family: object, link: object) -> Family:
    """The family for a name or a statsmodels object, with its own link or the one given."""
    if isinstance(family, str):
        if family.lower() not in _FAMILIES:
            known = [*_FAMILIES, *CATEGORICAL_FAMILIES]
            raise SvygapError(f"There is no family {quoted(family)}. {suggestion(family, known)}")
        chosen = _FAMILIES[family.lower()]
    else:
        chosen = _from_statsmodels(family() if isinstance(family, type) else family)
        if link is not None:
            raise SvygapError("A statsmodels family carries its own link; leave out link=.")
    return chosen if link is None else replace(chosen, link=_resolve_link(link))


def _from_statsmodels(family: Any) -> Family:
    if not hasattr(family, "resid_dev"):
        raise SvygapError(f"family must be a name or a statsmodels family; got {family!r}.")
    name, link = type(family).__name__.lower(), _resolve_link(family.link)
    if name in _FAMILIES:
        return replace(_FAMILIES[name], link=link)
    variance = family.variance
    return Family(
        name,
        link,
        variance,
        partial(_flattened, variance.deriv),
        partial(_statsmodels_deviance, family),
        lowest=0.0,
    )


def _resolve_link(link: Any) -> Link:
    if isinstance(link, str):
        name = link.lower()
        if name in _LINKS:
            return _LINKS[name]
        if name not in _STATSMODELS_LINKS:
            known = [*_LINKS, *_STATSMODELS_LINKS]
            raise SvygapError(f"There is no link {quoted(link)}. {suggestion(link, known)}")
        from statsmodels.genmod.families import links

        link = getattr(links, _STATSMODELS_LINKS[name])
    link = link() if isinstance(link, type) else link
    if not hasattr(link, "inverse_deriv"):
        raise SvygapError(f"link must be a name or a statsmodels link; got {link!r}.")
    name = type(link).__name__.lower()
    slope = partial(_flattened, link.inverse_deriv)
    return _LINKS.get(name) or Link(
        name, link, partial(_flattened, link.inverse), slope, partial(_derivative, slope)
    )


def _flattened(function: Function, values: Floats) -> Floats:
    """Some statsmodels functions take only vectors, and some return a bare number."""
    return np.broadcast_to(function(values.ravel()), values.size).reshape(values.shape).copy()


def _derivative(function: Function, at: Floats) -> Floats:
    """A fourth-order difference: statsmodels' own second derivatives are cruder for some links."""
    h = 1e-3 * np.maximum(np.abs(at), 1e-5)
    near, far = function(at + h) - function(at - h), function(at + 2 * h) - function(at - 2 * h)
    return (8 * near - far) / (12 * h)
