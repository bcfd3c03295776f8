"""The free variables of a search, and the map from them to positions and loads."""

import math

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.placement.problem import Problem

_HUDDLE = (0.14, 0.35)  # wavelengths across, over the root of the number of couplers


class Variables:
    """Vectors (..., D): the travel of each motor in wavelengths, then each free load's detuning.

    The detuning is the phase of a lone loaded wire's impedance, in turns. It spreads a resonance
    evenly over any range of reactance, and turns a current as fast as travel does.
    """

    def __init__(self, problem: Problem, held: Real | None = None) -> None:
        """With the couplers `held` at positions (N, 2) in metres, only the loads are free."""
        self._held, self.held = held, held is not None
        self._problem, self._own = problem, problem.twin.self_impedance
        self._mechanism = mechanism = problem.constraints.mounts
        self._per_coordinate = mechanism.scale / problem.twin.wavelength
        self._axes = axes = mechanism.axes & (held is None)
        couplers = np.arange(problem.twin.couplers)
        self.motors = int(axes.sum())
        self.owners = np.nonzero(axes)[0]  # (D,) the coupler that each variable belongs to
        bounds, spans = (
            (each * self._per_coordinate[..., None])[axes]
            for each in (mechanism.bounds, mechanism.spans)
        )
        # A ring that turns all the way round has no end that could stop a climb.
        whole_turn = np.ptp(mechanism.bounds, axis=-1) >= 2 * np.pi
        wraps = (mechanism.rotary & whole_turn)[axes]
        bounds[wraps] = -np.inf, np.inf
        if problem.reactance is not None:
            ends = np.tile(self._detuning(np.array(problem.reactance)), (len(couplers), 1))
            bounds, spans = np.vstack([bounds, ends]), np.vstack([spans, ends])
            self.owners = np.concatenate([self.owners, couplers])
        self.bounds, self.spans = bounds, spans  # (D, 2); the spans are finite
        self.size = len(bounds)
        self._floating = (np.arange(self.size) < self.motors) & axes[self.owners, 1]  # on XY
        # An XY stage's ends are among the constraints' margins already.
        self._ended = np.flatnonzero(np.isfinite(bounds[:, 0]) & ~self._floating)

    def _detuning(self, reactance: Real) -> Real:
        return np.asarray(np.arctan((reactance + self._own.imag) / self._own.real) / (2 * np.pi))

    def positions(self, x: Real) -> Real:
        """(..., N, 2) in metres."""
        if self._held is not None:
            return np.broadcast_to(self._held, (*x.shape[:-1], *self._held.shape))
        axes = self._axes
        if axes.all():
            return x[..., : self.motors].reshape(*x.shape[:-1], -1, 2) / self._per_coordinate
        travel = np.zeros((*x.shape[:-1], *axes.shape))
        travel[..., axes] = x[..., : self.motors]
        return self._mechanism.positions(travel / self._per_coordinate)

    def loads(self, x: Real) -> Complex:
        """(..., N) in ohms, or (N,) if they are not free."""
        if self._problem.reactance is None:
            return self._problem.loads
        reactance = self._own.real * np.tan(2 * np.pi * x[..., self.motors :]) - self._own.imag
        return np.asarray(self._problem.loads.real + 1j * reactance)

    def chosen_loads(self, x: Real) -> Complex:
        """`loads`, which rounding does not take out of their range."""
        loads, ends = self.loads(x), self._problem.reactance
        return loads if ends is None else loads.real + 1j * np.clip(loads.imag, *ends)

    def of(self, positions: Real, loads: Complex | None = None) -> Real:
        """The vectors nearest to positions (..., N, 2) in metres and loads (..., N) in ohms."""
        travel = self._mechanism.coordinates(positions) * self._per_coordinate
        x = travel[..., self._axes]
        if self._problem.reactance is not None:
            loads = self._problem.loads if loads is None else loads
            detuning = np.broadcast_to(self._detuning(loads.imag), positions.shape[:-1])
            x = np.concatenate([x, detuning], axis=-1)
        return self.clipped(x)

    def clipped(self, x: Real) -> Real:
        return np.asarray(np.clip(x, self.bounds[:, 0], self.bounds[:, 1]))

    def room(self, x: Real, positions: Real) -> Real:
        """(..., M) wavelengths to spare at each limit, for x and its `positions`."""
        ended, (low, high) = x[..., self._ended], self.bounds[self._ended].T
        rows = [ended - low, high - ended]
        if not self.held:
            rows.append(
                self._problem.constraints.margins(positions) / self._problem.twin.wavelength
            )
        return np.concatenate(rows, axis=-1)

    def draw(self, rng: np.random.Generator, groups: int, each: int, centres: Real) -> Real:
        """Random vectors (groups, each, D), some of them on the bounds, where optima often lie.

        Some groups huddle round their one of `centres` (groups, 2) in metres. Close, resonant wires
        make optima too narrow for even draws to find, above all where the loads are free.
        """
        low, high = self.spans.T
        x = low + (high - low) * rng.uniform(-0.05, 1.05, (groups, each, self.size))
        huddled = rng.random((groups, 1, 1)) < (0.2 if self._problem.reactance is None else 0.5)
        widths = rng.uniform(*_HUDDLE, (groups, 1, 1)) * math.sqrt(self._problem.twin.couplers)
        share = np.where(huddled & self._floating, np.minimum(widths / (high - low), 1), 1)
        middle = self.of(np.repeat(centres[:, None, None], self._problem.twin.couplers, axis=2))
        return self.clipped(np.where(share < 1, middle + share * (x - (low + high) / 2), x))

    def blocks(self) -> list[np.ndarray]:
        """Indices of each coupler's motors, and then of each free load."""
        motors = self.owners[: self.motors]
        each = [np.flatnonzero(motors == n) for n in range(self._problem.twin.couplers)]
        return each + [np.array([k]) for k in range(self.motors, self.size)]
