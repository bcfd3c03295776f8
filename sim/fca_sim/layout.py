"""The stages that a configuration calls for: their mechanics, and where each coupler parks."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config import Config, ConfigError
from fca_sim.mechanics import Mechanics

COMB_STROKE = 245e-6  # m; the longest found for a comb drive
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_STEPPER = Mechanics(backlash=50e-6, settling=0.1, overshoot=20e-6, pull_off=1e-3)
_MEMS = Mechanics(
    step=10e-9,
    max_speed=5e-3,
    acceleration=10.0,
    homing_speed=5e-3,
    settling=0.01,
    overshoot=1e-6,
    kind="mems",
)


@dataclass(frozen=True)
class Rail:
    """One axis as it was meant to be mounted, in metres in the antenna's frame."""

    switch: float  # the coordinate of its home switch
    direction: int  # in which its travel runs from there
    mechanics: Mechanics


def lay_out(config: Config, pulls_off: list[bool]) -> list[tuple[Rail, Rail]]:
    """The x and y rail of each coupler. `pulls_off` says whose homing backs off the switch."""
    simulation, spacing = config.simulation, config.couplers.min_spacing
    mechanics = profile(config)
    travel = simulation.travel or (COMB_STROKE if mechanics.kind == "mems" else None)
    bounds = [reach.bounds for reach in config.constraints().reach]
    _check_travel(config, travel, bounds)
    pitch = spacing + mechanics.pull_off
    homes: list[Real] = []
    rails = []
    for n, (needed, backs_off) in enumerate(zip(bounds, pulls_off, strict=True)):
        pull_off = mechanics.pull_off * backs_off
        longest = (travel or math.inf) - pull_off
        home, corner = _parking_place(config, n, needed, longest, pitch, homes)
        homes.append(home)
        pair = []
        for k in range(2):
            # The spare length lets a coupler pass one that stands on the region's edge.
            length = travel or float(np.abs(needed[k] - home[k]).max()) + pull_off + pitch
            own = replace(mechanics, travel=length, pull_off=pull_off)
            pair.append(Rail(float(home[k] + corner[k] * pull_off), -int(corner[k]), own))
        rails.append((pair[0], pair[1]))
    return rails


def profile(config: Config) -> Mechanics:
    """The chosen kind of stage, made finer or coarser where the wavelength asks for it."""
    simulation, couplers = config.simulation, config.couplers
    usual = _MEMS if simulation.profile == "mems" else _STEPPER
    step = usual.step
    while step > (couplers.min_spacing - couplers.clearance) / 200 and step > 1e-10:
        step /= 10
    while step < (simulation.travel or couplers.region) / 1e8:  # positions are 32-bit counts
        step *= 10
    backlash, settling = simulation.backlash, simulation.settling
    return replace(
        usual,
        step=step,
        backlash=min(usual.backlash, config.uncertainty / 10) if backlash is None else backlash,
        settling=usual.settling if settling is None else settling,
        overshoot=min(usual.overshoot, config.uncertainty / 20),
        pull_off=round(min(usual.pull_off, couplers.region / 30) / step) * step,
    )


def time_scale(config: Config) -> float:
    """Simulated seconds per real second."""
    if config.simulation.speed:
        return config.simulation.speed
    crossing = config.couplers.region / min(config.stages.speed, profile(config).max_speed)
    return min(max(100.0, crossing / 0.02), 100_000.0)


def _check_travel(config: Config, travel: float | None, bounds: list[Real]) -> None:
    needed = max(float(np.ptp(each, axis=1).max()) for each in bounds)
    if travel is None or needed <= travel * (1 + 1e-9):
        return
    stated = config.simulation.travel is not None
    limit = "simulation.travel is" if stated else "the longest MEMS comb drives have"
    problem = (
        f"needs {needed * 1e3:.4g} mm of travel, but {limit} {travel * 1e3:.4g} mm; "
        "make the region smaller, raise the frequency, state each coupler's reach, or "
        + ("raise simulation.travel" if stated else 'use simulation.profile = "stepper"')
    )
    raise ConfigError({"couplers.region": problem})


def _parking_place(
    config: Config, coupler: int, needed: Real, longest: float, pitch: float, taken: list[Real]
) -> tuple[Real, Real]:
    """A free home (2,) whose travel can cover `needed` (2, 2), and its corner's signs (2,)."""
    zones = config.constraints().keep_out
    spacing = config.couplers.min_spacing
    others = np.array([np.zeros(2), *taken])
    walled_in = None
    for home, corner, edge in _candidates(config, coupler, needed, pitch):
        if np.abs(needed - home[:, None]).max() > longest * (1 + 1e-9):
            continue
        if np.abs(others - home).max(axis=1).min() < pitch * (1 - 1e-9):
            continue
        if any(zone.distance(home) < pitch for zone in zones):
            continue
        way_in = np.linspace(home, edge, 50)
        if all(zone.distance(way_in).min() >= spacing for zone in zones):
            return home, corner
        walled_in = walled_in or (home, corner)
    if walled_in:  # the planner may yet find a way round
        return walled_in
    key = "keep_out" if math.isinf(longest) else "simulation.travel"
    problem = (
        f"leaves coupler {coupler + 1} no place to park: a simulated stage homes at a corner of "
        "its travel, clear of the other couplers and of keep-out zones; "
        "make the region smaller, or state a couplers.reach with a free corner"
    )
    raise ConfigError({key: problem})


def _candidates(
    config: Config, coupler: int, needed: Real, pitch: float
) -> Iterator[tuple[Real, Real, Real]]:
    """(home, corner, the place where it enters its area), the best first.

    The best are staggered along the diagonals outside the region, so that no two homes share an
    x or a y, and one coupler's way home never ends on another.
    """
    region = config.couplers.region / 2 * np.array([[-1.0, 1.0], [-1.0, 1.0]])
    layers = range(config.couplers.count + 2)
    diagonal = [(layer, layer) for layer in layers[1:]]
    anywhere = sorted(itertools.product(layers[:12], repeat=2), key=max)
    for area, steps in ((region, diagonal), (needed, anywhere)):
        for outwards in steps:
            for turn in range(4):
                corner = _CORNERS[(coupler + turn) % 4]
                edge = np.where(corner > 0, area[:, 1], area[:, 0])
                yield edge + corner * pitch * np.array(outwards), corner, edge
