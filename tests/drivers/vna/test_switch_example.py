"""The manual's switch matrix, traced cable by cable."""

import re
import tomllib

import pytest

from fca_hw.config import parse_config
from fca_sim.analysers.rig import AnalyserRig
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from tests.support import ROOT

MANUAL = (ROOT / "docs/analysers.md").read_text("utf-8")
ROWS = re.findall(r"^\| ([A-F]) \| (.*) \| (.*) \| (.*) \|$", MANUAL, re.M)
CABLES = [
    (name + socket, end)
    for name, *ends in ROWS
    for socket, end in zip(("", "1", "2"), ends, strict=True)
]
OTHER_END = dict(CABLES) | {end: socket for socket, end in CABLES}


def follow(start, bits):
    """Where a wave ends: at a port, or in the load of a throw that is not selected."""
    at = OTHER_END[start]
    while " " not in at:
        selected = f"{at[0]}{1 + (bits >> 'ABCDEF'.index(at[0]) & 1)}"
        if at not in (at[0], selected):
            return f"load of {at}"
        at = OTHER_END[selected if at == at[0] else at[0]]
    return at


def test_each_socket_takes_one_cable():
    assert len(CABLES) == 18 and len({end for _, end in CABLES}) == 18
    assert all(dict(CABLES).get(end, socket) == socket for socket, end in CABLES)


def test_each_path_joins_its_pair_and_idle_ports_keep_their_loads():
    table = tomllib.loads(re.search(r"```toml\n(\[vna\.switch.*?)```", MANUAL, re.S)[1])
    routes, loads = parse_config(table).vna.switch.routes(4), {}
    for route in routes:
        (command,) = route.commands
        bits = int(command.removeprefix("SETP="))
        reached = [follow(f"analyser {n}", bits) for n in (1, 2)]
        assert reached == [f"antenna {port}" for port in route.ports]
        for idle in {1, 2, 3, 4} - set(route.ports):
            loads.setdefault(idle, set()).add(follow(f"antenna {idle}", bits))
    assert len(routes) == 6
    assert loads == {1: {"load of A1"}, 2: {"load of B1"}, 3: {"load of D2"}, 4: {"load of C1"}}


@pytest.mark.parametrize("ports", [3, 4])
def test_the_simulator_adds_this_matrix(ports):
    tables = {"couplers": {"count": ports - 1}, "simulation": {"vna_dialect": "librevna"}}
    with AnalyserRig(parse_config(tables), None, Clock(1), Faults()) as rig:
        rig.switch.feed(b"SP4TA:STATE:1\nSP4TB:STATE:3\n")  # as in the first release
        assert rig.cabling.joined == (1, 3)
        for route in rig.vna.switch.routes(ports):
            (command,) = route.commands
            rig.switch.feed(f"{command}\n".encode())
            reached = [follow(f"analyser {n}", int(command.removeprefix("SETP="))) for n in (1, 2)]
            assert reached == [f"antenna {port}" for port in rig.cabling.joined]
