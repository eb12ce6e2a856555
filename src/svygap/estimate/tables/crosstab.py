"""`crosstab`: a two-way table of shares, with the Rao-Scott test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd

from svygap.analysis import Plan, analysis
from svygap.arrays import Integers
from svygap.columns import is_yes_or_no
from svygap.design.public import Design
from svygap.errors import SvygapError, counted, listing, quoted, require_choice, warn
from svygap.estimate.descriptive.absent import completed
from svygap.estimate.descriptive.cells import DomainLevels, categories_of
from svygap.estimate.descriptive.korn_graubard import KornGraubard
from svygap.estimate.descriptive.result import EXTRA_COLUMNS, Proportions, averaged_counts
from svygap.estimate.tables.shares import (
    RELIABILITY,
    cell_shares,
    level_text,
    marks,
    meanings,
    pooled_test,
)
from svygap.inference.estimate import Estimate, label_grid
from svygap.inference.rao_scott import RaoScottTest, rao_scott_test
from svygap.inference.wald import WaldTest
from svygap.labels import Label
from svygap.registry import limits
from svygap.results import references
from svygap.results.account import amended
from svygap.results.document import label_text
from svygap.results.equality import Equality
from svygap.results.estimates import LIMITS
from svygap.results.findings import Paragraphs
from svygap.results.plots import Chart
from svygap.results.references import Prose, citing
from svygap.results.result import RESERVED_COLUMNS
from svygap.results.table import Table, TableColumn
from svygap.results.titles import Title, titled

Percent = Literal["row", "column", "cell"]

_BASES = {"row": "each row", "column": "each column", "cell": "the whole table"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Crosstab(Proportions):
    """The shares of a two-way table. `test()` is the Rao-Scott test of independence."""

    _cells: Estimate
    _percent: Percent

    _IS_IN_PERCENT = True

    def tidy(self, confidence: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """See `Proportions.tidy`. It adds each cell's unweighted `count`, and `test_p_value`."""
        p_value = np.nan if isinstance(self._tested, str) else self._tested.p_value
        tidy = super().tidy(confidence, interval)
        return tidy.assign(count=self._table["count"], test_p_value=p_value)

    def test(self, term: Any = None, *, null: Any = None, **keys: Any) -> WaldTest:
        """The Rao-Scott test of independence; with any argument, that of `Result.test`."""
        if term is not None or null is not None or keys:
            return super().test(term, null=null, **keys)
        if isinstance(self._tested, str):
            raise SvygapError(self._tested)
        return self._tested

    def test_equal(self, by: str, term: Any = None) -> Equality:
        """See `Result.test_equal`. Whether the two variables are associated is for `test()`."""
        equality = super().test_equal(by, term)
        if by not in self._keys or by in self._base:
            return equality
        note = warn(
            "not_association",
            f"The percentages add up to 100 in {_BASES[self._percent]}, so this tests that the "
            f"categories of {quoted(by)} are equally common, not that the two variables are "
            "associated. For that, use the Rao-Scott test, test().",
        )
        return amended(equality, notes=(*equality.about.notes, note))

    @property
    def _base(self) -> list[str]:
        """The key within each label of which the shares add up to 1, if there is one."""
        return {"row": self._keys[:1], "column": self._keys[1:], "cell": []}[self._percent]

    def _before_pooling(self, parts: Sequence[Self]) -> Sequence[Self]:
        shares = completed([part._estimate for part in parts], self._keys, self._base)  # noqa: SLF001
        cells = completed([part._cells for part in parts], ["row", "column"])  # noqa: SLF001
        if not shares or not cells:
            return parts
        each = zip(parts, shares, cells, strict=True)
        return [own.of(part, _cells=tested.estimate) for part, own, tested in each]

    @cached_property
    def _tested(self) -> RaoScottTest | str:
        """The test, or why there is none."""
        names = " and ".join(map(self._about.wording.running.variable, self._keys))
        try:
            n = float(self._table["count"].sum())
            return rao_scott_test(self._cells, n, f"{names} are independent")
        except SvygapError as reason:
            return str(reason)

    def _tabulate(self, rows: pd.DataFrame, confidence: float = 0.95) -> Table:
        (down, across), tidy = self._keys, self.tidy(confidence)
        heading, level = self._about.wording.of(across), f"{100 * confidence:.10g}%"
        levels = tidy[[down]].drop_duplicates()
        words = dict(enumerate(map(self._words(down).__getitem__, levels[down])))
        columns = [TableColumn(self._about.wording.of(down), "label", levels, words=words)]
        for label, own in tidy.groupby(across, sort=False):
            span, prefix = f"{heading}: {self._words(across)[label]}", f"{label_text(label)}_"
            counts, shares = own[["count"]], 100 * own[["estimate", *LIMITS]]
            columns += [
                TableColumn("n", "number", counts.add_prefix(prefix), span=span),
                TableColumn(
                    f"% ({level} interval)",
                    "estimate_and_interval",
                    shares.add_prefix(prefix),
                    places=1,
                    span=span,
                    marks=marks(own["verdict"]),
                ),
            ]
        return Table("", tuple(columns), self._footnotes())

    def _words(self, key: str) -> dict[Any, str]:
        """Those of each level. As in Table 1, a variable of 0 and 1 is a no or a yes."""
        levels = self._estimate.labels[key].unique()
        is_binary = is_yes_or_no(levels)
        return {level: level_text(bool(level) if is_binary else level) for level in levels}

    def _chart(self) -> Chart:
        chart = super()._chart()
        worded = {key: chart.data[key].map(self._words(key)) for key in self._keys}
        return replace(chart, data=chart.data.assign(**worded))

    def _footnotes(self) -> tuple[str, ...]:
        count = self._about.imputations
        return (
            f"Counts are unweighted. Percentages are weighted, and add up to 100 in "
            f"{_BASES[self._percent]}; their intervals are Korn and Graubard's.",
            *self._finding(),
            *((averaged_counts(count), pooled_test(count)) if count > 1 else ()),
            *meanings(self.tidy()["verdict"]),
        )

    def _remarks(self) -> tuple[str, ...]:
        return ()

    def _finding(self) -> Paragraphs:
        return (f"{self._tested}".removesuffix(".") + ".",)

    def _inference(self) -> Prose:
        test = citing(
            "Independence was tested by Pearson's statistic with the second-order Rao-Scott "
            "correction ({}), as an F statistic.",
            references.RAO_SCOTT_1984,
        )
        return RELIABILITY + test + pooled_test(self._about.imputations)


