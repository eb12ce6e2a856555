"""`survey_rates`: rates by group from microdata, as functions of the totals in each cell."""

from typing import Any

import numpy as np

from svygap import columns
from svygap.arrays import Floats, Integers
from svygap.design.sample import Sample
from svygap.design.selection import select
from svygap.design.survey import as_design
from svygap.errors import SvygapError, counted, listing, quoted
from svygap.estimate.domains import CellTotals, Domains
from svygap.formula.expression import Expression
from svygap.inequality.cells import Cells, Degrees
from svygap.inequality.layout import empty_cells, key_columns, lay_out
from svygap.inequality.rates import Rates
from svygap.inequality.result import require_number
from svygap.inequality.rules import rate_rule
from svygap.inference.estimate import Estimate, label_grid


def survey_rates(
    variable: str,
    design: Any,
    *,
    group: str,
    time: str | None = None,
    age: str | None = None,
    area: str | None = None,
    scale: float = 1,
) -> Rates:
    """The prevalence or mean in each group, ready for the measures of inequality.

    The groups' populations are estimated from the same sample, and every measure's variance
    allows for that.

    Parameters
    ----------
    variable
        A column or expression: 0/1, boolean, or an amount that is never negative.
    design
        A design, or a table of independent rows.
    group, time, age, area
        The names of the columns. `age` holds bands, such as those made by ``cut``.
    scale
        Print and plot rates per this many people. `tidy()` is always per person.

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("nhanes2")
    >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    >>> rates = sg.survey_rates("diabetes", design, group="region")
    >>> rates.group_diff(reference="West", compare="South").tidy().term.tolist()[:3]
    ['rate', 'rate_difference', 'rate_ratio']
    """
    require_number("scale", scale)
    design, names = as_design(design), key_columns(area=area, group=group, age=age, time=time)
    if not isinstance(variable, str) or variable not in design._data.columns:
        values = Expression(variable, design._data.columns).evaluate(design._data)
        design = design.assign(**{variable: values.array})
    sample = select(design, [variable, *names.values()])
    y = _outcome(sample, variable)
    layout, cell, _ = lay_out(sample.data, names)
    if len(empty := empty_cells(layout, cell)):
        raise SvygapError(
            f"The sample has nobody with {layout.describe(empty)}; all groups must have the same "
            "periods and age bands. Merge levels, for example with "
            'design.assign(band="cut(age, [20, 40, 60])"), or take a subset().'
        )
    sizes = np.bincount(cell)
    totals = CellTotals(cell, len(sizes), np.column_stack([y, np.ones(len(y))]), sample.weights)
    cells = Cells(
        layout,
        sample.estimate(totals, label_grid(term=range(2 * len(sizes)))),
        degrees=_degrees(sample, names),
        sizes=sizes.reshape(layout.shape).astype(float) if np.isin(y, (0, 1)).all() else None,
    )
    labels = cells.rate_labels()
    estimate = cells.estimate.apply(cells.rates, labels, cells.df(labels))
    _check_cells(sample, cells, estimate, sizes)
    return Rates(
        estimate,
        sample.about(f"Rates of {variable}", unit="Rate"),
        (rate_rule(cells, np.arange(len(labels))),),
        _scale=scale,
        _time_name=str(time),
        _cells=cells,
        _subject=variable,
    )


def _outcome(sample: Sample, variable: str) -> Floats:
    y = columns.finite_numbers(sample.data[variable], quoted(variable))
    if negative := int((y < 0).sum()):
        raise SvygapError(
            f"{quoted(variable)} is negative in {counted(negative, 'row')}, and a rate cannot be. "
            "Recode those values, or compare means with mean(..., by=)."
        )
    if {1, 2} <= set(found := np.unique(y)) <= {1, 2, 7, 8, 9}:
        sample.notes.warn(
            f"{quoted(variable)} holds only {listing(found)}, and is averaged as an amount. If "
            f"these are codes for yes, no and unknown, use 'recode({variable}, {{1: 1, 2: 0}})'."
        )
    return y


def _degrees(sample: Sample, names: dict[str, Any]) -> Degrees:
    """The degrees of freedom of the cells, and of each union of them that a measure can use."""
    unions = [(), ("age",), ("age", "area"), ("age", "group"), ("age", "area", "group")]
    degrees = {}
    for keys in {tuple(key for key in names if key not in pooled) for pooled in unions}:
        domains = Domains.of(sample, [names[key] for key in keys])
        labels = domains.keys.itertuples(index=False, name=None) if keys else [()]
        degrees[keys] = dict(zip(labels, domains.df, strict=True))
    return degrees


def _check_cells(sample: Sample, cells: Cells, rates: Estimate, sizes: Integers) -> None:
    """Cells too thin for their rate, or its variance, to be trusted."""
    describe = cells.layout.describe
    if len(lone := np.flatnonzero(rates.df <= 0)):
        sample.notes.warn(
            f"No stratum has {describe(lone)} in two PSUs, so that rate has no standard error, and "
            "measures that use it have too small a one. Merge levels."
        )
    if len(small := np.flatnonzero(sizes < 30)):
        sample.notes.add(f"There are fewer than 30 rows with {describe(small)}.")
    if len(zero := np.flatnonzero(rates.values == 0)):
        sample.notes.add(
            f"The sample has no case with {describe(zero)}. A rate of zero has no estimated "
            "variance, so the intervals of measures that use it are too narrow."
        )
