"""Compile once, quickly, say so, and keep the result wherever something can be written."""

import gc
import hashlib
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import resources
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba import types
from numba.core import compiler, compiler_lock, event

from fca_hw.placement.kernel.primitives import bare_type
from fca_hw.placement.kernel.tables import KNOTS_PER_ROOT

P = ParamSpec("P")
T = TypeVar("T")

# The kernels hold no closures or array expressions, and each variable keeps one type.
_NEEDLESS_PASSES = {"InlineClosureLikes", "ReconstructSSA", "GenericRewrites", "NopythonRewrites"}


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            each for each in manager.passes if each[0].__name__ not in _NEEDLESS_PASSES
        ]
        manager.finalize()
        return [manager]


_OPTIONS = {
    "pipeline_class": _Pipeline,
    "_nrt": False,  # nothing is allocated
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    # Any freer, and a kernel from the cache rounds otherwise than one that was just compiled.
    "fastmath": {"contract"},
}


def inner(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a function that only other kernels call. `.py_func` is the function as written."""
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        # Numba would compile it once more for each constant that a caller passes.
        typed = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: typed(
            list(map(types.unliteral, args)), kws
        )
    return cast(Callable[P, T], dispatcher)


def _sources_digest() -> str:
    files = sorted(resources.files(__package__).iterdir(), key=lambda file: file.name)
    sources = b"".join(file.read_bytes() for file in files if file.name.endswith(".py"))
    return hashlib.sha256(sources + repr(KNOTS_PER_ROOT).encode()).hexdigest()[:12]


@contextmanager
def _in_a_hurry() -> Iterator[None]:
    """Vectorising loops this short slows both them and the compiler, as collecting garbage does."""
    with compiler_lock.global_compiler_lock:
        vectorise, collect = numba.config.LOOP_VECTORIZE, gc.isenabled()
        numba.config.LOOP_VECTORIZE = False
        gc.disable()
        try:
            yield
        finally:
            numba.config.LOOP_VECTORIZE = vectorise
            if collect:
                gc.enable()


class _Announcer(event.Listener):  # type: ignore[misc]
    """Speaks up when Numba finds nothing in the cache."""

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
    """A kernel that Python calls. It releases the GIL and is cached on disk.

    The first call fixes the types of the arguments, and later calls are not checked against them.
    """

    def __init__(self, function: Callable[P, T]) -> None:
        # Numba names a cache after the function and watches only the function's own file.
        function.__qualname__ += "_" + _sources_digest()
        self._function = function
        self._compiled: Callable[P, T] | None = function if numba.config.DISABLE_JIT else None
        self._lock = threading.Lock()

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        with self._lock:
            if self._compiled is None:
                with _in_a_hurry():
                    self._compiled = self._compile(tuple(map(bare_type, args)))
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
        # The dispatcher owns the machine code.
        self._dispatcher = numba.njit(cache=cache, nogil=True, **_OPTIONS)(self._function)
        if flush:
            self._dispatcher.recompile()
        with event.install_listener("numba:compile", _Announcer(self._dispatcher, cache)):
            # Going through the dispatcher would take longer than a short climb does.
            return cast(Callable[P, T], self._dispatcher.compile(signature))
