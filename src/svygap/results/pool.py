"""`pool`: one result from the same analysis of several imputed data sets."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from svygap.errors import Notes, SvygapError, listing, quoted
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Rule
from svygap.inference.rubin import combine
from svygap.registry import limits
from svygap.results.about import About, Fact
from svygap.results.account import amended
from svygap.results.deferred import Deferred
from svygap.results.flow import over_imputations
from svygap.results.result import Result

Kind = TypeVar("Kind", bound=Result)

_OF_THE_FIRST = " (first imputation)"


def pool(results: Iterable[Kind]) -> Kind:
    """Combine results over imputations by Rubin's rules, with Barnard-Rubin degrees of freedom.

    The pooled result is of the same kind, and what it offers, such as `by_covariate()` or `model`,
    is pooled too. The analyses must be alike in their model, options, domain and design. A
    warning says if they differ in their rows, or in how a column was assigned.

    Examples
    --------
    >>> import pandas as pd, svygap as sg
    >>> imputed = [pd.DataFrame({"y": [*range(20), fill]}) for fill in (4, 10, 16)]
    >>> float(sg.pool(sg.mean("y", data) for data in imputed).tidy().estimate[0].round(3))
    9.524
    """
    listed = list(results) if isinstance(results, Iterable) else []
    if len(listed) < 2 or not all(isinstance(result, Result) for result in listed):
        raise SvygapError("pool() takes a list of at least two results, one for each imputation.")
    if any(result._about.imputations > 1 for result in listed):
        raise SvygapError("Some of these results are pooled already. Pool all imputations at once.")
    notes = Notes()
    for number, other in enumerate(listed[1:], start=2):
        if difference := _difference(_particulars, listed[0], other):
            raise SvygapError(
                f"Result {number} is not the same analysis as the first. It differs in "
                f"{difference}. Make the same call on each imputation; only the imputed values may "
                "differ."
            )
    doubts = (_difference(_preparation, listed[0], other) for other in listed[1:])
    if doubt := next(filter(None, doubts), None):
        notes.warn(
            "unlike_imputations",
            f"The results differ in {doubt}. Only the imputed values may differ: prepare each "
            "imputation in the same way, and choose rows with subset().",
        )
    with limits.computing("pool"):
        result: Kind = pooled(listed)
    values = listed[0]._estimate.values
    if all(np.array_equal(other._estimate.values, values, equal_nan=True) for other in listed[1:]):
        notes.warn(
            "identical_imputations",
            f"All {len(listed)} results have the same estimates, so pooling adds nothing for the "
            "missing values. Check that each was given its own imputation. If this analysis uses "
            "no imputed value, report any one of the results.",
        )
    return amended(result, notes=(*result._about.notes, *notes))


def _difference(
    described: Callable[[Result, Result], Iterable[tuple[str, object]]],
    first: Result,
    other: Result,
) -> str | None:
    expected, found = dict(described(first, other)), dict(described(other, first))
    for name in expected | found:
        if expected.get(name) != found.get(name):
            return f"{name}: {_shown(found.get(name))} against {_shown(expected.get(name))}"
    return None


def _particulars(result: Result, other: Result) -> Iterator[tuple[str, object]]:
    """What makes an analysis the one that it is, each under the words for it in a message."""
    about, call = result._about, result._about.specification
    yield "its function", call.analysis if call else about.title
    yield "its kind", type(result).__name__
    yield "the methods called on it", tuple(step.analysis for step in about.steps)
    if call:
        yield from ((f"{name}=", value) for name, value in call.options.items() if name != "seed")
    for number, step in enumerate(about.steps, start=1):
        yield f"the arguments of method {number}, {step.analysis}()", step.options
    if design := about.design:
        yield "design columns", design.columns
        yield "the design's strata", design.strata
        yield "lonely_psu=", design.lonely_psu
        yield "calibration", design.calibrations
        yield "NCHS's weight", design.weight
    if variance := about.variance:
        yield "variance method", variance.method
        yield from ((f"the replicates' {name}", value) for name, value in variance.settings.items())
    yield "domain", about.domain


def _preparation(result: Result, other: Result) -> Iterator[tuple[str, object]]:
    """What seldom differs between imputations, though it can, as the rows of person-years do."""
    about = result._about
    if about.design and "weights" in about.design.columns:
        yield "the design's rows", about.design.rows
    # A column that was given as values in one of them has no recipe to compare.
    for name in about.recipes.keys() & other._about.recipes.keys():
        yield f"the recipe of {quoted(name)}", about.recipes[name]


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return listing(value) or "none"
    return "none" if value is None else repr(value)


def pooled(parts: Sequence[Any]) -> Any:
    """One part of a result, from its counterparts in every imputation."""
    first = parts[0]
    if isinstance(first, Estimate):
        return combine(parts)
    if isinstance(first, About):
        return _pooled_about(parts)
    if isinstance(first, Deferred):
        return Deferred(partial(_pooled_values, parts))
    if isinstance(first, Result):
        parts = first._before_pooling(parts)
    if isinstance(first, Result | Rule):
        names = [field.name for field in dataclasses.fields(first)]
        own = {name: pooled([getattr(part, name) for part in parts]) for name in names}
        if isinstance(first, Rule):
            return dataclasses.replace(first, **own)
        # A percentage is that of the pooled gap: a mean of ratios could be ruled by one of them.
        for rule in own["_rules"]:
            own["_estimate"] = rule.filled(own["_estimate"])
        return dataclasses.replace(first, **own)._after_pooling(parts)
    if type(first) is tuple and all(len(part) == len(first) for part in parts):
        return tuple(pooled(same) for same in zip(*parts, strict=True))
    if isinstance(first, dict) and all(part.keys() == first.keys() for part in parts):
        return {key: pooled([part[key] for part in parts]) for key in first}
    if isinstance(first, frozenset):
        return first.union(*parts)
    if isinstance(first, pd.DataFrame):
        return _averaged(parts)
    is_floats = isinstance(first, np.ndarray) and first.dtype == float
    if is_floats and all(part.shape == first.shape for part in parts):
        return first + np.mean([part - first for part in parts], axis=0)
    return first


def _pooled_values(parts: Sequence[Deferred[Any]]) -> Any:
    return pooled([part.value for part in parts])


def _averaged(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    first = tables[0]
    varying = [name for name in first if any(not t[name].equals(first[name]) for t in tables)]
    if any(t.shape != first.shape for t in tables) or not all(
        pd.api.types.is_numeric_dtype(first[name]) for name in varying
    ):
        raise SvygapError("A table of these results has different rows in different imputations.")
    averaged = first.copy()
    for name in varying:
        averaged[name] = np.mean([table[name].to_numpy(float) for table in tables], axis=0)
    return averaged


def _pooled_about(abouts: Sequence[About]) -> About:
    first, count = abouts[0], len(abouts)
    counts = None if first.counts is None else _averaged([about.counts for about in abouts])
    if counts is not None:
        counts = counts.assign(**{n: counts[n].round().astype(int) for n in counts.columns[1:]})
    shared = set(first.facts).intersection(*(about.facts for about in abouts))
    variance = first.variance
    if variance and any(
        about.variance and about.variance.seed != variance.seed for about in abouts
    ):
        variance = dataclasses.replace(variance, description=variance.description + _OF_THE_FIRST)
    return dataclasses.replace(
        first,
        facts=tuple(fact if fact in shared else _of_the_first(fact) for fact in first.facts),
        variance=variance,
        counts=counts,
        flow=first.flow and over_imputations([about.flow for about in abouts if about.flow]),
        notes=tuple(dict.fromkeys(note for about in abouts for note in about.notes)),
        imputations=count,
    )


def _of_the_first(fact: tuple[str, str]) -> tuple[str, str]:
    if isinstance(fact, Fact):
        return fact.qualified(_OF_THE_FIRST)
    return fact[0], fact[1] + _OF_THE_FIRST
