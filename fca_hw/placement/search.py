"""The global search."""

import threading

import numpy as np

from fca_hw.arrays import Real
from fca_hw.placement.feasible import mend
from fca_hw.placement.maps import gain_map
from fca_hw.placement.paper import conditional_gradient
from fca_hw.placement.problem import Placement, Problem

__all__ = ["gain_map", "refine", "search", "solve"]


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
    found = [
        conditional_gradient(problem, seed=8 * seed + k, max_sweeps=15, cancel=cancel)
        for k in range(max(1, round(3 * effort)))
    ]
    if start is None:
        return max(found, key=lambda p: p.objective_db)
    return max(
        [refine(problem, start), *found],
        key=lambda p: (
            p.objective_db - travel_cost * np.linalg.norm(p.positions - start, axis=1).sum()
        ),
    )


def refine(problem: Problem, start: Real) -> Placement:
    return conditional_gradient(problem, mend(start, problem.constraints), max_sweeps=10)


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
    if method == "paper":
        return conditional_gradient(problem, start, seed, cancel=cancel)
    return search(problem, seed=seed, effort=effort, start=start, cancel=cancel, threads=threads)
