"""Reading an analysis file, however an editor saved it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from svygap.cli.specification import FORMAT_VERSION, Run, specify
from svygap.data.encoding import decode
from svygap.errors import SvygapError
from svygap.registry import limits
from svygap.registry.options import RequestError

# What a line that is not TOML may hold, and the cure.
_HINTS = {
    r"^\s*```": "Delete the lines of backticks, which were copied along with the text.",
    r"[“”‘’]": 'Use straight quotes ("), not curly ones.',
    r"[\xa0\u200b\u2009\u202f\ufeff]": "It holds an invisible or non-breaking space; retype it.",
    r'"[^"]*\\': "Write a Windows path or a regular expression in 'single quotes'.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"^\s*\[analysis\]": "Start each analysis with [[analysis]], in double brackets.",
    r"=\s*[\d.]+,\s*\d": "Write a decimal point as '.', and a list in [brackets].",
    r"=\s*(?!true|false)[^\W\d]": 'Put text in "quotes".',
}


def read_analysis_file(path: Path) -> tuple[Run, str]:
    """The checked specification, and the file's text. Paths in it start from its own folder."""
    text = _text(path)
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise RequestError(_not_toml(path, text, error)) from None
    _check_version(content, path)
    return specify(content, path.parent), text


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise RequestError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > limits.FILE_BYTES:
        raise RequestError(
            f"{path.name} is over {limits.FILE_BYTES:,} bytes, too large for an analysis file. A "
            "data file is named inside one."
        )
    try:
        text = decode(raw, path.name)
    except SvygapError as error:
        raise RequestError(str(error)) from None
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")


def _not_toml(path: Path, text: str, error: Exception) -> str:
    message = f"{path.name} is not valid TOML: {error}."
    if not (at := re.search(r"at line (\d+)", str(error))):
        return message
    line = text.split("\n")[int(at[1]) - 1]
    hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "")
    return f"{message} The line is {line.strip()!r:.120}. {hint}".strip()


def _check_version(content: dict[str, Any], path: Path) -> None:
    if "version" not in content:
        raise RequestError(f"{path.name} must start with the line: version = {FORMAT_VERSION}")
    version = content["version"]
    if isinstance(version, bool) or version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise RequestError(
            f"{path.name} has format version {version!r}, and this svygap reads version "
            f"{FORMAT_VERSION}. Upgrade svygap if the file was written for a later one."
        )
