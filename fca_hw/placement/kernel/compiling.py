"""Compile once, say so, and keep the result wherever something can be written."""

import gc
import hashlib
import logging
import threading
from collections.abc import Callable
from importlib import resources
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

P = ParamSpec("P")
T = TypeVar("T")

# With freer arithmetic, a kernel from the cache rounds otherwise than one that was just compiled.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}


def inner(function: Callable[P, T]) -> Callable[P, T]:
    """Let kernels call a function. From Python it runs as written.

    Inlining lets the compiler drop the counting of references to each array. Numba compiles such
    a function once for an `Entry` that calls it and once more for all other callers.
    """
    return cast(Callable[P, T], register_jitable(forceinline=True, **OPTIONS)(function))


def announce() -> None:
    """Nothing at run time. Numba asks for its overload only when it has to compile."""


@overload(announce)  # type: ignore[untyped-decorator]
def _announce() -> Callable[[], None]:
    logging.getLogger("fca_hw").warning(
        "Compiling the placement search, which takes a few seconds. This happens only once."
    )
    return lambda: None


def _sources_digest() -> str:
    files = sorted(resources.files(__package__).iterdir(), key=lambda file: file.name)
    sources = b"".join(file.read_bytes() for file in files if file.name.endswith(".py"))
    return hashlib.sha256(sources).hexdigest()[:12]


class Entry(Generic[P, T]):
    """A kernel that Python calls. It releases the GIL and is cached on disk."""

    def __init__(self, function: Callable[P, T]) -> None:
        # Numba names a cache after the function and watches only the function's own file.
        function.__qualname__ += "_" + _sources_digest()
        self._function = function
        self._compiled: Callable[P, T] | None = None
        self._lock = threading.Lock()

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        with self._lock:
            if self._compiled is None:
                collecting = gc.isenabled()
                gc.disable()  # the compiler makes much garbage, and collecting it slows it
                try:
                    return self._first_call(args)
                finally:
                    if collecting:
                        gc.enable()
        return self._compiled(*args, **kwargs)

    def _first_call(self, args: tuple[Any, ...]) -> T:
        # Numba tries the package's folder and then the user's cache folder. Having neither, a
        # full disk and a damaged cache each raise something else; a fault of ours raises again.
        try:
            return self._attempt(args, cache=True)
        except Exception:
            try:
                return self._attempt(args, cache=True, flush=True)
            except Exception:
                result = self._attempt(args, cache=False)
        logging.getLogger("fca_hw").warning(
            "The compiled search cannot be kept. Set NUMBA_CACHE_DIR to a writable folder."
        )
        return result

    def _attempt(self, args: tuple[Any, ...], cache: bool, flush: bool = False) -> T:
        compiled = numba.njit(cache=cache, nogil=True, **OPTIONS)(self._function)
        if flush:
            compiled.recompile()
        result: T = compiled(*args)
        self._compiled = compiled
        return result
