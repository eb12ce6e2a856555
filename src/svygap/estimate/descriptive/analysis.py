"""Means, totals, ratios and proportions. Each is a function of totals by domain and age band."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from svygap import columns
from svygap.analysis import Plan, analysis
from svygap.arrays import Floats, Integers, Numbers
from svygap.design.public import Design, as_design
from svygap.design.sample import Sample
from svygap.design.selection import select
from svygap.errors import SvygapError, as_operand, counted, quoted, require_choice
from svygap.estimate.descriptive.korn_graubard import KornGraubard
from svygap.estimate.descriptive.result import EXTRA_COLUMNS, Descriptive, Proportions
from svygap.estimate.descriptive.standard import Standard, level_codes, standardised
from svygap.estimate.domains import CellTotals, Domains, by_columns
from svygap.formula.expression import Expression
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import LogScale
from svygap.labels import Label
from svygap.results.about import About, standard_fact

Variant = Literal["nhanes", "nhis"]

_MOST_CATEGORIES = 200


@analysis
def mean(
    variable: str,
    design: Design | pd.DataFrame,
    *,
    by: str | Iterable[str] | None = None,
    standardize: Standard | None = None,
) -> Plan[Descriptive]:
    """The mean of a column or expression.

    Parameters
    ----------
    by
        A column or a list of them. Each domain has its own degrees of freedom; `vcov`, `test` and
        `contrast` allow for the covariance between domains.
    standardize
        A `Standard` population, for direct standardisation.

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("nhanes2")
    >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    >>> sg.mean("zinc", design).tidy()[["estimate", "std_error"]].round(5).values.tolist()
    [[87.18207, 0.49448]]
    """
    cells = _DomainLevels.of([variable], design, by, standardize)
    return Plan(partial(_describe, cells, cells.numbers(0), np.ones(cells.size), "mean"))


@analysis
def total(
    variable: str,
    design: Design | pd.DataFrame,
    *,
    by: str | Iterable[str] | None = None,
    standardize: Standard | None = None,
) -> Plan[Descriptive]:
    """The population total of a column or expression; see `mean`.

    A standardised total is the standardised mean times the weight of the rows that have a value.
    """
    cells = _DomainLevels.of([variable], design, by, standardize)
    cells.sample.check_totals(np.where(cells.numbers(0)[:, 0] != 0, cells.domains.codes, -1))
    return Plan(partial(_describe, cells, cells.numbers(0), np.ones(cells.size), "total"))


@analysis
def ratio(
    numerator: str,
    denominator: str,
    design: Design | pd.DataFrame,
    *,
    by: str | Iterable[str] | None = None,
) -> Plan[Descriptive]:
    """The ratio of two totals, over the rows that have both; see `mean`."""
    cells = _DomainLevels.of([numerator, denominator], design, by, None)
    y, x = cells.numbers(0), cells.numbers(1)[:, 0]
    if len(undefined := np.flatnonzero(np.bincount(cells.cell, x * cells.sample.weights) == 0)):
        raise SvygapError(
            f"The total of {quoted(denominator)} is zero in {cells.domains.name(undefined[0])}, so "
            "the ratio is undefined. Leave that domain out with subset()."
        )
    return Plan(partial(_describe, cells, y, x, "ratio"))


@analysis
def proportion(
    variable: str,
    design: Design | pd.DataFrame,
    *,
    by: str | Iterable[str] | None = None,
    standardize: Standard | None = None,
    variant: Variant = "nhanes",
) -> Plan[Proportions]:
    """A proportion, with its Korn-Graubard interval and NCHS's verdict on presenting it.

    A 0/1 or boolean `variable` gives one proportion, and any other gives one for each category.
    ``variant="nhis"`` follows NHIS's reports, whose effective sample size is not adjusted for the
    degrees of freedom. See `mean` for the other arguments.
    """
    require_choice("variant", variant, get_args(Variant))
    cells = _DomainLevels.of([variable], design, by, standardize, as_labels=True)
    codes, found = columns.levels(cells.values[0])
    if len(found) > _MOST_CATEGORIES:
        raise SvygapError(
            f"{quoted(variable)} has {len(found):,} different values. Give a condition such as "
            f'"{as_operand(variable)} >= 30", or bands made with cut().'
        )
    if all(label in (0, 1) for label in found):
        y, categories = cells.numbers(0), {}
    else:
        y, categories = (codes[:, None] == np.arange(len(found))) * 1.0, {"category": found}
    return Plan(partial(_proportions, cells, y, categories, variant))


def _describe(cells: "_DomainLevels", y: Floats, x: Floats, term: str) -> Descriptive:
    estimate, table = cells.ratios(y, x, term)
    rules = (LogScale(np.arange(len(table))),) if term == "ratio" else ()
    return Descriptive(estimate, cells.about(term.capitalize()), rules, _table=table)


def _proportions(
    cells: "_DomainLevels", y: Floats, categories: Mapping[str, list[Label]], variant: Variant
) -> Proportions:
    estimate, table = cells.ratios(y, np.ones(cells.size), "proportion", **categories)
    rule = KornGraubard(
        np.arange(len(table)),
        table["n"].to_numpy(float),
        table["binomial_variance"].to_numpy(),
        adjusts_for_df=variant == "nhanes",
    )
    return Proportions(estimate, cells.about("Proportion"), (rule,), _table=table)


@dataclass(frozen=True, eq=False)
class _DomainLevels:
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
    ) -> "_DomainLevels":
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
        sample = select(design.assign(derived) if derived else design, needed)
        domains = Domains.of(sample, by)
        cell, shares = domains.codes, np.ones(1)
        if standard:
            shares = standard.shares.to_numpy()
            cell = cell * len(shares) + level_codes(standard, sample.data[standard.variable])
            if len(empty := np.setdiff1d(np.arange(len(domains) * len(shares)), cell)):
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

    @property
    def size(self) -> int:
        return len(self.cell)

    def numbers(self, index: int) -> Floats:
        values = self.values[index]
        return columns.finite_numbers(values, quoted(values.name))[:, None]

    def ratios(
        self, y: Floats, x: Floats, term: str, **keys: Iterable[Label]
    ) -> tuple[Estimate, pd.DataFrame]:
        """Σ_a c_a Y_a/X_a in each domain, for each column of y, and what its precision rests on."""
        shape = (len(self.domains), len(self.shares), y.shape[1] + 1)
        totals = CellTotals(
            self.cell, shape[0] * shape[1], np.column_stack([x, y]), self.sample.weights
        )

        def combined(values: Numbers) -> Numbers:
            cells = values.reshape(-1, *shape)
            if term == "total" and self.standard is None:
                return cells[:, :, 0, 1:].reshape(len(values), -1)
            ratios = standardised(cells[..., 1:], cells[..., :1], self.shares, axis=2)
            if term == "total":
                ratios = ratios * cells[..., :1].sum(axis=2)
            return np.reshape(ratios, (len(values), -1))

        labels = self.domains.labels(**keys, term=[term])
        estimate = self.domains.estimate(totals, labels, then=combined)
        return estimate, self._simple_random(y, x, totals.value.reshape(shape), term == "total")

    def _simple_random(self, y: Floats, x: Floats, totals: Floats, scaled: bool) -> pd.DataFrame:
        """Each estimate's sample size, and its variance under simple random sampling."""
        weights, bases = self.sample.weights, totals[..., :1]
        sizes = np.bincount(self.cell).reshape(bases.shape)
        populations = np.bincount(self.cell, weights).reshape(bases.shape)
        with np.errstate(all="ignore"):
            ratios = (totals[..., 1:] / bases).reshape(-1, y.shape[1])
            residuals = y - ratios[self.cell] * x[:, None]
            squares = CellTotals(self.cell, len(ratios), residuals**2, weights).value
            spread = squares.reshape(totals[..., 1:].shape) * populations / bases**2
            spread *= self.shares[:, None] ** 2
            if scaled:
                spread *= populations.sum(axis=1, keepdims=True) ** 2
            variances = {
                "variance": (spread / (sizes - 1)).sum(axis=1).ravel(),
                "binomial_variance": (spread / sizes).sum(axis=1).ravel(),
            }
        return pd.DataFrame({"n": np.repeat(sizes.sum(axis=1), y.shape[1]), **variances})

    def about(self, statistic: str) -> About:
        title = f"{statistic} of " + " to ".join(str(values.name) for values in self.values)
        facts = (standard_fact(repr(self.standard)),) if self.standard else ()
        return self.sample.about(title, facts, title + (", standardised" if self.standard else ""))
