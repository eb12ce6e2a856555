"""Where a part lies among subgroups and models, and what only some of the parts say."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import pandas as pd

from svygap.errors import Note
from svygap.labels import Label
from svygap.results.about import Fact
from svygap.results.document import Facts, label_text
from svygap.results.notes import for_part
from svygap.results.wording import Wording

MODEL = "model"

Item = TypeVar("Item", bound=Hashable)


@dataclass(frozen=True)
class Places:
    """The labels of each part. The key `model`, if there is one, comes last."""

    keys: tuple[str, ...]
    labels: tuple[tuple[Label, ...], ...]
    wording: Wording = field(default_factory=Wording, compare=False)

    @property
    def by(self) -> tuple[str, ...]:
        return tuple(key for key in self.keys if key != MODEL)

    @property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.labels), columns=list(self.keys))

    def stacked(self, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """One frame from that of each part, led by the keys."""
        own = self.frame.iloc[[at for at, frame in enumerate(frames) for _ in range(len(frame))]]
        return pd.concat([own.reset_index(drop=True), pd.concat(frames, ignore_index=True)], axis=1)

    def title(self, part: int) -> str:
        """Such as "female, crude"."""
        return ", ".join(map(label_text, self.labels[part]))

    def subgroup(self, part: int) -> str:
        """Such as "women", within a sentence."""
        pairs = zip(self.by, self.labels[part], strict=False)
        return ", ".join(self.wording.level(key, label) for key, label in pairs)

    def name(self, parts: Sequence[int]) -> str:
        """Such as "women, model “crude”", with as few keys as single the parts out; "" for all."""
        for columns in ([], *([at] for at in range(len(self.keys))), range(len(self.keys))):
            shown = [tuple(labels[at] for at in columns) for labels in self.labels]
            chosen = dict.fromkeys(shown[part] for part in parts)
            if sum(each in chosen for each in shown) == len(parts):
                break
        keys = [self.keys[at] for at in columns]
        names = [", ".join(map(self.wording.level, keys, own)) for own in chosen]
        return "; ".join(names[:4]) + (f"; and {len(names) - 4} more" if len(names) > 4 else "")

    def notes(self, each: Iterable[Iterable[Note]]) -> list[Note]:
        """Each note once, saying where it applies unless that is everywhere."""
        return [
            Note(note.code, for_part(name, note), is_warning=note.is_warning) if name else note
            for note, name in self._shared(each)
        ]

    def facts(self, each: Iterable[Facts]) -> Facts:
        """Like `notes`, with those of one name together."""
        shared = self._shared(each)
        order = list(dict.fromkeys(fact[0] for fact, _ in shared))
        shared.sort(key=lambda pair: order.index(pair[0][0]))
        return tuple(_only_for(fact, name) if name else fact for fact, name in shared)

    def _shared(self, each: Iterable[Iterable[Item]]) -> list[tuple[Item, str]]:
        return [(item, self.name(parts)) for item, parts in holders(each).items()]


def holders(each: Iterable[Iterable[Item]]) -> dict[Item, list[int]]:
    """For each distinct item, the places of the collections that have it."""
    found: dict[Item, list[int]] = {}
    for at, items in enumerate(each):
        for item in dict.fromkeys(items):
            found.setdefault(item, []).append(at)
    return found


def _only_for(fact: tuple[str, str], name: str) -> tuple[str, str]:
    if isinstance(fact, Fact):
        return fact.qualified(f", for {name}", f" ({name})")
    return fact[0], f"{fact[1]}, for {name}"
