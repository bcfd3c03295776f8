"""The table [simulation]: the hidden truth of the simulated bench."""

import difflib
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, field_validator, model_validator

from fca_hw.config import units
from fca_hw.config.fields import (
    MAX_COUPLERS,
    Angle,
    AnyCase,
    Decibels,
    Duration,
    Frequency,
    Integer,
    KeyProblem,
    Length,
    Number,
    Section,
    Seed,
    setting,
    within,
)
from fca_hw.config.surroundings import SimulatedSurroundings

# Each fault's opportunity (what `after` and `rate` count) and effect.
FAULTS: dict[str, tuple[str, str]] = {
    "link.junk": ("connection", "Junk bytes arrive first"),
    "link.silent": ("connection", "The port opens, but nothing is behind it"),
    "link.second_client": ("connection", "Another program holds the port"),
    "link.exchanged_ports": ("connection", "Two controllers of one make get each other's ports"),
    "link.lost_characters": ("reply", "A character is lost, if possible from a number"),
    "link.dropped": ("reply", "The reply never comes"),
    "link.late": ("reply", "The reply comes after `duration` (0.7 s)"),
    "link.lost_command": ("command", "The command never arrives"),
    "link.garbled_command": ("command", "A character of the command is lost or changed"),
    "link.half_open": ("command", "No byte passes for `duration` (10 s), or until it is reopened"),
    "link.blocked_write": ("command", "The device takes no bytes for `duration` (2 s)"),
    "link.unplug": ("command", "The cable is out for `duration` (0.3 s)"),
    "stage.variant": ("connection", "The firmware reports more axes, other units or offsets"),
    "stage.settings_changed": ("connection", "The step or the unit is not the configured one"),
    "stage.restart": ("command", "The controller restarts and its coordinates become zero"),
    "stage.restart_on_open": ("connection", "It restarts, with a bootloader of `duration` (none)"),
    "stage.frozen": (
        "command",
        "The controller heeds nothing for `duration` (10 s); motion goes on",
    ),
    "stage.early_idle": ("move", "The controller says idle before the stage has arrived"),
    "stage.warning": ("move", "A harmless warning is raised"),
    "stage.stall": ("move", "The motor stalls partway"),
    "stage.limit": ("move", "A limit switch trips partway"),
    "stage.lost_steps": ("move", "The stage falls short by `size`, unseen until it is homed"),
    "stage.drift": ("move", "The stage creeps by `size` over ten moves; homing does not cure it"),
    "vna.left_state": ("connection", "Another format, sweep type or trigger, or an unread reply"),
    "vna.correction_off": ("connection", "Error correction is off"),
    "vna.interpolated": ("connection", "Error correction is interpolated"),
    "vna.stale_sweep": ("sweep", '"Finished" is still true from the sweep before'),
    "vna.slow_sweep": ("sweep", "The sweep takes far longer than usual"),
    "vna.block_cut": ("sweep", "A binary block is cut short"),
    "vna.block_no_lf": ("sweep", "A binary block lacks its last line feed"),
    "vna.zeros": ("sweep", "Unmeasured parameters read zero"),
    "vna.nan": ("sweep", "Values read 9.91e37"),
    "vna.absurd": ("sweep", "Magnitudes are absurd"),
    "vna.bad_sweep": ("sweep", "The sweep is plausible but wrong"),
}

StageDialect = Literal["native", "grbl", "grblhal", "fluidnc", "zaber", "pi"]
VnaDialect = Literal["pna", "ena", "rs", "cmt", "librevna", "nanovna", "nanovna-v2", "litevna"]


def known_fault(name: str) -> str:
    if name not in FAULTS:
        nearest = difflib.get_close_matches(name[:100], FAULTS, 1, 0)[0]
        raise ValueError(f"{name[:100]!r} is not a known fault; the nearest is {nearest}")
    return name


