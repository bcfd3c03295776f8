"""A bench for the length of one command: simulated or real, narrated, and stopped by signals."""

import contextlib
import functools
import signal
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

from rich.console import Console

from fca_hw.cli import keys
from fca_hw.cli.narrator import Narrator
from fca_hw.config import Config
from fca_hw.control.bench import Bench
from fca_hw.drivers import traffic
from fca_hw.errors import BenchFault, Interrupted

if TYPE_CHECKING:
    from fca_sim.world import World

_ON_WINDOWS = sys.platform == "win32"


@dataclass(frozen=True)
class Session:
    bench: Bench
    world: "World | None"  # the simulator's truth, for display only


@contextlib.contextmanager
def open_session(
    config: Config, out: Console, traffic_log: Path | None, analyser: bool = True
) -> Iterator[Session]:
    with contextlib.ExitStack() as stack:
        stack.enter_context(traffic.logging_to(traffic_log))
        if config.simulated:
            from fca_sim.bench import SimulatedBench

            simulator = stack.enter_context(SimulatedBench(config))
            session = Session(simulator.bench(), simulator.world)
        else:
            session = Session(Bench(config), None)
        bench, narrator = session.bench, Narrator(out)
        if sys.stdin and sys.stdin.isatty():
            keyboard = threading.Lock()
            bench.ask = functools.partial(_ask, keyboard=keyboard)
            if _ON_WINDOWS:
                stack.enter_context(keys.pause_key(bench, keyboard))
                out.print(keys.HINT)
        bench.subscribe(narrator)
        stack.enter_context(_signals(bench))
        stack.callback(bench.close)
        try:
            out.print(f"Connecting to the {'SIMULATED' if config.simulated else 'HARDWARE'} bench")
            bench.connect(analyser)
            for name, identity in bench.instruments.items():
                out.print(f"  {name}: {identity}")
            yield session
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, KeyboardInterrupt) and bench.last_stop is None:
                bench.emergency_stop()
            if (told := _last_word(error, bench, narrator.way_back)) is error:
                raise
            raise told from None


def _last_word(error: BaseException, bench: Bench, way_back: str) -> BaseException:
    """What ended the command, with what is known of the stages and how to carry on."""
    stop = bench.last_stop
    if stop and stop.unconfirmed and bench.fault:
        error = bench.fault
    if isinstance(error, BenchFault):
        told = BenchFault(error.kind, error.cause, error.remedy + way_back)
        told.unconfirmed = error.unconfirmed
        return told
    if isinstance(error, Interrupted | KeyboardInterrupt):
        known = f" {stop.text}" if stop else ""
        return Interrupted(f"{str(error) or 'Interrupted.'}{known}{way_back}")
    return error


def _ask(question: str, keyboard: threading.Lock) -> bool:
    with keyboard:
        sys.stderr.write(f"{question} [y/N] ")
        sys.stderr.flush()
        return sys.stdin.readline().strip().lower() in ("y", "yes")


@contextlib.contextmanager
def _signals(bench: Bench) -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal stop the bench; SIGUSR1 pauses and SIGUSR2 resumes."""
    stopping = False

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal stopping
        if not stopping:  # a second Ctrl-C must not cut the stop short
            stopping = True
            bench.latch_stop()
            raise KeyboardInterrupt

    handlers = dict.fromkeys(("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"), stop) | {
        "SIGUSR1": lambda number, frame: bench.pause(),
        "SIGUSR2": lambda number, frame: bench.resume(),
    }
    with contextlib.ExitStack() as restore:
        for name, handler in handlers.items():
            number = getattr(signal, name, None)
            if number is None or threading.current_thread() is not threading.main_thread():
                continue
            if name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                restore.callback(signal.signal, number, signal.signal(number, handler))
        yield
