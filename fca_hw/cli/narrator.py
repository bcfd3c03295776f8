"""Tells the terminal what an experiment does, a line at a time, so that a log reads the same."""

import math
from pathlib import Path

from rich.console import Console

from fca_hw.arrays import Real
from fca_hw.cli.common import lost_output
from fca_hw.errors import Interrupted
from fca_hw.runs.events import (
    Event,
    Finished,
    Fitted,
    Measured,
    Note,
    Progress,
    Proposed,
    Scheduled,
    Started,
    StateChanged,
    explain_flag,
)


def spell_positions(positions: Real) -> str:
    return " ".join(f"({x * 1e3:7.3f},{y * 1e3:8.3f})" for x, y in positions) + " mm"


def spell_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 100 else f"{minutes // 60} h {minutes % 60} min"


class Narrator:
    def __init__(self, out: Console) -> None:
        self._out = out
        self._progress: Progress | None = None
        self._flags: tuple[str, ...] = ()
        self._homing = False
        self._unfinished: str | None = None  # the run file, while there is a run to resume

    @property
    def way_back(self) -> str:
        """A sentence on resuming, or nothing."""
        if (path := self._unfinished) is None or not Path(path).exists():
            return ""
        name = f'"{path}"' if " " in path else path
        return f" What was measured is kept: `fca run --resume {name}` carries on."

    def __call__(self, event: Event) -> None:
        try:
            self._tell(event)
        except OSError as error:
            raise lost_output(error) from None
        except SystemExit:  # how Rich answers a closed pipe
            raise Interrupted("Interrupted, since the output was closed.") from None

    def _tell(self, event: Event) -> None:
        say = self._out.print
        match event:
            case Started(run_file=path):
                say(f"Recording to {path}")
                self._unfinished = path
            case Finished(status="complete"):
                self._unfinished = None
            case Scheduled(placements):
                say(f"{len(placements)} placement{'s' * (len(placements) != 1)} to measure")
            case StateChanged("paused"):
                say("Paused")
            case StateChanged("homing") if not self._homing:
                self._homing = True
                say("Homing")
            case Progress():
                self._progress = event
            case Measured(m):
                where = spell_positions(m.read_back) if len(m.read_back) <= 3 else ""
                say(f"Measured {m.index + 1:>3} {m.purpose:<6} {where}{self._time_left()}".rstrip())
                for flag in m.flags:
                    if flag not in self._flags:
                        say(f"Warning: {explain_flag(flag)}", style="yellow")
                self._flags = m.flags
            case Fitted(_, 0):
                say("Using the twin that was given")
            case Fitted(fit, count):
                errors = f"residual {fit.residual_ohm:.2f} ohm, held out {fit.held_out_ohm:.2f} ohm"
                say(f"Fitted the twin to {count}: {errors}")
            case Proposed(_, predicted, _, azimuth):
                towards = "" if azimuth is None else f" towards {math.degrees(azimuth):g} deg"
                say(f"Optimised: the twin predicts {predicted:.2f} dB{towards}")
            case Note("info", text):
                say(text)
            case Note(level, text):
                say(f"{level.capitalize()}: {text}", style="yellow")

    def _time_left(self) -> str:
        """After the measurement that has just come, going by the progress before it."""
        before = self._progress
        if before is None or before.seconds_left is None or before.total - before.done < 2:
            return ""
        share = (before.total - before.done - 1) / (before.total - before.done)
        return f"  {spell_duration(before.seconds_left * share)} left"
