"""What a design remembers of the rows that it has left out."""

from dataclasses import dataclass

from svygap.design.labelling import Labels
from svygap.design.phrases import compares_codes, condition_in_words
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
        kept, excluded = running(self.label or "chosen by the analyst"), None
        if self.condition and not self.label:
            kept = condition_in_words(self.condition, wording)
        # Whoever names a step such as `RIAGENDR == 2` does so to spare the reader its codes.
        if self.condition and not (self.label and compares_codes(self.condition)):
            excluded = condition_in_words(self.condition, wording, holds=False)
        unknown = f"{series(map(wording.variable, self.lacking), 'or') or 'criterion'} unknown"
        losses = Count(excluded or "criterion not met", self.excluded), Count(unknown, self.unknown)
        return Step(kept, *losses, self.is_subset, has_opposite=excluded is not None)
