"""Random moves of bare couplers on XY stages, checked on densely sampled true paths."""

import time
from dataclasses import dataclass, field

import numpy as np

from fca_hw.geometry import Polygon, Zone
from fca_hw.motion import PlanError, Workspace, plan_move
from tests.motion import true_paths

WAVELENGTH = 299_792_458 / 7e9
HALF_REGION, MIN_SPACING, CLEARANCE = 0.4 * WAVELENGTH, 0.1 * WAVELENGTH, 0.05 * WAVELENGTH
UNCERTAINTY = 0.45 * (MIN_SPACING - CLEARANCE)
STEP = 2.5e-6
ZONES = (
    Zone(np.array([[0.22, -0.2]]) * WAVELENGTH, 0.03 * WAVELENGTH),
    Zone(Polygon.from_corners([[-0.25, 0.15], [-0.12, 0.2], [-0.2, 0.26]]).corners * WAVELENGTH),
)


def homes(count):
    """On the diagonals beyond the corners of the region."""
    n = np.arange(count)
    corners = np.array([[-1, -1], [1, 1], [-1, 1], [1, -1]])[n % 4]
    return corners * (HALF_REGION + (1 + n // 4) * 1.5 * MIN_SPACING)[:, None]


def default_workspace(count, **options):
    """The default geometry: each stage travels from its home to just past the far side."""
    home = homes(count)
    far = -np.sign(home) * (HALF_REGION + 0.25 * MIN_SPACING)
    travel = np.sort(np.stack([home, far], axis=-1), axis=-1)
    options = {"origin": home, "step": np.full((count, 2), STEP)} | options
    return Workspace(travel, CLEARANCE + 2 * UNCERTAINTY, CLEARANCE + UNCERTAINTY, **options)


def random_placement(count, rng, packed=False, zones=()):
    """Uniform over the region, or `packed`: each at exactly the spacing from one or two others."""
    points = np.zeros(1, dtype=complex)
    while len(points) <= count:
        new = complex(*rng.uniform(-HALF_REGION, HALF_REGION, 2))
        if packed and len(points) > 1:
            first, second = rng.choice(points, 2)
            new = first + MIN_SPACING * np.exp(2j * np.pi * rng.random())
            if 0 < (apart := abs(second - first)) < 2 * MIN_SPACING:
                height = np.sqrt(MIN_SPACING**2 - apart**2 / 4)
                new = (first + second) / 2 + 1j * height * (second - first) / apart
        if (
            max(abs(new.real), abs(new.imag)) <= HALF_REGION
            and np.abs(points - new).min() >= MIN_SPACING * (1 - 1e-12)
            and all(zone.distance([new.real, new.imag]) >= MIN_SPACING for zone in zones)
        ):
            points = np.append(points, new)
    return rng.permutation(np.stack([points.real, points.imag], axis=1)[1:])


def random_move(count, rng, zones=()):
    """Start and target: scattered, packed, a permutation of one placement, or from or to home."""
    start, target = (random_placement(count, rng, rng.random() < 0.4, zones) for _ in range(2))
    kind = rng.random()
    if kind < 0.15:
        return start, rng.permutation(start)
    if kind < 0.25:
        return homes(count), target
    return (start, homes(count)) if kind < 0.3 else (start, target)


@dataclass
class Tally:
    moves: int = 0
    violations: int = 0
    least: float = np.inf  # m, between true positions
    seconds: list = field(default_factory=list)  # of CPU, refused moves included
    legs: list = field(default_factory=list)  # one per planned move


def run(counts, moves, seed, **options):
    """Plan and drive `moves` random moves, cycling through the coupler `counts`."""
    rng, tally = np.random.default_rng(seed), Tally(moves)
    zones = options.get("keep_out", ())
    for k in range(moves):
        count = counts[k % len(counts)]
        start, target = random_move(count, rng, zones)
        began = time.process_time()
        try:
            waypoints = plan_move(default_workspace(count, **options), start, target).waypoints
        except PlanError:
            continue
        finally:
            tally.seconds.append(time.process_time() - began)
        assert np.abs(waypoints[[0, -1]] - [start, target]).max() <= STEP
        paths = true_paths.with_offsets(true_paths.sample_paths(waypoints, rng), UNCERTAINTY, rng)
        least = min(
            true_paths.least_between(paths),
            true_paths.least_to_obstacles(paths, [(zone.corners, zone.radius) for zone in zones]),
        )
        tally.violations += least < CLEARANCE * (1 - 1e-6)
        tally.least = min(tally.least, least)
        tally.legs.append(len(waypoints) - 1)
    return tally
