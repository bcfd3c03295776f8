"""Mini-Circuits RC boxes and ZTM or RCM racks, over Ethernet (socket://HOST:23)."""

import re

from fca_hw.config.vna import Vna
from fca_hw.drivers.switches.commands import CommandSwitch

_MAX_GREETING = 10  # lines


class MiniCircuitsSwitch(CommandSwitch):
    def __init__(self, settings: Vna) -> None:
        super().__init__(settings, "\r\n")

    def connect(self) -> str:
        super().connect()
        # It greets a new client first. Racks may leave out the prefix that boxes give.
        reply = self.link.query("MN?")
        for _ in range(_MAX_GREETING):
            if model := re.search(r"MN=(\S+)|^((?:RC|ZT)[\w-]+)", reply):
                serial = self.link.query("SN?").removeprefix("SN=")
                return f"Mini-Circuits,{model[1] or model[2]},{serial}"
            reply = self.link.read("MN?")
        raise self.link.confused("MN?", repr(reply[:40]))

    def run(self, command: str) -> None:
        reply = self.query(command)
        if command.endswith("?"):
            return
        if not re.match(r"1\b", reply):  # racks add " - Success"
            raise self.refusal(command, reply)
        if state := re.fullmatch(r"(.*:STATE):(\d+)", command, re.IGNORECASE):
            self._read_back(f"{state[1]}?", 0xFFFF, int(state[2]))
        elif state := re.fullmatch(r"SET([A-H])=([01])", command.upper()):
            bit = 1 << ord(state[1]) - ord("A")
            self._read_back("SWPORT?", bit, bit * int(state[2]))
        elif state := re.fullmatch(r"SETP=(\d+)", command.upper()):
            self._read_back("SWPORT?", 0xFF, int(state[1]))

    def _read_back(self, query: str, mask: int, expected: int) -> None:
        reply = self.query(query)
        if not (reply.isdecimal() and int(reply) & mask == expected):
            raise self.refusal(query, reply)
