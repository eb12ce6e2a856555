"""What a coding took from its rows, and the terms whose coefficients mean something else for it."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from svygap.errors import quoted
from svygap.formula.model import INTERCEPT, Coding
from svygap.formula.regressor import Regressor
from svygap.formula.syntax import source

_OF_FACTORS = ("factor", "levels", "base")


@dataclass(frozen=True)
class Choice:
    """Such as a base level, a centre or the knots of a spline."""

    subject: str
    value: str
    """Equal in two codings that chose alike."""
    terms: frozenset[str]
    """The terms that have it, and those of lower order, which hold where it is zero."""


def choices(coding: Coding) -> Iterator[Choice]:
    formula = coding.formula
    reads = {term: set(variables) for term, variables in formula.variables_by_term.items()}
    found: dict[tuple[str, str], set[str]] = {}
    for term, regressors in formula.terms.items():
        # Without an intercept, other terms take its place.
        lower = {t for t in reads if reads[t] <= reads[term] or INTERCEPT not in reads}
        for regressor in regressors:
            for chosen in (*_levels(coding, regressor), *_learned(coding, regressor)):
                found.setdefault(chosen, set()).update(lower)
    return (Choice(subject, value, frozenset(terms)) for (subject, value), terms in found.items())


def meanings_of_columns(coding: Coding, names: pd.Series) -> dict[str, pd.Series]:
    """For each choice, its value at those of the named columns that depend on it."""
    return {
        choice.subject: names.map(
            {coding.names[at]: choice.value for term in choice.terms for at in coding.terms[term]}
        )
        for choice in choices(coding)
    }


def _levels(coding: Coding, regressor: Regressor) -> Iterator[tuple[str, str]]:
    """A difference from a base level needs no other level. Other contrasts need them all."""
    parts = (f for row in coding.spec.structure for term in row.scoped_terms for f in term.factors)
    if not any(part.reduced and part.factor.expr == regressor.text for part in parts):
        return
    state = coding.spec.factor_contrasts[regressor.text]
    if hasattr(state.contrasts, "base"):
        coded = set(state.contrasts.get_coding_column_names(state.levels, reduced_rank=True))
        base = next(level for level in state.levels if level not in coded)
        yield f"the base level of {quoted(regressor.text)}", quoted(base)
    else:
        yield f"the set of levels of {quoted(regressor.text)}", repr([*map(quoted, state.levels)])


def _learned(coding: Coding, regressor: Regressor) -> Iterator[tuple[str, str]]:
    for text in map(source, regressor.nodes()):
        learned = coding.spec.transform_state.get(text, {})
        if isinstance(learned, dict):
            learned = {key: own for key, own in learned.items() if key not in _OF_FACTORS} or None
        if learned is not None:
            yield f"what {quoted(text)} takes from the data", repr(learned)
