"""What a reader needs in order to repeat a run: versions, the seed and the inputs' checksums."""

import hashlib
import os
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Self

from svygap.errors import SvygapError
from svygap.version import __version__

_PACKAGES = ("numpy", "scipy", "pandas", "formulaic", "numba", "matplotlib")


@dataclass(frozen=True)
class Input:
    """A file that the results depend on."""

    path: Path
    size: int
    sha256: str

    @classmethod
    def of(cls, path: str | os.PathLike[str]) -> Self:
        path = Path(path).expanduser()
        try:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
                return cls(path, file.tell(), digest)
        except OSError as error:
            raise SvygapError(f"Cannot read {path} for its checksum: {error.strerror}.") from None


@dataclass(frozen=True)
class Provenance:
    """Where a set of results came from."""

    inputs: tuple[Input, ...] = ()
    seed: int | None = None
    analysis_file: str = ""
    """The text of the analysis file, if there was one."""


def versions() -> dict[str, str]:
    """svygap's version, and those of the software that its numbers and figures rest on."""
    others = {name: metadata.version(name) for name in _PACKAGES}
    return {"svygap": __version__, "python": platform.python_version(), **others}
