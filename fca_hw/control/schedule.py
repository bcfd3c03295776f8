"""Going through a list of placements: checked in full beforehand, then measured with progress."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Real
from fca_hw.control.bench import Bench
from fca_hw.errors import InputError
from fca_hw.motion import order_placements
from fca_hw.runs.events import Measurement, Progress, Purpose


@dataclass(frozen=True, eq=False)
class Schedule:
    placements: Real  # (M, N, 2) m, on the stages' steps, in the order of measurement
    legs: list[int]  # of the move to each
    seconds: list[float]  # of the move to each and its sweep

    @property
    def duration(self) -> float:
        return sum(self.seconds)


def prepare(bench: Bench, placements: Sequence[Real] | Real, reorder: bool = True) -> Schedule:
    """Check every placement and every path between them. Nothing moves.

    The paths begin where the couplers are, or at their homes if that is unknown.
    """
    frame = bench.frame
    here = bench.departure
    number = 0
    try:
        targets = []
        for number, placement in enumerate(placements, 1):  # noqa: B007
            targets.append(frame.target(placement, here))
        start, *stops = frame.unrolled(np.array([here, *targets]))
        order = order_placements(start, np.array(stops)) if reorder else range(len(targets))
        legs, seconds = [], []
        for index in order:
            number = index + 1
            bench.checkpoint()
            plan = bench.plan(targets[index], here)
            legs.append(len(plan.waypoints) - 1)
            seconds.append(plan.duration(frame.speed, frame.acceleration) + bench.measuring_time)
            here = targets[index]
    except InputError as error:
        which = f"Placement {number} of {len(placements)}: " if len(placements) > 1 else ""
        raise InputError(f"{which}{error} Nothing has moved.") from None
    return Schedule(np.array([targets[index] for index in order]), legs, seconds)


def measure_remaining(bench: Bench, placements: Real, purpose: Purpose) -> Iterator[Measurement]:
    """Measure those of placements (M, N, 2) that the run does not hold yet."""
    first, total, began = bench.measured, len(placements), time.monotonic()
    if first < total:
        bench.emit(Progress(purpose, first, total, None))
    for done in range(first + 1, total + 1):
        yield bench.measure(placements[done - 1], purpose)
        pace = (time.monotonic() - began) / (done - first)
        bench.emit(Progress(purpose, done, total, pace * (total - done)))
