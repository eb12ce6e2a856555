"""Means, totals, ratios and proportions."""

import re
from collections.abc import Iterable
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from svygap import columns
from svygap.analysis import Plan, analysis
from svygap.arrays import Floats, Integers
from svygap.design.public import Design, as_design
from svygap.errors import SvygapError, as_operand, quoted, require_choice
from svygap.estimate.descriptive.cells import DomainLevels, categories_of
from svygap.estimate.descriptive.korn_graubard import KornGraubard
from svygap.estimate.descriptive.result import Descriptive, Proportions
from svygap.estimate.descriptive.standard import Standard
from svygap.inference.intervals import LogScale
from svygap.labels import Label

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
    cells = DomainLevels.of([variable], design, by, standardize)
    return Plan(partial(_describe, cells, cells.numbers(0), None, "mean"))


@analysis
def total(
    variable: str,
    design: Design | pd.DataFrame,
    *,
    by: str | Iterable[str] | None = None,
    standardize: Standard | None = None,
) -> Plan[Descriptive]:
    """The population total of a column or expression; see `mean`.

    Text or ``"factor(code)"`` gives the number of people in each category, and ``"1"`` the size of
    the population itself. A standardised total is the standardised mean times the weight of the
    rows that have a value.
    """
    if variable in (None, 1, "1") and variable not in as_design(design).data:
        cells = DomainLevels.of([], design, by, standardize)
        y = np.ones(len(cells.cell))
    else:
        cells = DomainLevels.of([variable], design, by, standardize, as_labels=True)
        if _is_factor(cells):
            codes, found = categories_of(cells.values[0])
            cells.sample.check_totals(cells.domains.codes * len(found) + codes)
            return Plan(partial(_counts, cells, codes, found))
        cells = DomainLevels.of([variable], design, by, standardize)  # Now checked as a quantity.
        y = cells.numbers(0)
        if columns.kind(cells.values[0]) == "label":
            cells.sample.notes.warn(
                "categories_summed",
                f"The categories of {quoted(variable)} are numbers, and were added up. For the "
                f'people in each, write "factor({as_operand(variable)})"; if you mean the sum, '
                f'write "1 * {as_operand(variable)}".',
            )
    cells.sample.check_totals(np.where(y != 0, cells.domains.codes, -1))
    return Plan(partial(_describe, cells, y, None, "total"))


@analysis
def ratio(
    numerator: str,
    denominator: str,
    design: Design | pd.DataFrame,
    *,
    by: str | Iterable[str] | None = None,
) -> Plan[Descriptive]:
    """The ratio of two totals, over the rows that have both; see `mean`."""
    cells = DomainLevels.of([numerator, denominator], design, by, None)
    y, x = cells.numbers(0), cells.numbers(1)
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
    cells = DomainLevels.of([variable], design, by, standardize, as_labels=True)
    codes, found = categories_of(cells.values[0], _MOST_CATEGORIES)
    if columns.is_yes_or_no(found):
        return Plan(partial(_proportions, cells, np.array(found, int)[codes], None, variant))
    return Plan(partial(_proportions, cells, codes, found, variant))


def _is_factor(cells: DomainLevels) -> bool:
    """A categorical column of numbers is still numbers, unless factor() or relevel() made it."""
    (values,) = cells.values
    if columns.kind(values) != "label":
        return False
    recipe = cells.sample.design.recipes.get(str(values.name), ())
    made_by = next((step.text for step in recipe if not step.column), str(values.name))
    is_said = re.match(r"\s*((as\.)?factor|relevel)\s*\(", made_by)
    return bool(is_said) or columns.kind(values.cat.categories.to_series()) == "label"


def _counts(cells: DomainLevels, codes: Integers, categories: list[Label]) -> Descriptive:
    estimate, table = cells.counts(codes, categories, "total")
    return Descriptive(estimate, cells.about("Total"), _table=table)


def _describe(cells: DomainLevels, y: Floats, x: Floats | None, term: str) -> Descriptive:
    estimate, table = cells.ratios(y, x, term)
    rules = (LogScale(np.arange(len(table))),) if term == "ratio" else ()
    return Descriptive(estimate, cells.about(term.capitalize()), rules, _table=table)


def _proportions(
    cells: DomainLevels, codes: Integers, categories: list[Label] | None, variant: Variant
) -> Proportions:
    estimate, table = cells.counts(codes, categories, "proportion")
    rule = KornGraubard.of(table, adjusts_for_df=variant == "nhanes")
    return Proportions(estimate, cells.about("Proportion"), (rule,), _table=table)
