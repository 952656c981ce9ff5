"""The decorator that every compiled kernel uses."""

import functools
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels. To a type checker their results are plain integers.
int64 = cast(Callable[[Any], int], np.int64)
uint32 = cast(Callable[[Any], int], np.uint32)

# The subpackages whose kernels each one's own may call.
_BUILT_FROM = {"_windows": ("_repair", "_windows"), "_polish": ("_repair", "_windows", "_polish")}


@functools.cache
def _source_digest(subpackage: str) -> str:
    """Changes with any file that a kernel of this subpackage could be built from."""
    folders = (Path(__file__).parent / name for name in _BUILT_FROM.get(subpackage, [subpackage]))
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return f"{zlib.crc32(b''.join(sources)):08x}"


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile with Numba, release the GIL, and cache on disk where some folder is writable."""

    def decorate(function: Function) -> Function:
        # Numba names a cache after this and checks only the kernel's own file. After an upgrade it
        # would load code inlined from an old neighbour, or fail on a type that has been renamed.
        function.__qualname__ += f"_{_source_digest(function.__module__.split('.')[1])}"
        settings = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", **options}
        try:
            return cast(Function, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # neither the install folder nor the user's cache is writable
            return cast(Function, numba.njit(**settings)(function))

    return decorate


class _CompileNotice(event.Listener):
    """Explains the pause of a first run, once. A warm cache raises no compile event."""

    shown = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and module.startswith("pvsqa."):
            self.shown = True
            print("pvsqa: compiling kernels; later runs load them from a cache", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
