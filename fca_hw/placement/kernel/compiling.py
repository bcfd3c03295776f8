"""Compile once, say so, and keep the result wherever something can be written."""

import hashlib
import logging
import threading
from collections.abc import Callable
from importlib import resources
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.core import event

P = ParamSpec("P")
T = TypeVar("T")

# The kernels allocate nothing, and counting references to their arrays would take most of their
# time. Infinities are used, so fast-math must not assume them away.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "arcp", "reassoc"},
}


def inner(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a function that only other kernels call. `.py_func` is the function as written."""
    jit = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
    return cast(Callable[P, T], jit(function))


def _sources_digest() -> str:
    files = sorted(resources.files(__package__).iterdir(), key=lambda file: file.name)
    sources = b"".join(file.read_bytes() for file in files if file.name.endswith(".py"))
    return hashlib.sha256(sources).hexdigest()[:12]


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, dispatcher: Any, cached: bool) -> None:
        self._dispatcher = dispatcher
        self._cached = cached

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher:
            logging.getLogger("fca_hw").warning(
                "Compiling the placement search, which takes a few seconds. %s",
                "This happens only once."
                if self._cached
                else "Set NUMBA_CACHE_DIR to a writable folder to keep the result.",
            )

    def on_end(self, ended: Any) -> None:
        pass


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
                self._compiled = self._compile(tuple(map(numba.typeof, args)))
        return self._compiled(*args, **kwargs)

    def _compile(self, signature: tuple[Any, ...]) -> Callable[P, T]:
        # Numba tries the package's folder and then the user's cache folder. Having neither, a
        # full disk and a damaged cache each raise something else; a fault of ours raises again.
        try:
            return self._build(signature, cache=True)
        except Exception:
            try:
                return self._build(signature, cache=True, flush=True)
            except Exception:
                return self._build(signature, cache=False)

    def _build(
        self, signature: tuple[Any, ...], cache: bool, flush: bool = False
    ) -> Callable[P, T]:
        jit = numba.njit(cache=cache, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
        dispatcher = jit(self._function)
        self._dispatcher = dispatcher  # owns the machine code
        if flush:
            dispatcher.recompile()
        with event.install_listener("numba:compile", _Announcer(dispatcher, cache)):
            dispatcher.compile(signature)
        # The dispatcher would spend longer on typing the arguments than a short climb takes.
        return cast(Callable[P, T], dispatcher.overloads[signature].entry_point)
