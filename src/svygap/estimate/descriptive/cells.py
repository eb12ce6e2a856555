"""Totals by domain and age band, of which every descriptive estimate is a function."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers, Numbers
from svygap.design.public import Design, as_design
from svygap.design.sample import Sample
from svygap.design.selection import select
from svygap.errors import SvygapError, as_operand, counted, quoted
from svygap.estimate.descriptive.result import EXTRA_COLUMNS
from svygap.estimate.descriptive.standard import Standard, level_codes, standard_fact, standardised
from svygap.estimate.domains import CellTotals, Domains, by_columns
from svygap.formula.expression import Expression
from svygap.inference.estimate import Estimate
from svygap.labels import Label
from svygap.results.about import About
from svygap.results.titles import Title, titled

_MOST_CODES, _MOST_LABELS = 100, 1_000
_AS_FACTOR = re.compile(r"\s*(?:as\.)?(?:factor|relevel|ordered)\s*\(\s*(\w+|`[^`]+`)\s*[,)]")


def categories_of(values: pd.Series, most: int | None = None) -> tuple[Integers, list[Label]]:
    """Codes and labels, unless there are too many for the variable to be meant as categories."""
    codes, found = columns.levels(values)
    are_numbers = all(isinstance(label, Real) for label in found)
    if len(found) > (most or (_MOST_CODES if are_numbers else _MOST_LABELS)):
        inner = _AS_FACTOR.match(str(values.name))
        operand = inner[1] if inner else as_operand(values.name)
        remedy = (
            f'Give a condition such as "{operand} >= 30", or bands made with cut().'
            if are_numbers
            else "Merge them with recode()."
        )
        raise SvygapError(
            f"{quoted(values.name)} has {len(found):,} different values, too many to take as "
            f"categories. {remedy}"
        )
    return codes, found


@dataclass(frozen=True, eq=False)
class DomainLevels:
    """A sample cut into domains, and each domain into the levels of the standard."""

    sample: Sample
    values: list[pd.Series]
    domains: Domains
    standard: Standard | None
    cell: Integers
    shares: Floats

    @classmethod
    def of(
        cls,
        variables: list[str],
        design: Design | pd.DataFrame,
        by: str | Iterable[str] | None,
        standard: Standard | None,
        as_labels: bool = False,
    ) -> "DomainLevels":
        if standard is not None and not isinstance(standard, Standard):
            raise SvygapError("standardize= takes a Standard, such as Standard.us2000('age').")
        design, by = as_design(design), by_columns(by, ("category", *EXTRA_COLUMNS))
        # As columns, expressions are missing wherever they are undefined, and are counted so.
        derived = {
            Expression(text, design.data.columns).text: text
            for text in variables
            if not isinstance(text, str) or text not in design.data.columns
        }
        values = variables if as_labels else map(Expression.of_column, variables)
        needed = [*values, *by, *([standard.variable] if standard else [])]
        if derived:
            words = design.wording_for(Expression(text, design.data.columns) for text in derived)
            design = design.assign(derived)
            named = design.labels.given(
                {text: words.variable(text) for text in derived}, design.data
            )
            design = replace(design, labels=named)
        sample = select(design, needed)
        domains = Domains.of(sample, by)
        cell, shares = domains.codes, np.ones(1)
        if standard:
            shares = standard.shares.to_numpy()
            cell = cell * len(shares) + level_codes(standard, sample.data[standard.variable])
            sizes = np.bincount(cell, minlength=len(domains) * len(shares))
            if len(empty := np.flatnonzero(sizes == 0)):
                domain, level = divmod(int(empty[0]), len(shares))
                raise SvygapError(
                    f"There is nobody with {quoted(standard.variable)} "
                    f"{quoted(standard.shares.index[level])} in {domains.name(domain)} "
                    f"({counted(len(empty), 'empty cell')} in all), so it cannot be standardised. "
                    "Use wider levels, or a standard for the ages that the domain holds."
                )
        return cls(
            sample, [sample.data[text] for text in variables], domains, standard, cell, shares
        )

    def by(self, names: list[str]) -> "DomainLevels":
        """The same rows in other domains, and without a standard."""
        domains = Domains.of(self.sample, names)
        return replace(self, domains=domains, standard=None, cell=domains.codes, shares=np.ones(1))

    def numbers(self, index: int) -> Floats:
        values = self.values[index]
        return columns.finite_numbers(values, quoted(values.name))

    def ratios(self, y: Floats, x: Floats | None, term: str) -> tuple[Estimate, pd.DataFrame]:
        """Σ_a c_a Y_a/X_a in each domain, and what its precision rests on. By default x is 1."""
        weights, both = self.sample.weights, np.empty((len(y), 2))
        both[:, 0], both[:, 1] = y, 1.0 if x is None else x
        totals = CellTotals(self.cell, len(self.domains) * len(self.shares), both, weights)
        with np.errstate(all="ignore"):
            residuals = y - np.divide(*totals.value.reshape(-1, 2).T)[self.cell] * both[:, 1]
        squares = np.bincount(self.cell, weights * residuals**2).astype(float)
        return self._estimate(totals, lambda t: (t[..., :1], t[..., 1:]), squares, term)

    def counts(
        self, codes: Integers, categories: list[Label] | None, term: str
    ) -> tuple[Estimate, pd.DataFrame]:
        """`ratios` for the indicator of each category, or without any for that of the code 1."""
        width = 2 if categories is None else len(categories)
        count, ones = len(self.domains) * len(self.shares) * width, np.ones((len(codes), 1))
        totals = CellTotals(self.cell * width + codes, count, ones, self.sample.weights)

        def fraction(cells: Numbers) -> tuple[Numbers, Numbers]:
            return cells[..., 1:] if categories is None else cells, cells.sum(-1, keepdims=True)

        part, whole = fraction(totals.value.reshape(-1, width))
        keys = {} if categories is None else {"category": categories}
        return self._estimate(totals, fraction, part * (1 - part / whole), term, **keys)

    def _estimate(
        self,
        totals: CellTotals,
        fraction: Callable[[Numbers], tuple[Numbers, Numbers]],
        squares: Floats,
        term: str,
        **keys: Iterable[Label],
    ) -> tuple[Estimate, pd.DataFrame]:
        """`fraction` gives Y and X from a cell's totals, and `squares` are Σ w (y − x Y/X)²."""
        shape = len(self.domains), len(self.shares), -1

        def combined(values: Numbers) -> Numbers:
            parts, bases = fraction(values.reshape(len(values), *shape))
            if term == "total" and self.standard is None:
                return parts.reshape(len(values), -1)
            ratios = standardised(parts, bases, self.shares, axis=2)
            if term == "total":
                ratios = ratios * bases.sum(axis=2)
            return np.reshape(ratios, (len(values), -1))

        labels = self.domains.labels(**keys, term=[term])
        _, bases = fraction(totals.value.reshape(shape))
        return (
            self.domains.estimate(totals, labels, then=combined),
            self._simple_random(squares.reshape(shape), bases, term == "total"),
        )

    def _simple_random(self, squares: Floats, bases: Floats, scaled: bool) -> pd.DataFrame:
        """Each estimate's sample size, and its variance under simple random sampling."""
        sizes = np.bincount(self.cell).reshape(bases.shape)
        populations = np.bincount(self.cell, self.sample.weights).reshape(bases.shape)
        with np.errstate(all="ignore"):
            spread = squares * populations / bases**2 * self.shares[:, None] ** 2
            if scaled:
                spread *= populations.sum(axis=1, keepdims=True) ** 2
            variances = {
                "variance": (spread / (sizes - 1)).sum(axis=1).ravel(),
                "binomial_variance": (spread / sizes).sum(axis=1).ravel(),
            }
        return pd.DataFrame({"n": np.repeat(sizes.sum(axis=1), squares.shape[2]), **variances})

    def about(self, statistic: str) -> About:
        facts = (standard_fact(self.standard, self.sample.wording),) if self.standard else ()
        what = [self.sample.wording.in_title(v.name) for v in self.values]
        what = what or [Title("the population")]
        title = titled("{} of " + " to ".join("{}" for _ in what), statistic, *what)
        methods = (
            f"The weighted {title[0].lower()}{title[1:]} was estimated{self.domains.in_words}."
        )
        unit = title + (", standardised" if self.standard else "")
        wording = self.sample.wording.keyed(
            category=str(self.values[0].name) if self.values else None
        )
        about = self.sample.about(title, facts, unit, methods=methods, wording=wording)
        return replace(about, by=tuple(self.domains.keys))
