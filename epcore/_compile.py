"""Compiling loops with Numba, whether or not the result can be kept on disk."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

# Numba watches only a kernel's own file, but the kernel also holds code and numbers from others.
_SOURCES = sorted(path.stat().st_mtime for path in Path(__file__).parent.rglob("*.py"))


def kernel(
    function: Callable[..., Any] | None = None, *, needs_jit: bool = False, **options: Any
) -> Any:
    """`numba.njit` that releases the GIL, and keeps the machine code where it can.

    Write `@kernel`, or `@kernel(fastmath=True)` with any options of `njit`.

    Args:
        function: The loops to compile.
        needs_jit: Whether the function would fail or be wrong as plain Python, because it uses an
            intrinsic or lets integers wrap. It then refuses to run under NUMBA_DISABLE_JIT.
    """
    if function is None:
        return partial(kernel, needs_jit=needs_jit, **options)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse if needs_jit else function
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    compiler, build = compiled._compiler, compiled._compiler.compile  # noqa: SLF001
    compiler.compile = lambda *arguments: _announce() or build(*arguments)
    with suppress(RuntimeError, OSError):  # no folder is writable: compile in every process
        compiled.enable_caching()
        store = compiled._cache  # noqa: SLF001
        store._cache_file._source_stamp = _SOURCES  # noqa: SLF001
        for step in "load_overload", "save_overload":
            setattr(store, step, _optional(getattr(store, step), store.flush))
    return compiled


def _optional(step: Callable[..., Any], forget: Callable[[], None]) -> Callable[..., Any]:
    """A cache may be full, another user's, or damaged. Numba has no option to go on without it."""

    def attempt(*arguments: Any) -> Any:
        with suppress(OSError):
            try:
                return step(*arguments)
            except Exception:  # unpickling a damaged file can raise anything
                forget()
        return None

    return attempt


@cache
def _announce() -> Any:
    """Say once, on a terminal, why the user is waiting."""
    if sys.stderr and sys.stderr.isatty():
        sys.stderr.write("epcore: compiling. Later runs will not need to.\n")


def _refuse(*arguments: Any) -> Any:
    """Stands for a kernel that cannot run as plain Python."""
    raise ValueError(
        "This computation needs Numba's compiler, which the environment variable "
        "NUMBA_DISABLE_JIT turns off. Unset it, and start Python again."
    )
