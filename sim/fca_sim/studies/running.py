"""Does the tasks that a study's folder still lacks."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice, zip_longest

from fca_hw.errors import FcaError, InputError, Interrupted
from fca_sim.studies import workers as places
from fca_sim.studies.store import Store
from fca_sim.studies.tasks import Cell, Row, Task

Progress = Callable[[int, int], None]  # trials done, of how many; the first call says what was kept
MAX_TRIALS = 1_000_000
RESTARTS = 2
_LOOK = 0.5  # s; Windows cannot interrupt a wait


def check_options(trials: int, seed: int, workers: int | None, scheduler: str | None) -> None:
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"--trials must be from 1 to {MAX_TRIALS}, not {trials}.")
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}.")
    if workers is not None and not 1 <= workers <= places.MAX_WORKERS:
        raise InputError(f"--workers must be from 1 to {places.MAX_WORKERS}, not {workers}.")
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes; leave it out with --scheduler.")


def complete(
    store: Store,
    cells: Sequence[Cell],
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> None:
    """Afterwards the store has a row for each trial of each cell."""
    try:
        for _ in range(1 + RESTARTS):
            with contextlib.suppress(BrokenProcessPool):
                return _attempt(store, cells, workers, scheduler, progress or (lambda *_: None))
    except KeyboardInterrupt:
        raise Interrupted("Interrupted. Repeat the command to carry on from here.") from None
    raise FcaError(
        "Worker processes keep dying. If memory is short, repeat the command with fewer "
        '--workers. A script must start a study under `if __name__ == "__main__":`.'
    )


def _missing(store: Store, cells: Sequence[Cell]) -> Iterator[Task]:
    """A task of each cell in turn: cheap and dear ones mix, so the time left can be told."""
    for layer in zip_longest(*(cell.tasks() for cell in cells)):
        yield from (task for task in layer if task and not store.has(task))


def _attempt(
    store: Store,
    cells: Sequence[Cell],
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> None:
    done = total = sum(cell.trials for cell in cells)
    tasks = 0
    for task in _missing(store, cells):
        done, tasks = done - task.count, tasks + 1
    progress(done, total)
    if not tasks:
        return
    count = min(workers or places.usable_cores(), tasks)
    if scheduler is not None:
        place = places.dask_cluster(scheduler)
    else:
        place = places.local_processes(count) if count > 1 else places.this_process()
    waiting = _missing(store, cells)
    running: dict[Future[list[Row]], Task] = {}
    with place as team:
        while True:
            for task in islice(waiting, team.capacity - len(running)):
                running[team.submit(task)] = task
            if not running:
                return
            for future in wait(running, _LOOK, FIRST_COMPLETED).done:
                task = running.pop(future)
                store.put(task, future.result())
                done += task.count
                progress(min(done, total), total)