class Fault(Section):
    name: Annotated[str, AnyCase, AfterValidator(known_fault)] = setting(
        ..., "One of the faults that `fca sim faults` lists"
    )
    after: Integer | None = setting(
        None, "Opportunities that pass first; by default drawn from the seed", ge=0
    )
    rate: Number = setting(1.0, "Its chance at each later opportunity; 0 to 1", ge=0, le=1)
    times: Integer = setting(1, "How often it strikes at most", ge=1)
    device: str | None = setting(
        None, 'Only this device: "stage1", "stage2" and so on, or "vna"', max_length=40
    )
    size: Annotated[Length, within("0 lambda", "1 lambda")] | None = setting(
        None, "Of lost steps or drift; up to 1 lambda, default 0.25% of the travel"
    )
    duration: Annotated[Duration, within("0 s", "60 min", units.duration)] | None = setting(
        None, "Of a fault that lasts, in real time; up to 60 min"
    )

    @model_validator(mode="before")
    @classmethod
    def _a_name_is_enough(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value


class Simulation(Section):
    seed: Seed = setting(0, "Of the imperfections, the noise and the faults")
    physics: Annotated[Literal["circuit", "nec"], AnyCase] = setting(
        "circuit", '"circuit", or "nec" for NEC-2 (extra `fullwave`)'
    )
    length_error: Number = setting(
        0.02, "Largest relative error of an element's length; 0 to 0.2", ge=0, le=0.2
    )
    offset: Annotated[Length, within("0 lambda", "0.5 lambda")] | None = setting(
        None, "Largest error of an axis's origin; to 0.5 lambda, default 40% of stages.uncertainty"
    )
    backlash: Annotated[Length, within("0 lambda", "0.1 lambda")] | None = setting(
        None,
        "Play of each axis; to 0.1 lambda. Default: none for MEMS; "
        "for steppers 50 um, or 10% of stages.uncertainty if that is less",
    )
    settling: Annotated[Duration, within("0 s", "60 s", units.duration)] | None = setting(
        None, "How long a stage rings after a move; to 60 s, default 100 ms (MEMS: 10 ms)"
    )
    overshoot: Annotated[Length, within("1 nm", "0.1 lambda")] | None = setting(
        None, "The first swing of that ringing; to 0.1 lambda, default up to 20 um (MEMS: 1 um)"
    )
    noise: Number = setting(
        0.001,
        "Standard deviation of the real and imaginary part of each S-parameter; 0 to 0.1",
        ge=0,
        le=0.1,
    )
    receiver_snr: Annotated[Decibels, within("-20 dB", "300 dB", units.ratio_db)] = setting(
        "40 dB", "Of transmission to the receiver; -20 to 300 dB"
    )
    calibrated: bool | None = setting(
        None,
        "False gives raw sweeps behind unknown errors; default true without vna.calibration",
    )
    calibrated_band: tuple[Frequency, Frequency] | None = setting(
        None, "The only band for which the analyser is calibrated; by default all"
    )
    calibrated_ports: tuple[Integer, ...] = setting(
        (), "The only ports on which it is calibrated; by default all", max_length=MAX_COUPLERS + 2
    )
    drift: Angle = setting("0 deg", "Turn of every S-parameter from one sweep to the next")
    cable_flex: Annotated[Angle, within("0 deg", "45 deg", units.angle)] = setting(
        "0 deg", "Rms change of phase, one way, as a coupler's cable bends; multiport, to 45 deg"
    )
    surroundings: SimulatedSurroundings = setting(
        {}, 'Metal near the antenna; needs physics = "nec"'
    )
    profile: Annotated[Literal["stepper", "mems"], AnyCase] = setting(
        "stepper", '"stepper", or "mems" for comb drives'
    )
    travel: Annotated[Length, within("1 um", "10 km")] | None = setting(
        None, "Of each axis; 1 um to 10 km. Default: what the region needs (MEMS: 0.245 mm)"
    )
    speed: Number | None = setting(
        None,
        "Simulated seconds per real second; 0.01 to 100000. "
        "Default: 100, or more if crossing the region would take over 20 ms",
        ge=0.01,
        le=100_000,
    )
    stage_dialect: tuple[Annotated[StageDialect, AnyCase], ...] = setting(
        "native",
        '"native", "grbl", "grblhal", "fluidnc", "zaber" or "pi"; '
        "a list is dealt out to the couplers in turn. Default: as stages.controllers, or native",
        min_length=1,
        max_length=MAX_COUPLERS,
    )
    vna_dialect: Annotated[VnaDialect, AnyCase] = setting(
        "pna", '"pna", "ena", "rs", "cmt", "librevna", "nanovna", "nanovna-v2" or "litevna"'
    )
    faults: tuple[Fault, ...] = setting(
        (), "Names, or one table per fault; at most 100", max_length=100
    )

    @model_validator(mode="after")
    def _surroundings_need_nec(self) -> Self:
        if self.surroundings.present and self.physics != "nec":
            raise KeyProblem("physics", 'must be "nec" to simulate surroundings')
        return self

    @field_validator("calibrated_band")
    @classmethod
    def _ascends(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not 0 < band[0] < band[1]:
            raise ValueError("must be the lowest frequency, then the highest")
        return band

    @field_validator("stage_dialect", "faults", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value