@analysis
def crosstab(
    row: str, column: str, design: Design | pd.DataFrame, *, percent: Percent = "row"
) -> Plan[Crosstab]:
    """A two-way table of weighted shares, whose `test()` is the Rao-Scott test of independence.

    Parameters
    ----------
    row, column
        Columns or expressions, whose values are taken as categories.
    percent
        Whether the shares add up to 1 in each "row", in each "column", or over every "cell".

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("nhanes2")
    >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    >>> round(sg.crosstab("race", "diabetes", design).test().statistic, 1)
    14.9
    """
    require_choice("percent", percent, get_args(Percent))
    cells = DomainLevels.of([row, column], design, None, None, as_labels=True)
    if row == column:
        raise SvygapError(
            f"{quoted(row)} is both the row and the column. For one variable, use proportion()."
        )
    if taken := {row, column} & {*RESERVED_COLUMNS, *EXTRA_COLUMNS, "count", "test_p_value"}:
        raise SvygapError(
            f"The result has its own column {listing(sorted(taken))}. Copy yours to another name "
            "with design.assign()."
        )
    (rows, down), (columns, across) = map(categories_of, cells.values)
    limits.TABLE_CELLS.require("The table", rows=len(down), columns=len(across))
    return Plan(partial(_fit, cells, rows, columns, {row: down, column: across}, percent))


def _fit(
    cells: DomainLevels,
    rows: Integers,
    columns: Integers,
    levels: dict[str, list[Label]],
    percent: Percent,
) -> Crosstab:
    (row, down), (column, across) = levels.items()
    labels, sample = label_grid(**levels, term=["proportion"]), cells.sample
    cell = rows * len(across) + columns
    counts = np.bincount(cell, minlength=len(labels))
    order = np.arange(len(labels))
    if percent == "row":
        estimate, table = cells.by([row]).counts(columns, across, "proportion")
    elif percent == "column":
        estimate, table = cells.by([column]).counts(rows, down, "proportion")
        order = order.reshape(len(across), -1).T.ravel()
    else:
        estimate, table = cells.counts(cell, list(range(len(labels))), "proportion")
    estimate = replace(estimate.take(order), labels=labels)
    table = table.iloc[order].reset_index(drop=True).assign(count=counts)
    shares = cell_shares(sample, *cells.values)
    if empty := int((counts == 0).sum()):
        sample.notes.add(
            "empty_cells",
            f"The table has {counted(empty, 'empty cell')}. If they are many, the test is only a "
            "rough guide: merge rare categories.",
        )
    words = sample.wording
    both = " and ".join(map(words.running.variable, (row, column)))
    methods = f"Weighted percentages were estimated in the cross-classification of {both}."
    title = titled("{} by {}", Title(words.of(column), column), words.in_title(row))
    about = sample.about(title, unit="Proportion", methods=methods)
    parts = {"row": (column,), "column": (row,), "cell": (row, column)}[percent]
    about, rule = replace(about, categories=parts), KornGraubard.of(table)
    return Crosstab(estimate, about, (rule,), _table=table, _cells=shares, _percent=percent)
