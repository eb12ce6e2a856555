"""A model matrix from the values of its regressors, a run of rows at a time.

formulaic holds every column two or three times over while it works, so it never sees many rows.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues

from svygap.arrays import Floats, Integers, chunks

_FIRST_ROWS = 1 << 14
_RUN_ENTRIES = 1 << 19


def model_matrix(spec: Any, values: Mapping[str, Any], count: int) -> tuple[Floats, Any]:
    """The matrix for `count` rows, and formulaic's `spec` with the columns that it found."""
    if count <= _FIRST_ROWS or not all(_is_divisible(own, count) for own in values.values()):
        return _coded(spec, values, count)

    def run(spec: Any, rows: slice | Integers) -> tuple[Floats, Any]:
        part = {name: _rows_of(own, rows) for name, own in values.items()}
        return _coded(spec, part, rows.stop - rows.start if isinstance(rows, slice) else len(rows))

    first, spec = run(spec, slice(0, 1))
    matrix = np.empty((count, first.shape[1]))
    runs = list(chunks(count, max(_FIRST_ROWS // 2, _RUN_ENTRIES // max(first.size, 1))))
    others = []
    for term, at in spec.term_slices.items():
        if (codes := _level_codes(term, values)) is None:
            others.append(term)
            continue
        # A factor's columns are looked up, which is several times faster than coding every row.
        examples = np.zeros(codes.max() + 1, dtype=np.intp)
        examples[codes] = np.arange(count)
        table = np.ascontiguousarray(run(spec, examples)[0][:, at])
        for rows in runs:
            matrix[rows, at] = table.take(codes[rows], axis=0)
    rest = spec.subset(others) if others else None
    for rows in runs if rest else ():
        block, own = run(rest, rows)
        for term, at in own.term_slices.items():
            matrix[rows, spec.term_slices[term]] = block[:, at]
    return matrix, spec


def _level_codes(term: Any, values: Mapping[str, Any]) -> Integers | None:
    """A code for each row's level, if the term is one factor."""
    own = values.get(term.factors[0].expr) if len(term.factors) == 1 else None
    plain = getattr(own, "__wrapped__", own)
    if not isinstance(plain, pd.Series) or not isinstance(plain.dtype, pd.CategoricalDtype):
        return None
    return np.asarray(plain.cat.codes, dtype=np.intp) + 1


def _coded(spec: Any, values: Mapping[str, Any], count: int) -> tuple[Floats, Any]:
    matrix = spec.get_model_matrix(pd.DataFrame(index=range(count)), context=values)
    return np.asarray(matrix.__wrapped__, dtype=float), matrix.model_spec


def _is_divisible(values: Any, count: int) -> bool:
    """Whether any of the rows are coded alone as they are among all. Python can give anything."""
    plain = getattr(values, "__wrapped__", values)
    if isinstance(plain, dict):
        return all(_is_divisible(column, count) for column in plain.values())
    if not isinstance(plain, np.ndarray | pd.Series) or plain.shape[:1] != (count,):
        return False
    if plain is not values and values.__formulaic_metadata__.kind.value == "categorical":
        return isinstance(plain.dtype, pd.CategoricalDtype)
    return bool(plain.dtype.kind in "biuf")


def _rows_of(values: Any, rows: slice | Integers) -> Any:
    if isinstance(values, FactorValues):
        part = _rows_of(values.__wrapped__, rows)
        return FactorValues(part, metadata=values.__formulaic_metadata__)
    if isinstance(values, dict):
        return {name: _rows_of(column, rows) for name, column in values.items()}
    # formulaic's objects wait for the garbage collector, and a view would keep all rows with them.
    return (values.iloc if isinstance(values, pd.Series) else values)[rows].copy()
