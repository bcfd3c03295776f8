"""Problems that the placement tests and benchmarks share."""

import json
from dataclasses import replace

import numpy as np

from fca_hw.geometry import Polygon, Zone
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.problem import Problem
from fca_hw.twin.channel import Channel
from fca_hw.twin.model import SPEED_OF_LIGHT, Element, Twin
from tests.support import DATA

FREQUENCY = 7e9
WAVELENGTH = SPEED_OF_LIGHT / FREQUENCY


def ideal(couplers=3, side=0.8, channel=None, spacing=0.1):
    """The paper's set-up, with lengths in wavelengths."""
    return Problem(
        Twin.ideal(couplers, FREQUENCY),
        channel or Channel.line_of_sight(np.radians(30)),
        np.full(couplers, 0.05 + 50j),
        Constraints.square(couplers, side * WAVELENGTH, spacing * WAVELENGTH),
    )


def best_known():
    """Pairs of a problem and the best gain in dB that is known for it."""
    cases = []
    for case in json.loads((DATA / "best-known.json").read_text(encoding="utf-8")):
        channel = Channel(
            np.radians([path["azimuth_deg"] for path in case["paths"]]),
            np.array([complex(*path["gain"]) for path in case["paths"]]),
        )
        cases.append(
            (ideal(case["couplers"], case["region_wavelengths"], channel), case["gain_db"])
        )
    return cases


def imperfect(twin, rng):
    """A twin as a fit might give it: no two ports alike."""
    ports = twin.couplers + 1
    return replace(
        twin,
        scale=rng.uniform(0.85, 1.15, ports),
        reactance=rng.uniform(-70, 20, ports),
        loss=rng.uniform(0, 2, ports),
        susceptance=rng.uniform(0, 1.5e-3, ports),
        offsets=rng.uniform(-0.02, 0.02, (ports - 1, 2)) * twin.wavelength,
        proximity=np.linspace(-3, 2, ports),
    )


def awkward(seed, couplers=None):
    """A problem that draws on every option: twin, element, loads, reach, zones and objective."""
    rng = np.random.default_rng(seed)
    couplers = couplers or int(rng.integers(1, 6))
    side = rng.uniform(0.8, 2.0) * WAVELENGTH
    monopole = bool(rng.random() < 0.3)
    element = Element(rng.uniform(0.4, 0.6) * WAVELENGTH / (1 + monopole), 1e-4, monopole)
    twin = Twin.ideal(couplers, FREQUENCY, element)
    region = Polygon.square(side)
    reach = []
    for angle in rng.uniform(0, 2 * np.pi, couplers):
        cut = region.clipped(np.array([np.cos(angle), np.sin(angle)]), -0.05 * side)
        reach.append(cut if rng.random() < 0.4 else region)
    centre = rng.uniform(-0.4, 0.4, 2) * side
    zones = (
        Zone(centre[None], 0.05 * side),
        Zone(Polygon.square(0.15 * side).corners - centre[::-1], 0.01 * side),
    )
    return Problem(
        imperfect(twin, rng) if rng.random() < 0.7 else twin,
        Channel.random(int(rng.integers(1, 8)), rng),
        rng.uniform(0, 8, couplers) + 1j * rng.uniform(-100, 100, couplers),
        Constraints(tuple(reach), rng.uniform(0.08, 0.15) * WAVELENGTH, zones[: rng.integers(3)]),
        "realised_gain" if rng.random() < 0.5 else "gain",
        0.06 * FREQUENCY if rng.random() < 0.2 else 0.0,
    )
