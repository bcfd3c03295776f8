"""The true antenna as the analyser sees it: loads, receiver port and noise around a solver."""

import math

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config, ConfigError
from fca_hw.errors import InputError
from fca_hw.geometry import distances, with_origin
from fca_hw.twin import dipole
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import REFERENCE_OHM, gain_db, mechanical_weights
from fca_hw.twin.model import SPEED_OF_LIGHT
from fca_sim.physics import induced_emf
from fca_sim.physics.nec import NecSolver
from fca_sim.physics.wires import Solver, Wires

RECEIVER_OHM = dipole.self_impedance()  # the receiver is a half-wave dipole
MAX_TRANSFER_OHM = 30.0  # a link that is stronger than this would not be passive


class TrueAntenna:
    """`wires` in the wiring, loads and channel of `config`. Positions are true ones, in metres."""

    def __init__(self, config: Config, wires: Wires, solver: Solver) -> None:
        self.wires = wires
        self.loads = config.loads
        self._solver = solver
        self._wiring = config.wiring
        self._wavelength = config.wavelength
        self._flex = config.simulation.cable_flex
        rng = np.random.default_rng([config.simulation.seed, 1])
        self._bends = rng.uniform(-np.pi, np.pi, (2, config.couplers.count))
        self.set_channel(config.channel.build())

    def set_channel(self, channel: Channel) -> None:
        if self._wiring.receiver and self._link_ohm(channel) > MAX_TRANSFER_OHM:
            raise InputError(
                "The simulated receiver would get more power than is sent. Raise "
                "vna.receiver_distance, or lower the gains of channel.paths."
            )
        self.channel = channel

    def s_parameters(
        self, true_positions: Real, frequencies: Real, bent: Real | None = None
    ) -> Complex:
        """Noise-free S against 50 Ω, (P, n, n), in the port order of the wiring.

        `bent` (N, 2) are the positions that the cables' shapes belong to, if they lag.
        """
        wavelengths = SPEED_OF_LIGHT / np.asarray(frequencies, dtype=float)
        channel = self.channel
        azimuths = channel.azimuths if self._wiring.receiver else np.empty(0)
        z, fields = self._solver(self.wires, self._points(true_positions), wavelengths, azimuths)
        if self._wiring.receiver:
            transfer = self._free_space(wavelengths)[:, None] * (channel.gains @ fields)
            z = np.pad(z, ((0, 0), (0, 1), (0, 1)), constant_values=RECEIVER_OHM)
            z[:, -1, :-1] = z[:, :-1, -1] = transfer
        terminations = np.full(z.shape[-1], REFERENCE_OHM, dtype=complex)
        seen = np.arange(z.shape[-1])
        if not self._wiring.multiport:
            couplers = slice(1, 1 + len(self.loads))
            terminations[couplers] = self.loads
            seen = np.delete(seen, couplers)
        admittance = np.linalg.inv(z + np.diag(terminations))[:, seen[:, None], seen]
        s = np.eye(len(seen)) - 2 * REFERENCE_OHM * admittance
        if self._flex and self._wiring.multiport:
            phases = np.zeros(len(seen))
            phases[1 : 1 + len(self.loads)] = self.cable_phases(
                true_positions if bent is None else bent
            )
            turn = np.exp(-1j * np.outer(self._wavelength / wavelengths, phases))
            s = s * turn[:, :, None] * turn[:, None, :]
        return np.asarray(s)

    def cable_phases(self, true_positions: Real) -> Real:
        """What bending adds to each coupler's cable, (N,) in radians one way at the carrier.

        It is a wave across the region, in a direction of the cable's own, so it repeats.
        """
        directions, starts = self._bends
        along = (true_positions * np.stack([np.cos(directions), np.sin(directions)], 1)).sum(1)
        waves = np.sin(dipole.K * along / self._wavelength + starts)
        return np.asarray(np.sqrt(2) * self._flex * waves)

    def gain_db(
        self,
        true_positions: Real,
        realised: bool = False,
        channel: Channel | None = None,
        loads: Complex | None = None,
        wavelength: float | None = None,
    ) -> float:
        """Over a lone half-wave dipole in free space, with the loads at the couplers' terminals.

        `realised` counts the mismatch to a 50 Ω source. `channel`, `loads` (N,) in ohms and
        `wavelength` in metres replace the bench's own.
        """
        channel, carrier = channel or self.channel, np.array([wavelength or self._wavelength])
        z, fields = self._solver(
            self.wires, self._points(true_positions), carrier, channel.azimuths
        )
        weights = mechanical_weights(z[0], self.loads if loads is None else loads)
        power = np.vdot(weights, z[0] @ weights).real
        if realised:
            power = abs(z[0, 0] @ weights + REFERENCE_OHM) ** 2 / (4 * REFERENCE_OHM)
        field = channel.gains @ fields[0] @ weights
        return float(gain_db(field, power))

    def add_noise(
        self, s: Complex, rng: np.random.Generator, noise: float, receiver_snr_db: float
    ) -> Complex:
        """S (..., n, n) as measured.

        `noise` is the standard deviation of each real and imaginary part. Entries that cross the
        link have noise `receiver_snr_db` below the mean power of S21 from a lone half-wave dipole.
        """
        deviation = np.full(s.shape[-2:], noise)
        if self._wiring.receiver:
            match = 2 * REFERENCE_OHM / abs(RECEIVER_OHM + REFERENCE_OHM) ** 2
            level = match * self._link_ohm(self.channel) * 10 ** (-receiver_snr_db / 20)
            deviation[-1, :-1] = deviation[:-1, -1] = level / np.sqrt(2)
        return np.asarray(s + deviation * (rng.normal(size=(*s.shape, 2)) @ np.array([1, 1j])))

    def _free_space(self, wavelengths: Real) -> Complex:
        """Transfer impedance of two half-wave dipoles at the receiver's distance, in ohms."""
        assert self._wiring.receiver_distance is not None
        phase = dipole.K * self._wiring.receiver_distance / wavelengths
        return np.asarray(4j * dipole.ETA_OVER_4PI * np.exp(-1j * phase) / phase)

    def _link_ohm(self, channel: Channel) -> float:
        """The rms transfer impedance from a half-wave dipole, over all places where it may be."""
        direct = abs(self._free_space(np.array([self._wavelength]))[0])
        return float(direct * np.linalg.norm(channel.gains))

    def _points(self, true_positions: Real) -> Real:
        """All elements (N+1, 2). Wires that have collided push each other aside."""
        points = with_origin(np.asarray(true_positions, dtype=float))
        touching = 2.5 * self.wires.radius
        if (distances(points) < touching).sum() > len(points):
            for n in range(1, len(points)):
                while np.linalg.norm(points[:n] - points[n], axis=1).min() < touching:
                    points[n, 0] += touching / 4
        return points


