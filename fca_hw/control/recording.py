"""Ties an experiment to its run file: creates or reopens it, and writes how the run ended."""

import contextlib
import itertools
import os
import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from fca_hw.arrays import Real
from fca_hw.calibration.files import calibration_to_dict
from fca_hw.calibration.terms import Calibration
from fca_hw.config import Config, ConfigError
from fca_hw.config.describing import differences, with_defaults
from fca_hw.control.bench import Bench
from fca_hw.errors import BenchFault, InputError, Interrupted
from fca_hw.offline.twin_file import TwinSource, twin_for
from fca_hw.runs import writing
from fca_hw.runs.events import (
    Calibrated,
    Event,
    Finished,
    Fitted,
    Kind,
    Measured,
    Note,
    Outcome,
    Scheduled,
    Started,
)
from fca_hw.runs.reading import Run, open_run
from fca_hw.version import __version__

PathLike = str | os.PathLike[str]

# What may change before a run is resumed: addresses, patience, and the simulator's troubles.
_FREE_KEYS = re.compile(
    r"stages\.controllers\[\d+\]\.(port|identity|baudrate|timeout|boot_time)"
    r"|stages\.controllers\[\d+\]\.options\.lift_soft_limits|stages\.(speed|settle|homing_order)"
    r"|vna\.(resource|timeout|visa_library|switch\.(resource|baud_rate))"
    r"|simulation\.(faults|speed)|loop\.budget"
    r"|vna\.(calibration|calibrated_band|require_correction)|kit\.|drift\."
)


def new_run_path(out: PathLike | None, kind: Kind) -> Path:
    """`out`, which must not exist, or a new name under runs/ made from the time."""
    if out is not None:
        writing.refuse_existing(Path(out))
        return Path(out)
    stem = f"{'run' if kind == 'loop' else kind}-{time.strftime('%Y%m%d-%H%M%S')}"
    paths = (Path("runs", f"{stem}{f'-{n}' if n > 1 else ''}.fca") for n in itertools.count(1))
    return next(path for path in paths if not (path.exists() or writing.lock_path(path).exists()))


def check_same_setup(config: Config, run: Run) -> None:
    changed = [key for key in differences(run.config, config) if not _FREE_KEYS.match(key)]
    if config.simulated != run.config.simulated:
        changed = ["stages.controllers"]
    if changed:
        problem = f"differs from what {run.path} was measured with; restore it, or start a new run"
        raise ConfigError(dict.fromkeys(changed, problem))


def _refuse_second(bench: Bench) -> None:
    if bench.run_file:
        raise InputError(
            f"The bench is already recording to {bench.run_file}. A run or scan keeps a file of "
            "its own, so start it outside `recording`."
        )


def _started(bench: Bench, kind: Kind, path: Path) -> Started:
    config = bench.config
    source = with_defaults(config.source)
    return Started(kind, source, str(config.folder), bench.instruments, __version__, str(path))


def _calibrated(bench: Bench) -> list[Event]:
    if (state := bench.calibration) is None:
        return []
    applied = bench.applied_calibration
    return [Calibrated(state.kind, state.text, calibration_to_dict(applied) if applied else None)]


def _made(calibration: Calibration | None) -> bytes | None:
    return calibration.tracking.tobytes() if calibration else None


@contextlib.contextmanager
def recording(
    bench: Bench,
    out: PathLike | None = None,
    kind: Kind = "manual",
    schedule: Real | None = None,
    *,
    twin: TwinSource | None = None,
) -> Iterator[Path]:
    """Keep all that the bench does inside a `with` block in a new run file.

    A bench writes one file at a time, so `run`, `scan` and `resume` are refused inside the block.

    Args:
        bench: It is connected if need be.
        out: The new file; by default one under runs/.
        kind: "manual", unless an experiment calls.
        schedule: (M, N, 2) m, the placements that an experiment measures first.
        twin: A fit or its file. It is stored, and gains are read with it; else with the ideal one.

    Yields:
        The path of the file.
    """
    path = new_run_path(out, kind)
    given = [] if twin is None else [Fitted(twin_for(bench.config, twin)[0], 0)]
    _refuse_second(bench)
    bench.connect()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path.parent}: {error.strerror}.") from None
    started = _started(bench, kind, path)
    first = [*_calibrated(bench), *given, *([] if schedule is None else [Scheduled(schedule)])]
    with writing.owning(path):
        writing.create(path, started, *first, *(Note("warning", n) for n in bench.notes))
        bench.measured = 0
        with _appending(bench, path, stored=[started, *first]):
            yield path


@contextlib.contextmanager
def resuming(bench: Bench, path: PathLike) -> Iterator[Run]:
    """Reopen a run on the connected bench, if that is the bench that began it."""
    _refuse_second(bench)
    with writing.owning(Path(path)):
        run = open_run(path)
        check_same_setup(bench.config, run)
        for name in sorted({*run.instruments, *bench.instruments}):
            then, now = run.instruments.get(name), bench.instruments.get(name)
            if then != now:
                raise BenchFault(
                    "other_bench",
                    f"This is not the bench of {run.path}: its {name} was {then!r} and is {now!r}.",
                    "Connect the same instruments, or start a new run.",
                )
        bench.measured = len(run.measurements)
        bench.remember(run.last_whereabouts())
        with _appending(bench, run.path):
            bench.emit(_started(bench, run.kind, run.path))
            for event in _calibrated(bench):
                bench.emit(event)
            if _made(run.calibration) != _made(bench.applied_calibration):
                text = "The calibration has changed; earlier measurements keep the old one."
                bench.emit(Note("warning", text))
            said = {note.text for note in run.notes}
            for text in bench.notes:
                if text not in said:
                    bench.emit(Note("warning", text))
            yield run


@contextlib.contextmanager
def _appending(bench: Bench, path: Path, stored: Sequence[Event] = ()) -> Iterator[None]:
    """Store events while the block runs. Those `stored` already are only announced."""
    writer = writing.RunWriter(path)
    finished = False

    def store(event: Event) -> None:
        nonlocal finished
        if not any(event is each for each in stored):
            writer(event)
        finished = finished or isinstance(event, Finished)
        if isinstance(event, Measured):
            bench.last_stored = event.measurement

    # First in line, so that nothing is announced before it is on disk.
    unsubscribe = bench.subscribe(store, first=True)
    bench.run_file = path
    try:
        with bench.guarding():
            for event in stored:
                bench.emit(event)
            yield
            if not finished:
                bench.emit(Finished("complete", "", {}))
    except BaseException as error:
        if not finished:
            bench.announce(_ending(bench, error))  # the disk may be what failed
        if isinstance(error, InputError) and not path.exists():  # reading it back found that out
            raise writing.gone(path) from None
        raise
    finally:
        unsubscribe()
        bench.run_file = None
        writer.close()


def _ending(bench: Bench, error: BaseException) -> Finished:
    name = "Ended by the operator" if isinstance(error, KeyboardInterrupt) else type(error).__name__
    message, stop = str(error) or name, bench.last_stop
    if stop is None:
        return Finished(_outcome(error), message, {})
    if stop.text not in message:
        message = f"{message.rstrip('.')}. {stop.text}"
    if stop.unconfirmed:
        return Finished("fault", message, {"unconfirmed_stop": list(stop.unconfirmed)})
    return Finished(_outcome(error), message, {})


def _outcome(error: BaseException) -> Outcome:
    if isinstance(error, Interrupted | KeyboardInterrupt):
        return "interrupted"
    return "fault" if isinstance(error, BenchFault) else "failed"
