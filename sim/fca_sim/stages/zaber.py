"""An emulator of a daisy chain of Zaber devices: a two-axis controller for each coupler."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.stages.base import Emulator

_SPEED = 1.6384  # units of speed per microstep a second
_NO_LIMIT = 10**9  # microsteps
_PACKET = 80  # bytes
_GRAVITY = ("FD", "FS", "FE", "WL", "WR", "WS", "WT", "NI")  # the gravest first
_TROUBLES = {"stall": "FS", "limit": "FE"}
_COMMAND = re.compile(r"(?:(\d+)(?: +(\d+)(?: +(\d+))?)?(?: +|$))?(.*)")


class _Rejected(Exception):
    pass


@dataclass
class _Axis:
    carriage: Carriage
    resolution: int = 64
    referenced: bool = False
    homing: bool = False
    feigning_rest: bool = False
    was_busy: bool = False
    latched: set[str] = field(default_factory=set)
    written: dict[str, int] = field(default_factory=dict)

    @property
    def step(self) -> float:
        return self.carriage.mechanics.step * 64 / self.resolution

    def look(self) -> tuple[bool, list[str]]:
        """Whether it says BUSY, and its flags."""
        moving = self.carriage.moving
        if not moving and self.homing:
            self.homing, self.referenced = False, self.referenced or self.carriage.homed
        if trouble := self.carriage.trouble:
            self.latched.add(_TROUBLES[trouble])
            self.carriage.clear()
        raised = self.latched if self.referenced else self.latched | {"WR"}
        return moving and not self.feigning_rest, [flag for flag in _GRAVITY if flag in raised]

    def settings(self) -> dict[str, int]:
        mechanics, step = self.carriage.mechanics, self.step
        return {
            "pos": round(self.carriage.counter / step),
            "limit.min": -_NO_LIMIT if mechanics.endless else 0,
            "limit.max": _NO_LIMIT if mechanics.endless else int(mechanics.travel / step + 1e-6),
            "limit.home.preset": 0,
            "limit.home.triggered": int(self.referenced),
            "limit.approach.maxspeed": round(mechanics.homing_speed / step * _SPEED),
            "maxspeed": round(mechanics.max_speed / step * _SPEED),
            "accel": max(1, round(mechanics.acceleration / step * _SPEED / 1e4)),
            "resolution": self.resolution,
        } | self.written


class ZaberEmulator(Emulator):
    """As a variant, it sends alerts and no checksums, and has old firmware.

    With its settings changed, it makes 128 microsteps to a step.
    """

    driver = "zaber"
    axis_names = tuple(f"{device}.{axis}" for device in range(1, 5) for axis in (1, 2))

    def __init__(
        self, carriages: Sequence[Carriage], clock: Clock, faults: Faults, serial: int = 1
    ) -> None:
        super().__init__(carriages, clock, faults, serial)
        axes = [_Axis(carriage) for carriage in self.carriages]
        self.devices = {n // 2 + 1: axes[n : n + 2] for n in range(0, len(axes), 2)}
        self.axis_names = tuple(
            f"{device}.{k}" if len(own) > 1 else str(device)
            for device, own in self.devices.items()
            for k in range(1, len(own) + 1)
        )
        self.version = "7.38"
        self._checksums, self._alerts = True, False
        self._received = b""

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"options": {"devices": list(self.devices)}}

    def connected(self) -> None:
        if self.faults.fire("stage.variant"):
            self._checksums, self._alerts, self.version = False, True, "6.32"
        if self.faults.fire("stage.settings_changed"):
            self.devices[1][0].resolution = 128

    def restart(self) -> None:
        for axes in self.devices.values():
            for k, axis in enumerate(axes):
                axis.carriage.restart()
                axes[k] = _Axis(axis.carriage, axis.resolution, written=axis.written)
        self._received = b""

    def feed(self, data: bytes) -> bytes:
        *packets, rest = re.split(rb"[\r\n]", self._received + data)
        self._received = rest[-2 * _PACKET :]
        sent = self._announcements() if self._alerts else []
        for packet in packets:
            if packet.startswith(b"/") and len(packet) < _PACKET:
                if self.faults.fire("stage.restart"):
                    self.restart()
                    break
                sent += self._serve(packet[1:].decode("ascii", "replace"))
        return "".join(f"{line}\r\n" for line in sent).encode("ascii", "replace")

    def _announcements(self) -> list[str]:
        alerts = []
        for address, axes in self.devices.items():
            for number, axis in enumerate(axes, 1):
                busy, flags = axis.look()
                if axis.was_busy and not busy:
                    alerts.append(f"!{address:02} {number} IDLE {[*flags, '--'][0]}")
                axis.was_busy = busy
        return alerts

    def _serve(self, packet: str) -> list[str]:
        body, colon, checksum = packet.partition(":")
        if colon and checksum.upper() != _checksum(body):
            return []
        match = _COMMAND.fullmatch(body.strip())
        assert match  # every part of it is optional
        address, number = int(match[1] or 0), int(match[2] or 0)
        replies = []
        for device in self.devices if address == 0 else {address} & set(self.devices):
            axes = self.devices[device]
            chosen = axes[number - 1 : number] if number else axes
            try:
                if not chosen:
                    raise _Rejected("BADAXIS")
                verdict, data = "OK", self._execute(device, number, chosen, match[4].split())
            except _Rejected as rejection:
                verdict, data = "RJ", str(rejection)
            looks = [axis.look() for axis in chosen or axes]
            state = "BUSY" if any(busy for busy, _ in looks) else "IDLE"
            flag = [*_merged(flags for _, flags in looks), "--"][0]
            message_id = f" {int(match[3]):02}" if match[3] else ""
            reply = f"{device:02} {number}{message_id} {verdict} {state} {flag} {data}"
            replies.append(
                f"@{reply}:{_checksum(reply)}" if colon and self._checksums else f"@{reply}"
            )
        return replies

    def _execute(self, device: int, number: int, axes: list[_Axis], words: list[str]) -> str:
        flags = _merged(axis.look()[1] for axis in axes)
        match words:
            case []:
                pass
            case ["get", name]:
                return self._get(device, number, axes, name)
            case ["set", "maxspeed", value] if value.isdigit() and int(value):
                for axis in axes:
                    axis.written["maxspeed"] = int(value)
            case ["tools", "echo", *text]:
                return " ".join(text) or "0"
            case ["warnings"] | ["warnings", "clear"]:
                for axis in axes if words[1:] else ():
                    axis.latched &= {"FD"}  # a driver that is off stays so
                return " ".join([f"{len(flags):02}", *flags])
            case ["home"]:
                for axis in axes:
                    self._interrupt(axis)
                    axis.homing = True
                    axis.carriage.home()
            case ["stop"]:
                for axis in axes:
                    self._interrupt(axis)
                    axis.carriage.stop()
            case ["move", "abs" | "rel" as kind, *numbers] if 1 <= len(numbers) <= 3:
                self._move(axes, kind == "rel", numbers)
            case _:
                raise _Rejected("BADCOMMAND")
        return "0"

    def _get(self, device: int, number: int, axes: list[_Axis], name: str) -> str:
        of_device = {
            "deviceid" if self.version.startswith("6") else "device.id": 30341,
            "version": self.version,
            "system.serial": 1000 * self.serial + device,
            "system.axiscount": len(self.devices[device]),
            "comm.packet.size.max": _PACKET,
        }
        if name in of_device:
            if number:
                raise _Rejected("DEVICEONLY")
            return str(of_device[name])
        values = [axis.settings().get(name) for axis in axes]
        if None in values:
            raise _Rejected("BADCOMMAND")
        return " ".join(map(str, values))

    def _move(self, axes: list[_Axis], relative: bool, numbers: list[str]) -> None:
        too_new = len(numbers) > 1 and self.version.startswith("6")
        if too_new or not all(re.fullmatch(r"-?\d+", number) for number in numbers):
            raise _Rejected("BADDATA")
        distance, *limits = map(int, numbers)
        orders = []
        for axis in axes:
            settings = axis.settings()
            target = distance + relative * settings["pos"]
            speed = limits[0] if limits else settings["maxspeed"]
            inside = settings["limit.min"] <= target <= settings["limit.max"]
            if not (axis.referenced and inside and speed > 0):
                raise _Rejected("BADDATA")
            orders.append((axis, target * axis.step, speed / _SPEED * axis.step))
        for axis, place, pace in orders:
            self._interrupt(axis)
            axis.feigning_rest = self.faults.fire("stage.early_idle")
            if self.faults.fire("stage.warning"):
                axis.latched.add("WT")
            axis.carriage.move_to(place, pace)

    @staticmethod
    def _interrupt(axis: _Axis) -> None:
        axis.feigning_rest = False
        (axis.latched.add if axis.carriage.moving else axis.latched.discard)("NI")


def _merged(flag_lists: Iterable[list[str]]) -> list[str]:
    raised = {flag for flags in flag_lists for flag in flags}
    return [flag for flag in _GRAVITY if flag in raised]


def _checksum(text: str) -> str:
    return f"{(256 - sum(map(ord, text)) % 256) % 256:02X}"
