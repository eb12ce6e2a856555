"""What a design remembers of the rows that it has left out."""

import re
from dataclasses import dataclass

from svygap.design.labelling import Labels
from svygap.formula.expression import Expression
from svygap.formula.phrases import in_words
from svygap.results.flow import UNCODED, Count, Step
from svygap.results.sentences import running, series
from svygap.results.wording import Wording

_COMMON_START = re.compile(
    r"(?:No|Not|Non|With|Without|Has|Had|Have|In|At|Any|All|Ever|Never|Current|Former|Age|Adults?|"
    r"Children|Men|Women|Males?|Females?|Older|Complete|Known|Valid|Fasting|Pregnant|"
    r"[A-Z][a-z]+(?:[^e]ed|ble)|Aged)\b"
)
"""Words that are no place's or people's name."""
_AGES = re.compile(r"aged \d+(?:\+|(?: to |[-–])\d+)?(?: years)?(?: (?:or|and) (?:over|older))?")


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
    uncoded: frozenset[str] = frozenset()
    """The parts of the condition that lack a value which the data have."""

    @property
    def _unknown(self) -> list[str]:
        """The columns that can have left the condition without a value."""
        parts = map(self.condition.part, self.condition.nodes()) if self.condition else ()
        outside = (name for part in parts if part.text in self.uncoded for name in part.variables)
        return list(dict.fromkeys([*self.lacking, *outside]))

    def step(self, labels: Labels) -> Step:
        former = labels.when(self.condition.text if self.condition else "")
        wording = Wording({**labels.current, **former}).running
        if self.label:
            kept, excluded = step_name(self.label), _opposite(self.label)
        elif self.condition:
            kept, excluded = (
                in_words(self.condition, wording, holds=holds, uncoded=self.uncoded)
                for holds in (True, False)
            )
        else:
            kept, excluded = "chosen by the analyst", "left out by the analyst"
        unknown = series(map(wording.variable, self._unknown), "or") or "criterion"
        unknown += f" {UNCODED if self.uncoded else 'unknown'}"
        losses = Count(excluded, self.excluded), Count(unknown, self.unknown)
        return Step(kept, *losses, self.is_subset)


def step_name(label: str) -> str:
    """Within a sentence. It keeps its capital unless it is known to need none."""
    return running(label) if _COMMON_START.match(label) else label


def _opposite(label: str) -> str:
    """Those who fail a named step. Only a name that says one thing can be turned round."""
    match (name := step_name(label)).split():
        case ["not" | "no", word] if word.isalpha():
            return word
        case ["no", "history", "of", word] if word.isalpha():
            return f"history of {word}"
        case ["without", word] if word.isalpha():
            return f"with {word}"
        case ["with", word] if word.isalpha():
            return f"without {word}"
    return f"not {name}" if _AGES.fullmatch(name) else f"did not meet the criterion “{label}”"
