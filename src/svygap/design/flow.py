"""What a design remembers of the rows that it has left out."""

import ast
from dataclasses import dataclass

from svygap.design.labelling import Labels
from svygap.formula.expression import Expression
from svygap.formula.phrases import in_words
from svygap.formula.syntax import call_parts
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
        if self.label:
            kept = running(self.label)
        else:
            kept = in_words(self.condition, wording) if self.condition else "chosen by the analyst"
        # Whoever names a step such as `RIAGENDR == 2` does so to spare the reader its codes.
        if self.condition and not (self.label and _compares_codes(self.condition)):
            excluded = in_words(self.condition, wording, holds=False)
        else:
            excluded = _opposite(kept) if self.label else "left out by the analyst"
        unknown = f"{series(map(wording.variable, self.lacking), 'or') or 'criterion'} unknown"
        losses = Count(excluded, self.excluded), Count(unknown, self.unknown)
        return Step(kept, *losses, self.is_subset)


def _opposite(name: str) -> str:
    """Those who fail a named step. Only the simplest names can safely be turned round."""
    match name.split():
        case ["not" | "no", word]:
            return word
        case ["without", word]:
            return f"with {word}"
        case ["with", word]:
            return f"without {word}"
        case ["no", *words] if not {"and", "or", "nor", "but"} & set(words) and "," not in name:
            return " ".join(words)
        case [word] if word.isalpha():
            return f"not {word}"
    return f"did not meet the criterion “{name}”"


def _compares_codes(condition: Expression) -> bool:
    """Whether it asks for particular numbers, which may well be codes."""
    for node in condition.nodes():
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()], [right]):
                sides = [left, right]
            case ast.Call() if call_parts(node)[0] == "isin":
                sides = call_parts(node)[1]
            case _:
                continue
        values = (
            getattr(n, "value", None) for side in sides for n in getattr(side, "elts", [side])
        )
        if any(type(value) in (int, float) for value in values):
            return True
    return False
