"""Where NCHS's files are: in the user's folder, else in the cache, else at CDC."""

import filecmp
import os
from collections.abc import Sequence
from pathlib import Path

import platformdirs

from svygap.data.nchs.download import DownloadFailed, NoSuchFile, download, is_web_page
from svygap.errors import SvygapError, listing, quoted

ADDRESSES = {
    "nhanes": "https://wwwn.cdc.gov/Nchs/Data/Nhanes/Public",
    "nhis": "https://ftp.cdc.gov/pub/Health_Statistics/NCHS/Datasets/NHIS",
    "mortality": "https://ftp.cdc.gov/pub/Health_Statistics/NCHS/datalinkage/linked_mortality",
}

Folder = str | os.PathLike[str] | None


class Files:
    """The files within reach of one call, and a record of those that it used."""

    def __init__(self, folder: Folder) -> None:
        self._folder = _data_folder(folder)
        self._local = {} if self._folder is None else _files_under(self._folder)
        self._cache = _cache_folder()
        self._used: dict[str, None] = {}

    @property
    def used(self) -> tuple[str, ...]:
        """The paths that `find` has given, in order."""
        return tuple(self._used)

    def find(
        self, address: str, names: Sequence[str], *, unpacked: Sequence[str] = (), hint: str = ""
    ) -> Path:
        """The first of `names` that is at hand, or else the first that is under `address`.

        `unpacked` are names that the file may have in the user's folder only, and `hint` says what
        to do if CDC has none of the names.
        """
        path = self.at_hand([*names, *unpacked]) or self._downloaded(address, names, hint)
        if is_web_page(path):
            raise SvygapError(
                f"{path} is a web page, not data: CDC sends one when an address is wrong. Delete "
                f"it. The file is at {address}/{names[0]}."
            )
        self._used[str(path)] = None
        return path

    def at_hand(self, names: Sequence[str]) -> Path | None:
        """The first of `names` that needs no download."""
        for name in names:
            if copies := self._local.get(name.casefold()):
                if not all(filecmp.cmp(copies[0], copy, shallow=False) for copy in copies[1:]):
                    raise SvygapError(
                        f"There are different files called {name}: {listing(map(str, copies))}. "
                        "Keep one, or give the folder that holds the right one."
                    )
                return copies[0]
        return next((self._cache / name for name in names if (self._cache / name).is_file()), None)

    def _downloaded(self, address: str, names: Sequence[str], hint: str) -> Path:
        links = " or ".join(f"{address}/{name}" for name in names)
        for name in names:
            try:
                if os.environ.get("SVYGAP_OFFLINE", "") not in ("", "0"):
                    raise DownloadFailed("SVYGAP_OFFLINE is set")
                download(f"{address}/{name}", self._cache / name)
            except NoSuchFile:
                continue
            except DownloadFailed as failure:
                raise SvygapError(
                    f"{names[0]} is not in {self._folder or self._cache} and was not downloaded: "
                    f"{failure}. Get it from {links} and put it in {self._folder or self._cache}."
                    + f" {hint}".rstrip()
                ) from None
            return self._cache / name
        raise SvygapError(f"CDC has no data file at {links}. {hint}".rstrip())


def _cache_folder() -> Path:
    named = os.environ.get("SVYGAP_CACHE")
    default = platformdirs.user_cache_path("svygap", appauthor=False)
    return Path(named).expanduser().absolute() if named else default


def _data_folder(folder: Folder) -> Path | None:
    source = "folder"
    if folder is None:
        source, folder = "SVYGAP_DATA", os.environ.get("SVYGAP_DATA") or None
    if folder is None:
        return None
    if not isinstance(folder, str | os.PathLike) or not Path(folder).expanduser().is_dir():
        raise SvygapError(
            f"{source} is {quoted(folder)}, which is not a folder. Name the folder that holds "
            "NCHS's files, or leave it out to have them downloaded."
        )
    return Path(folder).expanduser().absolute()


def _files_under(folder: Path) -> dict[str, list[Path]]:
    """The files of a folder and of its visible subfolders, by their name in lower case."""
    found: dict[str, list[Path]] = {}
    visited = set()
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        if real in visited:  # links can form a loop
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        for path in (Path(parent, name) for name in sorted(names)):
            if path.suffix.lower() in (".xpt", ".dat", ".zip", ".csv") and path.is_file():
                found.setdefault(path.name.casefold(), []).append(path)
    return found
