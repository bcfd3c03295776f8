"""The searches that the rest of the library calls. Numba is imported when one first runs."""

import math
import os
import threading

import numpy as np

from fca_hw.arrays import Real
from fca_hw.errors import InputError
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.feasible import check_capacity
from fca_hw.placement.maps import gain_map
from fca_hw.placement.paper import conditional_gradient
from fca_hw.placement.problem import Placement, Problem
from fca_hw.twin.channel import Channel
from fca_hw.twin.model import Twin

__all__ = ["gain_map", "refine", "search", "solve", "warm_up"]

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
    from fca_hw.placement.tournament import Tournament

    threads = _cores() if threads is None else threads
    return Tournament(problem, seed, start, travel_cost, threads, cancel).run(effort)


def refine(problem: Problem, start: Real) -> Placement:
    """The local optimum above `start` (N, 2) in metres, which need not be feasible."""
    start = problem.checked_positions(start)
    from fca_hw.placement.tournament import Tournament

    return Tournament(problem, 0, start).climb()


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
    twin = Twin.ideal(1, 1e9)
    constraints = Constraints.square(1, twin.wavelength, twin.wavelength / 10)
    problem = Problem(twin, Channel.line_of_sight(0.0), np.array([50j]), constraints)
    refine(problem, np.array([[-twin.wavelength / 5, 0.0]]))


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return min(len(allowed(0)) if allowed else os.cpu_count() or 1, _MOST_THREADS)
