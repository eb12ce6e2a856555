"""Column names in another letter case, as SAS programs and SAS's exports have them."""

import keyword
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from svygap.cli import settings
from svygap.cli.specification import Analysis, subset_steps
from svygap.design.labelling import Labels
from svygap.errors import quoted, warn
from svygap.formula.functions import CONTRASTS
from svygap.inference.estimate import as_list
from svygap.registry.kinds import KINDS
from svygap.registry.options import Option

# Text in quotes, a name in backticks, or a word that is no function, module or keyword argument.
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:[(.]|=[^=]))""")


def respelled(table: pd.DataFrame, analysis: Analysis, fixed: Iterable[str]) -> pd.DataFrame:
    """The table with columns renamed as the analysis spells them, where that leaves no doubt.

    The request must use one spelling throughout, the table must have one column that matches it,
    and no recode may make a column of that name. `fixed` are columns that must keep their names.
    """
    options = (*KINDS[analysis.kind].options, *settings.DESIGN)
    steps = (*subset_steps(analysis.design.get("subset")), *subset_steps(analysis.subset))
    used = {
        *_names(analysis.arguments | analysis.extras | analysis.design, options),
        *(name for condition, _ in steps for name in _names_in(condition)),
        *analysis.design.get("rake", ()),
        *analysis.labels,
        *(name for _, text in analysis.recodes for name in _names_in(text)),
    }
    made = {name for name, _ in analysis.recodes}
    if "person_years" in analysis.extras:
        made |= {"subject", "year", "exposure", "attained_age"}
    spellings, columns = _by_letters({*used, *made, *fixed}), _by_letters(table.columns)
    renamed = {}
    for name in sorted(used - made - set(table.columns)):
        found = columns.get(name.casefold(), [])
        if len(found) == len(spellings[name.casefold()]) == 1:
            renamed[found[0]] = name
    if renamed:
        pairs = ", ".join(f"{quoted(old)} for {quoted(new)}" for old, new in renamed.items())
        warn("letter_case", f"Columns were matched in another letter case: {pairs}.")
        labels = Labels.carried_by(table).current
        table = table.rename(columns=renamed)
        table.attrs["labels"] = {renamed.get(name, name): text for name, text in labels.items()}
    return table


def _by_letters(names: Iterable[str]) -> dict[str, list[str]]:
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault(str(name).casefold(), []).append(name)
    return alike


def _names(values: dict[str, Any], options: Sequence[Option]) -> Iterator[str]:
    for option in options:
        given, role = values.get(option.name, ()), option.shape.role
        if role == "formula" and isinstance(given, dict):
            given = list(given.values())
        for value in [given] if isinstance(given, dict) else as_list(given):
            if isinstance(value, dict):
                yield from _names(value, option.shape.keys)
            elif role == "column":
                yield value
            elif role not in (None, "label"):
                yield from _names_in(value)


def _names_in(text: str) -> Iterator[str]:
    for in_backticks, word in _NAME.findall(text):
        if in_backticks or (word and not keyword.iskeyword(word) and word not in CONTRASTS):
            yield in_backticks or word
