"""The table [stages]: controllers, and which of their axes carry which coupler."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from fca_hw.config import units
from fca_hw.config.fields import (
    MAX_COUPLERS,
    Angle,
    AnyCase,
    Duration,
    Integer,
    KeyProblem,
    Length,
    Section,
    Speed,
    setting,
    within,
)

Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class Controller(Section):
    name: Name = setting(..., "Yours to choose", min_length=1, max_length=40)
    driver: Annotated[str, AnyCase] = setting(
        "native", '"native", "grbl" (also for grblHAL and FluidNC), "zaber", "pi", or a plug-in'
    )
    port: str = setting(
        ...,
        '"COM3", "/dev/ttyACM0", "socket://host:port", "usb:serial=..." or "usb:socket=..."',
        min_length=1,
    )
    identity: Name | None = setting(
        None,
        "The name or serial number that the controller must report; `fca doctor` shows it",
        min_length=1,
    )
    baudrate: Integer = setting(115200, "300 to 4000000", ge=300, le=4_000_000)
    timeout: Annotated[Duration, within("10 ms", "60 s", units.duration)] = setting(
        "0.5 s", "For one reply; 10 ms to 60 s"
    )
    step: Annotated[Length, within("0.001 nm", "1 mm")] | None = setting(
        None, "Length of one step. Zaber needs it; native and GRBL are checked against it"
    )
    rotary: dict[str, Annotated[Literal["endless", "limited"], AnyCase]] = setting(
        {},
        'The axes that turn, such as { X = "endless", Y = "limited" }. '
        "GRBL and Zaber need it; native and PI are checked against it",
        max_length=2 * MAX_COUPLERS,
    )
    angle_step: Annotated[Angle, within("1e-7 deg", "4 deg", units.angle)] | None = setting(
        None, "As `step`, for rotary axes"
    )
    boot_time: Annotated[Duration, within("0 s", "60 s", units.duration)] | None = setting(
        None,
        "Longest silence kept after opening the port, for a board that then restarts; "
        "default 2.5 s, or none on socket://",
    )
    options: dict[str, Any] = setting({}, "Settings of that driver alone; see docs/stages.md")

    def turning(self, axis: str) -> str | None:
        """What `rotary` says of an axis, in whatever case it is written."""
        return next((how for n, how in self.rotary.items() if n.lower() == axis.lower()), None)


class Axis(Section):
    controller: Name = setting(..., "Its name")
    axis: Name = setting(..., "As the controller calls it")
    origin: Annotated[Length, within("-100 km", "100 km")] = setting(
        ...,
        "The controller's reading where the coupler is level with the active antenna, "
        "or at the first of a rail's ends",
    )
    direction: Literal[1, -1] = setting(1, "-1 if the reading falls as the coordinate grows")


class RotaryAxis(Axis):
    origin: Annotated[float, BeforeValidator(units.angle)] = setting(
        ..., "The controller's reading, as an angle, where the coupler is on +x from the centre"
    )


class CouplerAxes(Section):
    x: Axis | None = setting(None, "The axis that moves this coupler along x")
    y: Axis | None = setting(None, "The axis that moves it along y")
    rail: Axis | None = setting(None, "Or the one that moves it from a rail's first end on")
    ring: RotaryAxis | None = setting(None, "Or the one that turns it from +x towards +y")

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if list(self.axes) in (["x"], ["y"]):
            raise KeyProblem("y" if self.x else "x", "is missing")
        if self.kind not in ("xy", "rail", "ring"):
            raise ValueError("needs either x and y, or rail, or ring")
        return self

    @property
    def axes(self) -> dict[str, Axis]:
        """By key, in the order of the coupler's coordinates."""
        return {key: axis for key, axis in self if axis}

    @property
    def kind(self) -> str:
        """Of the mount that these axes can drive."""
        return "".join(self.axes)


class Stages(Section):
    speed: Annotated[Speed, within("1 um/s", "1 m/s", units.speed)] = setting(
        "20 mm/s", "Top speed, where the controller allows it; 1 um/s to 1 m/s"
    )
    settle: Annotated[Duration, within("0 s", "60 s", units.duration)] = setting(
        "200 ms", "Wait between arrival and a sweep; up to 60 s"
    )
    uncertainty: Annotated[Length, within("0 lambda", "2 lambda")] | None = setting(
        None,
        "How far a true position can be from the commanded one; "
        "default 45% of min_spacing less clearance",
    )
    approach: Annotated[Length, within("0 lambda", "0.1 lambda")] = setting(
        "0 mm", "Against backlash, arrive from at least this far below the target; up to 0.1 lambda"
    )
    homing_order: tuple[Annotated[Name, AnyCase], ...] = setting(
        (),
        'Axes such as ["1y", "1x", "2"] ("2" is a ring or rail) in an order that is always safe; '
        "without it, homing from unknown positions asks first",
        max_length=2 * MAX_COUPLERS,
    )
    controllers: tuple[Controller, ...] = setting(
        (), "One table per port; with none, the bench is simulated", max_length=2 * MAX_COUPLERS
    )
    couplers: tuple[CouplerAxes, ...] = setting(
        (), "One table per coupler, in order", max_length=MAX_COUPLERS
    )

    @model_validator(mode="after")
    def _each_axis_once(self) -> Self:
        names = [controller.name for controller in self.controllers]
        if len(set(names)) < len(names):
            raise KeyProblem("controllers", "must have different names")
        if len({controller.port for controller in self.controllers}) < len(names):
            raise KeyProblem("controllers", "must be on different ports")
        used = set()
        for n, mount in enumerate(self.couplers, 1):
            for letter, axis in mount.axes.items():
                key = f"couplers[{n}].{letter}"
                if axis.controller not in names:
                    raise KeyProblem(key, f"names {axis.controller!r}, not in stages.controllers")
                if (axis.controller, axis.axis.lower()) in used:
                    raise KeyProblem(key, "uses an axis that already carries something else")
                used.add((axis.controller, axis.axis.lower()))
        return self
