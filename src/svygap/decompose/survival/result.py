"""The result of `decompose_survival`: its summary, naive tests, curves and plot."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from svygap.arrays import Floats
from svygap.decompose.components import INPUTS, PERCENT
from svygap.decompose.overlap import PetersBelson, model_supplements
from svygap.decompose.result import SPLIT
from svygap.decompose.survival.clusters import ClusterSizeCheck, check_cluster_size
from svygap.decompose.survival.statistic import Comparison, GroupRisks
from svygap.design.sample import Sample
from svygap.errors import Notes, SvygapError, require_choice, require_share
from svygap.estimate.survival.cox_fit import FittedCox
from svygap.estimate.survival.cox_result import CoxResult
from svygap.estimate.survival.curves import LogLog, from_the_start, with_numbers_at_risk
from svygap.estimate.survival.follow_up import covers, curve_times
from svygap.inference.estimate import Estimate, label_grid
from svygap.inference.intervals import infer
from svygap.inference.parallel import single_threaded_blas
from svygap.results import plots, references
from svygap.results.deferred import Deferred
from svygap.results.document import (
    precision_text,
)
from svygap.results.estimates import LIMITS
from svygap.results.findings import Paragraphs
from svygap.results.plots import Chart, Scale
from svygap.results.references import citing
from svygap.results.supplement import Plot, Supplements
from svygap.results.table import Table, TableColumn, label_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalDecomposition(PetersBelson):
    """The result of `decompose_survival`. Its terms are risks, 1 − S(t), and the ratio `smr`."""

    model: CoxResult
    """The Cox regression in the reference group."""
    _curves: Deferred[Estimate]
    _groups: Deferred[pd.DataFrame]
    _cluster: str | None
    _cox: FittedCox
    _sample: Sample

    _METHOD = (
        citing(
            "The gap in risk was decomposed by the Peters-Belson method for censored outcomes "
            "({}). A proportional-hazards model ({}) was fitted to the reference group alone, and "
            "gives the risk expected from a comparison group's covariates.",
            references.EBERLY_2013,
            references.COX_1972,
        )
        + SPLIT
        + "The standardised mortality ratio (SMR) is observed over expected events in all "
        "follow-up."
    )

    def summary(self, confidence: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """A row for each group: its follow-up, and its SMR with naive and design-based inference.

        `people`, `events` and `person_time` count the sample. `percent_events`, `rate` (events per
        unit of time) and the two medians are weighted. The arguments are those of `tidy`.
        """
        tidy = self.tidy(confidence, interval)
        smr = tidy.loc[tidy["term"] == "smr", ["estimate", "conf_low", "conf_high", "p_value"]]
        parts = [smr.rename(columns={"estimate": "smr"})]
        if self._about.imputations == 1:
            naive = self.naive_test("poisson", confidence=confidence)
            parts.append(naive[["conf_low", "conf_high", "p_value"]].add_prefix("naive_"))
        groups = self._groups.value.drop(columns=["observed", "expected"])
        return pd.concat([groups, *(part.set_axis(groups.index[1:]) for part in parts)], axis=1)

    def naive_test(self, method: str = "log-rank", *, confidence: float = 0.95) -> pd.DataFrame:
        """Observed against expected events, by the one-sample "log-rank" or the "poisson" test.

        These take the expected events as known and the rows as independent, so their p-values are
        too small. They are for reproducing papers; ``test("smr")`` is the design-based test.

        Weights are scaled to average 1 in each group. The log-rank statistic is χ² = (O − E)²/E.
        The Poisson one is z = √O log(O/E), and comes with an interval for the SMR.
        """
        self._require_unpooled("naive_test()")
        require_choice("method", method, ("log-rank", "poisson"))
        require_share("confidence", confidence)
        table = self._groups.value[1:][["group", "observed", "expected"]].reset_index(drop=True)
        table.insert(1, "test", "naive log-rank" if method == "log-rank" else "naive Poisson")
        observed, expected = table["observed"], table["expected"].where(table["expected"] > 0)
        smr = table["smr"] = observed / expected
        if method == "log-rank":
            chi_squared = (observed - expected) ** 2 / expected
            return table.assign(statistic=chi_squared, p_value=special.chdtrc(1, chi_squared))
        reach = special.ndtri((1 + confidence) / 2)
        root = np.sqrt(observed.where(observed > 0))
        z, factor = root * np.log(smr.where(smr > 0)), np.exp(reach / root)
        return table.assign(
            conf_low=smr / factor,
            conf_high=smr * factor,
            statistic=z,
            p_value=2 * special.ndtr(-z.abs()),
        )

    def curves(self, confidence: float = 0.95) -> pd.DataFrame:
        """The whole reference, observed and expected curves of *survival*, with log-log intervals.

        They are given at every event time, thinned evenly if there are more than 300.
        """
        require_share("confidence", confidence)
        estimate = self._curves.value
        limits = infer(estimate, [LogLog(np.arange(len(estimate.values)))], confidence, None)
        return estimate.labels.rename(columns={"term": "curve"}).assign(
            survival=estimate.values,
            std_error=estimate.std_error,
            conf_low=limits.low,
            conf_high=limits.high,
        )

    def cluster_size_check(
        self, cluster: str | None = None, *, largest: float = 0.04
    ) -> ClusterSizeCheck:
        """Check whether the size of a cluster says something about its event rate.

        The clusters' unweighted event counts are regressed on their numbers of rows, by negative
        binomial regression with person-time as the exposure. That and the Cox model are then
        fitted again without the largest clusters.

        Parameters
        ----------
        cluster
            The column of clusters; by default that of `shared_clusters`, or else the design's PSUs.
        largest
            The share of clusters that count as the largest.
        """
        self._require_unpooled("cluster_size_check()")
        require_share("largest", largest)
        cluster = self._cluster if cluster is None else cluster
        std_error = self.model.tidy()["std_error"].to_numpy()
        return check_cluster_size(self._cox, self._sample, std_error, cluster, largest)

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "curves", interval: str | None = None
    ) -> "Axes":
        """Draw a panel for each comparison group, and return the first.

        "curves" shows the observed survival with its 95% band, the expected survival and that of
        the reference group. "gap" shows the total, explained and unexplained gaps at `times`,
        with the `interval` of `tidy`.
        """
        return plots.draw(self._chart(kind=kind, interval=interval), ax)

    def _chart(self, *, kind: str = "curves", interval: str | None = None) -> Chart:
        require_choice("kind", kind, ("curves", "gap"))
        if kind == "gap":
            return super()._chart(interval=interval)
        if interval is not None:
            raise SvygapError("The curves have a log-log band; interval= applies to kind='gap'.")
        follow_up, groups = self._cox.follow_up, self._sample.comparisons
        table = self.curves().rename(columns={"survival": "estimate"})
        table.loc[table["curve"] != "observed", LIMITS] = np.nan
        reference = f"{self._named(self._reference)} (reference)"
        legend = {"observed": "Observed", "expected": "Expected", "reference": reference}
        table = pd.concat(table[table["curve"] == at].assign(curve=legend[at]) for at in legend)
        _, is_complete = curve_times(follow_up, 1 + 2 * len(groups))
        chart = Chart(
            from_the_start(table, ["group", "curve"], max(follow_up.entry.min(), 0.0)),
            Scale("Survival", "percent"),
            self._about.wording,
            series=["curve"],
            panels=["group"],
            along="time",
            along_label=self._about.wording.variable(self._axis()[1]),
            mark="step" if is_complete else "point",
            limits="95% CI of the observed",
        )
        curves = label_grid(group=[group.label for group in groups], curve=["Observed", reference])
        rows = [own.rows for group in groups for own in (group, self._sample.reference)]
        return with_numbers_at_risk(chart, curves, [*map(follow_up.take, rows)], self._about)

    def _axis(self) -> tuple[str, str]:
        return "time", self._about.wording.key("time")

    def _footnotes(self) -> tuple[str, ...]:
        risk = "The groups are compared in their risk of the event by each time."
        return (risk, *super()._footnotes())

    def _shares(self) -> list[str]:
        return [term for term in self._terms if term not in ("smr", PERCENT)]

    def _tables(self) -> tuple[Table, ...]:
        summary = self.summary()
        shown = summary[["group", "people", "events", "person_time", "rate"]]
        header = ["group", "people", "events", "person-time", "weighted rate"]
        tables = [Table.from_frame("Follow-up", shown.set_axis(header, axis=1), keys=1)]
        if "naive_p_value" in summary:
            rows = summary.iloc[1:]
            columns = label_columns(rows[["group"]])
            columns.append(TableColumn("SMR", "estimate", rows[["smr"]], 2))
            for span, prefix in (("design-based", ""), ("naive", "naive_")):
                limits, p_value = rows[[prefix + end for end in LIMITS]], rows[[f"{prefix}p_value"]]
                columns.append(TableColumn("95% interval", "interval", limits, 2, span))
                columns.append(TableColumn("p", "p_value", p_value, span=span))
            caption = "Observed over expected events; the naive test takes the expected as known"
            tables.append(Table(caption, tuple(columns)))
        return (*super()._tables(), *tables)

    def _plots(self) -> tuple[Plot, ...]:
        return (
            Plot.of(self._chart, "Observed, expected and reference survival"),
            Plot.of(partial(self._chart, kind="gap"), "The gap in risk and its parts", "-gap"),
        )

    def _supplements(self) -> Supplements:
        return super()._supplements() | model_supplements(self.model)

    def _finding(self) -> Paragraphs:
        tidy = self.tidy()
        ratios = (
            f"Over all follow-up, {self._named(row.group)} had {row.estimate:.2f} times the "
            f"expected number of events ({precision_text(row, 2)})."
            for _, row in tidy[tidy["term"] == "smr"].dropna(subset="estimate").iterrows()
        )
        return (*super()._finding(), *ratios)


def whole_curves(model: FittedCox, sample: Sample, groups: list[Comparison]) -> Estimate:
    """The three survival curves of each comparison group, while both groups are followed."""
    times, _ = curve_times(model.follow_up, 1 + 2 * len(groups))
    with single_threaded_blas():
        statistic = GroupRisks(model, sample, groups, times)
        sample = replace(sample, notes=Notes(sample.notes))
        joint = sample.estimate(statistic, statistic.blocks.labels)
    reference, *others = (covers(model.follow_up.take(g.rows), times) for g in sample.groups)
    followed = np.repeat(reference & np.array(others), len(INPUTS))
    rows = statistic.inputs.ravel()[followed]
    labels = label_grid(group=[g.label for g in sample.comparisons], time=times, term=INPUTS)
    curves = joint.apply(lambda risks: 1 - risks[:, rows], labels[followed])
    return sample.by_group(curves).settled()


def describe_groups(model: FittedCox, sample: Sample, groups: list[Comparison]) -> pd.DataFrame:
    """Each group's follow-up. `observed` and `expected` events are under weights that average 1."""
    regression = model.regression

    def described(label: Any, rows: slice, comparison: Comparison | None) -> dict[str, Any]:
        follow_up, weights = model.follow_up.take(rows), sample.weights[rows]
        event, duration, weights = follow_up.event, follow_up.duration, weights / weights.mean()
        observed, expected = weights @ event, np.nan
        if comparison is not None:
            r = np.exp(model.x[rows] @ regression.parameters)[:, None]
            expected = weights @ comparison.smr.expected(r, regression.baseline)[:, 0]
        return {
            "group": label,
            "people": len(weights),
            "events": int(event.sum()),
            "percent_events": 100 * observed / len(weights),
            "person_time": duration.sum(),
            "rate": observed / (weights @ duration or np.nan),
            "median_to_event": _median(duration[event], weights[event]),
            "median_to_censoring": _median(duration[~event], weights[~event]),
            "observed": observed,
            "expected": expected,
        }

    pairs = zip(sample.groups, [None, *groups], strict=True)
    return pd.DataFrame([described(g.label, g.rows, comparison) for g, comparison in pairs])


def _median(values: Floats, weights: Floats) -> float:
    """The weighted median; midway between two values if exactly half lies on each side."""
    if not len(values):
        return np.nan
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return float(values[order][np.searchsorted(shares, [0.5 - 1e-12, 0.5 + 1e-12])].mean())
