"""The base levels of factors, which have a row in a model's table but no coefficient."""

import numpy as np
import pandas as pd

from svygap.formula.model import Coding
from svygap.results.estimates import estimates_table
from svygap.results.table import Table


def coefficient_table(
    tidy: pd.DataFrame, coding: Coding, confidence: float, *, are_ratios: bool
) -> Table:
    """The rows of `tidy`, with that of its base level ahead of each factor's own."""
    tidy = tidy.reset_index(drop=True)
    bases = {}
    for base, others in base_levels(coding).items():
        # Once a level is redundant, the others need not be differences from the base level.
        if tidy["estimate"][tidy["term"].isin(others)].notna().all():
            bases[others[0]] = base
    rows = tidy.loc[tidy.index.repeat(1 + tidy["term"].isin(bases))]
    added = np.flatnonzero(rows.index.duplicated(keep="last")).tolist()
    rows = rows.reset_index(drop=True)
    rows.loc[added, "term"] = rows["term"][added].map(bases)
    rows.loc[added, "std_error":] = np.nan
    rows.loc[added, "estimate"] = float(are_ratios)
    references = dict.fromkeys(added, "1" if are_ratios else "reference")
    return estimates_table(rows, [True] * len(rows), "", confidence, references)


def base_levels(coding: Coding) -> dict[str, list[str]]:
    """For each factor coded against one level: a name for that level, and the others' columns."""
    found = {}
    for factor, (_, state) in coding.spec.encoder_state.items():
        columns = [coding.names[at] for at in coding.terms.get(factor, ())]
        levels = [f"{factor}[T.{level}]" for level in state.get("categories", ())]
        uncoded = [level for level in levels if level not in columns]
        if columns and len(uncoded) == 1:
            found[uncoded[0]] = columns
    return found
