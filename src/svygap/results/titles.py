"""A result's title for a reader, and the name by which programs know it."""

from typing import Self


class Title(str):
    """Words for a reader, which keep the same with the names of columns in place of labels.

    That name stands in the names of files, in JSON and in CSV, so no label can break a program.
    """

    name: str

    def __new__(cls, words: str, name: str = "") -> Self:
        title = super().__new__(cls, words)
        title.name = name or words
        return title


def name_of(title: str) -> str:
    return title.name if isinstance(title, Title) else title


def titled(template: str, *parts: str) -> Title:
    """The template filled with the parts, each of which may be a `Title`."""
    return Title(template.format(*parts), template.format(*map(name_of, parts)))
