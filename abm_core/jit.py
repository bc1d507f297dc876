"""The two decorators through which all compiled code goes.

Compiled code never allocates: Python hands it every array. That lets us switch off numba's
reference counting, which would otherwise touch each array of a named tuple on every call.
"""

import logging
import pickle
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.core.caching import FunctionCache, NullCache
from numba.core.sigutils import normalize_signature
from numba.extending import intrinsic

from abm_core.caches import fallback_cache
from abm_core.checksums import checksum_of

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_DAMAGE = (EOFError, pickle.UnpicklingError)  # of a file that a crash has cut short


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = _KernelCache(compiled)
    return cast(_Function, compiled)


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


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask the processor to load an entry of a flat array into its cache. It changes no result."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        view = context.make_array(array)(context, builder, arguments[0])
        position = context.cast(builder, arguments[1], index, numba.intp)
        entry = cgutils.get_item_pointer(context, builder, array, view, [position])
        word, pointer = cgutils.int32_t, cgutils.voidptr_t
        kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        for_reading, keep_close, of_data = word(0), word(3), word(1)
        builder.call(function, [builder.bitcast(entry, pointer), for_reading, keep_close, of_data])

    return numba.void(array, index), generate


@helper
def copy_into(target: np.ndarray, values: np.ndarray) -> None:
    """Fill a row from one that is at least as long. Assigning a slice could allocate."""
    for i in range(len(target)):
        target[i] = values[i]


class _KernelCache(NullCache):
    """A kernel's machine code on disk, under a checksum of all that was compiled into it.

    numba's own cache watches only the kernel's file, and so misses a helper, a constant or the
    fields of a named tuple from another. This one does nothing until the kernel is first called,
    and a disk that fails it costs only time.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self._caches: dict[Any, Any] = {}  # numba's, by signature

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the machine code for some types of arguments, or None if there is none."""
        arguments = tuple(map(_layout, normalize_signature(signature)[0]))
        checksum = checksum_of((self._compiled, arguments, numba.config.BOUNDSCHECK or 0))
        self._caches[signature] = _open_cache(self._compiled.py_func, checksum)
        try:
            return self._caches[signature].load_overload(signature, context)
        except (OSError, *_DAMAGE):
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep the machine code that `load_overload` did not find."""
        on_disk = self._caches.pop(signature)
        try:
            try:
                on_disk.save_overload(signature, result)
            except _DAMAGE:
                on_disk.flush()
                on_disk.save_overload(signature, result)
        except OSError:
            _say_that_nothing_is_kept()


def _layout(kind: Any) -> object:
    """Describe a numba type. Its name leaves out the fields of a named tuple."""
    if isinstance(kind, numba.types.BaseTuple):
        return getattr(kind, "instance_class", None), *map(_layout, kind.types)
    return getattr(kind, "instance_class", None), str(kind)


def _open_cache(function: FunctionType, checksum: str) -> Any:
    """Return numba's cache in the first folder that can be written, or else one that is empty."""
    named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    named.__qualname__ += f"_{checksum}"  # after which numba names the files
    try:
        return FunctionCache(named)
    except RuntimeError:  # neither beside the source, nor in the user's cache
        folder = fallback_cache("numba")
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(folder or "")
        return FunctionCache(named)
    except RuntimeError:
        _say_that_nothing_is_kept()
        return NullCache()
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _say_that_nothing_is_kept() -> None:
    logging.getLogger("epiloom").warning(
        "Compiled code cannot be kept, so epiloom compiles on each start. "
        "Set NUMBA_CACHE_DIR to a folder that you can write."
    )
