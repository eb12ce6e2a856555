"""A message to the analyst as the reader of a paper should have it."""

import re
from collections.abc import Collection

from svygap.errors import quoted
from svygap.results.sentences import running
from svygap.results.wording import Wording

_QUOTED = re.compile(r"""(?<![\w'])'([^']+)'(?!\w)|"[^"]*"|“[^”]*”""")
_CODE = re.compile(r"[a-z_](?:\(\)|=(?!=))|as in \w+\(")
_VERBS = (
    "add|analyse|ask|call|check|choose|code|compare|end|estimate|give|keep|leave|load|make|"
    "merge|name|pass|pool|prepare|raise|report|restrict|say|see|start|state|take|test|use|widen|"
    "write"
)
_ADVICE = re.compile(rf"(?:(?:If|To|For|With|Or)\b.*?[,:] )?(?i:{_VERBS}) (?!of |is )")
"""An imperative, perhaps after a condition."""
_CLAUSE_END = re.compile(r"(?<=\.) (?=[A-Z])|(?<=[;:]) ")
_SUBJECT = re.compile(r"For (?:'[^']*'|,(?=\d)|, (?=')|(?<=\d), (?=\d)|\.(?=\d)|[^',:.])+(?=, )")
"""Whom a note is about, if it starts by saying so."""


def for_part(name: str, note: str) -> str:
    """The note of some subgroups or models, saying which."""
    if subject := _SUBJECT.match(note):
        return f"{subject[0]} ({name}){note[subject.end() :]}"
    return f"For {name}: {note}"


def on_table(name: str, note: str) -> str:
    """The note of a further table, among those of its result."""
    return f"On the {name} f{note[1:]}" if note.startswith("For ") else f"On the {name}: {note}"


def for_reader(text: str, wording: Wording, levels: Collection[object] = ()) -> str:
    """What a note says of the result, with labels for names and without its advice on what to do.

    Whatever is in doubt stays. `levels` are values of the data, which may look like names.
    """
    return _with_labels(_without_advice(text), wording, levels)


def _without_advice(text: str) -> str:
    """Each sentence up to its first clause that is an order or has code. The first one stays."""
    # What is in quotes is the user's own, whatever it looks like.
    masked = _QUOTED.sub(lambda found: "#" * len(found[0]), text)
    starts = [0, *(end.end() for end in _CLAUSE_END.finditer(masked))]
    kept, is_first, is_cut = "", True, False
    for start, end in zip(starts, [*starts[1:], len(text)], strict=True):
        clause, is_lead = masked[start:end], is_first and not kept.endswith("; ")
        is_cut |= not is_lead and bool(_ADVICE.match(clause) or _CODE.search(clause))
        kept = re.sub(r"[;:] $", ". ", kept) if is_cut else kept + text[start:end]
        if clause.endswith(". "):
            is_first = is_cut = False
    return kept.strip() if text.endswith(".") else kept.rstrip(". ")


def _with_labels(text: str, wording: Wording, levels: Collection[object]) -> str:
    """Messages quote their names, but for a key, which stands bare before its label."""

    def worded(found: re.Match[str]) -> str:
        name = found[1]
        return found[0] if name is None or name in levels else quoted(wording.of(name))

    text = _QUOTED.sub(worded, text)
    for key, words in wording.keys.items():
        bare = re.compile(rf"(\bat |\bwith |, ){re.escape(key)}(?= ['\d-])")
        text = (
            bare.sub(r"\g<1>" + running(words).replace("\\", r"\\"), text) if words != key else text
        )
    return text
