"""One place for numba's settings and for the array types that kernels take."""

import gc
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from dermarket.kernel_cache import cache_for

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = Any  # a structured array, or one of its rows: kernels read their fields as attributes

Function = TypeVar("Function", bound=Callable[..., Any])


class _Compiling(event.TimingListener):
    """Times numba, and holds back the garbage collector, which would add a tenth to its time."""

    _collecting = False

    def on_start(self, started: Any) -> None:
        if not self._depth:
            self._collecting = gc.isenabled()
            gc.disable()
        super().on_start(started)

    def on_end(self, ended: Any) -> None:
        super().on_end(ended)
        if not self._depth and self._collecting:
            gc.enable()


_compiling = _Compiling()
event.register("numba:compile", _compiling)


def clock() -> float:
    """Seconds, standing still while numba compiles, which must not use up a solve's time limit."""
    return time.monotonic() - (_compiling.duration if _compiling.done else 0.0)


def _compiled(function: Function, **options: Any) -> Function:
    # Leaving out the wrappers that nothing calls saves a third of the first run's compile time.
    shared = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**shared, **options)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = cache_for(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return _compiled(function)


def inner_kernel(function: Function) -> Function:
    """A private kernel that only other kernels may call: Python cannot."""
    return _compiled(function, no_cpython_wrapper=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array, so needs no reference counts.

    Counting references to the rows that it passes on would take longer than the step itself.
    """
    return _compiled(function, _nrt=False)


def lean_inner_kernel(function: Function) -> Function:
    """Both of the above, which is the quickest kind to compile."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def inlined_kernel(function: Function) -> Function:
    """A kernel compiled into its callers, since passing its rows costs more than its work."""
    return _compiled(function, forceinline=True)


def lean_inlined_kernel(function: Function) -> Function:
    """A private part of an environment's turn, whose tables are hundreds of words to pass."""
    return _compiled(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they use vector instructions."""
    return _compiled(function, _nrt=False, fastmath={"reassoc"})


def frozen(values: Any, dtype: Any = np.float64) -> NDArray[Any]:
    """A read-only, C-ordered view of `values`.

    numba compiles a kernel again for each mix of writable and read-only arguments, so inputs
    pass through here and outputs do not.
    """
    view = np.ascontiguousarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view
