"""Testing whether the bench is described wrongly: a unit, the order of ports, a reversed axis.

Each mistake is undone in the data. A quick likeness to the ideal twin picks a few of them, and
those are fitted.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.mechanism import Rail, Ring
from fca_hw.mechanism.mounts import unit_vector
from fca_hw.twin.finding import MAX_LEFT, MIN_EVIDENCE, Cause, SuspectedFault
from fca_hw.twin.model import Twin
from fca_hw.twin.response import respond
from fca_hw.twin.solver import Data, Solution, solve
from fca_hw.twin.starts import in_free_space, with_surroundings

UNITS = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "inch": 0.0254, "um": 1e-6}
EXTENTS = np.geomspace(0.1, 2.5, 40)  # wavelengths; where the farthest coupler may really be
LEAST_SCALING = 0.04  # relative; less is left to the score tests
UNIT_MATCH = 0.025  # relative; a factor so near to a ratio of units is taken for it
SCREENED = 200  # measured entries of S that the likeness looks at, or 8 placements
SHORTLIST, TRIAL_STEPS = 3, 5
ALL_ORDERS = 6  # ports, up to which every order is tried
RING_MIRRORS = 24
GROSS_ERROR = 0.025  # rms in S; more than surroundings usually make


@dataclass(frozen=True, eq=False)
class _Mistake:
    """If it was made, the couplers stood at `positions`, and `order` gives the true ports."""

    cause: Cause
    text: str
    positions: Real  # (M, N, 2) m
    order: tuple[int, ...] | None = None
    family: str = ""  # of which only the likeliest is tried; by default, all with its text
    rescaled: "Callable[[float], _Mistake] | None" = None  # the same with its factor times another


def find_miswiring(free: Solution, full: Solution, s: Complex) -> SuspectedFault | None:
    """`free` and `full` are the best fits without and with leave to use surroundings.

    `s` (M, n, n) holds all the analyser's ports, a receiver's included.
    """
    data, ports = free.data, free.data.s.shape[-1]

    def undone(mistake: _Mistake) -> Data:
        order = np.array(mistake.order or range(ports))
        antenna = s[:, order[:, None], order]
        return replace(data, positions=mistake.positions, s=(antenna + antenna.swapaxes(1, 2)) / 2)

    trial, mistake, gross = free, None, free.raw_error > GROSS_ERROR
    for each in _shortlist(free, s):
        if data.loads is None or gross:
            fitted = in_free_space(undone(each), restarts=0)[0]
        else:  # most of the fit stands
            fitted = solve(undone(each), free.prior, free.vector, steps=TRIAL_STEPS)
        if fitted.deviance < trial.deviance:
            trial, mistake = fitted, each
        if gross and fitted.raw_error < GROSS_ERROR and fitted.raw_error < free.raw_error / 4:
            break
    if mistake is None or trial.deviance > free.deviance - MIN_EVIDENCE:
        return None
    if rescaled := mistake.rescaled:
        from scipy.optimize import minimize_scalar

        def refit(ratio: float, start: Solution = trial) -> Solution:
            return solve(undone(rescaled(ratio)), start.prior, start.vector, steps=TRIAL_STEPS)

        options = {"xatol": 0.005, "maxiter": 7}
        ratio = minimize_scalar(lambda x: refit(x).deviance, bounds=(0.88, 1.12), options=options).x
        trial, mistake = refit(ratio), rescaled(ratio)
    best = with_surroundings(in_free_space(trial.data))
    best = min(best, trial, key=lambda each: each.deviance)
    evidence = full.deviance - best.deviance
    # Surroundings can mimic a mistake. Of two equal accounts, the one without them is believed.
    simpler = full is not free and best.twin.surroundings is None
    left = min(best.raw_error / full.raw_error, trial.raw_error / free.raw_error) ** 2
    if evidence < (0 if simpler else MIN_EVIDENCE) or left > MAX_LEFT:
        return None
    return SuspectedFault(mistake.cause, mistake.text, evidence, best.twin.surroundings is not None)


def _shortlist(free: Solution, s: Complex) -> list[_Mistake]:
    data = free.data
    few, chosen = data.subset(max(8, 2 * SCREENED // data.size))
    rows, columns = data.entries
    measured = _varying(few.s[:, rows, columns])

    def modelled(twin: Twin, positions: Real) -> Complex:
        return _varying(respond(twin, positions[chosen], data.loads).s[:, rows, columns], True)

    def likeness(twin: Twin, positions: Real) -> float:
        return float((np.abs((modelled(twin, positions).conj() * measured).sum(axis=0)) ** 2).sum())

    # One port shows where the couplers are only once their reactances are known.
    placed = data.nominal if data.loads is None else free.twin
    scored = [(likeness(data.nominal, each.positions), each) for each in _scalings(data)]
    scored += [(likeness(placed, each.positions), each) for each in _axis_mistakes(data)]
    if s.shape[-1] > 1:
        scored += _best_order(data, modelled(data.nominal, data.positions), s[chosen])
    families: dict[str, tuple[float, _Mistake]] = {}
    for score, mistake in sorted(scored, key=lambda each: -each[0]):
        families.setdefault(mistake.family or mistake.text, (score, mistake))
    if data.loads is not None:
        # The likeness says little here, so all are fitted; most scales only if the misfit is gross.
        gross = free.raw_error > GROSS_ERROR
        kept = [
            each
            for _, each in families.values()
            if gross or each.cause != "scale" or each.family == "factor"
        ]
        return sorted(kept, key=lambda each: (not each.rescaled, each.cause == "scale"))
    as_given = likeness(data.nominal, data.positions)
    return [mistake for score, mistake in families.values() if score > as_given][:SHORTLIST]


def _varying(entries: Complex, normalised: bool = False) -> Complex:
    """Entries (M, E) less their means. Correlating these ignores what is fixed at each port."""
    entries = entries - entries.mean(axis=0)
    sizes = np.linalg.norm(entries, axis=0) + 1e-12 if normalised else 1.0
    return np.asarray(entries / sizes)


def _best_order(data: Data, modelled: Complex, s: Complex) -> Iterator[tuple[float, _Mistake]]:
    count, ports = s.shape[-1], data.s.shape[-1]
    given = tuple(range(count))
    if count <= ALL_ORDERS:
        orders = list(permutations(given))
    else:
        orders = [
            given[:first] + tuple(np.roll(given[first:last], shift).tolist()) + given[last:]
            for first in (0, 1)
            for last in {ports, count}
            for shift in (-1, 1)
        ]
        orders += [given[:first] + given[first:ports][::-1] + given[ports:] for first in (0, 1)]
        orders += [_exchanged(count, a, b) for a, b in combinations(given, 2)]
    table = np.array([order[:ports] for order in orders if order[:ports] != given[:ports]])
    # A receiver's port hardly varies, so any twin fits it well. It never replaces a livelier one.
    liveliness = s.diagonal(axis1=1, axis2=2).var(axis=0)
    table = table[liveliness[table].min(axis=1) >= liveliness[:ports].min()]
    if not len(table):
        return
    likeness = np.abs(modelled.conj().T @ _varying(s.reshape(len(s), -1))) ** 2
    rows, columns = data.entries
    scores = likeness[np.arange(len(rows)), table[:, rows] * count + table[:, columns]].sum(axis=1)
    order = tuple(table[scores.argmax()].tolist())
    moved = ", ".join(
        f"port {port + 1} of the sweeps is {f'coupler {n}' if n else 'the active antenna'}"
        for n, port in enumerate(order)
        if n != port
    )
    text = (
        f"the ports or couplers seem to be in another order ({moved}). "
        "Check the cables, vna.ports, and which stage carries which coupler."
    )
    yield float(scores.max()), _Mistake("port_order", text, data.positions, order)


def _exchanged(count: int, a: int, b: int) -> tuple[int, ...]:
    return tuple({a: b, b: a}.get(n, n) for n in range(count))


def _scalings(data: Data) -> Iterator[_Mistake]:
    """All positions alike: by the ratio of two units, and by any factor."""
    wavelength = data.nominal.wavelength
    extent = max(float(np.linalg.norm(data.positions, axis=-1).max()) / wavelength, 1e-12)
    for family, factors in (("unit", _unit_ratios(wavelength)), ("factor", EXTENTS / extent)):
        for factor in factors:
            if (
                0.99 * EXTENTS[0] < factor * extent < 1.01 * EXTENTS[-1]
                and abs(np.log(factor)) > LEAST_SCALING
            ):
                yield _scaled(data, factor, family)


def _unit_ratios(wavelength: float) -> dict[float, str]:
    """Each with the likeliest pair of units that have it."""
    ratios: dict[float, str] = {}
    for (true, size), (stated, taken) in permutations((UNITS | {"lambda": wavelength}).items(), 2):
        ratios.setdefault(float(f"{size / taken:.6g}"), f"{true} taken for {stated}")
    return ratios


def _scaled(data: Data, factor: float, family: str) -> _Mistake:
    text = scale_text(factor)
    for ratio, units in reversed(_unit_ratios(data.nominal.wavelength).items()):
        if abs(np.log(factor / ratio)) < UNIT_MATCH:
            text = (
                f"the positions seem to be in another unit. They fit when multiplied by "
                f"{ratio:.4g}, as for {units}. Check their unit, and the stages' step."
            )
    mistake = _Mistake("scale", text, factor * data.positions, family=family)
    return replace(mistake, rescaled=lambda by: _scaled(data, by * factor, family))


def scale_text(factor: float, what: str = "the positions") -> str:
    return (
        f"the scale of {what} seems wrong; the couplers go about {factor:.3g} times as far as "
        "stated. Check the unit, the stages' step and the frequency."
    )


def straight_axes(data: Data) -> Iterator[tuple[str, int, Real]]:
    """Each axis that is not a ring's: its name, its coupler from 0, and its direction (2,)."""
    for n in range(data.nominal.couplers):
        mount = data.mounts[n] if data.mounts else None
        if isinstance(mount, Rail):
            yield f"the rail of coupler {n + 1}", n, mount.direction
        elif not isinstance(mount, Ring):
            for letter, direction in zip("xy", np.eye(2), strict=True):
                yield f"the {letter} axis of coupler {n + 1}", n, direction


