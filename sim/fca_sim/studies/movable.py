"""Translatable 6DMA: all elements are active, and all move within the couplers' region.

Elements are first placed one by one on a grid, each where it adds most. The best layouts are then
polished together by SLSQP. Lengths are in wavelengths inside this module.
"""

import numpy as np
from scipy.optimize import minimize

from fca_hw.arrays import Complex, Real
from fca_hw.geometry import distances, with_origin
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.feasible import random_placement
from fca_hw.twin.channel import Channel, steering
from fca_hw.twin.model import Twin
from fca_sim.studies.baselines import RIDGE, Design, active, resistance

GRID_PITCH = 0.05
MAX_GRID_SIDE = 161
# Layouts laid on the grid, and how many of them are polished. Coupling makes more local optima.
EFFORT = {False: (8, 3), True: (16, 4)}
CHAINS_DRAWN, CHAINS_POLISHED = 3000, 6


def movable_array(
    twin: Twin, channel: Channel, region: float, min_spacing: float, coupled: bool, seed: int = 0
) -> Design:
    """The best layout found for N+1 active elements in a square of side `region`, in metres."""
    wavelength, rng = twin.wavelength, np.random.default_rng(seed)
    field = _Field(twin, channel, region / wavelength, min_spacing / wavelength, coupled)
    laid, polished = EFFORT[coupled]
    layouts = [field.lay_out(first) for first in field.bright_spots(laid)]
    starts = [layout for layout in layouts if layout is not None]
    if not starts:  # too dense to be packed on the grid
        square = Constraints.square(twin.couplers, region, min_spacing)
        starts = [with_origin(random_placement(square, rng)) / wavelength]
    by_gain = {round(field.cost(start.ravel())[0], 9): start for start in starts}
    starts = [by_gain[cost] for cost in sorted(by_gain)[:polished]]
    if coupled:
        starts += field.chains(rng)
    candidates = starts + [field.polish(start, rng) for start in starts]
    designs = (active(twin, channel, points * wavelength, coupled) for points in candidates)
    return max(designs, key=lambda design: design.gain_db)


