"""The bench: stages and analyser behind one safe interface."""

import contextlib
import functools
import itertools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Real
from fca_hw.calibration.terms import Calibration
from fca_hw.config import Config, ConfigError
from fca_hw.config.stages import Stages
from fca_hw.config.vna import Vna
from fca_hw.control.frame import Frame
from fca_hw.control.homing import Group, HomingOrder, declared_order, likely_order, with_homes
from fca_hw.control.last_seen import LastSeen, is_lasting
from fca_hw.control.mover import Mover
from fca_hw.control.pinning import ambiguities, locate
from fca_hw.control.rack import Rack
from fca_hw.control.supervisor import Supervisor
from fca_hw.drivers.ownership import owning
from fca_hw.drivers.vna.chain import MeasurementChain
from fca_hw.drivers.vna.coverage import CalibrationState
from fca_hw.errors import BenchFault, InputError, Interrupted
from fca_hw.motion import Plan, plan_move
from fca_hw.runs.events import (
    Measured,
    Measurement,
    Note,
    Planned,
    Purpose,
)


class Bench(Supervisor):
    """Stages and VNA behind one safe interface. `with` connects and closes it.

    One thread at a time works the bench. `pause`, `resume`, `abort`, `emergency_stop`, `plan`
    and the properties are for any thread.

    Args:
        config: Names the instruments.
        ask: Puts a yes-or-no question to the operator: before homing from unknown positions, and
            to have cables changed.
        stages: For the simulator: replaces [stages].
        vna: For the simulator: replaces [vna].
        time_scale: For the simulator: simulated seconds to one real second.
        parked: For the simulator: the stages have just powered up at their homes.

    Attributes:
        instruments (dict[str, str]): Each instrument's identity, by name, once connected.
        fault (BenchFault | None): The fault that is latched until `recover`.
        last_stop (StopChecked | None): How the latest stop went.
    """

    _has_origins = True  # else its coordinates are the controllers' readings; see `OriginFinder`

    def __init__(
        self,
        config: Config,
        *,
        ask: Callable[[str], bool] | None = None,
        stages: Stages | None = None,
        vna: Vna | None = None,
        time_scale: float = 1.0,
        parked: bool = False,
    ) -> None:
        self.config = config
        self.ask = ask
        self._stages, self._vna = stages or config.stages, vna or config.vna
        if not self._stages.controllers:
            problem = "names no controller; for the simulated bench use fca_sim.SimulatedBench"
            if not config.simulated:
                problem = "is empty although vna.resource is set; name both, or neither to simulate"
            raise ConfigError({"stages.controllers": problem})
        super().__init__(Rack(self._stages))
        self._time_scale = time_scale
        self._parked = parked
        self._chain: MeasurementChain | None = None
        self._held = contextlib.ExitStack()
        self.measured = 0  # the index of the next measurement
        self.before_measuring: Callable[[Real], None] | None = None  # given each target
        self.run_file: Path | None = None  # while one is being written
        self.last_stored: Measurement | None = None  # the newest in that file
        self.instruments: dict[str, str] = {}  # name to identity
        self.notes: list[str] = []  # what the instruments had to say when they connected

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def positions(self) -> Real | None:
        """(N, 2) in metres as last read, or None while they are unknown."""
        return self._link[1].positions if self._link else None

    @property
    def coordinates(self) -> Real | None:
        """`positions` as the axes count them: x and y, metres along a rail, or a ring's angle."""
        link = self._link
        return link[1].coordinates if link and link[1].positions is not None else None

    @property
    def departure(self) -> Real:
        """Where the next path begins: at the positions, or at the homes if those are unknown."""
        present = self.positions
        return self.frame.homes if present is None else present

    @property
    def frame(self) -> Frame:
        """Travel, homes and steps of the stages."""
        return self._connected()[0]

    @property
    def measuring_time(self) -> float:
        """Seconds from arrival to the end of a sweep."""
        return self._stages.settle + (self._chain.sweep_time if self._chain else 0.0)

    @property
    def calibration(self) -> CalibrationState | None:
        """What is known of the calibration, once the analyser is connected."""
        return self._chain.calibration if self._link and self._chain else None

    @property
    def applied_calibration(self) -> Calibration | None:
        """That of `vna.calibration`, at the frequencies of the sweep."""
        return self._chain.applied if self._link and self._chain else None

    def connect(self, analyser: bool = True) -> None:
        """Open and check the instruments, unless that is done already. Nothing moves.

        Args:
            analyser: False opens the stages only.
        """
        if self._link:
            return
        self.fault = None
        try:
            with self.working("connecting"):
                self._open(analyser)
        except BaseException:
            self.close()
            raise
        for text in self.notes:
            self.emit(Note("warning", text))

    def close(self) -> None:
        """End any work, stopping the stages if there is some, and release the instruments."""
        if not self._working.acquire(blocking=False):
            self.emergency_stop()
            self._working.acquire()
        try:
            self._check_owed_stop()
            self._link = None
            self._held.close()
            self._signals.stopped = self._signals.paused = False
            self._stop_checked = self._stop_asked
            self.cancel.clear()
            self._enter("disconnected", amid_trouble=True)
        finally:
            self._working.release()

    def recover(self) -> None:
        """Make ready again after a stop or fault. Nothing moves; homing may be needed next."""
        with self._exclusively():
            self._connected()
            self.fault = None
            self._stop_checked = self._stop_asked  # recovering reads back rest itself
            self._signals.stopped = self._signals.paused = False
            self.cancel.clear()
            with self.working("connecting"):
                self._halted = True
                self._come_to_rest()
                if self._chain:
                    self._reopen(self._chain)

    def check_links(self) -> None:
        """Ask each instrument of an idle bench whether it is there, and latch a fault if not.

        It takes one exchange with each and never raises a `BenchFault`, so a display can call it
        every second. It does nothing while the bench is busy, paused, stopped or at fault.
        """
        with contextlib.suppress(BenchFault, Interrupted), self._exclusively():
            if self._state == "idle" and not self.paused:
                with self.working("idle"):
                    self._driving(self._mover.read)
                    if chain := self._chain:
                        self._retrying(chain.ping, lambda: self._reopen(chain))

    def plan(self, target: ArrayLike, start: Real | None = None) -> Plan:
        """The path that `move` would take, or an `InputError` that says why there is none.

        Args:
            target: (N, 2) m.
            start: (N, 2) m; by default where the couplers are, or else their homes.
        """
        frame = self.frame
        present = self.coordinates
        origin = frame.home if present is None else present
        if start is not None:
            origin = frame.coordinates(start, origin)
        goal = frame.target(target, frame.mechanism.positions(origin))
        return plan_move(frame.workspace, origin, frame.coordinates(goal, origin))

    def homing_order(self) -> HomingOrder:
        """How the axes would be homed if their positions are unknown."""
        groups, reading = self._rack.homing_groups(), self._mover.read()
        switchless = tuple(slot for slot in self._rack.switchless() if not reading.homed[slot])
        if self._stages.homing_order and not switchless:
            return declared_order(self.frame, self._stages.homing_order, groups)
        seen, assumable = self._mover.whereabouts, tuple(self._rack.assumable())
        return likely_order(self.frame, groups, reading, seen, switchless, assumable)

    def remember(self, whereabouts: Real | None) -> None:
        """Say where the couplers were last seen (K, N, 2), unless more is known already."""
        if self._mover.whereabouts is None and not self._parked and whereabouts is not None:
            self._mover.whereabouts = self.frame.enclosing(whereabouts)

    def home(self, confirmed: bool = False, parked: bool = False) -> None:
        """Home the stages, which also parks the couplers.

        If the positions are known, the couplers follow planned paths. If not, homing needs
        `confirmed`, a yes from `ask`, or `stages.homing_order`.

        Args:
            confirmed: The operator's word that homing is safe. It is not enough if homing is
                unsafe from where the couplers were last seen.
            parked: The couplers have been put at their homes by hand, so nothing is planned.
        """
        if self.fault and self.fault.kind == "not_homed" and not self._signals.stopped:
            self.recover()  # homing is that fault's remedy
        with self.working("homing"):
            frame, mover = self._connected()
            if why := frame.home_conflict():
                raise ConfigError({"stages.couplers": f"cannot be homed, since at home {why}"})
            reckoned: tuple[Group, ...] = ()
            last: tuple[Group, ...] = ()
            if parked:
                mover.whereabouts, groups = None, self._rack.homing_groups()
            elif self._driving(mover.read).homed.all():
                self._driving(self._travel_home)
                groups = self._rack.homing_groups()
            else:
                order = self._driving(self.homing_order)
                if self._must_ask(order, confirmed):
                    self._confirm(order)
                groups, reckoned, last = order.groups, order.reckoned, order.last
            self._parked = False
            for group in groups:
                self._driving(functools.partial(mover.home, group))
            if reckoned:
                self._driving(functools.partial(self._reckon_home, reckoned))
            for group in (*reckoned, *last):
                self._driving(functools.partial(mover.home, group))
            self._driving(mover.at_rest)

    def ensure_homed(self, confirmed: bool = False) -> None:
        """Home only if a position is unknown."""
        with self.working("computing"):
            if not self._driving(self._mover.read).homed.all():
                self.home(confirmed)

    def check_homing(self, confirmed: bool = False) -> None:
        """Raise now what `ensure_homed` would raise for want of an operator. Nothing moves."""
        with self.working("computing"):
            if self.ask is None and not self._driving(self._mover.read).homed.all():
                order = self._driving(self.homing_order)
                if self._must_ask(order, confirmed):
                    self._confirm(order)

    def move(self, target: ArrayLike) -> Real:
        """Move along a path without collisions.

        Args:
            target: (N, 2) m.

        Returns:
            The positions that were read back, (N, 2) m.
        """
        with self.working("moving"):
            goal = self.frame.target(target, self.positions)
            return self.frame.mechanism.positions(self._driving(lambda: self._travel(goal)))

    def measure(self, target: ArrayLike | None = None, purpose: Purpose = "manual") -> Measurement:
        """Move, wait for the stages to settle, and take a sweep.

        Args:
            target: (N, 2) m; by default where the couplers are.
            purpose: The label that the measurement is stored with.

        Returns:
            The sweep at the antenna's reference plane, and the positions that were read back.
        """
        with self.working("measuring"):
            chain = self.analyser()
            if target is None:
                goal = self.frame.mechanism.positions(self._driving(self._mover.at_rest))
            else:
                goal = self.frame.target(target, self.positions)
            if self.before_measuring:
                self.before_measuring(goal)
            measurement = self._driving(lambda: self._sweep_at(chain, goal, purpose))
            try:
                self.emit(Measured(measurement))
            except BaseException:  # once on disk it counts, whatever a later listener makes of it
                self.measured += self.last_stored is measurement
                raise
            self.measured += 1
            self._signals.check()  # or a caller's loop would outlive an abort that came just now
            return measurement

    def sweep(self, target: ArrayLike, wait: float = 0.0) -> Measurement:
        """As `measure`, after `wait` seconds, but neither announced, stored nor counted."""
        with self.working("measuring"):
            self._signals.sleep(wait / self._time_scale)
            chain, goal = self.analyser(), self.frame.target(target, self.positions)
            return self._driving(lambda: self._sweep_at(chain, goal, "manual"))

    def prime_analyser(self) -> None:
        """Take a sweep and drop it, so that the next one can be told from a stale one."""
        with self.working("measuring"):
            chain = self.analyser()
            self._retrying(lambda: chain.prime(self.cancel), lambda: self._reopen(chain))

    def analyser(self) -> MeasurementChain:
        self._connected()
        if self._chain is None:
            problem = "is missing, and measuring needs it; real stages never use a simulated one"
            raise ConfigError({"vna.resource": problem})
        return self._chain

    def _open(self, analyser: bool) -> None:
        config, vna = self.config, self._vna
        if not config.simulated:
            for address in [*(locate(c).port for c in self._stages.controllers), vna.resource]:
                if address:
                    self._held.enter_context(owning(address))
        self._held.callback(self._rack.close)
        self._retrying(self._rack.connect, self._rack.close)
        frame = Frame(config, self._stages, self._rack.axes)
        if self._has_origins:
            frame.check_region()
        infos = self._rack.infos.items()
        self.instruments = {f"stage {name}": info.identity for name, info in infos}
        self.notes = ambiguities(self._stages, self._rack.infos)
        self.notes += [f"{name}: {t}" for name, info in infos for t in (*info.errors, *info.notes)]
        self._chain, self._halted = None, False
        if analyser and vna.resource:
            ports = config.wiring.ports(config.couplers.count)
            chain = MeasurementChain(vna, config.frequency, ports, self._recable, self._time_scale)
            self._held.callback(chain.close)
            info = self._retrying(chain.connect, chain.close)
            self._chain, self.instruments["analyser"] = chain, info.identity
            self.notes += info.notes
        self._link = frame, Mover(self._rack, frame, self._signals, self.emit, self._time_scale)
        if self._has_origins and not config.simulated and is_lasting(self._stages):
            mover, memory = self._mover, LastSeen(self._stages)
            mover.whereabouts = memory.load()
            mover.keep = memory.save
        try:
            self._mover.read()
        except BenchFault as fault:  # latched before our time; `homed` tells what it cost
            self.notes.append(f"Cleared an earlier fault: {fault.cause}")
            self._rack.recover()
            self._mover.read()

    def _must_ask(self, order: HomingOrder, confirmed: bool) -> bool:
        return bool(order.question) and not self._parked and (order.blocked or not confirmed)

    def _confirm(self, order: HomingOrder) -> None:
        question = str(order.question)
        if self.ask is None and order.blocked:
            raise InputError(
                "Homing is unsafe from where the couplers were last seen. Park them by hand and "
                "run `fca home --parked` (in Python, parked=True), then carry on."
            )
        if self.ask is None:
            raise InputError(f"{question} If so, confirm with --yes (in Python, confirmed=True).")
        if not self.ask(question):
            raise Interrupted("Homing was not confirmed, so nothing has moved.")

    def _recable(self, instruction: str) -> None:
        if self.ask is None:
            raise InputError("Recabling by hand needs an operator. Run this in a terminal.")
        if not self.ask(instruction):
            raise Interrupted("Recabling was declined.")

    def _travel_home(self) -> None:
        self._travel(self.frame.homes, homeward=True)

    def _travel(self, goal: Real, homeward: bool = False) -> Real:
        """Go to positions (N, 2), and give the coordinates that were read back."""
        frame, mover = self._connected()
        start = mover.at_rest()
        end = frame.coordinates(goal, start)
        if homeward:  # a ring with limits has its home on one turn only
            end = np.where(frame.endless, end, frame.home)
        if frame.same(start, end):
            return start
        plan = plan_move(frame.workspace, start, end, self.cancel, keep_turn=homeward)
        if plan.short_approaches and not frame.same(end, frame.coordinates(frame.homes, end)):
            axes = ", ".join(frame.names[slot] for slot in plan.short_approaches)
            self.emit(Note("info", f"No room for the whole approach against backlash on {axes}."))
        self.emit(Planned(plan.waypoints, None if frame.mechanism.plain else plan.coordinates))
        for here, there in itertools.pairwise(plan.coordinates):
            mover.leg(here, there)
        return mover.at_rest()

    def _reckon_home(self, groups: tuple[Group, ...]) -> None:
        """Take axes that are not homed to their homes, counting from their last rest position."""
        frame, mover = self._connected()
        told, seen = mover.read().assumed, mover.whereabouts
        if seen is None or not frame.same(seen.min(axis=0), seen.max(axis=0)):
            cause = "The couplers' positions were lost on the way to their homes."
            raise BenchFault("not_homed", cause, "Home the stages.")
        self._rack.assume(seen[0], [slot for group in groups for slot in group if not told[slot]])
        reading = self._rack.read()
        waiting = ~(reading.homed | reading.assumed)
        goal = with_homes(frame, seen[0], groups) if waiting.any() else frame.home
        with self._rack.reckoning(np.where(waiting, seen[0], np.nan)):
            self._travel(frame.mechanism.positions(goal), homeward=not waiting.any())

    def _sweep_at(self, chain: MeasurementChain, goal: Real, purpose: Purpose) -> Measurement:
        frame, mover = self._connected()
        self._enter("moving")
        arrived = frame.coordinates(goal, self._travel(goal))
        self._enter("measuring")
        arrival = mover.last_motion
        self._signals.sleep(arrival + self._stages.settle / self._time_scale - time.monotonic())
        self.checkpoint()
        before = mover.at_rest()
        taken = self._retrying(lambda: chain.measure(self.cancel), lambda: self._reopen(chain))
        after = mover.at_rest()
        if mover.last_motion != arrival or not (
            frame.same(before, arrived) and frame.same(after, arrived)
        ):
            raise BenchFault(
                "moved_during_sweep",
                "A stage moved during the sweep, so the sweep was discarded.",
                "Check that nothing else drives the stages, or raise stages.settle.",
                transient=True,
            )
        return Measurement(
            self.measured,
            purpose,
            time.time(),
            goal,
            frame.mechanism.positions(after),
            taken.sweep,
            taken.raw,
            taken.flags,
            taken.paths,
        )

    @staticmethod
    def _reopen(chain: MeasurementChain) -> None:
        chain.close()
        try:
            chain.connect()
        except BenchFault as fault:  # it answered before, so it may be back in a moment
            raise BenchFault(fault.kind, fault.cause, fault.remedy, transient=True) from None
