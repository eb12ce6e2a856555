"""The public names and signatures, as the API page lists them."""

import dataclasses
import importlib
import inspect
import pkgutil
import textwrap

import svygap as sg


def _signature(name, function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return name + str(signature.replace(parameters=bare, return_annotation=signature.empty))


def _members(owner):
    fields = [f.name for f in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    for name in sorted(name for name in {*dir(owner), *fields} if not name.startswith("_")):
        member = getattr(owner, name, None)
        yield _signature(name, member) if callable(member) else name


def _results():
    for module in pkgutil.walk_packages(sg.__path__, "svygap."):
        importlib.import_module(module.name)
    found = [sg.Result]
    for kind in found:
        found += [child for child in kind.__subclasses__() if child not in found]
    return sorted(found[1:], key=lambda kind: kind.__name__)


def listing():
    lines = []
    for name in sorted(sg.__all__, key=str.lower):
        item = getattr(sg, name)
        if inspect.ismodule(item):
            lines += [_signature(f"{name}.{own}", getattr(item, own)) for own in item.__all__]
        elif (inspect.isclass(item) and issubclass(item, Exception)) or isinstance(item, str):
            lines.append(name)
        else:
            lines.append(name if item is sg.Result else _signature(name, item))
            lines += (
                [f"    .{member}" for member in _members(item)] if inspect.isclass(item) else []
            )
    lines.append("")
    for kind in _results():
        if own := [member for member in _members(kind) if member not in _members(kind.__base__)]:
            lines += [f"{kind.__name__}, a {kind.__base__.__name__}", *(f"    .{m}" for m in own)]
    return "\n".join(textwrap.fill(line, 96, subsequent_indent=" " * 8) for line in lines) + "\n"
