"""The size of a model, found and held to its limits before any column is made."""

import functools
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser import DefaultFormulaParser

from svygap.registry import limits


def require_few_terms(right: str) -> None:
    """Refuse a right-hand side that would take too long to multiply out."""
    if any(sign in right for sign in "*:^/"):
        _products(DefaultFormulaParser().get_ast(right))


def _products(node: Any) -> int:
    """A bound on the terms of a part of a formula."""
    added = 0
    # A long sum is a tree as deep as it is long.
    while hasattr(node, "operator") and node.operator.symbol in ("+", "-"):
        node, *others = node.args
        added += sum(map(_products, others))
    if not hasattr(node, "operator"):
        return added + 1
    symbol, sizes = node.operator.symbol, [_products(part) for part in node.args]
    size = sum(sizes)
    if symbol in ("**", "^") and str(node.args[1]).isdecimal():
        order = int(str(node.args[1]))
        limits.FORMULA_PRODUCTS.require("An interaction", factors=order)
        size = sizes[0]
        for _ in range(order - 1):
            limits.FORMULA_PRODUCTS.require("Multiplied out, the formula", terms_or_more=size)
            size *= sizes[0]
    elif symbol in ("*", ":"):
        size = math.prod(sizes) + (size if symbol == "*" else 0)
    limits.FORMULA_PRODUCTS.require("Multiplied out, the formula", terms_or_more=size)
    return added + size


def bounded_basis(basis: Callable[..., Any], names: Sequence[str]) -> Callable[..., Any]:
    """A spline or polynomial that first checks the `names` of its arguments that set its size."""

    @functools.wraps(basis)
    def bounded(values: Any, *settings: Any, **options: Any) -> Any:
        given = dict(zip(names, settings, strict=False)) | options
        df, degree = (_whole(given.get(name)) for name in ("df", "degree"))
        if degree > limits.DEGREE.most:
            limits.DEGREE.refuse(f"The degree is {degree:,}")
        columns = max(df, degree, np.size(given.get("knots", ())))
        limits.SPLINE_COLUMNS.require("The spline", columns=columns)
        limits.ROW_VALUES.require("The spline", rows=np.size(values), columns=columns)
        return basis(values, *settings, **options)

    return bounded


def _whole(size: object) -> int:
    return int(float(size)) if isinstance(size, numbers.Real) and math.isfinite(size) else 0


def require_few_columns(
    formula: str, terms: Iterable[Iterable[str]], values: Mapping[str, Any], rows: int
) -> None:
    """Refuse too large a model matrix, given each term's regressors and the values of those.

    A term spans every subset of its factors, and each subset counts once in the whole model, with
    one column fewer than its levels for each factor.
    """
    subject, spans = f"The model {formula!r:.200}", {}
    widths = {name: _width(own) for name, own in values.items()}
    for term in map(set, terms):
        limits.MODEL_COLUMNS.require(subject, columns_or_more=math.prod(widths[n] for n in term))
        factors = {name for name in term if _levels(values[name]) > 1}
        for count in range(len(factors) + 1):
            for some in itertools.combinations(factors, count):
                span = frozenset(term - factors).union(some)
                spans[span] = math.prod(widths[name] - (name in factors) for name in span)
    limits.MODEL_COLUMNS.require(subject, columns=sum(spans.values()))
    limits.ROW_VALUES.require(subject, rows=rows, columns=sum(spans.values()))


def _levels(values: Any) -> int:
    dtype = getattr(values, "dtype", None)
    return len(dtype.categories) if isinstance(dtype, pd.CategoricalDtype) else 0


def _width(values: Any) -> int:
    plain = getattr(values, "__wrapped__", values)
    if isinstance(plain, dict):
        return len(plain)
    return _levels(values) or math.prod(getattr(plain, "shape", ())[1:])
