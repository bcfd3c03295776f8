"""Checks each instrument against the configuration. Nothing moves, and no setting is changed."""

import contextlib
from collections.abc import Mapping
from typing import Literal

import numpy as np
from serial.tools import list_ports

from fca_hw.config import Config
from fca_hw.config.stages import Controller, Stages
from fca_hw.config.vna import Vna
from fca_hw.control.frame import Frame, mount_axes
from fca_hw.control.homing import declared_order
from fca_hw.control.pinning import ambiguities, connect_pinned, locate, usb_pins
from fca_hw.control.rack import homing_groups
from fca_hw.drivers.diagnosis import Diagnosis, noting
from fca_hw.drivers.ownership import owning
from fca_hw.drivers.stages.base import ControllerInfo
from fca_hw.drivers.stages.registry import create_controller
from fca_hw.drivers.vna.chain import MeasurementChain
from fca_hw.errors import BenchFault
from fca_hw.mechanism import TURN, XY, Mechanism
from fca_hw.motion import Workspace
from fca_hw.placement.feasible import random_placement

Findings = list[Diagnosis]


def serial_ports() -> dict[str, str]:
    """The serial ports of this computer and what the system says of each. None is opened."""
    return {
        port.device: ", ".join([port.description, *usb_pins(port)])
        for port in sorted(list_ports.comports())
    }


def examine(
    config: Config, stages: Stages | None = None, vna: Vna | None = None
) -> dict[str, Findings]:
    """Check each instrument against the configuration, as `fca doctor` does. Nothing moves.

    Args:
        config: Names the instruments.
        stages: For the simulator: replaces [stages].
        vna: For the simulator: replaces [vna].

    Returns:
        A list of `Diagnosis` for each subject, such as "geometry" or "analyser".
    """
    stages, vna = stages or config.stages, vna or config.vna
    report: dict[str, Findings] = {}
    infos: dict[str, ControllerInfo] = {}

    def subject(name: str) -> contextlib.AbstractContextManager[Findings]:
        return noting(report.setdefault(name, []), "Correct the configuration.")

    for settings in stages.controllers:
        with subject(f"stage {settings.name}") as findings:
            located = locate(settings)
            with owning(located.port):
                infos[settings.name] = _examine_controller(located, config, stages, findings)
    if alike := ambiguities(stages, infos):
        report["controllers"] = [_diagnosis(warning) for warning in alike]
    with subject("geometry") as findings:
        if not config.simulated and (sharing := _sharing_without_arms(config.mechanism())):
            text = (
                f"Couplers {', '.join(map(str, sharing))} are on XY stages that share an area with "
                "another's, and have no arm stated. Paths are planned as if they floated, "
                "so whatever holds them can collide."
            )
            remedy = "State each arm in [[couplers.mounts]], or part them with couplers.reach."
            findings.append(Diagnosis("warning", text, remedy))
        if not stages.controllers:
            text = "No stage controller is named, so nothing can move."
            findings.append(Diagnosis("error", text, "Add [[stages.controllers]]."))
        elif len(infos) < len(stages.controllers):
            text = "Travel is not checked."
            findings.append(Diagnosis("warning", text, "Mend the errors above first."))
        else:
            _examine_geometry(config, stages, infos, findings)
    with subject("analyser") as findings:
        if vna.resource is None:
            text = "No analyser is named, so only `fca home` and `fca move` will work."
            findings.append(Diagnosis("warning", text, "Set vna.resource."))
        else:
            ports = config.wiring.ports(config.couplers.count)
            with owning(vna.resource):
                findings += MeasurementChain(vna, config.frequency, ports).diagnose()
    return report


def _examine_controller(
    settings: Controller, config: Config, stages: Stages, findings: Findings
) -> ControllerInfo:
    used = {  # with the metres that a coupler goes per unit of that axis
        axis.axis.lower(): float(scale[0])
        for mount, scale in zip(stages.couplers, config.mechanism().scale, strict=False)
        for axis in mount.axes.values()
        if axis.controller == settings.name
    }
    with contextlib.closing(create_controller(settings)) as controller:
        info = connect_pinned(controller, settings, stages)
        findings.append(Diagnosis("ok", f"{info.identity}, on {settings.port}."))
        if info.names:
            names = " or ".join(f'"{name}"' for name in info.names)
            how = "is pinned as" if settings.identity else "can be pinned with identity ="
            findings.append(Diagnosis("ok", f"It {how} {names}."))
        axes = {name: axis for name, axis in info.axes.items() if name.lower() in used}
        for name, axis in axes.items():
            travel = f"{axis.show(axis.minimum)} to {axis.show(axis.maximum)}"
            travel = "endless" if axis.endless else travel
            text = (
                f"Axis {name}: {travel} in steps of {axis.show(axis.resolution)}, "
                f"home at {axis.show(axis.home)}."
            )
            findings.append(Diagnosis("ok", text))
        findings += [_diagnosis(error, "error") for error in info.errors]
        findings += [_diagnosis(note) for note in info.notes]
        free = _turn_freely(config)
        scales = {n: used[n.lower()] for n, axis in axes.items() if not (free and axis.endless)}
        findings += _examine_overshoot(info, scales, config, stages)
        if not info.can_home:
            findings.append(Diagnosis("error", "It cannot be homed.", "See the warning above."))
        if not info.watchdog:
            text = "It has no host watchdog: if this computer dies, it ends the leg that it is on."
            findings.append(Diagnosis("warning", text, "Keep a switch for motor power at hand."))
        try:
            status = controller.status()
        except BenchFault as fault:  # latched earlier; the next connection clears it
            findings.append(Diagnosis("warning", fault.cause, fault.remedy))
            return info
    findings += [
        Diagnosis("warning", f"It reports: {w}", "See its manual.") for w in status.warnings
    ]
    if lost := [name for name in axes if name not in status.homed]:
        text = f"Not homed: axis {', '.join(lost)}."
        findings.append(Diagnosis("warning", text, "Run `fca home`; a run also homes first."))
    else:
        readings = ", ".join(f"{n} at {axis.show(status.positions[n])}" for n, axis in axes.items())
        findings.append(Diagnosis("ok", f"Homed: axis {readings}."))
    return info


