"""The finding of any result in plain words, also of those that state none themselves."""

import pandas as pd

from svygap.decompose.mean.contributions_result import Contributions
from svygap.errors import counted
from svygap.estimate.regression.coefficients import Coefficients
from svygap.estimate.survival.curves import SurvivalCurves
from svygap.inequality.result import joined, stated
from svygap.report.ratios import ratio_name, ratio_scale
from svygap.results.document import label_text
from svygap.results.result import Result

_MOST_NAMED = 8


def finding(result: Result) -> str:
    """A few sentences that are true of the table."""
    if own := result._finding():
        return own
    tidy = result.tidy().dropna(subset="estimate")
    if tidy.empty:
        return "None of the estimates is defined."
    if isinstance(result, Coefficients):
        return _of_model(result, tidy)
    if isinstance(result, Contributions):
        return _of_contributions(by_variable(result))
    if isinstance(result, SurvivalCurves):
        return _of_curves(result, tidy)
    return _of_range(result, tidy)


def by_variable(parts: Contributions) -> Contributions:
    """Terms in the same variables as one, since age and age² mean nothing apart."""
    together: dict[frozenset[str], list[str]] = {}
    for name, terms in parts._members.items():
        if list(terms) == [name]:
            together.setdefault(frozenset(terms[name]), []).append(name)
    sets = {" + ".join(names): names for names in together.values() if len(names) > 1}
    is_by_term = sum(map(len, together.values())) == len(parts._members)
    return parts._in_sets(sets) if sets and is_by_term else parts


def _place(row: pd.Series, keys: list[str]) -> str:
    return ", ".join(f"{key} {label_text(row[key])}" for key in keys if pd.notna(row[key]))


def _of_model(result: Coefficients, tidy: pd.DataFrame) -> str:
    slopes = tidy[tidy["term"].isin(result._default_terms())]
    clear = slopes[(slopes["conf_low"] > 0) | (slopes["conf_high"] < 0)]
    null, scale = "zero", f"Each estimate is a {result._about.unit.lower()}."
    if ratio_name(result):
        null, scale = "1", ratio_scale(result)
        clear = result.tidy(exponentiate=True).loc[clear.index]
    among = f"{scale} Of the {counted(len(slopes), 'estimate')}"
    if clear.empty:
        return f"{among}, none has a 95% interval that excludes {null}."
    named = [
        f"{', '.join(filter(None, [row['term'], _place(row, result._keys)]))}: {stated(row)}"
        for _, row in clear.head(_MOST_NAMED).iterrows()
    ]
    if len(clear) > _MOST_NAMED:
        named.append(f"and {len(clear) - _MOST_NAMED:,} more")
    verb = "has" if len(clear) == 1 else "have"
    excluding = f"{len(clear):,} {verb} a 95% interval that excludes {null}"
    return f"{among}, {excluding}. {'; '.join(named)}."


def _of_contributions(result: Contributions) -> str:
    tidy = result.tidy().dropna(subset="estimate").reset_index(drop=True)
    keys = [key for key in result._keys if key != "covariate"]
    parts = tidy.groupby(keys, sort=False)["estimate"]
    largest = (tidy.loc[values.abs().idxmax()] for _, values in parts)
    return joined(
        [
            f"For {_place(row, keys).removeprefix('group ')}, the contribution furthest from zero "
            f"is that of {row['covariate']}: {stated(row)}."
            for row in largest
        ]
    )


def _of_curves(result: SurvivalCurves, tidy: pd.DataFrame) -> str:
    keys = [key for key in result._keys if key != "time"]
    ends = (tidy.groupby(keys, sort=False, observed=True) if keys else tidy).tail(1)
    return joined(
        [
            f"At time {label_text(row['time'])}, the share still free of the event is "
            f"{stated(row)}{' for ' if keys else ''}{_place(row, keys)}."
            for _, row in ends.iterrows()
        ]
    )


def _of_range(result: Result, tidy: pd.DataFrame) -> str:
    def shown(row: pd.Series) -> str:
        return f"{stated(row)}{' for ' if result._keys else ''}{_place(row, result._keys)}"

    sentences = []
    for term, rows in tidy.groupby("term", sort=False):
        low, high = (rows.loc[at] for at in rows["estimate"].agg(["idxmin", "idxmax"]))
        span = f"is {shown(low)}" if len(rows) == 1 else f"runs from {shown(low)} to {shown(high)}"
        subject = result._about.title if tidy["term"].nunique() == 1 else term
        sentences.append(f"{subject}: the estimate {span}.")
    return joined(sentences)
