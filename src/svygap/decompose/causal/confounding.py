"""Variables that a model needs for a causal reading, and lacks."""

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats
from svygap.decompose.causal.laws import GeneralizedLaw
from svygap.decompose.causal.system import System
from svygap.decompose.causal.visits import MANY_MISSED
from svygap.errors import listing, quoted
from svygap.formula.notation import spelled

_SAME_ORDER = 0.9
_CLEAR = 3.0
"""The z statistic beyond which a correlation is taken to be real."""


def check_confounders(system: System) -> None:
    """What a mediator depends on must be in the outcome's model, or its effect goes to that one."""
    mediators = [equation for equation in system.equations if equation.role == "mediator"]
    held = {*system.outcome.parents, *(equation.name for equation in mediators)}
    causes = dict.fromkeys(name for each in mediators for name in (system.group, *each.parents))
    lacking = [name for name in causes if name not in held and not _is_stood_for(name, system)]
    if lacking:
        terms = (f"lag({spelled(n)})" if n == system.outcome.name else spelled(n) for n in lacking)
        system.panel.sample.notes.warn(
            "omitted_confounder",
            f"The mediators depend on {listing(lacking)}, which the outcome's model "
            f"{system.outcome.description} lacks. Any effect of that on the outcome is taken for "
            "the mediators' own (confounding), which can even turn the sign of the explained "
            f'part. Add "+ {" + ".join(terms)}" to the outcome\'s formula.',
        )


def _is_stood_for(name: str, system: System) -> bool:
    """Whether the outcome's model has it in another form, as age is of bands of age."""
    if name == system.group or name in system.levels:
        return False
    panel, data = system.panel, system.panel.sample.data
    for other in (data[n] for n in system.outcome.parents if n not in system.levels):
        if _determines(other, data[name]):
            return True
        if panel.has_person_years and columns.kind(other) == columns.kind(data[name]) == "number":
            # Attained age stands for the age at entry.
            each = pd.DataFrame({"clock": other, "entry": data[name]}).groupby(panel.owner)
            runs = (each["clock"].max() > each["clock"].min()).any()
            if runs and abs(each.min().corr("spearman").iloc[0, 1]) > _SAME_ORDER:
                return True
    return False


def _determines(fine: pd.Series, coarse: pd.Series) -> bool:
    """Whether `coarse` merges levels of `fine` or, if that is a number, cuts it into bands."""
    (inner, _), (outer, found) = columns.levels(fine), columns.levels(coarse)
    order = np.argsort(inner, kind="stable")
    steps = np.diff(outer[order]) != 0
    if (steps & (np.diff(inner[order]) == 0)).any():
        return False
    if columns.kind(fine) != "number":
        return True
    # Numbers that never repeat determine any other such numbers, but not in the same order.
    is_monotone = abs(np.sign(np.diff(outer[order])).sum()) == steps.sum()
    return bool(is_monotone or steps.sum() < len(found) <= np.sqrt(len(order)))


def check_dropout(system: System) -> None:
    """A model that leaves out its variable's past is biased if that past decides who is seen."""
    panel = system.panel
    if panel.missed.max() <= MANY_MISSED:
        return
    seen = panel.seen.reshape(-1, len(panel.waves))
    for law in (step.law for step in system.steps[-1]):
        name = law.equation.name
        if not isinstance(law, GeneralizedLaw) or name in law.equation.lags.values():
            continue
        fitted = law.extract.sample.weights.reshape(len(seen), -1) > 0
        residuals = law.residuals(law.parameters[None]).reshape(fitted.shape)
        now, both = fitted[:, :-1], fitted[:, :-1] & fitted[:, 1:]
        returns = seen[:, -fitted.shape[1] :][:, 1:]
        persists = _correlated(residuals[:, :-1][both], residuals[:, 1:][both])
        if persists and _correlated(residuals[:, :-1][now], returns[now].astype(float)):
            panel.sample.notes.warn(
                "informative_dropout",
                f"Who drops out depends on the past of {quoted(name)}, which its model "
                f"{law.equation.description} lacks, so those who stay do not stand for the rest. "
                f'Add "+ lag({spelled(name)})" to that formula.',
            )


def _correlated(first: Floats, second: Floats) -> bool:
    if not len(first):
        return False
    products = (first - first.mean()) * (second - second.mean())
    return bool(abs(products.sum()) > _CLEAR * np.linalg.norm(products))
