"""The package's messages give their remedies in Python. These are the flags and keys for them."""

import ast
import json
import re
import shlex
from collections.abc import Iterator
from typing import Any

from svygap.cli import flags, settings
from svygap.registry.kinds import KINDS
from svygap.registry.options import flag

_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
_INSIDE = rf"""(?:{_QUOTED}|[^()'"])*"""
# Quoted text and calls are matched whole, so that no argument inside them is taken for an option.
_CODE = re.compile(
    rf"{_QUOTED}|(?:design\.)?(?P<call>\w+)\((?P<arguments>{_INSIDE})\)"
    rf"|(?P<key>\w+)=(?!=)(?P<value>{_QUOTED}|\[[^\]]*\]|\{{[^}}]*\}}|-?\d+(?:\.\d+)?|True|False)?"
)
_OF_REPLICATES = re.compile(r"replicate|jackknife|\bfay\b", re.IGNORECASE)
_REPLICATE_KEYS = {
    "method": "variance",
    "replicates": "replicate_weights",
    "scale": "replicate_scale",
}
_DATA = {option.name for source in settings.SOURCES.values() for option in source[1:]}
_DESIGN = {option.name for option in settings.DESIGN}
_ANALYSIS = {"subset", *(option.name for kind in KINDS.values() for option in kind.options)}
_FLAGS = {
    *_DESIGN,
    *_ANALYSIS,
    *(option.name for option in (*settings.READ, *flags.OUTPUT, flags.EXPONENTIATE)),
}


def with_counterparts(message: str, *, in_file: bool) -> str:
    """The message, and what each step that it gives in Python is as flags or in a file."""
    pairs = {
        found[0]: counterpart
        for found in _CODE.finditer(message)
        if (counterpart := _counterpart(found, bool(_OF_REPLICATES.search(message)), in_file))
    }
    glossary = "; ".join(f"{code} is {counterpart}" for code, counterpart in pairs.items())
    return f"{message} Here {glossary}" if pairs else message


def _counterpart(found: re.Match[str], of_replicates: bool, in_file: bool) -> str:
    if found["call"] == "assign":
        made = re.fullmatch(rf"(\w+)=({_QUOTED})", found["arguments"])
        name, text = (made[1], made[2][1:-1]) if made else ("name", "expression")
        if in_file:
            return f"{name} = {_toml(text)} in [recode]"
        return f"--recode {shell_word(f'{name} = {text}')}"
    options = dict(_options(found, of_replicates))
    if not in_file:
        return " ".join(_as_flag(key, value) for key, value in options.items() if key in _FLAGS)
    if not options or (key := next(iter(options))) not in _DATA | _DESIGN | _ANALYSIS:
        return ""
    # A loader's weight is chosen by a value such as 'exam'; a design's is a column.
    of_source = key in _DATA and (key != "weights" or (options[key] and not of_replicates))
    table = "[data]" if of_source else "[design]" if key in _DESIGN else "[[analysis]]"
    keys = (key if value is None else f"{key} = {_toml(value)}" for key, value in options.items())
    return f"{' and '.join(keys)} in {table}"


def _options(found: re.Match[str], of_replicates: bool) -> Iterator[tuple[str, Any]]:
    """The options that a piece of Python stands for. None is a value that is left to the user."""
    call, arguments, key = found["call"], found["arguments"], found["key"]
    if key:
        yield _REPLICATE_KEYS.get(key, key) if of_replicates else key, _value(found["value"])
    elif call == "subset":
        yield call, _value(arguments)
    elif call == "brr" and arguments:
        yield from (("variance", "fay"), ("fay", _value(arguments.removeprefix("fay="))))
    elif call in settings.MADE:
        yield "variance", call


def _value(text: str | None) -> Any:
    try:
        value = ast.literal_eval(text or "")
        json.dumps(value)
    except (ValueError, SyntaxError, TypeError):
        return None
    return value


def _as_flag(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return flag(key if value else f"no_{key}")
    items = [] if value is None else value if isinstance(value, list) else [value]
    return " ".join(
        [flag(key), *(shell_word(v if isinstance(v, str) else _toml(v)) for v in items)]
    )


def shell_word(text: str) -> str:
    """Quoted for a shell: in double quotes, which Windows knows too, where those keep it whole."""
    quoted = shlex.quote(text)
    return quoted if quoted == text or re.search(r'["$`\\!]', text) else f'"{text}"'


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_toml(str(key))} = {_toml(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    return json.dumps(value, ensure_ascii=False)
