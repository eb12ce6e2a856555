"""A chart's rows in the reader's words, each with its panel, its series and its place."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap.registry import limits
from svygap.results.plots import periods, text
from svygap.results.plots.chart import COUNT, HOLLOW, REST, TOTAL, Chart, plain
from svygap.results.sentences import with_capitals

_UNNAMED = frozenset({"term", "group", "curve", "covariate", "variable", "category", "model"})
"""Keys whose labels speak for themselves."""
_MOST_NAMED_ROWS = 300
"""Beyond this, names would overlap even in the tallest figure, and take minutes to lay out."""
_ROOM_FOR_NAMES = 2.4


def names(
    chart: Chart, frame: pd.DataFrame, keys: Sequence[str], *, is_bare: bool = False
) -> list[str]:
    """Each row's labels. A number says nothing without its key, unless a title has that."""
    worded, parts = chart.wording.rows(frame), []
    for key in keys:
        lead = (
            ""
            if is_bare or _is_own(key) or _are_words(worded[key])
            else f"{_heading(chart, key)}: "
        )
        labels = [plain(label) for label in worded[key]]
        shown = with_capitals(labels) if chart.wording.labels_of(key) else labels
        parts.append([label and lead + label for label in shown])
    if not parts:
        return [""] * len(frame)
    return [", ".join(filter(None, row)) for row in zip(*parts, strict=True)]


def title(chart: Chart, keys: Sequence[str]) -> str:
    named = (k for k in keys if k in chart.wording.keys or not (k in _UNNAMED or _is_own(k)))
    return ", ".join(_heading(chart, key) for key in named)


def _heading(chart: Chart, key: str) -> str:
    return with_capitals([plain(chart.wording.key(key))])[0]


def _is_own(key: str) -> bool:
    """Columns such as "<level>" were made for the chart, and are no keys of `tidy()`."""
    return str(key).startswith("<") and str(key).endswith(">")


def _are_words(labels: pd.Series) -> bool:
    said = {str(label).lower() for label in labels.dropna().unique()}
    return not said <= {"yes", "no", "true", "false"} and not periods.is_numeric(labels.dropna())


def cells(chart: Chart) -> pd.DataFrame:
    """The numbers, with `panel`, `scale`, `series`, and `style` for the series' number."""
    data = chart.data
    found = data[["estimate", "conf_low", "conf_high"]].astype(float).reset_index(drop=True)
    found = found.where(np.isfinite(found)).assign(
        term=data["term"].to_numpy() if "term" in data else "",
        panel=names(chart, data, chart.panels),
        scale=chart.scales(),
        series=names(chart, data, chart.series, is_bare=True),
        is_hollow=data[HOLLOW].eq(True).to_numpy(bool) if HOLLOW in data else False,
    )
    found["style"] = _codes(data, chart.series)
    if chart.mark == "bar":  # The rest and the total come last, whichever model adds a part.
        rank = found["term"].map({REST: 1, TOTAL: 2}).fillna(0) * len(found) + found["style"]
        found["style"] = pd.factorize(rank, sort=True)[0]
    limits.SERIES.require("The plot", series=found["style"].nunique())
    return found


def _codes(data: pd.DataFrame, keys: Sequence[str]) -> np.ndarray:
    """By the labels and not their words, which may be alike for different things."""
    if not keys:
        return np.zeros(len(data), dtype=int)
    codes = [pd.factorize(data[key], use_na_sentinel=False)[0] for key in keys]
    return np.asarray(pd.MultiIndex.from_arrays(codes).factorize()[0])


def counters(chart: Chart) -> pd.DataFrame:
    """The `panel`, `series` and `count` of each curve that has numbers at risk."""
    if (frame := chart.at_risk) is None:
        return pd.DataFrame(columns=["panel", "series", "count"])
    return pd.DataFrame(
        {
            "panel": names(chart, frame, chart.panels),
            "series": names(chart, frame, chart.series, is_bare=True),
            "count": frame[COUNT].to_numpy(),
        }
    )


@dataclass(frozen=True, eq=False)
class Rows:
    """The lines of a chart that has rows. Places are in inches from the top."""

    at: np.ndarray
    """The place of each estimate."""
    ticks: list[tuple[float, str, bool]]
    """The place and the text of each name, and whether it is a heading."""
    height: float
    label: str

    @property
    def width(self) -> float:
        widths = (text.width(name) * (1.15 if is_bold else 1) for _, name, is_bold in self.ticks)
        return max(widths, default=0.0) + text.height(self.label)


def rows(chart: Chart, pitch: float) -> Rows:
    """The last key names the rows, and the others head them."""
    data, outer, inner = chart.data, chart.rows[:-1], chart.rows[-1:]
    codes = _codes(data, chart.rows)
    first = np.unique(codes, return_index=True)[1]
    if len(first) > _MOST_NAMED_ROWS:
        every, step = -(-len(first) // _MOST_NAMED_ROWS), 0.2 * _MOST_NAMED_ROWS / len(first)
        shown = names(chart, data.iloc[first[::every]], chart.rows, is_bare=True)
        some = [((at * every + 0.5) * step, name, False) for at, name in enumerate(shown)]
        label = f"One line in {every:,} is named"
        return Rows((codes + 0.5) * step, some, len(first) * step, label)

    if chart.count(outer) == len(first) and outer:  # A heading for each row would double them.
        outer, inner = chart.rows, []
    heads, head_codes = names(chart, data, outer), _codes(data, outer)
    own = names(chart, data, inner, is_bare=True)
    has_headings = any(heads) and any(own)
    ticks, places, depth, last = [], np.zeros(len(first)), 0.0, None
    for row in first[np.argsort(head_codes[first], kind="stable")]:
        lines = [(own[row] or heads[row], has_headings and not own[row], pitch)]
        if heads[row] and own[row] and head_codes[row] != last:
            lines.insert(0, (heads[row], True, 0.0))
        for name, is_heading, least in lines:
            fitted = text.wrapped(name, _ROOM_FOR_NAMES / (1.15 if is_heading else 1))
            tall = max(least, text.height(fitted) + 0.08)
            ticks.append((depth + tall / 2, fitted, is_heading))
            depth += tall
        places[codes[row]], last = ticks[-1][0], head_codes[row]
    label = title(chart, [key for key in inner if not _are_words(data[key])])
    return Rows(places[codes], ticks, max(depth, pitch), text.wrapped(label, max(depth, 1.0)))
