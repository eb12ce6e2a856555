"""The limits on an analysis that follow from its design: its rows, groups and variance method."""

from svygap import columns
from svygap.design.internal import InternalDesign
from svygap.design.replicates.methods import Generated, Replication
from svygap.errors import quoted
from svygap.registry import limits


def require_few_groups(design: InternalDesign, group: str) -> None:
    """Refuse to decompose the gap of every level of a column that has too many."""
    if len(design.data) > limits.GROUPS.most:
        labels = columns.column(design.data, group, "group column")
        if len(labels.unique()) > limits.GROUPS.most:
            levels = labels[design.sampled].nunique()
            limits.GROUPS.require(f"The group column {quoted(group)}", levels=levels)


def points_asked(design: InternalDesign) -> dict[str, int]:
    """The number of times or quantiles that the analysis has an estimate at, under its name."""
    asked = {} if design.specification is None else design.specification.options
    lists = ((name, asked.get(name)) for name in ("times", "quantiles"))
    return {name: len(points) for name, points in lists if isinstance(points, tuple)}


def require_small_sample(design: InternalDesign, rows: int, groups: int) -> None:
    """Refuse what is too large already in the rows and the options of an analysis."""
    asked = {} if design.specification is None else design.specification.options
    limits.ROW_VALUES.require("The analysis", rows=rows, **points_asked(design))
    if asked.get("method") == "process" and isinstance(grid := asked["grid"], int):
        limits.ROW_VALUES.require("The analysis", rows=rows, regressions_in_its_grid=grid)
    limits.ESTIMATES.require("The analysis", groups=groups, **points_asked(design))
    require_affordable_variance(design, rows)


def require_affordable_variance(design: InternalDesign, rows: int, estimates: int = 1) -> None:
    """Refuse a variance that would take too long, or too much memory, for so many of each."""
    variance = design.variance
    if not isinstance(variance, Replication):
        sizes = [[len(margin) for margin in step.totals] for step in design.calibrations]
        for margins in (margins for margins in sizes if len(margins) > 1):
            limits.CALIBRATION_TOTALS.require("The raking", totals=sum(margins))
        totals = sum(map(sum, sizes))
        limits.UNCERTAINTY.require("The analysis", estimates=estimates, calibration_totals=totals)
        return
    if isinstance(variance, Generated):
        if variance.method == "jackknife":
            limits.JACKKNIFE_PSUS.require("The jackknife", PSUs=variance.count)
        # Each replicate has a factor for every PSU, whether or not the domain has rows in it.
        rows = max(rows, len(variance.units.stratum))
    rows = len(design.weights) if design.calibrations else rows
    limits.REPLICATES.require("The design", replicates=variance.count)
    limits.REPLICATE_WEIGHTS.require("The analysis", rows=rows, replicates=variance.count)
    limits.UNCERTAINTY.require("The analysis", estimates=estimates, replicates=variance.count)
