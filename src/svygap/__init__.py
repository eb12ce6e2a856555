"""How much of a health gap do the covariates explain? Decompositions for complex surveys.

The public names are the analyses of the registry and those in ``__init__.pyi``. Each is imported on
first use.
"""

import lazy_loader

_from_stub, _, _stub_names = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    from svygap.registry.kinds import KINDS, function_of

    if name == "__all__":
        return sorted({*_stub_names, *KINDS})
    return function_of(name) if name in KINDS else _from_stub(name)


def __dir__() -> object:
    return __getattr__("__all__")
