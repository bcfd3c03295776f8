"""Emulated switch matrices. The configuration's commands tell how each is cabled."""

import re
from collections import deque
from collections.abc import Sequence

from fca_hw.config.vna import Route, Switch
from fca_sim.analysers.cabling import Cabling

_MAX_LINE = 4096


class CommandSwitchEmulator:
    """Joins the path whose commands are the latest that it has heard."""

    def __init__(self, switch: Switch, routes: Sequence[Route], cabling: Cabling) -> None:
        self.stuck = False  # it answers as usual, but its relays stay put
        self.heard: deque[str] = deque(maxlen=100)
        self._reply, self._cabling = switch.reply, cabling
        self._routes = sorted(routes, key=lambda route: -len(route.commands))
        self._end = "\r" if (switch.kind, switch.line_end) == ("commands", "cr") else "\r\n"
        self._input = self._output = ""

    def connected(self) -> None:
        self._input = self._output = ""

    def feed(self, data: bytes) -> bytes:
        *lines, rest = re.split("[\r\n]", self._input + data.decode("latin-1"))
        self._input, output, self._output = rest[-_MAX_LINE:], self._output, ""
        for command in filter(None, map(str.strip, lines)):
            self.heard.append(command)
            if (reply := self._run(command)) is not None:
                output += reply + self._end
            if not self.stuck:
                self._cabling.joined = next(
                    (r.ports for r in self._routes if self._is_set(r)), None
                )
        return output.encode("latin-1")

    def _run(self, command: str) -> str | None:
        return self._reply or ("1" if command.endswith("?") else None)

    def _is_set(self, route: Route) -> bool:
        latest = list(self.heard)[-len(route.commands) :]
        return [c.upper() for c in latest] == [c.upper() for c in route.commands]


class MiniCircuitsEmulator(CommandSwitchEmulator):
    """Holds the state of each relay, and joins the path that they make."""

    def __init__(self, switch: Switch, routes: Sequence[Route], cabling: Cabling) -> None:
        super().__init__(switch, routes, cabling)
        self.relays: dict[str, int] = {}

    def connected(self) -> None:
        self._input, self._output = "", "\n"  # its greeting

    def _run(self, command: str) -> str:
        command = command.upper().lstrip(":")
        if command in ("MN?", "SN?", "FIRMWARE?"):
            spdt = any(c.upper().startswith("SET") for r in self._routes for c in r.commands)
            model = "RC-8SPDT-A18" if spdt else "RC-2SP4T-A18"
            return {"M": f"MN={model}", "S": "SN=SIMULATED", "F": "E9"}[command[0]]
        if command == "SWPORT?":
            return str(sum(self.relays.get(name, 0) << n for n, name in enumerate("ABCDEFGH")))
        if command.endswith(":STATE?"):
            return str(self.relays.get(command.removesuffix(":STATE?"), 0))
        changes = _changes(command)
        if not self.stuck:
            whole_box = changes and command.startswith("SETP")
            self.relays = changes if whole_box else self.relays | changes
        return "1" if changes else "0"

    def _is_set(self, route: Route) -> bool:
        wanted = {name: n for c in route.commands for name, n in _changes(c).items()}
        return all(self.relays.get(name, 0) == state for name, state in wanted.items())


def _changes(command: str) -> dict[str, int]:
    """The relays that a command sets; none if it is not valid."""
    command = command.upper().lstrip(":")
    if match := re.fullmatch(r"SET([A-H])=([01])", command):
        return {match[1]: int(match[2])}
    if (match := re.fullmatch(r"SETP=(\d{1,3})", command)) and int(match[1]) < 256:
        return {name: int(match[1]) >> n & 1 for n, name in enumerate("ABCDEFGH")}
    if match := re.fullmatch(r"((?:SP(\d{1,2}|D)T|MTS)(?:[A-H]|:\d+)):STATE:(\d{1,2})", command):
        throws = int(match[2]) if (match[2] or "").isdigit() else 2
        return {match[1]: int(match[3])} if int(match[3]) <= throws else {}
    return {}


def make_switch(switch: Switch, routes: Sequence[Route], cabling: Cabling) -> CommandSwitchEmulator:
    kind = MiniCircuitsEmulator if switch.kind == "mini-circuits" else CommandSwitchEmulator
    return kind(switch, routes, cabling)
