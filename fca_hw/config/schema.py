"""The whole configuration, and the model objects that it describes."""

import functools
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from fca_hw.arrays import Complex
from fca_hw.config import units
from fca_hw.config.antenna import Couplers, Elements, KeepOut
from fca_hw.config.calibration import Drift, Kit
from fca_hw.config.channel import (
    MAX_OTHERS,
    ChannelSettings,
    InterfererSettings,
    LinkBudget,
    UserSettings,
)
from fca_hw.config.fields import Frequency, KeyProblem, Section, setting, within
from fca_hw.config.loop import Loop
from fca_hw.config.mounts import check_fit
from fca_hw.config.search import Search
from fca_hw.config.simulation import Simulation
from fca_hw.config.stages import Stages
from fca_hw.config.vna import Vna
from fca_hw.mechanism import Mechanism
from fca_hw.placement.constraints import Access, Constraints
from fca_hw.placement.objective import ObjectiveLike
from fca_hw.placement.problem import Problem
from fca_hw.twin.channel import Channel, snr_db
from fca_hw.twin.model import SPEED_OF_LIGHT, Element, Twin
from fca_hw.twin.observation import Wiring


class Config(Section):
    """Antenna, channel and bench. Made by `load_config` or `parse_config`.

    Each table and key of the file is an attribute in SI units, such as `couplers.region`.
    """

    version: Literal[1] = setting(1, "Of this file format")
    frequency: Annotated[Frequency, within("1 MHz", "10 THz", units.frequency)] = setting(
        "7 GHz", "The carrier; 1 MHz to 10 THz"
    )
    elements: Elements = setting({}, "The wires, all nominally alike")
    couplers: Couplers = setting({}, "The passive elements and where they may stand")
    keep_out: tuple[KeepOut, ...] = setting((), "One table per obstacle; at most 32", max_length=32)
    channel: ChannelSettings = setting({}, "The paths to the user")
    users: tuple[UserSettings, ...] = setting(
        (), 'Further users beside [channel], for "worst_user"; at most 32', max_length=MAX_OTHERS
    )
    interferers: tuple[InterfererSettings, ...] = setting(
        (), 'One table per interferer, for "sinr"; at most 32', max_length=MAX_OTHERS
    )
    link: LinkBudget = setting({}, "Turns gain into SNR and rate")
    search: Search = setting({}, "How placements are found")
    loop: Loop = setting({}, "The closed loop of `fca run`")
    stages: Stages = setting({}, "What moves the couplers")
    vna: Vna = setting({}, "The network analyser")
    kit: Kit = setting({}, "The standards of `fca calibrate`")
    drift: Drift = setting({}, "How a long run or scan watches for drift")
    simulation: Simulation = setting({}, "The hidden truth of the simulated bench")

    _source: dict[str, Any] = PrivateAttr(default_factory=dict)
    _folder: Path = PrivateAttr(default_factory=Path)

    @model_validator(mode="after")
    def _agree_across_tables(self) -> Self:
        couplers, stages = self.couplers, self.stages
        if couplers.clearance <= 2 * self.elements.radius:
            stated = "clearance" in couplers.model_fields_set
            raise KeyProblem(
                "couplers.clearance" if stated else "couplers.min_spacing",
                "lets the wires touch; the clearance must exceed twice elements.radius",
            )
        if couplers.clearance + 2 * self.uncertainty >= couplers.min_spacing:
            raise KeyProblem(
                "stages.uncertainty",
                "is too large: couplers.min_spacing must exceed the clearance plus twice this",
            )
        for objective, table in (("sinr", "interferers"), ("worst_user", "users")):
            if self.search.objective == objective and not getattr(self, table):
                raise KeyProblem("search.objective", f'is "{objective}", which needs [[{table}]]')
        if self.search.bandwidth > 0.2 * self.frequency * (1 + 1e-9):
            raise KeyProblem("search.bandwidth", "must be at most 20% of the frequency")
        if stages.controllers and len(stages.couplers) != couplers.count:
            raise KeyProblem(
                "stages.couplers",
                f"has {len(stages.couplers)} tables, but couplers.count is {couplers.count}",
            )
        for n, (own, kind) in enumerate(zip(stages.couplers, couplers.kinds, strict=False), 1):
            if own.kind != kind:
                raise KeyProblem(
                    f"stages.couplers[{n}].{next(iter(own.axes))}",
                    f'is the wrong kind of axis: the mount of coupler {n} is "{kind}" in '
                    f"couplers.mounts, which needs {'x and y' if kind == 'xy' else kind} here",
                )
        if problem := self.vna.problem(self.wiring.ports(couplers.count), self.frequency):
            raise KeyProblem(f"vna.{problem.key}", str(problem))
        axes = couplers.axis_names
        if stages.homing_order and sorted(stages.homing_order) != sorted(axes):
            raise KeyProblem("stages.homing_order", f"must name every axis once: {', '.join(axes)}")
        if not (mechanism := self.mechanism()).plain:
            check_fit(mechanism, couplers.min_spacing, couplers.mounts)
        return self

    @property
    def source(self) -> dict[str, Any]:
        """The tables as they were written, with units."""
        return self._source

    @property
    def folder(self) -> Path:
        """What relative file names in the configuration start from."""
        return self._folder

    @property
    def wavelength(self) -> float:
        """At the carrier, in metres."""
        return SPEED_OF_LIGHT / self.frequency

    @property
    def simulated(self) -> bool:
        """True if it names no hardware at all."""
        return not self.stages.controllers and self.vna.resource is None

    @property
    def uncertainty(self) -> float:
        """`stages.uncertainty` in metres, with its default filled in."""
        if self.stages.uncertainty is not None:
            return self.stages.uncertainty
        return 0.45 * (self.couplers.min_spacing - self.couplers.clearance)

    @property
    def loads(self) -> Complex:
        """The couplers' loads, (N,) in ohms."""
        return np.resize(np.array(self.couplers.load, dtype=complex), self.couplers.count)

    @property
    def wiring(self) -> Wiring:
        distance = self.vna.receiver_distance if self.vna.receiver else None
        return Wiring(self.vna.wiring == "multiport", distance)

    def ideal_twin(self) -> Twin:
        """The twin of the nominal wires, with nothing fitted."""
        wire = self.elements
        element = Element(wire.length, wire.radius, wire.kind == "monopole")
        return Twin.ideal(self.couplers.count, self.frequency, element)

    def mechanism(self) -> Mechanism:
        couplers, zones = self.couplers, tuple(zone.zone() for zone in self.keep_out)
        return Mechanism(couplers.build_mounts(), couplers.clearance, couplers.active_holder, zones)

    def constraints(self) -> Constraints:
        mechanism = self.mechanism()
        reach = tuple(mechanism.area(n) for n in range(self.couplers.count))
        spacing = self.couplers.min_spacing

        @functools.cache
        def access() -> Access | None:
            from fca_hw.motion.parking import NoHome, nominal_workspace, reachability

            try:
                _, homes = nominal_workspace(mechanism, spacing, self.uncertainty)
            except NoHome:
                return None
            start = mechanism.positions(homes)
            # Stated positions say in which order the couplers were put on a shared rail.
            if self.couplers.positions is not None:
                stated = mechanism.positions(
                    mechanism.coordinates(np.array(self.couplers.positions))
                )
                start = start if mechanism.conflict(stated, spacing, 1e-3 * spacing) else stated
            return Access(start, reachability(mechanism, spacing, self.uncertainty, start))

        return Constraints(reach, spacing, mechanism.keep_out, mechanism, access)

    def problem(
        self,
        twin: Twin | None = None,
        channel: Channel | None = None,
        objective: ObjectiveLike | None = None,
    ) -> Problem:
        """The search problem; by default with the ideal twin, and channel and objective as set."""
        return Problem(
            twin or self.ideal_twin(),
            channel or self.channel.build(),
            self.loads,
            self.constraints(),
            self.search.objective if objective is None else objective,
            self.search.bandwidth,
            tuple(user.build() for user in self.users),
            tuple(each.interferer() for each in self.interferers),
            self.couplers.reactance,
        )

    def snr_db(self, gain_db: float) -> float:
        """The SNR in dB that [link] gives an antenna of `gain_db`, by Eq. (26)."""
        link = self.link
        return snr_db(gain_db, link.power, link.noise, link.distance, self.wavelength)
