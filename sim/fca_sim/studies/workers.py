"""Where tasks run: in this process, on the local cores, or on a Dask cluster."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

from fca_hw.errors import FcaError, InputError
from fca_sim.studies.tasks import Row, Task, perform

MAX_WORKERS = 61  # the most that Windows can wait for
CONNECT_TIMEOUT = 10  # s
CLUSTER_BACKLOG = 256  # tasks; leaves some for workers that join later


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Task], Future[list[Row]]]
    capacity: int  # how many tasks to keep submitted


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, MAX_WORKERS)


@contextlib.contextmanager
def this_process() -> Iterator[Workers]:
    def submit(task: Task) -> Future[list[Row]]:
        future: Future[list[Row]] = Future()
        future.set_result(perform(task))
        return future

    yield Workers(submit, 1)


@contextlib.contextmanager
def local_processes(count: int) -> Iterator[Workers]:
    """The workers end at once when we leave, and also if this process is killed."""
    context = multiprocessing.get_context("spawn")
    lifeline, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, initializer=_settle_in, initargs=(lifeline,))

    def submit(task: Task) -> Future[list[Row]]:
        with _ctrl_c_held_back():  # a new worker inherits this, and so starts undisturbed
            return pool.submit(perform, task)

    try:
        yield Workers(submit, 3 * count)
    finally:
        our_end.close()
        pool.shutdown()
        lifeline.close()


@contextlib.contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _settle_in(lifeline: Any) -> None:
    def end_with_the_study() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_the_study, daemon=True).start()


@contextlib.contextmanager
def dask_cluster(address: str) -> Iterator[Workers]:
    """The scheduler gives the tasks of a worker that dies to the others."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra "cluster".') from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r:.100}: {error}. Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    try:
        executor = client.get_executor(pure=False)
        if not (threads := sum(client.nthreads().values())):
            logging.getLogger("fca_hw").warning("Waiting for the scheduler to get a worker.")

        def submit(task: Task) -> Future[list[Row]]:
            if client.status != "running":
                raise ConnectionError("the scheduler has gone")
            future: Future[list[Row]] = executor.submit(perform, task)
            return future

        yield Workers(submit, max(3 * threads, CLUSTER_BACKLOG))
    except (OSError, CancelledError, KilledWorker, ImportError) as error:
        raise FcaError(
            f"The cluster at {address} failed ({type(error).__name__}: {error}). Check that it "
            "runs and that its workers have fca-hw; then repeat the command to carry on."
        ) from None
    finally:
        # Closing while it tries to reconnect makes the client log a traceback.
        log = logging.getLogger("distributed.client")
        log.disabled, before = True, log.disabled
        with contextlib.suppress(OSError):
            client.close(timeout=CONNECT_TIMEOUT)
        log.disabled = before
