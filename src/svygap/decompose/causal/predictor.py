"""A model's linear predictor at altered values of some variables, without a new model matrix.

A term is a product of factors. One that holds altered categories is looked up in a small table,
and one that holds an altered number as it stands is proportional to it. Only a function of an
altered number, such as a square or a spline, goes back to formulaic.
"""

import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Floats, Integers, Numbers
from svygap.columns import combined_levels
from svygap.decompose.causal.equations import Equation
from svygap.errors import SvygapError, listing
from svygap.formula.model import Coding
from svygap.labels import Label

Values = Mapping[str, Numbers]
"""Altered variables, as replicates × paths × rows arrays in which any axis may have length 1.

A category is held as its position in `Levels`.
"""

Levels = Mapping[str, list[Label] | None]
"""The variables that may be altered, each with its categories, or None if it is a number."""

# formulaic writes to the state of its factors as it codes them.
_ONE_AT_A_TIME = threading.Lock()


def decoded(values: Numbers, levels: list[Label] | None) -> Any:
    """A flat array of altered values as a column of data."""
    if levels is None:
        return values
    if all(isinstance(level, int | float) for level in levels):
        return np.array(levels)[values]
    return pd.Categorical.from_codes(values, pd.Index(levels, dtype=object), ordered=True)


def combinations(data: pd.DataFrame, names: Sequence[str]) -> tuple[Integers, Integers]:
    """A code for each row's combination of the columns, and one row that has each combination."""
    codes, _ = combined_levels(data, names)
    return codes, np.unique(codes, return_index=True)[1]


class Predictor:
    """x′β for the rows of `data`, whose own model matrix is `x`."""

    def __init__(
        self, equation: Equation, coding: Coding, data: pd.DataFrame, x: Floats, levels: Levels
    ) -> None:
        fixed: list[int] = []
        curved: list[str] = []
        alike: dict[tuple[tuple[str, ...], ...], list[int]] = defaultdict(list)
        for term, regressors in equation.formula.terms.items():
            at = coding.terms[term]
            read = sorted({name for regressor in regressors for name in regressor.variables})
            altered = tuple(name for name in read if name in levels)
            inside = (name for r in regressors if not r.column for name in r.variables)
            if not altered:
                fixed += at
            elif any(name in levels and levels[name] is None for name in inside):
                curved.append(term)
            else:
                alike[altered, tuple(name for name in read if name not in levels)] += at
        self._fixed, self._x = fixed, np.ascontiguousarray(x[:, fixed])
        self._parts: list[_Tabled | _Recoded] = [*_tables(alike, coding, data, levels)]
        if curved:
            self._parts.append(_Recoded.of(curved, coding, data, levels))

    def __call__(self, coefficients: Floats, rows: slice, values: Values) -> Floats:
        """The replicates × paths × rows predictors, for a row of coefficients to a replicate."""
        eta: Floats = np.dot(coefficients[:, self._fixed], self._x[rows].T)[:, None, :]
        for part in self._parts:
            added = part(coefficients[:, part.columns], rows, values)
            fits = np.broadcast_shapes(eta.shape, added.shape) == eta.shape
            eta = np.add(eta, added, out=eta if fits else None)
        return eta


@dataclass(frozen=True, eq=False)
class _Tabled:
    """Columns that are a table's entry for the row and the categories, times the numbers."""

    columns: list[int]
    table: Floats
    kind_of_row: Integers | None
    strides: dict[str, int]
    numbers: list[str]

    def __call__(self, coefficients: Floats, rows: slice, values: Values) -> Floats:
        entry = np.zeros((1, 1, 1), dtype=np.intp)
        for name, stride in self.strides.items():
            entry = entry + stride * values[name]
        if self.kind_of_row is not None:
            entry = entry + self.kind_of_row[rows]
        effects = np.dot(coefficients, self.table.T)
        if len(entry) == 1:
            part: Floats = effects.take(entry[0], axis=1)
        else:
            part = effects.take(entry + len(self.table) * np.arange(len(effects))[:, None, None])
        for name in self.numbers:
            part = part * values[name]
        return part


def _tables(
    alike: Mapping[tuple[tuple[str, ...], ...], list[int]],
    coding: Coding,
    data: pd.DataFrame,
    levels: Levels,
) -> list[_Tabled]:
    """Code every kind of row at every combination of categories, in one call of formulaic."""
    if not alike:
        return []
    data = data[coding.formula.covariates]
    probes, products, parts = [], [], []
    for (altered, fixed), at in alike.items():
        kind, examples = combinations(data, fixed)
        sizes = {name: len(known) for name in altered if (known := levels[name]) is not None}
        *codes, example = np.indices([*sizes.values(), len(examples)]).reshape(len(sizes) + 1, -1)
        probe = data.iloc[examples[example]].copy()
        strides, stride = {}, len(probe)
        for name, code in zip(sizes, codes, strict=True):
            probe[name] = decoded(code, levels[name])
            strides[name] = stride = stride // sizes[name]
        # An observed value is one that every other term of the formula can take too.
        numbers = {n: data[n].iloc[data[n].abs().argmax()] for n in altered if n not in sizes}
        probes.append(probe.assign(**numbers))
        products.append(np.prod([float(value) or 1.0 for value in numbers.values()]))
        parts.append(_Tabled(at, np.empty(0), kind if fixed else None, strides, list(numbers)))
    ends = np.cumsum([len(probe) for probe in probes])
    coded = np.split(coding.matrix(pd.concat(probes)), ends[:-1])
    return [
        replace(part, table=x[:, part.columns] / product)
        for part, x, product in zip(parts, coded, products, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class _Recoded:
    """Columns that formulaic computes afresh."""

    columns: list[int]
    coding: Coding
    data: pd.DataFrame
    levels: Levels

    @classmethod
    def of(
        cls,
        terms: Sequence[str],
        coding: Coding,
        data: pd.DataFrame,
        levels: Levels,
    ) -> "_Recoded":
        part = coding.of_terms(terms)
        read = dict.fromkeys(v for term in terms for v in coding.formula.variables_by_term[term])
        part.matrix(data.head(1))  # A fault of the term itself is not to be blamed on drawn values.
        altered = {name: levels[name] for name in read if name in levels}
        fixed = data[[name for name in read if name not in levels]]
        return cls([coding.names.index(name) for name in part.names], part, fixed, altered)

    def __call__(self, coefficients: Floats, rows: slice, values: Values) -> Floats:
        at = np.arange(*rows.indices(len(self.data)))
        shapes = (values[name].shape for name in self.levels)
        shape = np.broadcast_shapes((1, 1, len(at) if len(self.data.columns) else 1), *shapes)
        at = np.broadcast_to(at[: shape[2]], shape).ravel()
        frame = {name: column.array.take(at) for name, column in self.data.items()}
        for name, known in self.levels.items():
            frame[name] = decoded(np.broadcast_to(values[name], shape).ravel(), known)
        try:
            with _ONE_AT_A_TIME:
                x = self.coding.matrix(pd.DataFrame(frame))
        except SvygapError as error:
            raise SvygapError(
                f"{listing(self.coding.names, most=3)} cannot be computed at some values that the "
                f"models give to {listing(self.levels)}. Model that variable on the scale on which "
                "it is used, such as its logarithm, or choose a term that is defined everywhere, "
                "such as a polynomial, cr(), or cut() with -inf as its first break."
            ) from error
        part: Floats = (x.reshape(shape[0], -1, x.shape[1]) @ coefficients[:, :, None])[..., 0]
        return part.reshape(-1, *shape[1:])