class _Field:
    def __init__(self, twin: Twin, channel: Channel, side: float, spacing: float, coupled: bool):
        self._twin, self._channel, self._coupled = twin, channel, coupled
        self._half, self._spacing = side / 2, spacing
        self._count = twin.couplers + 1
        self._pairs = np.triu_indices(self._count, 1)
        self._own = twin.self_impedance.real
        line = np.linspace(
            -side / 2, side / 2, min(int(side / GRID_PITCH + 1e-6) + 2, MAX_GRID_SIDE) - 1
        )
        self._grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
        self._h = channel.response(self._grid, 1.0)

    def bright_spots(self, count: int) -> list[int]:
        """Grid points where |h| is greatest, spread apart."""
        strength = np.abs(self._h)
        spots: list[int] = []
        while len(spots) < count and strength.max() >= 0:
            spots.append(int(strength.argmax()))
            strength[self._gaps(spots[-1]) < min(0.2, self._half / 2)] = -1
        return spots

    def _gaps(self, spot: int) -> Real:
        return np.asarray(np.hypot(*(self._grid - self._grid[spot]).T))

    def lay_out(self, first: int) -> Real | None:
        """Add each element where it gains most: a Cholesky factorisation of Re Z with pivots."""
        chosen, factors = [first], np.zeros((0, len(self._grid)))
        field, power = self._h, np.ones(len(self._grid))
        free = np.ones(len(self._grid), dtype=bool)
        while len(chosen) < self._count:
            last, gaps = chosen[-1], self._gaps(chosen[-1])
            free &= gaps >= self._spacing * (1 - 1e-12)
            if not free.any():
                return None
            if self._coupled:
                apart = np.maximum(gaps, self._spacing) * self._twin.wavelength
                mutual = self._twin.mutual_impedance(apart).real / self._own
                column = (mutual - factors[:, last] @ factors) / np.sqrt(power[last])
                field = field - column * field[last] / np.sqrt(power[last])
                power = np.maximum(power - column**2, 1e-9)
                factors = np.vstack([factors, column])
            chosen.append(int(np.where(free, np.abs(field) ** 2 / power, -1).argmax()))
        return self._grid[chosen]

    def chains(self, rng: np.random.Generator) -> list[Real]:
        """The best of many tight rows. They are superdirective only as a whole, so adding one
        element at a time misses them."""
        size = CHAINS_DRAWN, self._count
        heading = rng.uniform(0, 2 * np.pi, (CHAINS_DRAWN, 1)) + rng.normal(0, 0.1, size)
        hops = self._spacing * rng.uniform(1, 1.5, size) * np.exp(1j * heading)
        row = hops.cumsum(axis=1)
        row -= row.mean(axis=1, keepdims=True)
        points = np.stack([row.real, row.imag], axis=-1)
        room = self._half - np.abs(points).max(axis=1, keepdims=True)
        points += room * rng.uniform(-1, 1, room.shape)
        points = points[(room >= 0).all(axis=(1, 2))]
        matrix = resistance(self._twin, points * self._twin.wavelength) / self._own
        matrix += RIDGE * np.eye(self._count)
        h = self._channel.response(points, 1.0)
        gains = (h * np.linalg.solve(matrix, h.conj()[..., None])[..., 0]).sum(axis=1).real
        return list(points[np.argsort(-gains)[:CHAINS_POLISHED]])

    def cost(self, flat: Real) -> tuple[float, Real]:
        """-ln(hᵀ R⁻¹ h*) with R = Re Z / Re z_self, and its gradient."""
        points, azimuths = flat.reshape(-1, 2), self._channel.azimuths
        paths = steering(points, azimuths, 1.0) * self._channel.gains
        h = paths.sum(axis=1)
        h_slope = 2j * np.pi * paths @ np.stack([np.cos(azimuths), np.sin(azimuths)], axis=1)
        currents, power_slope = self._best_currents(points, h)
        gain = max((h @ currents).real, 1e-300)
        slope = 2 * (currents[:, None] * h_slope).real - power_slope
        return float(-np.log(gain)), -slope.ravel() / gain

    def _best_currents(self, points: Real, h: Complex) -> tuple[Complex, Real | float]:
        """R⁻¹ h*, and the gradient of iᴴ R i with those currents held."""
        if not self._coupled:
            return h.conj(), 0.0
        wavelength, identity = self._twin.wavelength, np.eye(self._count)
        matrix = resistance(self._twin, points * wavelength) / self._own
        currents = np.asarray(np.linalg.solve(matrix + RIDGE * identity, h.conj()), dtype=complex)
        gaps = distances(points) + identity
        steepness = self._twin.mutual_slope(gaps * wavelength).real * wavelength / self._own
        pull = 2 * np.outer(currents.conj(), currents).real * steepness / gaps
        return currents, np.einsum("mn,mnk->mk", pull, points[:, None] - points)

    def polish(self, start: Real, rng: np.random.Generator) -> Real:
        first, second = self._pairs
        rows = np.arange(len(first))

        def slack(flat: Real) -> Real:
            points = flat.reshape(-1, 2)
            return np.asarray(np.hypot(*(points[first] - points[second]).T) - self._spacing)

        def slack_slope(flat: Real) -> Real:
            points = flat.reshape(-1, 2)
            offsets = points[first] - points[second]
            offsets /= np.maximum(np.hypot(*offsets.T), 1e-12)[:, None]
            slope = np.zeros((len(rows), self._count, 2))
            slope[rows, first], slope[rows, second] = offsets, -offsets
            return slope.reshape(len(rows), -1)

        def scaled_cost(flat: Real) -> tuple[float, Real]:
            # SLSQP's first step is the gradient itself: keep it to a fraction of a wavelength.
            value, slope = self.cost(flat)
            return value / 20, slope / 20

        # The nudge breaks the symmetry of layouts on a grid, which are often saddle points.
        nudged = start + rng.normal(0, 0.02 * self._spacing, start.shape)
        result = minimize(
            scaled_cost,
            np.clip(nudged, -self._half, self._half).ravel(),
            jac=True,
            method="SLSQP",
            bounds=[(-self._half, self._half)] * start.size,
            constraints={"type": "ineq", "fun": lambda x: slack(x) - 1e-6, "jac": slack_slope},
            options={"maxiter": 100, "ftol": 1e-7},
        )
        points = np.clip(result.x, -self._half, self._half)
        return np.asarray(points.reshape(-1, 2) if slack(points).min() >= 0 else start)
