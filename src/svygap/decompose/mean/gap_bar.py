"""The gap as a bar, split into each covariate's part and the rest."""

import pandas as pd

from svygap.inference.estimate import Estimate
from svygap.inference.intervals import infer
from svygap.results.plots.chart import REST, TOTAL, Chart, Scale
from svygap.results.sentences import with_capitals
from svygap.results.wording import Wording

_PART = "<part>"
_NAMES = {REST: "Unexplained", TOTAL: "Total gap (95% CI)"}


def gap_bar(contributions: pd.DataFrame, gap: Estimate, scale: Scale, wording: Wording) -> Chart:
    """`gap` has each bar's total and its unexplained part."""
    limits = infer(gap, (), 0.95, None)
    whole = gap.labels.assign(estimate=gap.values, conf_low=limits.low, conf_high=limits.high)
    names = with_capitals(wording.rows(contributions)["covariate"].tolist())
    parts = [
        contributions.assign(**{_PART: names}),
        *(whole[whole["term"] == term].assign(**{_PART: name}) for term, name in _NAMES.items()),
    ]
    data, keys = pd.concat(parts, ignore_index=True), list(gap.labels)[:-1]
    return Chart(data, scale, wording, rows=keys, series=[_PART], mark="bar", limits="")
