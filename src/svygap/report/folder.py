"""Putting a report's files in a folder, all of them or none."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from svygap.errors import SvygapError

INDEX = "results.json"
"""The file whose key "files" lists what a run wrote."""

_OURS = re.compile(r"tables/\d+[\w-]*\.(csv|md|tex)|figures/\d+[\w-]*\.(png|svg)")


def require_writable(folder: Path) -> None:
    """Refuse a folder that could not take a report, before the time is spent on making one."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise SvygapError(f"Cannot write to {folder}: {nearest} is a file. Name a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise SvygapError(f"Cannot write to {folder}: permission is denied. Name another folder.")


def replace_files(folder: Path, files: Mapping[str, bytes], inputs: Iterable[Path] = ()) -> None:
    """Write `files` in place of the last report's. If anything fails, that report is put back."""
    names = [*(name for name in _last_run(folder) if name not in files), *files]
    protected = {path.resolve() for path in inputs}
    for name in names:
        if (folder / name).resolve() in protected or (folder / name).is_dir():
            raise SvygapError(
                f"Cannot write {folder / name}, which is an input or a folder. Name another folder."
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".svygap-", dir=folder))
        try:
            for name, content in files.items():
                _write(staging / "new" / name, content)
        except BaseException:
            shutil.rmtree(staging, ignore_errors=True)
            raise
        _swap(folder, staging, names)
    except OSError as error:
        raise SvygapError(
            f"Cannot write the report to {folder}: {error.strerror}. Close any of its files that "
            "are open in another program, or name another folder."
        ) from None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _swap(folder: Path, staging: Path, names: list[str]) -> None:
    """If even the way back fails, `staging` stays, since it then holds the earlier files."""
    new, old = staging / "new", staging / "old"
    added = [name for name in names if not os.path.lexists(folder / name)]
    try:
        for name in names:
            if name not in added:
                _move(folder / name, old / name)
            if (new / name).exists():
                _move(new / name, folder / name)
    except BaseException:
        for name in names:
            if name in added and (folder / name).exists():
                (folder / name).unlink()
            elif os.path.lexists(old / name):
                _move(old / name, folder / name)
        shutil.rmtree(staging, ignore_errors=True)
        raise
    shutil.rmtree(staging, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _last_run(folder: Path) -> list[str]:
    """The tables and figures of the report that is there, which must not outlive it."""
    try:
        listed = json.loads((folder / INDEX).read_bytes())["files"]
        return [name for name in dict.fromkeys(listed) if _OURS.fullmatch(name)]
    except (OSError, ValueError, LookupError, TypeError):
        return []
