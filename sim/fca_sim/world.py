"""The truth of the simulated bench: where the couplers really are, and what the antenna does."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config
from fca_hw.mechanism import Ring
from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.collisions import Collision, Detector, Track, subdivided
from fca_sim.faults import Faults
from fca_sim.layout import AxisLayout
from fca_sim.physics import make_antenna

_CHORD = np.radians(1)  # the pieces in which the detector is given a ring's path
_CABLE_LAG = 0.05  # wavelengths that a coupler moves before its cable takes a new shape
_PARKING_ERROR = 0.2  # of the minimum spacing: how far from home a coupler stands at power-up


@dataclass(frozen=True, eq=False)
class Exposure:
    """How things stood when the analyser looked."""

    time: float  # simulated seconds
    positions: Real  # (N, 2) m, true
    settled: bool  # no stage was moving or ringing


class World:
    """All that follows from `simulation.seed`. Nothing in `fca_hw` but the display reads it.

    Positions are (N, 2) in metres. Safe to use from any thread.
    """

    def __init__(
        self,
        config: Config,
        layouts: Sequence[Sequence[AxisLayout]],
        clock: Clock,
        faults: Sequence[Faults],
    ) -> None:
        """`layouts` are the axes of each coupler, and `faults` those of its controller."""
        self.clock = clock
        self._simulation = simulation = config.simulation
        # A stream each, so that changing one imperfection leaves the others as they were.
        wires, mounting, parking, self._noise = np.random.default_rng(simulation.seed).spawn(4)
        self.antenna = make_antenna(config, wires)
        largest = 0.4 * config.uncertainty if simulation.offset is None else simulation.offset
        self.mechanism = mechanism = config.mechanism()  # as it was meant to be
        rings, radii = mechanism.rotary[:, 0], mechanism.terms[2]
        # A ring shares what a linear stage may be off by between its centre, radius and zero angle.
        shares = mounting.uniform(-1, 1, (2, len(layouts), 2)) * np.where(rings, 0.5, 1)[:, None]
        self.offsets: Real = largest * shares[0]  # of each stage, rail, or ring's centre
        self.radius_errors: Real = largest * shares[1, :, 0] * rings
        self.angle_errors: Real = largest * shares[1, :, 1] * rings / np.where(rings, radii, 1)
        self._layouts = layouts
        self._slack = np.full(len(layouts), _PARKING_ERROR * config.couplers.min_spacing)
        if not mechanism.plain:  # homes may then be as close as any placement
            self._slack = np.minimum(self._slack, config.uncertainty / 2) / mechanism.scale[:, 0]
        self._parking = [
            [axis.mechanics.pull_off + slack * parking.uniform(0.1, 0.5) for axis in axes]
            for axes, slack in zip(layouts, self._slack.tolist(), strict=True)
        ]
        self.carriages = [
            [
                Carriage(axis.mechanics, clock, own, start)
                for axis, start in zip(axes, starts, strict=True)
            ]
            for axes, own, starts in zip(layouts, faults, self._parking, strict=True)
        ]
        self.last_exposure: Exposure | None = None
        self._lag = _CABLE_LAG * config.wavelength
        self._bent = np.zeros((config.couplers.count, 2))
        self._detector = Detector(
            config.couplers.clearance, mechanism.keep_out, mechanism.mounts, mechanism.active_holder
        )
        self._leeway = config.uncertainty
        self._lock = threading.RLock()
        for pair in self.carriages:
            for carriage in pair:
                carriage.on_long_history = self._watch

    def true_positions(self) -> Real:
        """Where the couplers really stand now, (N, 2) in metres."""
        return self.displaced(self.nominal_positions())

    def nominal_positions(self) -> Real:
        """Where the couplers would be now if their mounts had no errors."""
        along = [np.array([carriage.position for carriage in own]) for own in self.carriages]
        return self.mechanism.positions(
            np.array([self._coordinates(n, own) for n, own in enumerate(along)])
        )

    def displaced(self, positions: Real, coupler: int | slice = slice(None)) -> Real:
        """Where the mounts' errors put couplers that are sent to positions (..., N, 2)."""
        centres, _, radii = (term[coupler] for term in self.mechanism.terms)
        stretch = 1 + self.radius_errors[coupler] / np.where(radii > 0, radii, 1)
        slip = (
            (positions - centres)
            @ [1, 1j]
            * (stretch * np.exp(1j * self.angle_errors[coupler]) - 1)
        )
        return np.asarray(positions + self.offsets[coupler] + np.stack([slip.real, slip.imag], -1))

    def _coordinates(self, coupler: int, along: Real) -> Real:
        """(..., 2) from how far each of its carriages (..., 1 or 2) is from its switch."""
        coordinates = np.zeros((*along.shape[:-1], 2))
        for k, axis in enumerate(self._layouts[coupler]):
            coordinates[..., k] = axis.switch + axis.direction * along[..., k]
        return coordinates

    def gain_db(self) -> float:
        """The true gain where the couplers stand now, over a lone half-wave dipole."""
        with self._lock:
            return self.antenna.gain_db(self.true_positions())

    def network(self, frequencies: Real) -> Complex:
        """S (P, n, n) as an analyser would measure it now, noise included."""
        with self._lock:
            settled = all(carriage.settled for pair in self.carriages for carriage in pair)
            self.last_exposure = seen = Exposure(self.clock.now(), self.true_positions(), settled)
            self._bent = np.clip(self._bent, seen.positions - self._lag, seen.positions + self._lag)
            s = self.antenna.s_parameters(seen.positions, frequencies, self._bent)
            simulation = self._simulation
            return self.antenna.add_noise(s, self._noise, simulation.noise, simulation.receiver_snr)

    @property
    def collisions(self) -> tuple[Collision, ...]:
        """Each time so far that a body came too close to anything, or a ring passed a limit."""
        with self._lock:
            self._watch()
            return tuple(self._detector.collisions)

    @property
    def closest_approach(self) -> float:
        """The least distance so far from a coupler to anything, in metres."""
        with self._lock:
            self._watch()
            return self._detector.closest

    @property
    def parked(self) -> bool:
        """Every coupler stands so near its home that homing is safe in any order."""
        return all(
            abs(carriage.from_switch - carriage.mechanics.pull_off) <= slack
            for pair, slack in zip(self.carriages, self._slack, strict=True)
            for carriage in pair
        )

    def park(self) -> None:
        """Carry the couplers back to their homes by hand, unknown to the controllers."""
        with self._lock:
            self._watch()
            for pair, places in zip(self.carriages, self._parking, strict=True):
                for carriage, place in zip(pair, places, strict=True):
                    carriage.place(place)

    def _watch(self) -> None:
        with self._lock:
            now = self.clock.now()
            self._detector.watch([self._track(n, now) for n in range(len(self.carriages))])

    def _track(self, n: int, now: float) -> Track:
        paths = [np.array(carriage.take_path(now)).T for carriage in self.carriages[n]]
        times, mount = np.unique(np.concatenate([t for t, _ in paths])), self.mechanism.mounts[n]
        if isinstance(mount, Ring):
            times = subdivided(times, np.abs(np.diff(np.interp(times, *paths[0]))) / _CHORD)
        along = np.stack([np.interp(times, *path) for path in paths], axis=1)
        coordinates = self._coordinates(n, along)
        points = self.displaced(self.mechanism.positions(coordinates, n), n)
        if not isinstance(mount, Ring):
            return Track(times, points)
        # Homing goes on to the switch, which is the pull-off beyond a home at the very limit.
        leeway = self._layouts[n][0].mechanics.pull_off + self._leeway / mount.radius
        return Track(times, points, coordinates[:, 0] + self.angle_errors[n], leeway)
