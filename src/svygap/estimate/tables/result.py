"""The result of `table_one`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from svygap.arrays import Booleans, Floats
from svygap.errors import SvygapError, counted
from svygap.estimate.descriptive.absent import completed, with_fields
from svygap.estimate.descriptive.korn_graubard import KornGraubard
from svygap.estimate.descriptive.result import averaged_counts
from svygap.estimate.tables.layout import Entry, laid_out
from svygap.estimate.tables.shares import RELIABILITY, meanings, pooled_test
from svygap.estimate.tables.summaries import TERMS
from svygap.inference.estimate import Estimate
from svygap.inference.rao_scott import rao_scott_test
from svygap.inference.wald import WaldTest, wald_test
from svygap.results import references
from svygap.results.findings import Paragraphs
from svygap.results.plots.chart import HOLLOW, Chart, Scale
from svygap.results.references import Prose, citing
from svygap.results.result import Result
from svygap.results.sentences import series
from svygap.results.supplement import Plot, Supplement, Supplements
from svygap.results.table import Table, TableColumn, label_columns

_TESTS = {"percent": "Rao-Scott", "mean": "Wald", "mean_sd": "Wald", "median": "Kruskal-Wallis"}
_TESTED = {"Rao-Scott": "percentages", "Wald": "means", "Kruskal-Wallis": "medians"}
_TEST_METHODS = {
    "Rao-Scott": citing(
        "Percentages were compared between groups by Pearson's statistic with the second-order "
        "Rao-Scott correction ({}).",
        references.RAO_SCOTT_1984,
    ),
    "Wald": Prose("Means were compared between groups by the design-adjusted Wald test."),
    "Kruskal-Wallis": citing(
        "Variables given as medians were compared between groups by the design-based "
        "Kruskal-Wallis test ({}).",
        references.LUMLEY_SCOTT_2013,
    ),
}
_NUMBERS = ["statistic", "df_numerator", "df_denominator", "p_value"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TableOne(Result):
    """Each variable overall and by group. `table()` is for a paper, and `tests()` has its tests."""

    _table: pd.DataFrame
    """Each estimate's `_entry` and `_place` in the table, its `n` and its `count`."""
    _entries: tuple[Entry, ...]
    _compared: tuple[Estimate | None, ...]
    """What each entry's test takes, if at least two groups have the variable."""
    _groups: pd.DataFrame
    _sizes: Floats
    """The rows of everybody, and then of each group."""

    _IS_IN_PERCENT = True
    _METHOD = Prose(
        "Counts are unweighted and all other summaries weighted. Each variable was summarised "
        "among those who had a value of it."
    )

    def tidy(self, confidence: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """See `Result.tidy`.

        It adds the group's rows with a value (`n`) and without (`missing`), a category's unweighted
        `count`, NCHS's `verdict` on a share, and the variable's `test_p_value` from `tests()`.
        """
        tidy, own = super().tidy(confidence, interval), self._table
        verdicts = pd.Series(None, tidy.index, dtype=object)
        for rule in (rule for rule in self._rules if isinstance(rule, KornGraubard)):
            verdicts.iloc[rule.rows] = rule.verdicts(self._estimate)["verdict"].to_numpy()
        missing = self._sizes[own["_place"]] - own["n"]
        return tidy.assign(
            n=own["n"],
            missing=missing if self._about.imputations > 1 else missing.astype(int),
            count=own["count"],
            verdict=verdicts,
            test_p_value=self._tests["p_value"].to_numpy()[own["_entry"]],
        )

    def tests(self) -> pd.DataFrame:
        """For each variable, the design-based F test that it is alike in all groups.

        Returns
        -------
        DataFrame
            `variable`, `test`, `statistic`, `df_numerator`, `df_denominator` and `p_value`; where
            there is no test, `reason` says why.
        """
        if not self._by:
            raise SvygapError("There are no groups to compare. Give table_one() a by= column.")
        return self._tests.copy()

    def test(self, term: Any = None, *, null: Any = None, **keys: Any) -> WaldTest:
        """See `Result.test`. The tests between groups are in `tests()`."""
        if term is None and null is None:
            raise SvygapError(
                "tests() has each variable's test between the groups. test() compares chosen "
                "estimates with a value, as in test('mean', variable='age', null=45)."
            )
        return super().test(term, null=null, **keys)

    @property
    def _by(self) -> list[str]:
        return list(self._groups.columns)

    @cached_property
    def _tests(self) -> pd.DataFrame:
        rows = []
        for entry, compared in zip(self._entries, self._compared, strict=True):
            found = _tested(entry, compared, self._sizes[0])
            own = {"reason": found} if isinstance(found, str) else vars(found)
            rows.append({"variable": entry.variable, "test": _TESTS[entry.summary], **own})
        tests = pd.DataFrame(rows).reindex(columns=["variable", "test", *_NUMBERS, "reason"])
        return tests.astype(dict.fromkeys(_NUMBERS, float))

    def _untested_terms(self) -> list[str]:
        return self._terms

    def _comparable(self, by: str) -> Booleans:
        is_overall = (self._table["_place"] == 0).to_numpy() & (by in self._by)
        return np.asarray(super()._comparable(by) & ~is_overall)

    def _shares(self) -> list[str]:
        return TERMS["percent"]

    def _needs_no_variance(self) -> Booleans:
        # The table shows the standard errors of means only.
        return np.asarray(self._estimate.labels["term"] != "mean")

    def _tabulate(self, rows: pd.DataFrame, confidence: float = 0.95) -> Table:
        tidy = self.tidy().join(self._table[["_entry", "_place"]])
        table = laid_out(tidy, self._entries, self._groups, self._sizes, self._about.wording)
        return replace(table, footnotes=self._footnotes())

    def _footnotes(self) -> tuple[str, ...]:
        summaries = {entry.summary for entry in self._entries}
        notes = [
            "Counts (n) are unweighted. All else is weighted, and leaves out missing values."
            + " SE, standard error." * ("mean" in summaries)
            + " SD, standard deviation." * ("mean_sd" in summaries)
        ]
        if self._about.imputations > 1:
            notes.append(averaged_counts(self._about.imputations))
        if self._by:
            tests = ", ".join(f"{test} test for {_TESTED[test]}" for test in self._tests_used)
            notes.append(f"The p-values compare the groups, allowing for the design: {tests}.")
            if self._about.imputations > 1 and "Rao-Scott" in self._tests_used:
                notes.append(pooled_test(self._about.imputations))
            words = self._about.wording.running.variable
            notes += [
                f"There is no test of {words(row.variable)}: {row.reason}."
                for row in self._tests.dropna(subset="reason").itertuples()
            ]
        return (*dict.fromkeys(notes), *meanings(self.tidy()["verdict"]))

    @property
    def _tests_used(self) -> list[str]:
        return [test for test in _TESTED if self._by and test in set(self._tests["test"])]

    def _finding(self) -> Paragraphs:
        text = f"The table describes a sample of {self._sizes[0]:,.0f}"
        if not self._by or self._tests["p_value"].isna().all():
            return (f"{text}.",)
        differing = self._tests["variable"][self._tests["p_value"] < 0.05].unique()
        names = series(map(self._about.wording.running.variable, differing))
        found = f"the groups differ in {names}" if names else "no variable is found to differ"
        return (f"{text}, in {counted(len(self._groups), 'group')}. At the 5% level, {found}.",)

    def _inference(self) -> Prose:
        prose = sum((_TEST_METHODS[test] for test in self._tests_used), Prose())
        if "Rao-Scott" in self._tests_used:
            prose += pooled_test(self._about.imputations)
        return prose + RELIABILITY if "proportion" in self._terms else prose

    def _chart(self) -> Chart:
        """The shares or, if there are none, a panel for each variable."""
        tidy, wording = self.tidy(), self._about.wording
        if (shares := tidy.dropna(subset="verdict")).empty:
            rows = ["term", *self._by]
            return Chart(
                tidy, Scale("Estimate"), wording, rows, panels=["variable"], is_shared=False
            )
        return Chart(
            shares.assign(**{HOLLOW: shares["verdict"] == "suppress"}),
            Scale("Share", "percent", from_zero=True),
            wording,
            rows=["variable", "category"],
            series=self._by,
            hollow="Unreliable by NCHS's standards",
        )

    def _plots(self) -> tuple[Plot, ...]:
        return ()

    def _supplements(self) -> Supplements:
        return {"tests": self._tests_supplement} if self._by else {}

    def _tests_supplement(self) -> Supplement:
        tests = self.tests()
        columns = (
            *label_columns(self._about.wording.rows(tests)[["variable", "test"]]),
            TableColumn("F", "number", tests[["statistic"]], 2),
            TableColumn("numerator df", "number", tests[["df_numerator"]], 2),
            TableColumn("denominator df", "number", tests[["df_denominator"]], 2),
            TableColumn("p", "p_value", tests[["p_value"]]),
        )
        return Supplement("-tests", Table("Tests between the groups", columns), tests)

    def _before_pooling(self, parts: Sequence[Self]) -> Sequence[Self]:
        if whole := completed([part._estimate for part in parts], ["category"]):  # noqa: SLF001
            parts = [own.of(part) for own, part in zip(whole, parts, strict=True)]
        # Even if the rows agree, a yes or no may have had one answer alone for its test.
        by_entry = zip(*(part._compared for part in parts), strict=False)  # noqa: SLF001
        by_part = zip(*map(_with_all_cells, by_entry), strict=True)
        return [with_fields(part, _compared=own) for part, own in zip(parts, by_part, strict=True)]

    def _after_pooling(self, parts: Sequence[Self]) -> Self:
        # Imputations have no one distribution to invert, so their quartiles have t intervals.
        return replace(self, _rules=tuple(r for r in self._rules if isinstance(r, KornGraubard)))


def _with_all_cells(compared: Sequence[Estimate | None]) -> Sequence[Estimate | None]:
    """What one variable's test takes in each imputation, with the categories of all."""
    tables = [own for own in compared if own is not None and "column" in own.labels]
    whole = completed(tables, ["column"]) if len(tables) == len(compared) else None
    return [own.estimate for own in whole] if whole else compared


def _tested(entry: Entry, compared: Estimate | None, n: float) -> WaldTest | str:
    """The test that the groups are alike, or why there is none."""
    if compared is None:
        return "only one group has it"
    try:
        if entry.summary != "percent":
            differences = compared.apply(lambda v: v[:, 1:] - v[:, :1], compared.labels.iloc[1:])
            return wald_test(differences, "")
        if compared.labels["column"].nunique() == 1:
            return "it has a single value"
        return rao_scott_test(compared, n, "")
    except SvygapError:
        if entry.summary != "percent" and compared.unmeasured.any():
            return "it does not vary within some group"
        if compared.df.min() < len(compared.values) - 1 and entry.summary != "percent":
            return "some group has too few degrees of freedom"
        return "the design measures no variance for it"