def _examine_overshoot(
    info: ControllerInfo, scales: Mapping[str, float], config: Config, stages: Stages
) -> Findings:
    """Paths keep `uncertainty` beyond the clearance, and no garbled command may use more."""
    each = (scale * info.overshoot(name, stages.speed / scale) for name, scale in scales.items())
    moving = max(each, default=0.0)
    homing = max((scale * info.stray_homing.get(n, 0) for n, scale in scales.items()), default=0.0)
    margin = f"and paths keep only {config.uncertainty * 1e3:.2g} mm beyond the clearance."
    findings = []
    if moving > config.uncertainty:
        text = (
            "Its link has no checksum: one garbled character can take an axis "
            f"{moving * 1e3:.2g} mm off its path, {margin}"
        )
        remedy = "Lower stages.speed, or raise stages.uncertainty."
        findings.append(Diagnosis("warning", text, remedy))
    if homing > config.uncertainty:
        text = (
            "One changed character can turn a question at connect or after a stop into its homing "
            f"command. An axis may go {homing * 1e3:.2g} mm before that is noticed, {margin}"
        )
        findings.append(Diagnosis("warning", text, "Lower its `timeout`, or its speed of homing."))
    return findings


def _turn_freely(config: Config) -> bool:
    """Whether there are only rings, which can hit nothing at any angle."""
    mechanism, room = config.mechanism(), config.couplers.clearance + 2 * config.uncertainty
    circles = mechanism.rotary[..., None] * [0.0, TURN]
    workspace = Workspace(circles, room, room - config.uncertainty, mounted=mechanism)
    return bool(mechanism.rotary[:, 0].all()) and workspace.always_safe


def _sharing_without_arms(mechanism: Mechanism) -> list[int]:
    """Couplers, from 1, without an arm whose reach overlaps that of another XY stage."""
    stages = {n: mount for n, mount in enumerate(mechanism.mounts, 1) if isinstance(mount, XY)}
    return [
        n
        for n, mount in stages.items()
        if not mount.arm
        and any(mount.reach.intersection(other.reach) for m, other in stages.items() if m != n)
    ]


def _diagnosis(note: str, level: Literal["warning", "error"] = "warning") -> Diagnosis:
    """A driver's note ends with its remedy."""
    text, stop, remedy = note.rpartition(". ")
    return Diagnosis(level, text + ".", remedy) if stop else Diagnosis(level, note)


def _examine_geometry(
    config: Config, stages: Stages, infos: dict[str, ControllerInfo], findings: Findings
) -> None:
    axes = mount_axes(stages, infos)
    frame = Frame(config, stages, axes)
    for n, mount in enumerate(frame.mechanism.mounts):
        ranges = [
            "endless ring"
            if frame.endless[n, k]
            else f"{label} from {mount.spell(*frame.travel[n, k])}"
            for k, label in enumerate(mount.labels)
        ]
        x, y = frame.homes[n] * 1e3
        own = "" if isinstance(mount, XY) else f"{mount.spell(frame.home[n, 0])}, which is "
        text = f"Coupler {n + 1}: {', '.join(ranges)}, home at {own}({x:.4g}, {y:.4g}) mm."
        findings.append(Diagnosis("ok", text))
    if why := frame.home_conflict():
        remedy = "Check each axis's origin and direction; the couplers must park apart."
        findings.append(Diagnosis("error", f"At home, {why}.", remedy))
    frame.check_region()
    covered = "the region" if frame.mechanism.axes.all() else "their mounts"
    findings.append(Diagnosis("ok", f"The stages cover {covered}."))
    random_placement(frame.constraints, np.random.default_rng(0))  # raises if they do not fit
    if (step := frame.coarsest_step) > config.uncertainty:
        text = f"A step of {step * 1e3:.4g} mm is more than stages.uncertainty allows for."
        findings.append(Diagnosis("warning", text, "Use finer steps, or raise that key."))
    if not all(info.has_switches for info in infos.values()):
        return  # the operator is always asked
    if stages.homing_order:
        declared_order(frame, stages.homing_order, homing_groups(axes, infos))
    else:
        text = "Homing from unknown positions will ask first, which an unattended run cannot do."
        remedy = "Home beforehand, or set stages.homing_order."
        if frame.workspace.always_safe:
            names = ", ".join(f'"{name}"' for name in frame.names.values())
            remedy = f"These mounts cannot meet, so set stages.homing_order = [{names}]."
        findings.append(Diagnosis("warning", text, remedy))
