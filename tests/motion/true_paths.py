"""Drives a plan as real stages might, and measures how close things come.

This judges the planner, so it imports nothing from the project.
"""

import numpy as np

SAMPLES = 48  # moments per leg and timing


def sample_paths(waypoints, rng, timings=3):
    """Commanded-frame positions (T, N, 2) along waypoints (K+1, N, 2).

    Every axis starts and ends each leg at moments of its own. In the last timing each axis darts
    across in a tenth of the leg, which takes couplers to the very corners of their boxes.
    """
    waypoints = np.asarray(waypoints)
    if len(waypoints) == 1:
        return waypoints
    shape = (timings, len(waypoints) - 1, 1, *waypoints.shape[1:])
    lasts = rng.uniform(0.1, 1.0, shape)
    lasts[-1] = 0.1
    begins = rng.uniform(0, 1 - lasts)
    clock = np.linspace(0, 1, SAMPLES)[:, None, None]
    done = np.clip((clock - begins) / lasts, 0, 1)
    paths = waypoints[:-1, None] + done * np.diff(waypoints, axis=0)[:, None]
    # The moments above can be far apart on a long, fast leg: add a sweep of one axis at a time.
    first = rng.random(shape[1:]) < 0.5
    clock = np.linspace(0, 2, 4 * SAMPLES)[:, None, None]
    done = np.clip(clock - first, 0, 1)
    slow = waypoints[:-1, None] + done * np.diff(waypoints, axis=0)[:, None]
    return np.concatenate([part.reshape(-1, *waypoints.shape[1:]) for part in (paths, slow)])


def with_offsets(paths, size, rng):
    """Shift each coupler by a hidden offset of exactly `size` in a random direction."""
    angle = rng.uniform(0, 2 * np.pi, paths.shape[1])
    return paths + size * np.stack([np.cos(angle), np.sin(angle)], axis=1)


def least_between(paths):
    """The least distance between two couplers at the same moment."""
    points = paths[..., 0] + 1j * paths[..., 1]
    gaps = [np.abs(points[:, :n] - points[:, n, None]).min() for n in range(1, points.shape[1])]
    return min(gaps, default=np.inf)


def least_to_obstacles(paths, zones=()):
    """The least distance to the antenna at the origin and to zones, given as (corners, radius)."""
    points = (paths[..., 0] + 1j * paths[..., 1]).ravel()
    least = np.abs(points).min()
    for corners, radius in zones:
        corners = np.asarray(corners) @ [1, 1j]
        if len(corners) == 1:
            least = min(least, np.abs(points - corners[0]).min() - radius)
            continue
        inside = np.ones(len(points), dtype=bool)
        for tail, head in zip(corners, np.roll(corners, -1), strict=True):
            local = (points - tail) / (head - tail)
            inside &= local.imag > 0
            gap = np.abs(local - np.clip(local.real, 0, 1)).min() * abs(head - tail)
            least = min(least, gap - radius)
        if inside.any():
            least = min(least, -radius)
    return least
