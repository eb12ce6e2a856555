"""What several results have to say is said with the first, to which the others refer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from svygap.results.about import About, Fact
from svygap.results.methods import methods_of
from svygap.results.references import Prose
from svygap.results.sentences import series


def analyses(numbers: Sequence[int]) -> str:
    """Such as "analyses 1 and 3", for the places 0 and 2."""
    return f"{'analyses' if numbers[1:] else 'analysis'} {series(str(at + 1) for at in numbers)}"


def methods_beyond(about: About, earlier: Sequence[About]) -> Prose:
    """How the estimates were found, with a reference in place of what an earlier result says."""
    whole = methods_of(about, Prose()).analysis
    return min([whole, *_referring(about, earlier)], key=lambda prose: len(prose.text))


def _referring(about: About, earlier: Sequence[About]) -> Iterator[Prose]:
    for at, other in enumerate(earlier):
        if not other.methods.text or not about.methods.text.startswith(other.methods.text):
            continue
        rest = about.methods.text.removeprefix(other.methods.text).strip()
        own = replace(about, methods=replace(about.methods, text=rest))
        lead = f"The method is that of {analyses([at])}."
        if _sentences(other).items() <= _sentences(about).items():
            lead = f"The estimates were obtained as in {analyses([at])}."
            own = replace(own, facts=tuple(f for f in own.facts if f not in _sentences(other)))
        yield Prose(lead) + methods_of(own, Prose()).analysis


def _sentences(about: About) -> Mapping[Fact, str]:
    return {fact: fact.sentence.text for fact in about.facts if isinstance(fact, Fact)}


def notes_once(each: Sequence[Sequence[str]]) -> Iterator[tuple[str, ...]]:
    """The notes to list for each result. One that others share says which they are."""
    holders: dict[str, list[int]] = {}
    for at, notes in enumerate(each):
        for note in dict.fromkeys(notes):
            holders.setdefault(note, []).append(at)
    for at, notes in enumerate(each):
        listed = []
        for note in dict.fromkeys(notes):
            first, *later = holders[note]
            if first == at:
                listed.append(f"{note} (Also in {analyses(later)}.)" if later else note)
        if before := sorted({holders[note][0] for note in notes} - {at}):
            listed.append(f"See also the notes of {analyses(before)}.")
        yield tuple(listed)
