"""What a design remembers of the rows that it has left out."""

from dataclasses import dataclass

from svygap.design.labelling import Labels
from svygap.design.phrases import condition_in_words
from svygap.formula.expression import Expression
from svygap.results.flow import Count, Step
from svygap.results.sentences import running, series
from svygap.results.wording import Wording


@dataclass(frozen=True, eq=False)
class Cut:
    """One narrowing of a design. It is put into words late, since labels may follow it."""

    condition: Expression | None
    """None for a mask."""
    label: str | None
    excluded: int
    unknown: int = 0
    """Like `excluded`, it counts rows with a positive weight."""
    lacking: tuple[str, ...] = ()
    """The columns whose missing values made the condition unknown."""
    is_subset: bool = True

    def step(self, labels: Labels) -> Step:
        former = labels.when(self.condition.text if self.condition else "")
        wording = Wording({**labels.current, **former}).running
        if self.label is not None or self.condition is None:
            kept = running(self.label or "chosen by the analyst")
            excluded = "criterion not met"
        else:
            kept = condition_in_words(self.condition, wording)
            excluded = condition_in_words(self.condition, wording, holds=False)
        unknown = f"{series(map(wording.variable, self.lacking), 'or') or 'criterion'} unknown"
        losses = Count(excluded, self.excluded), Count(unknown, self.unknown)
        return Step(kept, *losses, self.is_subset, is_named=self.label is not None)