def make_solver(config: Config) -> Solver:
    if config.simulation.physics == "circuit":
        return induced_emf.solve
    wire = config.elements
    _check_surroundings(config)
    metal, wavelength = config.simulation.surroundings, config.wavelength
    return NecSolver(wire.length / wavelength, wire.kind == "monopole", metal, wavelength)


def _check_surroundings(config: Config) -> None:
    """NEC gives nonsense, not an error, for conductors that pass through each other."""
    metal, wire, wavelength = config.simulation.surroundings, config.elements, config.wavelength

    def refuse(key: str, problem: str) -> ConfigError:
        return ConfigError({f"simulation.surroundings.{key}": problem})

    above = wire.length / 2 * (1 + config.simulation.length_error) + 0.02 * wavelength
    for key, depth in (("stems", metal.stems), ("table", metal.table)):
        if depth is None:
            continue
        if wire.kind == "monopole":
            raise refuse(key, "is for dipoles; monopoles stand on their own ground plane")
        if depth < above:
            raise refuse(
                key, f"must be at least {above / wavelength:.3g} lambda, to clear what is above"
            )
        above = depth + 0.05 * wavelength
    constraints = config.constraints()
    for number, post in enumerate(metal.posts):
        spot = np.array(post.position)
        fenced = any(zone.distance(spot) <= 0 for zone in constraints.keep_out)
        room = min(float(reach.excess(spot)) for reach in constraints.reach)
        if min(np.inf if fenced else room, math.hypot(*spot)) < 0.05 * wavelength:
            raise refuse(
                f"posts[{number + 1}].position",
                "must be 0.05 lambda beyond every wire's reach, or within a keep_out zone",
            )
        for other in metal.posts[:number]:
            if math.dist(post.position, other.position) < 2 * (post.radius + other.radius):
                raise refuse(f"posts[{number + 1}].position", "is too near an earlier post")


def make_antenna(config: Config, rng: np.random.Generator) -> TrueAntenna:
    """The antenna of `config` with each wire cut wrongly by up to `simulation.length_error`."""
    wire = config.elements
    errors = config.simulation.length_error * rng.uniform(-1, 1, config.couplers.count + 1)
    wires = Wires(wire.length * (1 + errors), wire.radius, wire.kind == "monopole")
    return TrueAntenna(config, wires, make_solver(config))
