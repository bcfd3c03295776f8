"""Which mounts to build: their layout, what it gains, and its configuration."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config import Config, load_config, parse_config
from fca_hw.errors import InputError
from fca_hw.layout.evolution import Evolution
from fca_hw.layout.families import FAMILIES, Family
from fca_hw.mechanism import TURN, Mount, Rail, Ring
from fca_hw.placement.search import search
from fca_hw.placement.sensitivity import LoadTolerance, load_tolerance
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite

MAX_CHANNELS = 360
MAX_COUPLERS = 8
DEFAULT_REACTANCE = (-150.0, 150.0)  # ohm
_KEPT_TABLES = ("frequency", "elements", "keep_out", "channel", "link")
_KEPT_KEYS = ("load", "reactance", "region", "min_spacing", "clearance", "holder", "active_holder")
_DIGITS = 5  # of lengths in wavelengths, as written
_OPEN = 1e12  # ohm


@dataclass(frozen=True, eq=False)
class MountDesign:
    """Gains are realised gains in dB on the ideal twin, one for each of C channels."""

    config: Config  # with the mounts and loads that were chosen
    positions: Real  # (C, N, 2) m: the best placement on these mounts for each channel
    gains_db: Real
    free_gains_db: Real  # of couplers that float anywhere in a square, with these loads
    region: float  # m, the side of that square
    lone_gains_db: Real  # of the active antenna alone
    stock_loads: LoadTolerance | None = None  # of chosen loads, in the channel that loses most


def design_mounts(
    config: Config | None = None,
    kind: str = "ring",
    channels: Sequence[Channel] | None = None,
    *,
    footprint: float | None = None,
    stroke: float | None = None,
    choose_loads: bool = False,
    worst: bool = False,
    check_channels: Sequence[Channel] | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> MountDesign:
    """Choose ring radii, rail positions or MEMS anchors, such that no two couplers can meet.

    Args:
        config: Gives the antenna, spacing, holders, keep-out zones, and the search's seed and
            effort. Of its own mounts, only the widest holder counts.
        kind: "ring", "rail" or "mems", which is a square about an anchor.
        channels: Those to serve; by default line of sight in 24 directions.
        footprint: Metres from the active antenna that no coupler may pass; by default to the
            corners of `couplers.region`.
        stroke: Metres of travel of a rail, or of each axis of a MEMS stage.
        choose_loads: Also choose one fixed reactance for each coupler, within
            `couplers.reactance` or else ±150 ohm.
        worst: Maximise the least realised gain, and not the mean in dB.
        check_channels: The channels of the result, if they are not those of the design.
        progress: Is called with the steps done and their total.
    """
    given = without_mounts(config or load_config())
    if channels is None:
        channels = [Channel.line_of_sight(azimuth) for azimuth in np.arange(24) * TURN / 24]
    checked = channels if check_channels is None else check_channels
    if not (0 < len(channels) <= MAX_CHANNELS and 0 < len(checked) <= MAX_CHANNELS):
        raise InputError(f"A design serves 1 to {MAX_CHANNELS} directions or channels.")
    tables = copy.deepcopy(given.source)
    tables["couplers"].pop("reactance", None)
    tables["search"] = {"objective": "realised_gain"}
    if footprint is None:
        footprint = given.couplers.region / np.sqrt(2)
    elif not 0 < footprint <= 10 * given.wavelength:
        raise InputError("The footprint must be above zero and at most 10 lambda.")
    elif footprint * np.sqrt(2) > given.couplers.region:  # free points get as much room
        tables["couplers"]["region"] = _spelt(footprint * np.sqrt(2), given.wavelength)
    free = parse_config(tables, given.folder)
    family, twin = _family(free, kind, footprint, stroke), free.ideal_twin()
    reactance = (given.couplers.reactance or DEFAULT_REACTANCE) if choose_loads else None
    evolution = Evolution(family, twin, channels, free.loads, reactance, worst)
    wish, climbs = given.search, 0

    def report(done: int, total: int) -> None:
        nonlocal climbs
        climbs = total
        progress(done, total + len(checked))

    best = evolution.run(wish.seed, wish.effort, report)
    if choose_loads:
        loads = evolution.loads(best.genes)
        tables["couplers"]["load"] = [f"{load.real:g}{load.imag:+.1f}j" for load in loads]
        free = parse_config(tables, given.folder)
    _add_mounts(tables["couplers"], family.mounts(best.layout), family.footprint, free.wavelength)
    if kind == "mems" and stroke:
        tables["simulation"] = {"profile": "mems", "travel": f"{stroke * 1e3:.9g} mm"}
    designed = parse_config(tables, given.folder)

    # The figures come from the configuration as written, by the search that users will run on it.
    starts = family.positions(best.layout, best.travel)
    mounted, floating, stock = [], [], []
    for k, channel in enumerate(checked):
        problem, start = designed.problem(channel=channel), None
        if checked is channels:
            start = starts[k]
        mounted.append(search(problem, seed=wish.seed, start=start))
        floating.append(search(replace(problem, constraints=free.constraints()), seed=wish.seed))
        if choose_loads:
            stock.append(
                load_tolerance(problem, mounted[-1].positions, designed.loads, wish.load_tolerance)
            )
        progress(climbs + k + 1, climbs + len(checked))
    lone = excite(twin, mounted[0].positions, _OPEN)
    return MountDesign(
        designed,
        np.array([found.positions for found in mounted]),
        np.array([found.objective_db for found in mounted]),
        np.array([found.objective_db for found in floating]),
        free.couplers.region,
        np.array([lone.realised_gain_db(channel) for channel in checked]),
        max(stock, key=lambda each: each.loss_95_db, default=None),
    )


def without_mounts(config: Config) -> Config:
    """The antenna alone: without its mounts, and the hardware that belonged to them."""
    source, wish = config.source, config.search
    stated = source.get("couplers", {})
    tables = {
        "version": 1,
        **{key: source[key] for key in _KEPT_TABLES if key in source},
        "couplers": {"count": config.couplers.count}
        | {key: stated[key] for key in _KEPT_KEYS if key in stated},
        "search": {"objective": "realised_gain"}
        | {key: getattr(wish, key) for key in ("seed", "effort", "load_tolerance")},
    }
    widest = max(mount.holder for mount in config.mechanism().mounts)
    if widest > config.couplers.holder:
        tables["couplers"]["holder"] = f"{widest * 1e3:.9g} mm"
    return parse_config(tables, config.folder)


def _family(config: Config, kind: str, footprint: float, stroke: float | None) -> Family:
    couplers, wavelength = config.couplers, config.wavelength
    if kind not in FAMILIES:
        raise InputError(f"{kind!r} is no kind of mount. Choose from {', '.join(FAMILIES)}.")
    if couplers.count > MAX_COUPLERS:
        raise InputError(f"A design has at most {MAX_COUPLERS} couplers. Lower couplers.count.")
    if kind == "ring" and stroke is not None:
        raise InputError("A ring has no stroke. Leave it out, or choose a rail or MEMS stage.")
    if kind == "mems" and stroke is None:
        raise InputError('A MEMS stage needs its stroke, such as --stroke "0.245 mm".')
    if stroke is not None and not 0.999e-3 * wavelength <= stroke <= 2 * footprint:
        raise InputError(
            "The stroke must be at least 0.001 lambda, and at most twice the footprint."
        )
    mechanism = config.mechanism()
    # Rounding the written lengths must neither eat into the spacing nor lengthen the stroke.
    rounding = 2 * 10**-_DIGITS * wavelength
    needed = couplers.min_spacing + mechanism.allowances[0] + 2 * rounding
    gap, (standoff, *room) = max(0.0, *needed[: couplers.count]), needed[couplers.count :]
    zones = zip(mechanism.keep_out, room, strict=True)
    grown = tuple(replace(zone, radius=zone.radius + more) for zone, more in zones)
    if kind == "ring" and (least := standoff + gap * (couplers.count - 1)) > footprint:
        raise InputError(
            f"The rings do not fit: with couplers.min_spacing and the holders they need a "
            f"footprint above {least * 1e3:.5g} mm ({least / wavelength:.5g} lambda)."
        )
    travel = None if stroke is None else stroke - rounding
    return FAMILIES[kind](couplers.count, footprint, gap, standoff, grown, travel)


def _spelt(lengths: Any, wavelength: float) -> Any:
    if np.ndim(lengths):
        return [_spelt(each, wavelength) for each in lengths]
    return f"{round(lengths / wavelength, _DIGITS):z.8g} lambda"


def _add_mounts(
    couplers: dict[str, Any], mounts: Sequence[Mount], footprint: float, wavelength: float
) -> None:
    spelt = partial(_spelt, wavelength=wavelength)
    for n, mount in enumerate(mounts, 1):
        if isinstance(mount, Ring):
            key, table = "mounts", {"kind": "ring", "radius": spelt(mount.radius)}
        elif isinstance(mount, Rail):
            key, table = "mounts", {"kind": "rail", "ends": spelt(mount.ends)}
        else:
            key, table = "reach", dict(zip("xy", spelt(mount.bounds), strict=True))
            couplers["region"] = spelt(2 * footprint)
        couplers.setdefault(key, []).append({"coupler": n, **table})
