"""What the caller asked for, and the remarks gathered while one file is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from svygap.errors import Notes, SvygapError, listing, quoted, suggestion


@dataclass(frozen=True)
class Request:
    """The options of `read`. `name` is the file as messages call it."""

    name: str
    columns: Sequence[str] | None
    rows: int | None
    types: Mapping[str, str] | None
    missing: Sequence[str] | None
    header: int | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    notes: Notes = field(default_factory=Notes)

    def allow(self, kind: str, *options: str) -> None:
        """Refuse the options that this kind of file has no use for."""
        for option in ("types", "missing", "header", "separator", "decimal", "encoding", "sheet"):
            if option not in options and getattr(self, option) is not None:
                raise SvygapError(
                    f"{option} does not apply to {self.name}, which is {kind}. Leave it out."
                )

    def select(self, names: Sequence[str]) -> dict[str, int]:
        """The columns to return, each with its position among the `names` in the file."""
        wanted = names if self.columns is None else self.columns
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            positions.setdefault(name, []).append(position)
        chosen = {}
        for name in wanted:
            found = positions.get(name) or [
                at for at, known in enumerate(names) if known.casefold() == name.casefold()
            ]
            if not found:
                raise SvygapError(
                    f"{self.name} has no column {quoted(name)}. {suggestion(name, names)}"
                )
            if len(found) > 1:
                raise SvygapError(
                    f"{self.name} has several columns called {quoted(name)} (numbers "
                    f"{listing(at + 1 for at in found)}). Rename them, or ask for others with "
                    "columns=."
                )
            chosen[name] = found[0]
        for name in self.types or ():
            if name not in chosen:
                raise SvygapError(
                    f"types names {quoted(name)}, which is not among the columns read from "
                    f"{self.name}. {suggestion(name, chosen)}"
                )
        return chosen
