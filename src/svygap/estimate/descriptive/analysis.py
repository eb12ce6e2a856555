"""Means, totals, ratios and proportions."""

from collections.abc import Iterable
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from svygap import columns
from svygap.analysis import Plan, analysis
from svygap.arrays import Floats, Integers
from svygap.design.public import Design
from svygap.errors import SvygapError, as_operand, quoted, require_choice
from svygap.estimate.descriptive.cells import DomainLevels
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

    A standardised total is the standardised mean times the weight of the rows that have a value.
    """
    cells = DomainLevels.of([variable], design, by, standardize)
    y = cells.numbers(0)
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
    codes, found = columns.levels(cells.values[0])
    if len(found) > _MOST_CATEGORIES:
        raise SvygapError(
            f"{quoted(variable)} has {len(found):,} different values. Give a condition such as "
            f'"{as_operand(variable)} >= 30", or bands made with cut().'
        )
    if all(label in (0, 1) for label in found):
        return Plan(partial(_proportions, cells, np.array(found, int)[codes], None, variant))
    return Plan(partial(_proportions, cells, codes, found, variant))


def _describe(cells: DomainLevels, y: Floats, x: Floats | None, term: str) -> Descriptive:
    estimate, table = cells.ratios(y, x, term)
    rules = (LogScale(np.arange(len(table))),) if term == "ratio" else ()
    return Descriptive(estimate, cells.about(term.capitalize()), rules, _table=table)


def _proportions(
    cells: DomainLevels, codes: Integers, categories: list[Label] | None, variant: Variant
) -> Proportions:
    estimate, table = cells.counts(codes, categories, "proportion")
    rule = KornGraubard(
        np.arange(len(table)),
        table["n"].to_numpy(float),
        table["binomial_variance"].to_numpy(),
        adjusts_for_df=variant == "nhanes",
    )
    return Proportions(estimate, cells.about("Proportion"), (rule,), _table=table)