def _axis_mistakes(data: Data) -> Iterator[_Mistake]:
    def stretched(n: int, direction: Real, factor: float, about: Real) -> Real:
        positions = data.positions.copy()
        positions[:, n] += (factor - 1) * np.outer((positions[:, n] - about) @ direction, direction)
        return positions

    def reversal(name: str, n: int, normal: Real, about: Real) -> _Mistake:
        text = f"{name} seems to be reversed. Check its direction, or its sign in the table."
        return _Mistake("reversed_axis", text, stretched(n, normal, -1, about))

    middles = (data.positions.max(axis=0) + data.positions.min(axis=0)) / 2
    for name, n, direction in straight_axes(data):
        for about in (data.nominal.pivots[n], middles[n]):
            yield reversal(name, n, direction, about)
        for factor in (0.5, 2.0):  # a driver set to other microsteps
            positions = stretched(n, direction, factor, data.nominal.pivots[n])
            yield _Mistake("scale", scale_text(factor, name), positions)
    for n, mount in enumerate(data.mounts or [None] * len(middles)):
        if isinstance(mount, Ring):
            for normal in unit_vector(np.arange(RING_MIRRORS) * np.pi / RING_MIRRORS):
                yield reversal(f"the ring of coupler {n + 1}", n, normal, np.array(mount.center))
        elif not isinstance(mount, Rail):
            text = f"x and y of coupler {n + 1} seem to be exchanged. Check which axis is which."
            positions = stretched(n, unit_vector(-np.pi / 4), -1, np.zeros(2))
            yield _Mistake("reversed_axis", text, positions)
    if data.loads is not None:  # couplers with equal loads may as well change places
        for a, b in combinations(range(len(middles)), 2):
            if data.loads[a] != data.loads[b]:
                text = f"couplers {a + 1} and {b + 1} seem to be in another order. Check the loads."
                positions = data.positions[:, _exchanged(len(middles), a, b)]
                yield _Mistake("port_order", text, positions, family="loads")
