"""A model's coefficients as a chart: each factor under its name, with its reference level."""

import pandas as pd

from svygap.estimate.regression.base_levels import base_levels
from svygap.formula.model import Coding
from svygap.results.plots import HOLLOW, Chart, Scale
from svygap.results.sentences import with_capitals
from svygap.results.wording import Wording

_HEAD, _LEVEL = "<head>", "<level>"


def coefficient_chart(tidy: pd.DataFrame, coding: Coding, scale: Scale, wording: Wording) -> Chart:
    """The keys of `tidy`, such as an outcome's category, are its series."""
    keys = list(tidy.loc[:, :"term"])[:-1]
    rows = tidy.assign(**{_HEAD: wording.rows(tidy)["term"], _LEVEL: "", HOLLOW: False})
    references = []
    for base, others in base_levels(coding).items():
        factor = next(name for name in coding.terms if base.startswith(f"{name}[T."))
        levels = {term: term[len(factor) + len("[T.") : -1] for term in (base, *others)}
        own = rows["term"].isin(others)
        # Once a level is redundant, the others need not be differences from the base level.
        if set(rows["term"][own & rows["estimate"].notna()]) == set(others):
            rows.loc[own, _HEAD] = wording.variable(factor)
            rows.loc[own, _LEVEL] = rows["term"][own].map(levels)
            reference = {_LEVEL: f"{levels[base]} (reference)", HOLLOW: True, "term": base}
            first = rows.loc[rows["term"] == others[0], [*keys, _HEAD]]
            references.append(first.assign(estimate=scale.origin, **reference))
    data = pd.concat([*references, rows]).sort_index(kind="stable")
    data[_HEAD] = with_capitals(data[_HEAD].tolist())
    return Chart(data, scale, wording, rows=[_HEAD, _LEVEL], series=keys)
