"""Whether one placement reads the same from whichever side, and however soon, it is reached.

Each axis in turn leaves the placement and comes back: from above, from below, and from above
again, which cancels steady drift. Backlash changes S as a small step along that axis would, and a
cable that flexes only turns the phase of its own port, so a fit to those two tells them apart.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.control.bench import Bench
from fca_hw.drivers.diagnosis import Diagnosis
from fca_hw.errors import InputError
from fca_hw.placement.feasible import random_placement

_EXCURSIONS = (0.1, 0.05, 0.025)  # wavelengths to either side; the longest that has room
_CANDIDATES = 40
_MATTERS = 0.003  # in S; about 0.3 ohm
_SIGMAS = 4.0
_LONGEST_WAIT = 60.0  # s, as for stages.settle

Axis = tuple[int, int]  # coupler and coordinate, from 0


@dataclass(frozen=True, eq=False)
class _Trial:
    """One axis. Each array is (P, n, n)."""

    difference: Complex  # reached from above, less reached from below
    slope: Complex  # per metre along the axis
    s: Complex


def check_repeatability(bench: Bench, *, confirmed: bool = False) -> list[Diagnosis]:
    """Test for settling, backlash and cable flex. The couplers move, along planned paths.

    Args:
        bench: It is tested at `couplers.positions`, or else at a placement with room.
        confirmed: The operator's word that homing from unknown positions is safe.

    Returns:
        The finding on settling, and if that is sound, those on backlash and cables.
    """
    bench.connect()
    bench.analyser()
    with bench.working("computing"):
        placement, sides = _choose(bench)
        bench.ensure_homed(confirmed)
        sweeps = _Sweeps(bench, placement)
        trials = {axis: sweeps.trial(*ends) for axis, ends in sides.items()}
    noise = float(np.median(sweeps.noises))
    found = [_settling(bench, sweeps, noise)]
    if found[0].level != "ok":
        return found  # what still rings would pass for backlash
    for (coupler, k), trial in trials.items():
        found += _hysteresis(bench, coupler, k, trial, noise)
    return found if len(found) > 1 else [*found, _nothing_shows(bench, trials, noise)]


def _nothing_shows(bench: Bench, trials: dict[Axis, _Trial], noise: float) -> Diagnosis:
    """With how much could have hidden: along some axes, S hardly changes."""
    worst = max(_size(trial.difference) for trial in trials.values())
    axis = min(trials, key=lambda axis: _size(trials[axis].slope))
    slope, where = trials[axis].slope, _name(bench, *axis)
    steepest, whole = max(_size(slope), 1e-9), max(float(np.linalg.norm(slope)), 1e-9)
    hidden = max(_MATTERS / steepest, _SIGMAS * noise / whole)
    unseen = f"Play under {hidden * 1e3:.2g} mm could go unseen on {where}."
    if hidden > _EXCURSIONS[-1] * bench.config.wavelength:
        unseen = f"But S hardly changes with {where}, so play there is not tested."
    text = (
        f"From opposite sides, S differs by at most {worst:.2g}, with noise of {noise:.2g}: "
        f"no backlash or lagging cable shows. {unseen}"
    )
    return Diagnosis("ok", text)


def _name(bench: Bench, coupler: int, k: int) -> str:
    mount = bench.frame.mechanism.mounts[coupler].kind
    return f"coupler {coupler + 1} " + (f"along {'xy'[k]}" if mount == "xy" else f"on its {mount}")


def _size(change: Complex) -> float:
    """The rms over frequency of the S-parameter that changed most."""
    return float(np.sqrt(np.mean(np.abs(change) ** 2, axis=0)).max())


def _threshold(noise: float) -> float:
    """The least `_size` that matters and that noise does not explain."""
    return float(np.hypot(_MATTERS, _SIGMAS * noise))


class _Sweeps:
    def __init__(self, bench: Bench, placement: Real) -> None:
        self._bench, self._placement = bench, placement
        self.noises: list[float] = []  # rms of one sweep, at rest
        self.unsettled: list[Complex] = []  # each sweep after stages.settle, less that at rest
        self.wait = max(1.0, 2 * bench.config.stages.settle)  # s after which it has come to rest

    def trial(self, above: Real, below: Real) -> _Trial:
        (high, first), (low, second), (_, third) = map(self._visit, (above, below, above))
        slope = (high - low) / np.linalg.norm(above - below)
        return _Trial((first + third) / 2 - second, slope, second)

    def _visit(self, side: Real) -> tuple[Complex, Complex]:
        """The sweep at `side`, and that at the placement once it has stopped changing."""
        there = self._bench.sweep(side).sweep.s
        earlier, waited = [self._sweep(0.0), self._sweep(self.wait)], self.wait
        while True:
            rested, again = self._sweep(waited), self._sweep(0.0)
            noise = float(np.sqrt(np.mean(np.abs(again - rested) ** 2) / 2))
            if _size(rested - earlier[-1]) < _threshold(noise) or waited >= _LONGEST_WAIT:
                break
            earlier.append(again)
            waited *= 2
        self.wait = min(waited, _LONGEST_WAIT)
        self.noises.append(noise)
        self.unsettled += [each - rested for each in earlier]
        return there, (rested + again) / 2

    def _sweep(self, wait: float) -> Complex:
        return self._bench.sweep(self._placement, wait).sweep.s


def _settling(bench: Bench, sweeps: _Sweeps, noise: float) -> Diagnosis:
    change, settle = max(map(_size, sweeps.unsettled)), bench.config.stages.settle
    if change < _threshold(noise):
        return Diagnosis("ok", f"After stages.settle ({settle:g} s), S moves by only {change:.2g}.")
    return Diagnosis(
        "warning",
        f"The settling time is too short: after {settle:g} s, S still moves by {change:.2g}.",
        f'Raise stages.settle to "{min(2 * sweeps.wait, _LONGEST_WAIT):g} s" and test again; '
        "until then, backlash and cable flex cannot be judged.",
    )


def _hysteresis(
    bench: Bench, coupler: int, k: int, trial: _Trial, noise: float
) -> Iterator[Diagnosis]:
    config, ports = bench.config, trial.s.shape[-1]
    shapes = [trial.slope]
    if config.wiring.multiport:
        own = (np.arange(ports) == coupler + 1).astype(float)
        shapes.append(-1j * (own[:, None] + own) * trial.s)
    columns = np.stack([shape.ravel().view(float) for shape in shapes], axis=1)
    inverse = np.linalg.pinv(columns)
    amounts = inverse @ trial.difference.ravel().view(float)
    errors = noise * np.linalg.norm(inverse, axis=1)
    shows = [
        _size(amount * shape) > _MATTERS and abs(amount) > _SIGMAS * error
        for amount, error, shape in zip(amounts, errors, shapes, strict=True)
    ]
    where = _name(bench, coupler, k)
    change = f"S differs by {_size(trial.difference):.2g} between the two sides"
    if shows[0]:
        play = abs(amounts[0]) * 1e3
        yield Diagnosis(
            "warning",
            f"Backlash of about {play:.2g} mm on {where}: {change}.",
            f'Set stages.approach to at least "{2 * play:.2g} mm", or tighten the drive.',
        )
    if any(shows[1:]):
        turn = abs(np.degrees(amounts[1]))
        yield Diagnosis(
            "warning",
            f"Cable flex of {turn:.2g} degrees one way on {where}: {change}.",
            "Use a phase-stable cable, with a wide loop that bends the same way each time.",
        )
    if not any(shows) and _size(trial.difference) > _MATTERS + _threshold(noise):
        text = f"On {where}, {change}, which fits neither backlash nor its cable."
        yield Diagnosis("warning", text, "Look for a loose holder or connector, or lost steps.")


def _choose(bench: Bench) -> tuple[Real, dict[Axis, tuple[Real, Real]]]:
    """A placement, and for each axis those above and below it. All paths are checked first."""
    frame, stated, rng = bench.frame, bench.config.couplers.positions, np.random.default_rng(0)
    drawn = (random_placement(frame.constraints, rng) for _ in range(_CANDIDATES))
    candidates = list(drawn) if stated is None else [np.array(stated, dtype=float)]
    for excursion in _EXCURSIONS:
        for candidate in candidates:
            bench.checkpoint()
            with contextlib.suppress(InputError):
                return _with_sides(bench, candidate, excursion * bench.config.wavelength)
    which = "No placement was found that has" if stated is None else "couplers.positions lacks"
    raise InputError(
        f"{which} room for each coupler to move {_EXCURSIONS[-1]} lambda to either side. Give "
        "couplers.positions that have. Nothing has moved."
    )


def _with_sides(
    bench: Bench, wanted: Real, excursion: float
) -> tuple[Real, dict[Axis, tuple[Real, Real]]]:
    frame, mechanism = bench.frame, bench.frame.mechanism
    placement, sides = frame.target(wanted), {}
    coordinates = mechanism.coordinates(placement)
    for n, k in np.argwhere(mechanism.axes).tolist():
        step = np.zeros_like(coordinates)
        step[n, k] = excursion / mechanism.scale[n, k]
        above, below = (frame.target(mechanism.positions(coordinates + d)) for d in (step, -step))
        if min(np.linalg.norm(side - placement) for side in (above, below)) < excursion / 2:
            raise InputError("The stage's steps are too coarse.")
        sides[n, k] = above, below
    bench.plan(next(iter(sides.values()))[0])
    for side in (side for ends in sides.values() for side in ends):
        bench.plan(side, placement)
        bench.plan(placement, side)
    return placement, sides
