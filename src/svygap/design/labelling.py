"""The labels of a design's columns, and the words that they give an analysis."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from svygap import columns
from svygap.errors import SvygapError, quoted
from svygap.formula.expression import Expression
from svygap.formula.phrases import phrase
from svygap.results.document import one_line
from svygap.results.wording import Wording, told_apart


@dataclass(frozen=True)
class Labels:
    """What a reader calls each column."""

    current: Mapping[str, str] = field(default_factory=dict)
    former: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """For a condition of the domain and a column that was replaced since, what it was called."""

    @classmethod
    def carried_by(cls, data: Any) -> Self:
        """Those that `read` leaves in `attrs`, where others may have put anything."""
        found = data.attrs.get("labels") if isinstance(data, pd.DataFrame) else None
        pairs = found.items() if isinstance(found, Mapping) else ()
        texts = {name: one_line(text) for name, text in pairs if isinstance(text, str)}
        return cls({name: text for name, text in texts.items() if text and name in data})

    def given(self, labels: Mapping[str, object], data: pd.DataFrame) -> Self:
        """With the user's own. None takes a label away."""
        current = dict(self.current)
        for name, text in labels.items():
            if name not in data.columns:
                columns.column(data, name)
            if text is None:
                current.pop(name, None)
            elif isinstance(text, str) and one_line(text):
                current[name] = one_line(text)
            else:
                raise SvygapError(
                    f'The label of {quoted(name)} must be text, such as "Age (years)", or None '
                    f"for no label; got {quoted(text)}."
                )
        return replace(self, current=current)

    def without(self, replaced: Collection[str], domain: Sequence[str]) -> Self:
        """Once columns have new values, of which their labels need not be true."""
        former = {(text, n): self.current.get(n, n) for text in domain for n in replaced}
        current = {name: text for name, text in self.current.items() if name not in replaced}
        return replace(self, current=current, former={**former, **self.former})

    def when(self, condition: str) -> dict[str, str]:
        """What the columns that were replaced after a subset stood for in its condition."""
        return {name: text for (own, name), text in self.former.items() if own == condition}

    def wording(
        self, needs: Iterable[Expression | str], domain: Sequence[str], names: pd.Index
    ) -> Wording:
        """For the expressions and the columns of labels that an analysis needs."""
        needs, conditions = list(needs), []
        for text in domain:
            with suppress(SvygapError):  # A mask is no expression.
                conditions.append(Expression(text, names))
        keys = [need for need in needs if not isinstance(need, Expression)]
        values = [need for need in needs if isinstance(need, Expression)]
        used = [*keys, *(name for each in (*values, *conditions) for name in each.variables)]
        labels = told_apart({name: self.current.get(name, str(name)) for name in used})
        parts = [part for each in values for part in (each, each.part(each.tree), *each.inputs)]
        lowered, words = Wording(labels).running.variables, {}
        for part in parts:  # Of its labels, only the one that begins a phrase keeps its capital.
            words[part.text] = phrase(part.tree, labels)[:1] + phrase(part.tree, lowered)[1:]
        for each in conditions:
            words.setdefault(each.text, phrase(each.tree, labels | self.when(each.text)))
        return Wording({**self.current, **words, **labels}, keys={key: labels[key] for key in keys})
