"""What several results have to say is said with the first, to which the others refer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from svygap.results.about import About, Fact
from svygap.results.methods import Methods, methods_of
from svygap.results.places import holders
from svygap.results.references import Prose
from svygap.results.sentences import series

Described = tuple[About, Methods]


def analyses(numbers: Sequence[int]) -> str:
    """Such as "analyses 1 and 3", for the places 0 and 2."""
    return f"{'analyses' if numbers[1:] else 'analysis'} {series(str(at + 1) for at in numbers)}"


def methods_beyond(own: Described, earlier: Sequence[Described]) -> Prose:
    """How the estimates were found, with a reference in place of what an earlier result says."""
    shorter = (_referring(own, other, analyses([at])) for at, other in enumerate(earlier))
    return min([own[1].analysis, *filter(None, shorter)], key=lambda prose: len(prose.text))


def _referring(own: Described, earlier: Described, name: str) -> Prose | None:
    """None unless all that the earlier result says is true of this one, or is said anew."""
    about, other = own[0], earlier[0]
    said, facts = _sentences(other), _sentences(about)
    if not (
        other.methods.text
        and about.methods.text.startswith(other.methods.text)
        and said.keys() <= facts.keys()
        and _settings(about) == _settings(other)
        and all(about.recipes.get(column) == recipe for column, recipe in other.recipes.items())
    ):
        return None
    rest = about.methods.text.removeprefix(other.methods.text).strip()
    left = replace(about, methods=replace(about.methods, text=rest))
    if _origin(about) == _origin(other) and said.items() <= facts.items():
        lead = f"The {'underlying ' * bool(rest)}estimates were obtained as in {name}."
        new = (f for f in about.facts if isinstance(f, Fact) and f.template not in said)
        left = replace(left, facts=tuple(new))
    elif _intervals(*own) == _intervals(*earlier):
        lead = f"Apart from what follows, the method is that of {name}."
    else:
        return None
    return Prose(lead) + methods_of(left, Prose()).analysis


def _sentences(about: About) -> dict[str, tuple[str, ...]]:
    """The words of the facts, by the sentence that they go into."""
    facts = [fact for fact in about.facts if isinstance(fact, Fact) and fact.template]
    return {
        fact.template: tuple(each.words for each in facts if each.template == fact.template)
        for fact in facts
    }


def _settings(about: About) -> tuple[object, ...]:
    return about.design, about.variance, about.imputations


def _origin(about: About) -> tuple[object, ...]:
    """The call and the rows that a result, or the one that it is derived from, came from."""
    return about.specification, about.domain, about.flow


def _intervals(about: About, methods: Methods) -> str:
    """What is said of the intervals and tests, but for the degrees of freedom."""
    return methods.inference.text.removeprefix(methods_of(about, Prose()).inference.text).strip()


def notes_once(each: Sequence[Sequence[str]]) -> Iterator[tuple[str, ...]]:
    """The notes to list for each result. One that others share says which they are."""
    places = holders(each)
    for at, notes in enumerate(each):
        listed = []
        for note in dict.fromkeys(notes):
            first, *later = places[note]
            if first == at:
                listed.append(f"{note} (Also in {analyses(later)}.)" if later else note)
        if before := sorted({places[note][0] for note in notes} - {at}):
            listed.append(f"Notes shared with {analyses(before)} are listed there.")
        yield tuple(listed)
