"""Unpacks zip, gzip, bzip2 and xz files, up to a stated size."""

import bz2
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from svygap.errors import SvygapError, counted, listing, quoted, suggestion

_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_TABLES = re.compile(
    r"\.(csv|tsv|xpt|sas7bdat|dta|z?sav|por|parquet|xls[xm]?)(\.gz)?$", re.IGNORECASE
)
_MOST_LAYERS = 3
# zipfile raises RuntimeError for a password and for a method that it lacks.
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


def first_bytes(file: Path) -> bytes:
    """Enough of a file to tell its format."""
    with file.open("rb") as stream:
        return stream.read(512)


def unpack(file: Path, member: str | None, limit: int, scratch: Path) -> tuple[Path, str]:
    """The file inside `file` (itself if it is not compressed), and its name for messages."""
    name = file.name
    for layer in range(_MOST_LAYERS + 1):
        start, target = first_bytes(file), scratch / str(layer)
        opener = next((way for mark, way in _STREAMS.items() if re.match(mark, start)), None)
        try:
            if opener is not None:
                if opener is gzip.open:
                    _check_gzip_size(file, limit, name)
                _copy(opener(file), target, limit, name)
            elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                with zipfile.ZipFile(file) as archive:
                    if {"xl/workbook.xml", "xl/workbook.bin", "mimetype"} & {*archive.namelist()}:
                        _check_size(sum(m.file_size for m in archive.infolist()), limit, name)
                        break
                    chosen = _choose(archive, member, name)
                    _check_size(chosen.file_size, limit, name)
                    _copy(archive.open(chosen.filename), target, limit, name)
                name, member = f"{chosen.filename} in {name}", None
            else:
                break
        except _DAMAGE as error:
            raise SvygapError(
                f"{name} cannot be unpacked ({error}). If it was cut short, fetch it again; "
                "otherwise unpack it with another program."
            ) from None
        file = target
    else:
        raise SvygapError(f"{name} is compressed more than {_MOST_LAYERS} times. Unpack it first.")
    if member is not None:
        raise SvygapError(f"member does not apply to {name}, which is not a zip archive.")
    return file, name


def _choose(archive: zipfile.ZipFile, member: str | None, name: str) -> zipfile.ZipInfo:
    files = [
        inner
        for inner in archive.namelist()
        if not inner.endswith("/") and not PurePosixPath(inner).name.startswith((".", "~$"))
    ]
    if not files:
        raise SvygapError(f"{name} holds no files.")
    if member is None:
        # Agencies pack a read-me or a codebook beside the data.
        data_as_text = [i for i in files if re.fullmatch(r"(?i)(?!.*read.?me).*\.(txt|dat)", i)]
        found = [inner for inner in files if _TABLES.search(inner)] or [*data_as_text] or files
        size = max(archive.getinfo(inner).file_size for inner in found)
        found += [i for i in data_as_text if archive.getinfo(i).file_size > size]
    else:
        found = [inner for inner in files if inner == member] or [
            inner for inner in files if PurePosixPath(inner.lower()).match(str(member).lower())
        ]
        if not found:
            raise SvygapError(f"{name} holds no {quoted(member)}. {suggestion(member, files)}")
    if len(found) > 1:
        raise SvygapError(
            f"{name} holds {counted(len(found), 'file')} that could be meant: {listing(found)}. "
            "Name one with member=."
        )
    return archive.getinfo(found[0])


def _check_gzip_size(file: Path, limit: int, name: str) -> None:
    """Gzip ends with its unpacked size modulo 2³², which spares unpacking most large files."""
    with file.open("rb") as stream:
        stream.seek(-4, os.SEEK_END)
        stated = int.from_bytes(stream.read(), "little")
    # A file cut short ends in arbitrary bytes; deflate cannot shrink more than 1,032-fold.
    if stated <= 1032 * file.stat().st_size:
        _check_size(stated, limit, name)


def _copy(stream: IO[bytes], target: Path, limit: int, name: str) -> None:
    with stream, target.open("wb") as unpacked:
        while block := stream.read(1 << 20):
            unpacked.write(block)
            _check_size(unpacked.tell(), limit, name)


def _check_size(size: int, limit: int, name: str) -> None:
    if size > limit:
        raise SvygapError(
            f"{name} unpacks to more than the limit of {limit:,} bytes. If the file is whole and "
            "you have the memory for it, raise max_unpacked."
        )
