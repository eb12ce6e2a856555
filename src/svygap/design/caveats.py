"""What a loader knows about its files, held back until an analysis depends on it."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from svygap.arrays import Integers
from svygap.errors import Notes, SvygapError, SvygapWarning
from svygap.formula.expression import Expression
from svygap.formula.syntax import operands


@dataclass(frozen=True, eq=False)
class Use:
    """What one analysis takes from a design."""

    whole: pd.DataFrame
    """The whole sample, as the loader made it."""
    domain: Integers
    """The positions in it of the domain's rows with a positive weight."""
    rows: Integers
    """Those of them that the analysis uses."""
    expressions: tuple[Expression, ...]
    """All that it evaluates, with what `assign` and `subset` evaluated on the way to that."""
    totalled: Integers | None = None
    """If it counts people, the total to which each of `rows` adds; −1 if it adds nothing."""
    recipes: Mapping[str, tuple[Expression, ...]] = field(default_factory=dict)
    """For each assigned column, its own expression and then those behind that."""
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> set[str]:
        """The columns that it reads, however indirectly."""
        return {name for expression in self.expressions for name in expression.variables}

    def readings(self, column: str, values: Sequence[float]) -> Iterator[tuple[str, pd.Series]]:
        """What the analysis makes of these `values` of a column, wherever it reads that column.

        Each reading is the text and the result of a largest part of an expression that depends on
        the column alone: `age >= 85` in `age >= 85 and bmi > 30`, but `age` in `age * bmi`.
        """
        trial, expressions = pd.DataFrame({column: values}), list(self.expressions)
        for name, (own, *_) in self.recipes.items():
            if own in expressions and (result := _tried(own, trial)) is not None:
                trial[name] = result
                expressions.remove(own)
        for expression in expressions:
            parts = [expression]
            for part in parts:
                if (result := _tried(part, trial)) is not None:
                    yield part.text, result
                else:
                    parts += map(part.part, operands(part.tree))


def _tried(expression: Expression, trial: pd.DataFrame) -> pd.Series | None:
    """The values of an expression, or None if it needs more than the columns of `trial`."""
    with contextlib.suppress(SvygapError), warnings.catch_warnings():
        warnings.simplefilter("ignore", SvygapWarning)  # They would be about the trial values.
        if set(expression.variables) <= set(trial):
            return expression.evaluate(trial)
    return None


Caveat = Callable[[Use, Notes], None]
"""Adds a note or a warning if the use calls for one.

It is called without `totalled` for every analysis, and again with it for one that counts people.
"""
