"""The tables [vna] and [vna.switch]. No file is opened here; that happens on connecting."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from fca_hw.config import units
from fca_hw.config.fields import (
    MAX_COUPLERS,
    AnyCase,
    Duration,
    Frequency,
    Integer,
    KeyProblem,
    Length,
    Power,
    Section,
    setting,
    within,
)

MAX_PORTS = MAX_COUPLERS + 2
MAX_POINTS = 20001
_PLACEHOLDER = re.compile(r"\{([ab])([+-]\d{1,3})?\}", re.IGNORECASE)


def fill_in(template: str, pair: tuple[int, int]) -> str:
    """Replace {a} and {b}, or with an offset {a-1}, by the two antenna ports of a path."""
    return _PLACEHOLDER.sub(
        lambda match: str(pair["ab".index(match[1].lower())] + int(match[2] or 0)), template
    )


def _file(value: object, info: ValidationInfo) -> Path | None:
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise ValueError("must be a file name in quotes")
    name = str(value).strip().replace("\\", "/")
    return Path((info.context or {}).get("folder", ""), name) if name else None


def _load(value: object, info: ValidationInfo) -> complex | Path | None:
    if isinstance(value, str) and value.strip().lower().endswith((".s1p", ".ts")):
        return _file(value, info)
    impedance = units.complex_number(value)
    if impedance.real < 1 or abs(impedance) > 2500:
        raise ValueError('must be an impedance of 1 to 2500 ohm, such as "52-3j", or an .s1p file')
    return impedance


def _one_line(text: str) -> str:
    if not re.fullmatch(r"[ -~]{1,200}", text.strip()):
        raise ValueError("must be one line of 1 to 200 plain ASCII characters")
    return text.strip()


def _command(text: str) -> str:
    if re.search(r"[{}]", fill_in(text, (1, 2))):
        raise ValueError("may hold only the placeholders {a} and {b}, or with an offset {a-1}")
    return _one_line(text)


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


OneOrMany = BeforeValidator(_listed)
Line = Annotated[str, AfterValidator(_one_line)]
Commands = Annotated[tuple[Annotated[str, AfterValidator(_command)], ...], OneOrMany]
File = Annotated[Path | None, BeforeValidator(_file)]
Port = Annotated[Integer, Field(ge=1, le=999)]


@dataclass(frozen=True)
class Route:
    """One path through a switch, with every pattern filled in."""

    ports: tuple[int, int]  # of the antenna, at the analyser's first and second port
    commands: tuple[str, ...]
    corrections: tuple[Path | None, ...]  # two, or none
    recall: tuple[str, ...]


class SwitchPath(Section):
    ports: tuple[Port, Port] = setting(
        ..., "The antenna ports that it joins to the analyser's first and second port"
    )
    commands: Commands | None = setting(
        None, "In place of vna.switch.commands; at most 32", max_length=32
    )
    corrections: tuple[File, File] | None = setting(None, "In place of vna.switch.corrections")
    recall: Commands | None = setting(None, "In place of vna.switch.recall", max_length=8)

    @model_validator(mode="after")
    def _joins_two_ports(self) -> Self:
        if self.ports[0] == self.ports[1]:
            raise KeyProblem("ports", "must be two different ports")
        return self


class Switch(Section):
    kind: Annotated[Literal["mini-circuits", "commands", "manual"], AnyCase] = setting(
        ..., '"mini-circuits", "commands" for any other make, or "manual" to recable by hand'
    )
    resource: Line | None = setting(
        None, 'VISA resource, serial port, or URL such as "socket://192.168.1.20:23"'
    )
    baud_rate: Integer = setting(9600, "Of a serial port; 300 to 4,000,000", ge=300, le=4_000_000)
    line_end: Annotated[Literal["lf", "cr", "crlf"], AnyCase] = setting(
        "lf", 'What ends a command of kind "commands": "lf", "cr" or "crlf"'
    )
    commands: Commands = setting(
        (),
        "What joins antenna port {a} to the analyser's first port and {b} to its second, "
        'such as "PATH {a},{b}"; at most 32',
        max_length=32,
    )
    reply: Line | None = setting(
        None,
        'What a switch of kind "commands" answers to each command. '
        'By default only commands that end in "?" are answered, with anything',
    )
    settle: Annotated[Duration, within("0 s", "60 s", units.duration)] = setting(
        "30 ms", "Wait after switching; up to 60 s"
    )
    corrections: tuple[File, File] | None = setting(
        None,
        "Two-port Touchstone files of the two arms of a path, port 1 towards the analyser, "
        'such as ["a{a}.s2p", "b{b}.s2p"]',
    )
    recall: Commands = setting(
        (), "Or SCPI commands that make the analyser use the path's own calibration", max_length=8
    )
    idle_loads: Annotated[
        tuple[Annotated[complex | Path, BeforeValidator(_load)], ...], OneOrMany
    ] = setting(
        "50 ohm",
        "What ends an idle port: an impedance of 1 to 2500 ohm or an .s1p file; "
        "one value, or one per antenna port",
        min_length=1,
        max_length=MAX_PORTS,
    )
    paths: tuple[SwitchPath, ...] = setting(
        (),
        "One table for each pair of ports that the patterns above do not fit",
        max_length=MAX_PORTS * (MAX_PORTS - 1) // 2,
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if len({frozenset(path.ports) for path in self.paths}) < len(self.paths):
            raise KeyProblem("paths", "must name each pair of ports at most once")
        if self.kind != "manual" and not (self.commands or self.paths):
            raise KeyProblem("commands", "is missing; the switch must be told what to join")
        return self

    def own_correction(self) -> str | None:
        """The key that corrects each path, if one does."""
        tables: list[Switch | SwitchPath] = [self, *self.paths]
        if any(table.recall for table in tables):
            return "recall"
        arms = self.kind != "manual" and any(any(table.corrections or ()) for table in tables)
        return "corrections" if arms else None

    def routes(self, ports: int) -> list[Route]:
        """One for each pair of that many antenna ports."""
        stated = {frozenset(path.ports): path for path in self.paths}
        routes = []
        for pair in itertools.combinations(range(1, ports + 1), 2):
            own = stated.get(frozenset(pair)) or SwitchPath(ports=pair)
            commands = self.commands if own.commands is None else own.commands
            recall = self.recall if own.recall is None else own.recall
            files = own.corrections or self.corrections or ()
            routes.append(
                Route(
                    own.ports,
                    tuple(fill_in(command, own.ports) for command in commands),
                    tuple(file and Path(fill_in(str(file), own.ports)) for file in files),
                    tuple(fill_in(command, own.ports) for command in recall),
                )
            )
        return routes


class Vna(Section):
    resource: str | None = setting(
        None, "VISA resource, or serial port of a NanoVNA; with none, the bench is simulated"
    )
    driver: Annotated[Line, AnyCase] = setting(
        "auto",
        '"auto" to choose by the resource and `*IDN?`; or "pna", "ena", "rohde-schwarz", '
        '"copper-mountain", "librevna", "nanovna", "nanovna-v2", or the name of a plug-in',
    )
    options: dict[str, str | int | float | bool] = setting({}, "Passed on to a plug-in driver")
    visa_library: str | None = setting(
        None, 'Path of a VISA library, or "@py"; by default the installed one, else pyvisa-py'
    )
    timeout: Annotated[Duration, within("10 ms", "10 min", units.duration)] = setting(
        "3 s", "For a reply; a sweep gets its own duration on top. 10 ms to 10 min"
    )
    wiring: Annotated[Literal["multiport", "feed"], AnyCase] = setting(
        "multiport", '"multiport", or "feed" if the couplers carry their real loads'
    )
    receiver: bool = setting(False, "One more port is on a distant antenna")
    receiver_distance: Annotated[Length, within("1 lambda", "10 km")] = setting(
        "25 lambda", "Gains over the link are relative to two half-wave dipoles this far apart"
    )
    sweep: Annotated[Literal["auto", "instrument", "configured"], AnyCase] = setting(
        "auto",
        '"instrument" keeps the analyser\'s own frequencies, and so its calibration as it is; '
        '"configured" sets span and points; "auto" keeps a calibrated sweep that suits the '
        "carrier, unless span or points are given",
    )
    span: Annotated[Frequency, within("1 kHz", "10 THz", units.frequency)] | None = setting(
        None, "Centred on the carrier; from 1 kHz to the carrier's value, by default 2% of it"
    )
    points: Integer | None = setting(
        None,
        f"3 to {MAX_POINTS}, by default 5; odd, so that one is the carrier",
        ge=3,
        le=MAX_POINTS,
    )
    if_bandwidth: Annotated[Frequency, within("1 Hz", "40 MHz", units.frequency)] | None = setting(
        None, "1 Hz to 40 MHz; by default as the analyser is set"
    )
    power: Annotated[Power, within("-100 dBm", "20 dBm", units.power)] | None = setting(
        None, "Of the source, -100 to 20 dBm; by default as the analyser is set"
    )
    averages: Integer | None = setting(
        None, "Sweeps per measurement, 1 to 999; by default as the analyser is set", ge=1, le=999
    )
    require_correction: bool = setting(
        False,
        "Refuse to measure, rather than warn, unless the calibration is known to cover every "
        "port and frequency",
    )
    calibration: File = setting(
        "", "The file of `fca calibrate`, to apply; the analyser's own correction must then be off"
    )
    calibrated_band: tuple[Frequency, Frequency] | None = setting(
        None,
        "Where the analyser cannot tell, vouches that it is fully calibrated on the ports in use "
        'over this band, such as ["2.3 GHz", "2.5 GHz"]',
    )
    ports: Annotated[tuple[Port, ...], OneOrMany] = setting(
        (),
        "The analyser's port for each antenna port (active, couplers, receiver), "
        "or the two that go to a switch; by default 1, 2, 3, ...",
        max_length=MAX_PORTS,
    )
    delays: Annotated[
        tuple[Annotated[Duration, within("-1 us", "1 us", units.duration)], ...], OneOrMany
    ] = setting(
        (),
        "One-way delay to remove, within 1 us: one value, or one per antenna port",
        max_length=MAX_PORTS,
    )
    feeds: Annotated[tuple[File, ...], OneOrMany] = setting(
        (),
        "Two-port Touchstone file to remove, port 1 towards the analyser: "
        'one, or one per antenna port with "" for none',
        max_length=MAX_PORTS,
    )
    switch: Switch | None = setting(None, "For more ports than the analyser has")

    @model_validator(mode="after")
    def _agree_with_each_other(self) -> Self:
        if self.resource is not None and not re.fullmatch(r"\S(.{0,500}\S)?", self.resource):
            raise KeyProblem("resource", "must be an address, with no space at either end")
        if self.points is not None and self.points % 2 == 0:
            raise KeyProblem("points", "must be odd, so that the carrier is one of them")
        if self.sweep == "instrument" and (self.span or self.points):
            raise KeyProblem("sweep", 'cannot be "instrument" when span or points are given')
        if self.calibrated_band and not 0 < self.calibrated_band[0] <= self.calibrated_band[1]:
            raise KeyProblem("calibrated_band", "must be the lowest frequency, then the highest")
        if len(set(self.ports)) < len(self.ports):
            raise KeyProblem("ports", "must name each of the analyser's ports at most once")
        if self.calibration and self.switch and (key := self.switch.own_correction()):
            raise KeyProblem(f"switch.{key}", "would correct twice, since vna.calibration is set")
        if self.switch and len(self.ports) not in (0, 2):
            raise KeyProblem("ports", "must name the two ports that go to the switch")
        if self.switch and self.switch.kind != "manual":
            if self.resource and not self.switch.resource:
                raise KeyProblem("switch.resource", "is missing")
            if self.switch.resource and not self.resource:
                raise KeyProblem("resource", "is missing although vna.switch.resource is set")
        return self

    def analyser_ports(self, ports: int) -> tuple[int, ...]:
        """`ports` with its default filled in, for an antenna with that many ports."""
        return self.ports or tuple(range(1, (2 if self.switch else ports) + 1))

    def problem(self, ports: int, frequency: float) -> KeyProblem | None:
        """What does not suit an antenna with that many ports and this carrier in hertz."""
        lists = {"delays": len(self.delays), "feeds": len(self.feeds)}
        if self.span and self.span > frequency:
            return KeyProblem("span", "must not exceed the frequency")
        if self.switch:
            lists["switch.idle_loads"] = len(self.switch.idle_loads)
            if ports < 2:
                return KeyProblem("switch", "is of no use, since the wiring has one port")
            if any(max(path.ports) > ports for path in self.switch.paths):
                return KeyProblem("switch.paths", f"must name antenna ports from 1 to {ports}")
            if self.switch.kind != "manual" and (why := _ambiguity(self.switch.routes(ports))):
                return KeyProblem("switch.commands", why)
        elif len(self.ports) not in (0, ports):
            return KeyProblem("ports", f"has {len(self.ports)} entries; the wiring needs {ports}")
        for key, count in lists.items():
            if count not in (0, 1, ports):
                return KeyProblem(key, f"has {count} entries; give 1, or {ports} for one per port")
        return None


def _ambiguity(routes: list[Route]) -> str | None:
    seen: dict[tuple[str, ...], tuple[int, int]] = {}
    for route in routes:
        if not route.commands:
            return f"is missing, and no table of switch.paths joins ports {route.ports}"
        if (other := seen.setdefault(route.commands, route.ports)) != route.ports:
            return f"is the same for ports {other} and {route.ports}; use {{a}} and {{b}}"
    return None
