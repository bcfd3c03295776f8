"""Lines for the log, from any thread."""

import collections
import contextlib
import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from fca_gui.formats import counted
from fca_hw.runs import events

KEPT = 1000  # lines; the run file has them all
Level = Literal["info", "warning", "error"]


@dataclass(frozen=True, slots=True)
class Line:
    time: float  # s since 1970
    level: Level
    text: str


class Log:
    def __init__(self) -> None:
        self.unread: collections.deque[Line] = collections.deque(maxlen=KEPT)

    def add(self, level: Level, text: str) -> None:
        self.unread.append(Line(time.time(), level, text))

    @contextlib.contextmanager
    def hearing(self, logger: str) -> Iterator[None]:
        """Take in that logger's warnings, such as that the search is being compiled."""

        def take(record: logging.LogRecord) -> bool:
            self.add("warning", record.getMessage())
            return False

        handler = logging.Handler(logging.WARNING)
        handler.addFilter(take)
        logging.getLogger(logger).addHandler(handler)
        try:
            yield
        finally:
            logging.getLogger(logger).removeHandler(handler)

    def record(self, event: events.Event) -> None:
        match event:
            case events.Note(level, text):
                self.add(level, text)
            case events.Started(run_file=name):
                self.add("info", f"Recording to {name}")
            case events.Measured(measurement):
                self.add("warning" if measurement.flags else "info", caption(event))
            case events.Fitted() | events.Proposed():
                self.add("info", caption(event))
            case events.Finished("complete", result=result) if result:
                self.add("warning" if _shortcoming(result) else "info", caption(event))


def _shortcoming(result: Mapping[str, Any]) -> str:
    """A few words if a loop with this result must not look like a success."""
    if not result.get("agreed", True):
        return "Ended without agreement"
    return "" if result.get("verdict", "good") == "good" else "Ended with the twin in doubt"


def caption(event: events.Event) -> str:
    """A few words on an event, for the log and the replay's slider."""
    match event:
        case events.Planned(waypoints):
            return f"Moving in {counted(len(waypoints) - 1, 'leg')}"
        case events.Measured(measurement):
            flags = "".join(f"; {flag}" for flag in measurement.flags)
            return f"Measurement {measurement.index + 1} ({measurement.purpose}){flags}"
        case events.Fitted(measurements=0):
            return "Gains are read with the fitted twin"
        case events.Fitted(fit):
            return f"Twin fitted: residual {fit.residual_ohm:.2g} Ω"
        case events.Proposed(predicted_db=predicted):
            return f"The twin predicts a gain of {predicted:.2f} dB"
        case events.Finished("complete", result={"gain_db": gain, "gain_source": source}):
            ending = _shortcoming(event.result) or "Complete"
            realised = event.result.get("realised_gain_db")
            first = "" if realised is None else f"realised gain {realised:.2f} dB, "
            return f"{ending}: {first}gain {gain:.2f} dB, {events.GAIN_SOURCES.get(source, source)}"
        case events.Finished(status, message):
            return "Complete" if status == "complete" else f"Ended ({status}): {message}"
    return ""
