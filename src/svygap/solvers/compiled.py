"""How loops are compiled. Import this only once it is needed: numba takes a while to load."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    # These spare time in compiling. No loop makes an array, so none needs its owners counted.
    "_nrt": False,
    "no_rewrites": True,
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    try:
        # numba keeps the code beside its file or, if that is read-only, in the user's cache.
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither can be written to.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Callable from compiled code alone."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
