"""`survey_rates`: rates by group from microdata, as functions of the totals in each cell."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from svygap import columns
from svygap.analysis import Plan, analysis
from svygap.arrays import Booleans, Floats, Integers
from svygap.design.public import Design, as_design
from svygap.design.sample import Sample
from svygap.design.selection import select
from svygap.errors import Note, Notes, SvygapError, counted, listing, quoted
from svygap.estimate.domains import CellTotals, Domains
from svygap.formula.expression import Expression
from svygap.inequality.cells import TOTALS, Cells, Degrees
from svygap.inequality.layout import Layout, empty_cells, key_columns, lay_out
from svygap.inequality.rates import Rates
from svygap.inequality.requests import checks_for
from svygap.inequality.result import require_number
from svygap.inequality.rules import rate_rule
from svygap.inference.estimate import Estimate
from svygap.inference.statistic import Stacked
from svygap.results.sentences import series
from svygap.results.titles import Title, titled

_MOST_UNKNOWN = 0.25
"""A variable that more of the people lack was probably not meant for all of them."""


@analysis
def survey_rates(
    variable: str,
    design: Design | pd.DataFrame,
    *,
    group: str,
    time: str | None = None,
    age: str | None = None,
    area: str | None = None,
    scale: float = 1,
) -> Plan[Rates]:
    """The prevalence or mean in each group, ready for the measures of inequality.

    The groups' populations are estimated from the same sample, and every measure's variance
    allows for that. They count the people whose `variable` is missing.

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
    is_column = isinstance(variable, str) and variable in design.data.columns
    if not is_column:
        design = design.assign({Expression(variable, design.data.columns).text: variable})
    sample = select(design, [Expression.of_column(variable), *names.values()])
    y = _outcome(sample, variable, is_column)
    layout, cell, _ = lay_out(sample.data, names)
    if len(empty := empty_cells(layout, cell)):
        raise SvygapError(
            f"The sample has nobody with {layout.describe(empty)}; all groups must have the same "
            "periods and age bands. Merge levels, for example with "
            'design.assign(band="cut(age, [20, 40, 60])"), or take a subset().'
        )
    return Plan(partial(_fit, sample, variable, y, layout, cell, scale), checks_for(layout))


def _fit(
    sample: Sample, variable: str, y: Floats, layout: Layout, cell: Integers, scale: float
) -> Rates:
    names, sizes = layout.names, np.bincount(cell)
    everyone, place = _with_unknown_outcomes(sample, list(names.values()), cell)
    known = np.isin(everyone.positions, sample.positions)
    values = np.column_stack([np.zeros(len(known)), known, np.ones(len(known))])
    values[known, 0] = y
    totals = Stacked(
        {
            name: CellTotals(place, len(sizes), column[:, None], everyone.weights)
            for name, column in zip(TOTALS, values.T, strict=True)
        }
    )
    terms = totals.blocks.labels
    cells = Cells(
        layout,
        everyone.estimate(totals, terms, np.full(len(terms), float(sample.df()))),
        degrees=_degrees(sample, names),
        sizes=sizes.reshape(layout.shape).astype(float) if np.isin(y, (0, 1)).all() else None,
    )
    labels = cells.rate_labels()
    estimate = cells.estimate.apply(cells.rates, labels, cells.df(labels))
    _check_cells(sample, cells, estimate, sizes)
    words = sample.wording.running.variable
    by = series(map(words, names.values()))
    methods = f"Rates were the survey-weighted means of {words(variable)} by {by}."
    wording = sample.wording.keyed(**names)
    subject = Title(words(variable), variable)
    return Rates(
        estimate,
        sample.about(titled("Rates of {}", subject), unit="Rate", methods=methods, wording=wording),
        (rate_rule(cells, np.arange(len(labels))),),
        _scale=scale,
        _time_name=wording.key("time"),
        _cells=cells,
        _subject=subject,
        _on_populations=_unknown_outcomes(everyone, known, variable),
        _on_counts=_caveats_on_counts(sample, cell, layout),
    )


def _with_unknown_outcomes(
    sample: Sample, keys: list[str], cell: Integers
) -> tuple[Sample, Integers]:
    """The sample with the other rows of the domain that lie in its cells, and each row's cell."""
    design = sample.design
    data = design.data[keys]
    usable = design.sampled
    for key in keys:
        usable &= ~columns.is_missing(data[key])
    data, positions = data[usable], design.rows[usable]
    codes, found = columns.combined_levels(data, keys)
    cell_of_code = np.full(len(found), -1)
    cell_of_code[codes[np.isin(positions, sample.positions)]] = cell
    inside = cell_of_code[codes] >= 0
    positions = positions[inside]
    everyone = replace(
        sample, positions=positions, data=data[inside], weights=design.weights[positions]
    )
    return everyone, cell_of_code[codes[inside]]


def _unknown_outcomes(everyone: Sample, known: Booleans, variable: str) -> tuple[Note, ...]:
    if known.all():
        return ()
    share = everyone.weights[~known].sum() / everyone.weights.sum()
    text = (
        f"The groups' populations count the {counted((~known).sum(), 'row')} without a value of "
        f"{quoted(variable)} ({share:.1%} of the people), at the rates of the others."
    )
    if share <= _MOST_UNKNOWN:
        return (Note("unknown_outcomes", text),)
    text += " If it does not apply to them, leave them out with subset()."
    return (Note("unknown_outcomes", text, is_warning=True),)


class _HeldBack(Notes):
    """Notes whose warnings wait for a result that they concern."""

    def warn(self, code: str, text: str) -> None:
        self.extend([Note(code, text, is_warning=True)])


def _caveats_on_counts(sample: Sample, cell: Integers, layout: Layout) -> tuple[Note, ...]:
    """What the design says against counting the people of each unit and period."""
    unit, _, period = np.unravel_index(cell, layout.shape)
    held = _HeldBack()
    replace(sample, notes=held).check_totals(unit * len(layout.times) + period)
    return tuple(held)


def _outcome(sample: Sample, variable: str, is_column: bool) -> Floats:
    y = columns.finite_numbers(sample.data[variable], quoted(variable))
    if negative := int((y < 0).sum()):
        raise SvygapError(
            f"{quoted(variable)} is negative in {counted(negative, 'row')}, and a rate cannot be. "
            "Recode those values, or compare means with mean(..., by=)."
        )
    if {1, 2} <= set(found := np.unique(y)) <= {1, 2, 7, 8, 9}:
        typed = f"`{variable}`" if is_column and not variable.isidentifier() else variable
        sample.notes.warn(
            "coded_outcome",
            f"{quoted(variable)} holds only {listing(found)}, and is averaged as an amount. If "
            f"these are codes for yes, no and unknown, use "
            f"{quoted(f'recode({typed}, {{1: 1, 2: 0}})')}.",
        )
    return y


def _degrees(sample: Sample, names: dict[str, str]) -> Degrees:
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
            "no_df",
            f"No stratum has {describe(lone)} in two PSUs, so that rate has no standard error, and "
            "measures that use it have too small a one. Merge levels.",
        )
    if len(small := np.flatnonzero(sizes < 30)):
        sample.notes.add("small_cell", f"There are fewer than 30 rows with {describe(small)}.")
    if len(zero := np.flatnonzero(rates.values == 0)):
        sample.notes.add(
            "zero_rate",
            f"The sample has no case with {describe(zero)}. A rate of zero has no estimated "
            "variance, so a difference from it has no interval, and that of an index is too "
            "narrow.",
        )
