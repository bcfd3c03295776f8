"""The question that a search answers, and its answer. Every figure in that is computed here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Complex, Real
from fca_hw.errors import InputError
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.objective import Interferer, Objective, ObjectiveLike, Scenario
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import DrivenAntenna, PerPlacement, excite
from fca_hw.twin.model import Twin

BAND_POINTS = 21
_BLOCK = 2**17  # entries of Z and steering vectors at a time, which bounds the memory


@dataclass(frozen=True)
class Reception:
    """Towards one user or interferer, at the carrier."""

    gain_db: float  # over a lone half-wave dipole, mismatch not counted
    realised_gain_db: float  # with the mismatch against 50 Ω and the loss in the loads


@dataclass(frozen=True, eq=False)
class Placement:
    positions: Real  # (N, 2) m, commanded; always feasible
    loads: Complex  # (N,) ohm
    gain_db: float  # at the carrier, mismatch not counted
    objective_db: float
    trace: Real  # the best objective in dB after each round of the search


@dataclass(frozen=True, eq=False)
class Problem:
    """Methods take positions (..., N, 2) in metres, and loads (..., N) in ohms or else `loads`."""

    twin: Twin
    channel: Channel
    loads: Complex  # (N,) ohm
    constraints: Constraints
    objective: ObjectiveLike = "gain"
    bandwidth: float = 0.0  # Hz; above zero, the objective is its worst value over this band
    users: tuple[Channel, ...] = ()  # beside `channel`
    interferers: tuple[Interferer, ...] = ()
    reactance: tuple[float, float] | None = None  # ohm; the search chooses each load's within it
    band_points: int = BAND_POINTS

    @property
    def scenario(self) -> Scenario:
        return Scenario((self.channel, *self.users), self.interferers)

    @property
    def classical(self) -> bool:
        """Whether it is the paper's kind of problem, which the kernel and the complex step cover.

        That is gain or realised gain, of floating points with fixed loads, on a plain twin.
        """
        return (
            self.objective in ("gain", "realised_gain")
            and self.reactance is None
            and self.constraints.plain
            and self.twin.is_plain
        )

    @cached_property
    def band(self) -> list[tuple[Twin, Scenario]]:
        """The twin and the channels at each frequency that the objective looks at, rising."""
        twin, scenario = self.twin, self.scenario
        if self.bandwidth <= 0:
            return [(twin, scenario)]
        shifts = np.linspace(-0.5, 0.5, self.band_points) * self.bandwidth
        return [(twin.at(twin.frequency + shift), scenario.detuned(shift)) for shift in shifts]

    @property
    def fades(self) -> float:
        """How often the latest path of any channel turns against the first, across the band."""
        return self.bandwidth * max(channel.delay_spread for channel in self.scenario.channels)

    def coarse(self) -> "Problem":
        """The same at the band's edges and centre, where the worst case lies unless paths echo."""
        return replace(self, band_points=min(3 + 2 * int(8 * self.fades), self.band_points))

    def with_channels(self, channels: Sequence[Channel]) -> "Problem":
        """The same with these in place of `scenario.channels`."""
        count = 1 + len(self.users)
        pairs = zip(self.interferers, channels[count:], strict=True)
        heard = tuple(replace(each, channel=channel) for each, channel in pairs)
        return replace(self, channel=channels[0], users=tuple(channels[1:count]), interferers=heard)

    def with_loads(self, loads: Complex) -> "Problem":
        """The same with these loads, which are no longer free."""
        return replace(self, loads=loads, reactance=None)

    def antenna(self, positions: Real, loads: Complex | None = None) -> DrivenAntenna:
        """The driven antenna at the carrier."""
        return excite(self.twin, positions, self.loads if loads is None else loads)

    def terms_db(self, positions: Real, loads: Complex | None = None) -> Real:
        """The objective's terms at each frequency, (..., K). One that is no number is -inf."""
        loads = self.loads if loads is None else loads
        objective = Objective.of(self.objective)
        each = [objective(excite(twin, positions, loads), scenario) for twin, scenario in self.band]
        return np.concatenate(each, axis=-1)

    def objective_db(self, positions: Real, loads: Complex | None = None) -> PerPlacement:
        """What the searches maximise: the least of the terms."""
        ports = self.twin.couplers + 1
        block = max(1, _BLOCK // (ports * (ports + self.channel.azimuths.shape[-1])))
        if positions.ndim == 3 and len(positions) > block:
            loads = np.broadcast_to(self.loads if loads is None else loads, positions.shape[:-1])
            parts = (slice(first, first + block) for first in range(0, len(positions), block))
            return np.concatenate([self.objective_db(positions[k], loads[k]) for k in parts])
        least = self.terms_db(positions, loads).min(axis=-1)
        return least if least.ndim else float(least)

    def score_db(self, antenna: DrivenAntenna) -> float:
        """The objective of one antenna at the carrier, such as one from a measured Z."""
        return float(Objective.of(self.objective)(antenna, self.scenario).min())

    def receptions(self, antenna: DrivenAntenna) -> tuple[list[Reception], list[Reception]]:
        """What an antenna at the carrier gives each user, `channel` first, and each interferer."""

        def of(channel: Channel) -> Reception:
            return Reception(antenna.gain_db(channel), antenna.realised_gain_db(channel))

        return [*map(of, self.scenario.users)], [of(each.channel) for each in self.interferers]

    def placement(
        self, positions: Real, loads: Complex | None = None, trace: ArrayLike = ()
    ) -> Placement:
        """Score the placement that a search ended at."""
        loads = self.loads if loads is None else loads
        gain = self.antenna(positions, loads).gain_db(self.channel)
        plain = self.objective == "gain" and self.bandwidth <= 0
        objective = gain if plain else self.objective_db(positions, loads)
        return Placement(positions, loads, gain, objective, np.asarray(trace, dtype=float))

    def checked_positions(self, positions: ArrayLike) -> Real:
        """A caller's positions as a fresh array (N, 2)."""
        count = self.twin.couplers
        try:
            array = np.array(positions, dtype=float)
        except (TypeError, ValueError):
            array = np.empty(0)
        if array.shape != (count, 2) or not np.isfinite(array).all():
            raise InputError(
                f"Positions must be {count} pairs of finite numbers: "
                "[x, y] in metres for each coupler."
            )
        return array
