"""The searches that the rest of the library calls. Numba is imported when one first runs."""

import logging
import math
import os
import threading
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import InputError
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.feasible import check_capacity
from fca_hw.placement.maps import gain_map
from fca_hw.placement.multistart import Multistart
from fca_hw.placement.paper import conditional_gradient
from fca_hw.placement.problem import Placement, Problem
from fca_hw.twin.channel import Channel
from fca_hw.twin.model import Twin

if TYPE_CHECKING:
    from fca_hw.placement.kernel.multistart import CompiledMultistart

__all__ = ["gain_map", "refine", "search", "solve", "tune_loads", "warm_up"]

MIN_EFFORT, MAX_EFFORT = 0.01, 1000.0
_MOST_THREADS = 8


def search(
    problem: Problem,
    *,
    seed: int = 0,
    effort: float = 1.0,
    start: Real | None = None,
    cancel: threading.Event | None = None,
    travel_cost: float = 0.0,
    threads: int | None = None,
) -> Placement:
    """The best placement that a global search finds; the same for any number of `threads`.

    The result is no worse than a feasible `start` (N, 2) in metres. Each metre that a coupler
    stands from its start counts as a loss of `travel_cost` dB.
    """
    if not MIN_EFFORT <= effort <= MAX_EFFORT:
        raise InputError(f"The effort must be between {MIN_EFFORT:g} and {MAX_EFFORT:g}.")
    if not 0 <= travel_cost < math.inf:
        raise InputError("The travel cost must be a finite number, zero or more.")
    if start is not None:
        start = problem.checked_positions(start)
    check_capacity(problem.constraints)
    plain = replace(problem, twin=problem.twin.plain())
    if not (plain.classical and (compiled := _compiled())):
        return Multistart(problem, seed, start, travel_cost, cancel).run(effort)
    threads = _cores() if threads is None else threads
    if problem.classical:
        return compiled(problem, seed, start, travel_cost, threads, cancel).run(effort)
    # Surroundings shift a gain's optima a little and may reorder them, so several are climbed.
    optima = compiled(plain, seed, start, travel_cost, threads, cancel).optima(effort)
    starts = optima if start is None else [*optima, start]
    return Multistart(problem, seed, start, travel_cost, cancel).climb(starts)


def refine(problem: Problem, start: Real, hasty: bool = False) -> Placement:
    """The local optimum above `start` (N, 2) in metres, which need not be feasible.

    To keep up with a display, a `hasty` climb stops short of the very top, and does not ask
    whether the stages can get there.
    """
    start = problem.checked_positions(start)
    if problem.classical and (compiled := _compiled()):
        return compiled(problem, 0, start).climb()
    return Multistart(problem, 0, start).climb([start], hasty)


def tune_loads(problem: Problem, positions: Real) -> Placement:
    """The best loads within `problem.reactance`, with the couplers held at positions (N, 2) m."""
    if problem.reactance is None:
        return problem.placement(positions)
    return Multistart(problem, 0, positions, held=True).run(1.0)


@cache
def _compiled() -> "type[CompiledMultistart] | None":
    """The fast path, compiled and ready, or None where Numba cannot give it."""
    try:
        from fca_hw.placement.kernel.multistart import CompiledMultistart

        twin = Twin.ideal(1, 1e9)
        constraints = Constraints.square(1, twin.wavelength, twin.wavelength / 10)
        problem = Problem(twin, Channel.line_of_sight(0.0), np.array([50j]), constraints)
        CompiledMultistart(problem, 0, np.array([[-twin.wavelength / 5, 0.0]])).climb()
    except Exception as error:  # a Numba that does not suit this NumPy fails in many ways
        logging.getLogger("fca_hw").warning(
            "Numba cannot be used (%.200s), so the placement search is slower.", error
        )
        return None
    return CompiledMultistart


def solve(
    problem: Problem,
    method: str = "global",
    seed: int = 0,
    effort: float = 1.0,
    start: Real | None = None,
    cancel: threading.Event | None = None,
    *,
    threads: int | None = None,
) -> Placement:
    """Search by the method that a configuration names."""
    if method == "paper":
        return conditional_gradient(problem, start, seed, cancel=cancel)
    if method != "global":
        raise InputError(f'The method must be "global" or "paper", not {method!r}.')
    return search(problem, seed=seed, effort=effort, start=start, cancel=cancel, threads=threads)


def warm_up() -> None:
    """Compile or load the kernel now, in any thread, so that the first search need not wait."""
    _compiled()


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return min(len(allowed(0)) if allowed else os.cpu_count() or 1, _MOST_THREADS)
