"""The search on three rings against an exhaustive grid with polishing. Exits 1 on a missed target.

python -m benchmarks.search_mounts [--quick]
"""

import argparse
import sys
import time

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize

import fca_hw
from benchmarks.search_compiled_rival import SPLINE, gains
from benchmarks.search_rivals import SELF_IMPEDANCE
from fca_hw.placement.search import search

RADII = np.array([0.25, 0.40, 0.55])
CLOSE_DB, MOST_SECONDS = 0.02, 0.05
STEPS, POLISHED = 60, 20  # round each ring; of the grid's peaks


def grid():
    """Angles (M, 3), points (M, 4) as x + jy and currents (M, 4) for one volt, on separate code."""
    angles = np.stack(np.meshgrid(*[np.arange(STEPS)] * 3, indexing="ij"), -1).reshape(-1, 3)
    angles = angles * 2 * np.pi / STEPS
    points = np.pad(RADII * np.exp(1j * angles), ((0, 0), (1, 0)))
    cells = np.abs(points[:, :, None] - points[:, None]) * 1e3
    z = SPLINE[cells.round().astype(int), 3]
    z[:, range(4), range(4)] = SELF_IMPEDANCE + np.array([0, 1, 1, 1]) * (0.05 + 50j)
    return angles, points, np.linalg.solve(z, np.eye(4)[:, :1])[..., 0]


def exhaustive(channel, angles, points, currents):
    """The best realised gain. These rings keep their distance at any angles."""
    field = sum(
        gain * (currents * np.exp(2j * np.pi * (points * np.exp(-1j * azimuth)).real)).sum(axis=1)
        for azimuth, gain in zip(channel.azimuths, channel.gains, strict=True)
    )
    level = np.abs(field / (1 + 50 * currents[:, 0])).reshape([STEPS] * 3)
    peaks = np.flatnonzero(level == maximum_filter(level, 3, mode="wrap"))
    turns, amplitudes = np.exp(1j * channel.azimuths), channel.gains
    paths = np.stack([turns.real, turns.imag, amplitudes.real, amplitudes.imag], axis=1)

    def loss(at):
        x, owners = (RADII * np.exp(1j * at)).view(float), np.zeros(len(paths), dtype=np.int64)
        return -gains(x, np.full(3, 0.05 + 50j), paths, owners, SPLINE)[0].sum()

    highest = peaks[np.argsort(-level.ravel()[peaks])[:POLISHED]]
    return max(-minimize(loss, angles[k], method="SLSQP").fun for k in highest)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    count, rng, tabulated = 3 if parser.parse_args().quick else 30, np.random.default_rng(0), grid()
    rings = [
        {"coupler": n, "kind": "ring", "radius": f"{r} lambda"} for n, r in enumerate(RADII, 1)
    ]
    tables = {"couplers": {"mounts": rings}, "search": {"objective": "realised_gain"}}
    config, met = fca_hw.parse_config(tables), True
    search(config.problem())  # imports
    for name, channels in {
        "line of sight": map(fca_hw.Channel.line_of_sight, rng.uniform(-np.pi, np.pi, count // 3)),
        "six paths": [fca_hw.Channel.random(6, rng) for _ in range(count * 2)],
    }.items():
        rows = []
        for seed, channel in enumerate(channels):
            began = time.thread_time()
            found = search(config.problem(channel=channel), seed=seed).objective_db
            rows.append((time.thread_time() - began, exhaustive(channel, *tabulated) - found))
        seconds, short = np.transpose(rows)
        print(
            f"{name}: {len(rows)} cases, worst short {short.max():z.4f} dB; "
            f"CPU median {1e3 * np.median(seconds):.0f} ms, most {1e3 * seconds.max():.0f} ms"
        )
        met &= short.max() <= CLOSE_DB and seconds.max() < MOST_SECONDS
    print("All targets are met." if met else "A target is MISSED.")
    sys.exit(not met)


if __name__ == "__main__":
    main()
