"""Variables that a model needs for a causal reading, and lacks."""

import re

import numpy as np
import pandas as pd

from svygap import columns
from svygap.decompose.causal.equations import Equation
from svygap.decompose.causal.evidence import CLEAR, correlation_z, score_test
from svygap.decompose.causal.laws import GeneralizedLaw
from svygap.decompose.causal.system import FittedSystem
from svygap.decompose.causal.visits import MANY_MISSED
from svygap.errors import listing, quoted
from svygap.formula.notation import spelled

_SAME_ORDER = 0.9
_FALSE_ALARMS = 0.001


def check_confounders(system: FittedSystem) -> None:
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
            "lacks. Any effect of that on the outcome is taken for "
            "the mediators' own (confounding), which can even turn the sign of the explained "
            f'part. Add "+ {" + ".join(terms)}" to the outcome\'s formula.',
        )
    elif terms_left_out := _predictive_terms(mediators, system):
        system.panel.sample.notes.warn(
            "omitted_confounder",
            f"The mediators depend on {listing(terms_left_out)}, which the outcome's model "
            "lacks, and which predicts the outcome given the rest. "
            "Its effect is taken for the mediators' own (confounding). "
            f'Add "+ {" + ".join(terms_left_out)}" to the outcome\'s formula.',
        )
    for mediator in mediators:
        _note_unconditional(mediator, system)


def _predictive_terms(mediators: list[Equation], system: FittedSystem) -> list[str]:
    """The terms of the mediators' models that a score test would add to the outcome's."""
    panel, outcome = system.panel, system.outcome
    # A mediator's own past is equalised with it, and so is no confounder.
    pasts = {
        lag
        for e in mediators
        for lag, name in e.lags.items()
        if name in {m.name for m in mediators}
    }
    asked = {
        term: mediator.formula
        for mediator in mediators
        for term, read in mediator.formula.variables_by_term.items()
        if term not in outcome.formula.terms and set(read) - pasts - {system.group}
    }
    if not asked:
        return []
    law = next(step.law for step in system.steps[-1] if step.law.equation is outcome)
    assert isinstance(law, GeneralizedLaw)
    (x, factor, residuals), extract = law.linearised(), law.extract
    later = np.delete(np.arange(len(panel.owner)), panel.starts[:-1])
    owner = panel.owner[later] if outcome.lags else panel.owner
    if lags := {lag: name for each in mediators for lag, name in each.lags.items()}:
        extract = panel.later_waves(lags)
        if not outcome.lags:
            x, factor, residuals, owner = x[later], factor[later], residuals[later], owner[later]
    coded = {formula: formula.model_matrix(extract.sample.data) for formula in set(asked.values())}
    found = []
    for term, formula in asked.items():
        matrix, coding = coded[formula]
        held, added = (part * factor[:, None] for part in (x, matrix[:, coding.terms[term]]))
        if score_test(held, added, residuals, extract.sample.weights, owner) < _FALSE_ALARMS / len(
            asked
        ):
            typed = ":".join(regressor.as_typed for regressor in formula.terms[term])
            found.append(re.sub(r"`(lag\([^`]*\))`", r"\1", typed))
    return found


def _note_unconditional(mediator: Equation, system: FittedSystem) -> None:
    """A mediator is equalised within the levels of its own covariates alone."""
    panel, data = system.panel, system.panel.sample.data
    own = [name for name in mediator.parents if name not in (*system.levels, system.group)]
    others = [
        name
        for name in dict.fromkeys(system.outcome.parents)
        if name not in (*own, *system.levels, system.group, panel.time)
        and not any(
            _determines(data[name], data[n]) or _determines(data[n], data[name]) for n in own
        )
        and not (panel.has_person_years and data[name].groupby(panel.owner).nunique().max() > 1)
    ]
    if others:
        panel.sample.notes.add(
            "equalised_overall",
            f"The model of {quoted(mediator.name)} lacks {listing(others)}, which the outcome's "
            "has. So it is equalised over the whole group, and not among people who are alike in "
            f'that. For the latter, add "+ {" + ".join(map(spelled, others))}" to its formula.',
        )


def _is_stood_for(name: str, system: FittedSystem) -> bool:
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


def check_dropout(system: FittedSystem) -> None:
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
        persists = correlation_z(residuals[:, :-1][both], residuals[:, 1:][both])
        selects = correlation_z(residuals[:, :-1][now], returns[now].astype(float))
        if min(abs(persists), abs(selects)) > CLEAR:
            panel.sample.notes.warn(
                "informative_dropout",
                f"Who drops out depends on the past of {quoted(name)}, which its model "
                "lacks, so those who stay do not stand for the rest. "
                f'Add "+ lag({spelled(name)})" to that formula.',
            )
