"""What Word's and Excel's files have in common: XML in a zip archive, saved whole or not at all."""

import io
import os
import re
import secrets
import shutil
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

from svygap.errors import SvygapError
from svygap.version import __version__

_STAMP = (2000, 1, 1, 0, 0, 0)
"""The date of every member, so that the bytes repeat. A program that saves the file changes it."""

_PROPERTIES = (
    '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n<cp:coreProperties xmlns:cp="http://'
    'schemas.openxmlformats.org/package/2006/metadata/core-properties" xmlns:dc="http://purl.org/'
    'dc/elements/1.1/"><dc:title>{}</dc:title><dc:creator>svygap {}</dc:creator>'
    "</cp:coreProperties>"
)
# Unicode has a picture of each control character, which keeps two such labels apart.
_NOT_IN_XML = {
    **{code: 0x2400 + code for code in range(0x20) if chr(code) not in "\t\n"},
    **dict.fromkeys([*range(0xD800, 0xE000), 0xFFFE, 0xFFFF], 0xFFFD),
}


def legal(text: str) -> str:
    """The text with a visible sign for each character that XML cannot hold."""
    return re.sub(r"\r\n?", "\n", text).translate(_NOT_IN_XML)


def sealed(archive: io.BytesIO, title: str) -> bytes:
    """The archive under this title, without a trace of when or on what system it was made."""
    properties = _PROPERTIES.format(escape(legal(title)[:255]), __version__).encode()
    result = io.BytesIO()
    with zipfile.ZipFile(archive) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            member = zipfile.ZipInfo(name, _STAMP)
            member.create_system = 0
            content = properties if name == "docProps/core.xml" else old.read(name)
            new.writestr(member, content, zipfile.ZIP_DEFLATED)
    return result.getvalue()


def is_untouched(path: Path) -> bool:
    """Whether svygap wrote the file, and no other program has saved it since."""
    try:
        with zipfile.ZipFile(path) as archive:
            is_ours = b"<dc:creator>svygap " in archive.read("docProps/core.xml")
            return is_ours and all(member.date_time == _STAMP for member in archive.infolist())
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def as_path(given: object) -> Path:
    try:
        text = os.fsdecode(given)  # type: ignore[arg-type]
        os.fsencode(text)
    except (TypeError, ValueError):
        text = "\0"
    if "\0" in text:
        raise SvygapError(f"Cannot write to {given!r:.80}, which is no path. Give one as text.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own refuses "~draft.docx")


def destination(given: object, suffix: str) -> Path:
    """The path, if a file of this kind can be written there."""
    path = as_path(given)
    try:
        if path.is_dir():
            reason = f"it is a folder. Name a file, such as {path / f'table{suffix}'}"
        elif path.suffix.lower() != suffix:
            reason = f"the name must end in {suffix}"
        elif not path.parent.is_dir():
            reason = f"there is no folder {path.parent}. Make it, or name another"
        elif not all(os.access(p, os.W_OK) for p in (path.parent, path) if p.exists()):
            reason = "permission is denied. Name another file"
        else:
            return path
    except OSError as error:
        reason = f"{error.strerror}. Name another file"
    raise SvygapError(f"Cannot write {path}: {reason}.")


def save(path: Path, content: bytes) -> Path:
    """Write beside the file and then take its place, so that a failure leaves it as it was."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".svygap-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise SvygapError(
            f"Cannot write {path}: {error.strerror}. Close it if it is open in another program, "
            "or name another file."
        ) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
    return path
