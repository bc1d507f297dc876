"""The two decorators through which all compiled code goes.

Compiled code never allocates: Python hands it every array. That lets us switch off numba's
reference counting, which would otherwise touch each array of a named tuple on every call.
"""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PACKAGES = {"abm", "abm_core", "aggregate", "locations", "populations", "schedules"}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba names a cache file after the function and watches only the function's own file.
    # A digest in the name makes a change to a helper in another file compile again too.
    function.__qualname__ += f"_{_digest_of_sources(function.__module__)}"
    return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call, to be inlined into them."""
    compiler = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(_Function, compiler(function))


@helper
def wide(number: int) -> int:
    """Widen an integer read from a narrow array, so that one compiled helper serves all callers."""
    return np.int64(number)  # type: ignore[return-value]


@helper
def unsigned(index: int) -> np.uint64:
    """Mark an index as not negative, which spares a hot loop numba's test for counting back."""
    return np.uint64(index)


@helper
def copy_into(target: np.ndarray, values: np.ndarray) -> None:
    """Fill a row from one that is at least as long. Assigning a slice could allocate."""
    for i in range(len(target)):
        target[i] = values[i]


@cache
def _digest_of_sources(module: str) -> str:
    """Hash a module together with all of our modules from which it imports, however indirectly."""
    found, pending = {module}, [module]
    while pending:
        for value in list(vars(sys.modules[pending.pop()]).values()):
            origin = getattr(value, "__module__", None)
            if origin and origin not in found and origin.partition(".")[0] in _PACKAGES:
                found.add(origin)
                pending.append(origin)
    digest = hashlib.sha256(b"checked" if numba.config.BOUNDSCHECK else b"")
    for name in sorted(found):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
    return digest.hexdigest()[:12]
