"""Putting a report's files in a folder, all of them or none."""

import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from svygap.errors import SvygapError, listing

PAGE = "report.html"
DOCUMENT = "report.docx"
WORKBOOK = "tables.xlsx"
INDEX = "results.json"
"""The file whose key "files" lists what a run wrote."""

_OURS = re.compile(
    r"report\.(html|docx)|tables\.xlsx|tables/\d+[\w-]*\.(csv|md|tex)|figures/\d+[\w-]*\.(png|svg)"
)


def require_writable(folder: Path) -> None:
    """Refuse a folder that could not take a report, before the time is spent on making one."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        reason = error.strerror
        raise SvygapError(f"Cannot write to {folder}: {reason}. Name another folder.") from None
    if not nearest.is_dir():
        raise SvygapError(f"Cannot write to {folder}: {nearest} is a file. Name a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise SvygapError(f"Cannot write to {folder}: permission is denied. Name another folder.")
    _require_ours(folder, [PAGE, DOCUMENT, WORKBOOK, INDEX, *_last_run(folder)])


def index(files: Mapping[str, bytes]) -> dict[str, Any]:
    """The keys of `INDEX` by which the next run knows these files for its own."""
    return {"files": list(files), "checksums": {name: _checksum(files[name]) for name in files}}


def replace_files(folder: Path, files: Mapping[str, bytes], inputs: Iterable[Path] = ()) -> None:
    """Write `files` in place of the last report's. If anything fails, that report is put back."""
    names = [*(name for name in _last_run(folder) if name not in files), *files]
    protected = {path.resolve() for path in inputs}
    for name in names:
        if (folder / name).resolve() in protected or (folder / name).is_dir():
            raise SvygapError(
                f"Cannot write {folder / name}, which is an input or a folder. Name another folder."
            )
    _require_ours(folder, names)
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


def _require_ours(folder: Path, names: Iterable[str]) -> None:
    """Refuse to touch a file that the last run did not write, or that has changed since."""
    written = _last_run(folder)

    def is_ours(name: str) -> bool:
        try:
            checksum = written[name]
            return checksum is None or checksum == _checksum((folder / name).read_bytes())
        except (KeyError, OSError):
            return False

    there = (name for name in dict.fromkeys(names) if os.path.lexists(folder / name))
    if foreign := [name for name in there if not is_ours(name)]:
        raise SvygapError(
            f"A report in {folder} would replace {listing(foreign)}, which svygap did not write as "
            "part of a report, or which changed since. Move that away, or name another folder."
        )


def _last_run(folder: Path) -> dict[str, str | None]:
    """The files of the report that is there, with their checksums. Version 0.1.0 kept none."""
    try:
        record = json.loads((folder / INDEX).read_bytes())
        if "svygap" not in record["versions"]:
            return {}
        listed = filter(_OURS.fullmatch, record["files"])
        return {name: record.get("checksums", {}).get(name) for name in listed} | {INDEX: None}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}


def _checksum(content: bytes) -> str:
    # Git on Windows changes the ends of lines, which is no edit.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
