"""Judges plans for holders and arms by brute force. It imports nothing from the project.

A mount is a dictionary in wavelengths and degrees, with the keys of the configuration. Points are
complex numbers. Every pose of one coupler is held against every pose of every other, which covers
all timings.
"""

import itertools

import numpy as np

POSES = 33  # per axis that moves; a third of that each if two do


def poses(mount, before, after):
    """The coupler's position and its arm's far end, each (T,), over one leg in coordinates."""
    moving = np.count_nonzero(before != after)
    count = POSES if moving < 2 else POSES // 3
    first, second = (
        np.unique(np.linspace(a, b, count)) for a, b in zip(before, after, strict=True)
    )
    facing = 1
    if mount["kind"] == "ring":
        facing = np.exp(1j * first)
        points = complex(*mount.get("center", (0, 0))) + mount["radius"] * facing
    elif mount["kind"] == "rail":
        start, end = (complex(*point) for point in mount["ends"])
        points = start + first * (end - start) / abs(end - start)
    else:
        points = (first[:, None] + 1j * second).ravel()
    arm = mount.get("arm", {"length": 0, "direction": 0})
    return points, points + arm["length"] * np.exp(1j * np.radians(arm["direction"])) * facing


def to_line(points, tails, heads):
    if np.array_equal(tails, heads):
        return np.abs(points - tails)
    local = (points - tails) / (heads - tails)
    return np.abs(local - np.clip(local.real, 0, 1)) * np.abs(heads - tails)


def least_gap(first, second):
    """Between any of the first lines (tails, heads) and any of the second."""
    (a, b), (c, d) = (np.reshape(end, (-1, 1)) for end in first), second
    if not (np.array_equal(a, b) or np.array_equal(c, d)):
        one = ((c - a) / (b - a)).imag * ((d - a) / (b - a)).imag
        other = ((a - c) / (d - c)).imag * ((b - c) / (d - c)).imag
        if ((one < -1e-18) & (other < -1e-18)).any():
            return 0.0
    gaps = to_line(a, c, d), to_line(b, c, d), to_line(c, a, b), to_line(d, a, b)
    return min(gap.min() for gap in gaps)


def bodies(mount, before, after):
    """(lines, diameter, the levels that it fills or None for all)."""
    points, tips = poses(mount, before, after)
    if "arm" not in mount:
        return [((points, points), mount["holder"], None)]
    level = mount["arm"]["level"]
    post = set(range(min(level, 0), max(level, 0) + 1))
    return [
        ((points, points), mount["holder"], post),
        ((points, tips), mount["arm"]["width"], {level}),
    ]


def least_margin(bench, coordinates):
    """What is left of the room that bodies need, if every one is off by the whole uncertainty.

    `coordinates` (K+1, N, 2) are in wavelengths and radians.
    """
    least, clearance, uncertainty = np.inf, bench["clearance"], bench["uncertainty"]
    for before, after in itertools.pairwise(coordinates):
        each = [bodies(*own) for own in zip(bench["mounts"], before, after, strict=True)]
        for first, second in itertools.combinations(each, 2):
            for (one, size, levels), (other, width, fills) in itertools.product(first, second):
                if levels is None or fills is None or levels & fills:
                    room = max(clearance, (size + width) / 2) + 2 * uncertainty
                    least = min(least, least_gap(one, other) - room)
        for lines, size, _ in itertools.chain(*each):
            if np.abs(lines[1]).max() > 1e-9:  # or it is a spoke on the active antenna's post
                room = max(clearance, (size + bench["active_holder"]) / 2) + uncertainty
                least = min(least, to_line(0, *lines).min() - room)
            for centre, radius in bench["posts"]:
                room = radius + max(clearance, size / 2) + uncertainty
                least = min(least, to_line(complex(*centre), *lines).min() - room)
    return least


def passes_limits(bench, coordinates):
    for mount, angles in zip(bench["mounts"], np.degrees(coordinates[..., 0].T), strict=True):
        low, high = mount.get("limits", (-np.inf, np.inf))
        if angles.min() < low - 1e-6 or angles.max() > high + 1e-6:
            return True
    return False
