"""Which standard goes where, in which order, for each wiring.

A path is the ports that the analyser sees in one sweep: all of them, or two through a switch. An
arm is what joins one of its sockets to one port. Each port takes the short, the open and the load
once, and is then read through every path that it lies on. Thrus need only join all arms into one
tree, since the other transmission terms follow from those.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from fca_hw.arrays import Complex
from fca_hw.calibration.kit import REFLECTS
from fca_hw.config.vna import Vna

Ports = tuple[int, ...]  # from 1
Arm = tuple[int, int]  # place in the path, from 0, and port


@dataclass(frozen=True)
class PortMap:
    """How the analyser reaches the ports that are calibrated.

    Where cables are moved by hand, those ports are the ends of its two cables.
    """

    sockets: Ports  # the analyser's own port for each place in a path
    paths: tuple[Ports, ...]
    commands: tuple[tuple[str, ...], ...] = ()  # what sets each path of a switch
    one_path: bool = False  # only the first socket is driven

    @classmethod
    def of(cls, vna: Vna, ports: int, one_path: bool = False) -> "PortMap":
        """For an antenna with that many ports."""
        sockets = vna.analyser_ports(ports)
        if not vna.switch or vna.switch.kind == "manual":
            return cls(sockets, (tuple(range(1, len(sockets) + 1)),), (), one_path and ports > 1)
        routes = vna.switch.routes(ports)
        return cls(sockets, tuple(r.ports for r in routes), tuple(r.commands for r in routes))

    @property
    def ports(self) -> int:
        return max(map(max, self.paths))

    @property
    def driven(self) -> Ports:
        return (1,) if self.one_path else tuple(range(1, self.ports + 1))

    def through(self, *ports: int) -> tuple[Ports, ...]:
        """The paths on which all these ports lie."""
        return tuple(path for path in self.paths if set(ports) <= set(path))

    def __str__(self) -> str:
        sockets = f"analyser port{'s' * (len(self.sockets) > 1)} {_listed(self.sockets)}"
        if self.commands:
            return f"{self.ports} ports through a switch on {sockets}"
        return sockets + ", driven one way" * self.one_path


@dataclass(frozen=True)
class Step:
    """One connection by the operator, and the sweeps that follow it."""

    standard: str  # "bare", "short", "open", "load", "thru", "reversed" or "antenna"
    ports: Ports = ()  # where the standard goes, from 1
    check: bool = False  # it tests the calibration, and has no part in it
    paths: tuple[Ports, ...] = field(default=(), compare=False)  # the switch's paths that are swept
    instruction: str = field(default="", compare=False)  # for the operator

    @property
    def name(self) -> str:
        """Such as "short-2", "thru-1-3" or "check-short-1"."""
        again = ["check"] if self.check and self.ports else []
        return "-".join([*again, self.standard, *map(str, self.ports)])


@dataclass(frozen=True, eq=False)
class RawStep:
    """What the analyser read in one step."""

    s: dict[Ports, Complex]  # (P, m, m) for each path
    scatter: float = 0.0  # rms between its sweeps, at the ports of the step; 0 if there was one


RawSteps = dict[str, RawStep]  # by the step's name


def thru_name(first: int, second: int) -> str:
    return Step("thru", (min(first, second), max(first, second))).name


def list_steps(
    port_map: PortMap, names: Sequence[str], every_thru: bool = False, every_check: bool = False
) -> list[Step]:
    """The steps in order. `names` says what the operator calls each port's cable."""
    paths, driven = port_map.paths, port_map.driven

    def at(port: int) -> str:
        return f"port {port} ({names[port - 1]})"

    def reflect(standard: str, port: int, check: bool = False) -> Step:
        text = f"Connect the {standard} to {at(port)}{' again, as a check' * check}."
        return Step(standard, (port,), check, port_map.through(port), text)

    text = "Take the antenna off every port, and leave the ends of the cables bare."
    steps = [Step("bare", paths=paths, instruction=text)]
    steps += [reflect(standard, port) for port in driven for standard in REFLECTS]
    for a, b in _thrus(port_map, every_thru):
        # Through the thru, a path that leaves out one of its ends shows that end's idle load.
        idle = [
            next((p for p in port_map.through(x) if y not in p), ()) for x, y in ((a, b), (b, a))
        ]
        text = f"Connect the thru from {at(a)} to {at(b)}."
        steps.append(
            Step("thru", (a, b), False, (*port_map.through(a, b), *filter(None, idle)), text)
        )
    checked = itertools.product(driven, REFLECTS) if every_check else [(1, "short")]
    steps += [reflect(standard, port, True) for port, standard in checked]
    if port_map.one_path:
        text = "Connect the antennas the other way round: port 1 to the receiver, 2 to the feed."
        steps.append(Step("reversed", paths=paths, instruction=text))
    text = "Connect the antenna as it is for a run."
    return [*steps, Step("antenna", (), True, paths, text)]


def _thrus(port_map: PortMap, every: bool) -> list[Ports]:
    """Pairs of ports, in ascending order within each, that join all arms."""
    trees: dict[Arm, set[Arm]] = {arm: {arm} for path in port_map.paths for arm in enumerate(path)}
    pairs: list[Ports] = []
    for path in port_map.paths:
        for first, second in itertools.combinations(enumerate(path), 2):
            if every or second not in trees[first]:
                joined = trees[first] | trees[second]
                trees |= dict.fromkeys(joined, joined)
                pairs.append(tuple(sorted((first[1], second[1]))))
    return pairs


def _listed(ports: Ports) -> str:
    return ", ".join(map(str, ports))
