"""The stages that a configuration calls for: their mechanics, and where each coupler parks."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fca_hw.config import Config, ConfigError
from fca_hw.config.mounts import mount_key
from fca_hw.mechanism import XY, Mechanism, Ring
from fca_hw.motion.parking import NoHome, Parking
from fca_sim.mechanics import TURNTABLE, Mechanics

COMB_STROKE = 245e-6  # m; the longest found for a comb drive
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
class AxisLayout:
    """One axis as it was meant to be mounted, in its mount's coordinate."""

    switch: float  # the coordinate of its home switch
    direction: int  # in which its travel runs from there
    mechanics: Mechanics


def lay_out(config: Config, pulls_off: list[bool]) -> list[list[AxisLayout]]:
    """The one or two axes of each coupler. `pulls_off` says whose homing backs off the switch."""
    simulation, spacing = config.simulation, config.couplers.min_spacing
    mechanism, linear = config.mechanism(), profile(config)
    travel = simulation.travel or (COMB_STROKE if linear.kind == "mems" else None)
    _check_travel(config, travel, mechanism)
    pitch = spacing + linear.pull_off
    longest = (travel or math.inf) - linear.pull_off * np.array(pulls_off)
    try:
        homes = Parking(mechanism, spacing, config.couplers.region, pitch, longest).homes()
    except NoHome as failure:
        raise _no_place_to_park(config, failure.coupler, travel) from None
    # The spare length lets a coupler pass one that stands on the region's edge.
    spare = pitch + max(float(mechanism.allowances.max()), 0.0)
    layouts = []
    for mount, home, backs_off in zip(mechanism.mounts, homes, pulls_off, strict=True):
        usual = _turntable(config, mount, mechanism) if isinstance(mount, Ring) else linear
        pull_off, axes = usual.pull_off * backs_off, []
        for k in range(len(mount.labels)):
            needed = float(np.abs(mount.bounds[k] - home.coordinates[k]).max()) + pull_off
            if usual.rotary:
                length = usual.travel if usual.endless else needed + pull_off + usual.step
            else:
                length = travel or needed + spare
            own = replace(usual, travel=length, pull_off=pull_off)
            switch = float(home.coordinates[k] + home.side[k] * pull_off)
            axes.append(AxisLayout(switch, -int(home.side[k]), own))
        layouts.append(axes)
    return layouts


def _turntable(config: Config, ring: Ring, mechanism: Mechanism) -> Mechanics:
    """As good at the coupler as the linear stages are. All rings share a step and a pull-off."""
    linear, largest = profile(config), float(mechanism.terms[2].max())
    step = TURNTABLE.step
    while step * largest > config.uncertainty / 50 and step > 1e-7:
        step /= 2
    return replace(
        TURNTABLE,
        step=step,
        backlash=linear.backlash / ring.radius,
        settling=linear.settling,
        overshoot=linear.overshoot / ring.radius,
        pull_off=round(min(math.radians(1), config.uncertainty / 5 / largest) / step) * step,
        endless=ring.limits is None,
        radius=ring.radius,
    )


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
        overshoot=simulation.overshoot or min(usual.overshoot, config.uncertainty / 20),
        pull_off=round(min(usual.pull_off, couplers.region / 30) / step) * step,
    )


def time_scale(config: Config) -> float:
    """Simulated seconds per real second."""
    if config.simulation.speed:
        return config.simulation.speed
    crossing = config.couplers.region / min(config.stages.speed, profile(config).max_speed)
    return min(max(100.0, crossing / 0.02), 100_000.0)


def _check_travel(config: Config, travel: float | None, mechanism: Mechanism) -> None:
    lengths = np.ptp(mechanism.spans, axis=2) * ~mechanism.rotary
    n, needed = int(lengths.max(axis=1).argmax()), float(lengths.max())
    if travel is None or needed <= travel * (1 + 1e-9):
        return
    on_xy = isinstance(mechanism.mounts[n], XY)
    stated = config.simulation.travel is not None
    limit = "simulation.travel is" if stated else "the longest MEMS comb drives have"
    problem = (
        f"needs {needed * 1e3:.4g} mm of travel, but {limit} {travel * 1e3:.4g} mm; "
        + ("make the region smaller, state each coupler's reach" if on_xy else "shorten the rail")
        + ", raise the frequency, or "
        + ("raise simulation.travel" if stated else 'use simulation.profile = "stepper"')
    )
    raise ConfigError(
        {"couplers.region" if on_xy else mount_key(config.couplers.mounts, [n]): problem}
    )


def _no_place_to_park(config: Config, coupler: int, travel: float | None) -> ConfigError:
    if config.couplers.kinds[coupler] != "xy":
        key, where, remedy = (
            mount_key(config.couplers.mounts, [coupler]),
            "an end",
            "leave one end free",
        )
    else:
        key, where = "simulation.travel" if travel else "keep_out", "a corner"
        remedy = "make the region smaller, or state a couplers.reach with a free corner"
    problem = (
        f"leaves coupler {coupler + 1} no place to park: a simulated stage homes at {where} of "
        f"its travel, clear of the other couplers and of keep-out zones; {remedy}"
    )
    return ConfigError({key: problem})
