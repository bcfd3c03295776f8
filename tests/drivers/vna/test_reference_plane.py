"""Hidden networks behind feeds and switches. scikit-rf does the embedding that we undo."""

import contextlib
import itertools

import numpy as np
import pytest
import skrf
from skrf.network import connect

from fca_hw.config import parse_config
from fca_hw.drivers.vna.chain import MeasurementChain
from fca_hw.errors import BenchFault, InputError
from fca_hw.rf.deembedding import renormalise, resample
from fca_hw.rf.sweep import Sweep
from fca_sim.analysers.rig import AnalyserRig
from fca_sim.clock import Clock
from fca_sim.faults import Faults

FREQUENCIES = np.linspace(6.93e9, 7.07e9, 5)
SP4T = {"kind": "mini-circuits", "commands": ["SP4TA:STATE:{a}", "SP4TB:STATE:{b}"]}
LOADS = [60 + 10j, 35 - 20j, 50, 80 + 5j]


def network(s, frequencies=FREQUENCIES):
    return skrf.Network(frequency=skrf.Frequency.from_f(frequencies, unit="Hz"), s=s, z0=50)


def hidden(n, seed=0, reciprocal=False):
    s = np.random.default_rng(seed).normal(size=(5, n, n, 2)) @ [1, 1j]
    s = s + s.swapaxes(1, 2) if reciprocal else s
    s *= 0.7 / np.linalg.norm(s, 2, axis=(1, 2))[:, None, None]
    return s if reciprocal else (s + s.swapaxes(1, 2)) / 2 + 0.01 * (s - s.swapaxes(1, 2))


def fixture(path, seed, frequencies=FREQUENCIES):
    """A lossy two-port that is matched at neither end and not quite reciprocal."""
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random((len(frequencies), 2, 2)))
    phases[:, 0, 1] = phases[:, 1, 0]
    made = network(phases * [[0.1, 0.8], [0.79, 0.15]], frequencies)
    made.write_touchstone(path)
    return made


def through(s, two_ports):
    """Port 2 of each two-port goes on one port of S. Three ports keep scikit-rf's order plain."""
    n = s.shape[-1]
    whole = network(np.pad(s, ((0, 0), (0, 1), (0, 1))))
    for port, two_port in enumerate(two_ports):
        whole = connect(whole, port, two_port, 1)
    return whole.s[:, :n, :n]


def ended(s, pair, loads):
    """The two-port between a pair of ports, with the others on their loads."""
    whole = network(s)
    for port in reversed(range(len(loads))):
        if port + 1 not in pair:
            load = network(np.full((5, 1, 1), (loads[port] - 50) / (loads[port] + 50)))
            whole = connect(whole, port, load, 0)
    return whole.s if pair[0] < pair[1] else whole.s[:, ::-1, ::-1]


@pytest.fixture
def bench(held, tmp_path):
    def start(s, vna, dialect="pna", prompt=None):
        tables = {
            "couplers": {"count": s.shape[-1] - 1},
            "vna": {"timeout": "30 s"} | vna,
            "simulation": {"vna_dialect": dialect},
        }
        config = parse_config(tables, tmp_path)
        rig = held.enter_context(AnalyserRig(config, lambda _: s, Clock(1e4), Faults()))
        chain = MeasurementChain(rig.vna, 7e9, s.shape[-1], prompt, 1e4)
        return rig, held.enter_context(contextlib.closing(chain))

    return start


@pytest.mark.parametrize("dialect", ["pna", "ena", "rs", "cmt"])
def test_port_map_feeds_and_delays_are_undone(bench, tmp_path, dialect):
    s, delays = hidden(3), np.array([12e-12, 0, 410e-12])
    feeds = [fixture(tmp_path / f"f{n}.s2p", n) for n in range(2)]
    table = {"ports": [4, 1, 3], "feeds": ["f0.s2p", "f1.s2p", ""]}
    rig, chain = bench(s, table | {"delays": [f"{d} s" for d in delays]}, dialect)
    lines = np.exp(-2j * np.pi * np.outer(FREQUENCIES, delays))
    lines = [network(line[:, None, None] * (1 - np.eye(2))) for line in lines.T]
    seen = through(through(s, lines), feeds)
    assert rig.cabling.network(FREQUENCIES)[:, *np.ix_([3, 0, 2], [3, 0, 2])] == pytest.approx(seen)
    taken = chain.measure()
    assert np.abs(taken.raw.s - seen).max() < 1e-9 and np.abs(seen - s).max() > 0.1
    assert np.abs(taken.sweep.s - s).max() < 1e-9


@pytest.mark.parametrize(
    "switch",
    [
        SP4T,
        {"kind": "mini-circuits", "commands": [":SP4T:1:STATE:{a}", ":SP4T:2:STATE:{b}"]},
        {"kind": "commands", "commands": "ROUT:CLOS (@1{a-1},2{b-1})"},
        {"kind": "commands", "commands": ["A{a}", "B{b}"], "reply": "ok", "line_end": "cr"},
        {"kind": "manual"},
    ],
)
def test_a_switched_network_is_recovered(bench, tmp_path, switch):
    s, asked = hidden(4), []
    names = [f"{side}{n}" for side in "ab" for n in (1, 2, 3, 4)]
    arms = {name: fixture(tmp_path / f"{name}.s2p", n) for n, name in enumerate(names)}
    feed = fixture(tmp_path / "feed.s2p", 99)
    network(np.full((5, 1, 1), (LOADS[1] - 50) / (LOADS[1] + 50))).write_touchstone(tmp_path / "l")
    switch = switch | {
        "corrections": ["a{a}.s2p", "b{b}.s2p"],
        "idle_loads": ["60+10j", "l.s1p", "50 ohm", "80+5j"],
        "paths": [{"ports": [4, 2]}],
    }
    table = {"switch": switch, "feeds": "feed.s2p", "ports": [2, 1]}
    rig, chain = bench(s, table, prompt=asked.append)
    for a, b in [(1, 2), (1, 3), (4, 2)]:
        rig.cabling.joined = a, b
        seen = through(ended(through(s, [feed] * 4), (a, b), LOADS), [arms[f"a{a}"], arms[f"b{b}"]])
        assert rig.cabling.network(FREQUENCIES)[:, ::-1, ::-1] == pytest.approx(seen, abs=1e-12)
    for _ in range(2):
        taken = chain.measure()
        assert np.abs(taken.sweep.s - s).max() < 1e-9
        assert "paths_disagree" not in taken.flags
    assert len(asked) == (11 if switch["kind"] == "manual" else 0)  # the last path stays
    assert not asked or "port 2 to coupler 3 (antenna port 4) and analyser port 1 to c" in asked[4]


def test_spdt_relays_are_read_back(bench):
    codes = dict(zip(itertools.combinations((1, 2, 3), 2), ("00", "01", "11"), strict=True))
    paths = [{"ports": p, "commands": [f"SETA={a}", f"SETC={c}"]} for p, (a, c) in codes.items()]
    rig, chain = bench(s := hidden(3), {"switch": {"kind": "mini-circuits", "paths": paths}})
    assert np.abs(chain.measure().sweep.s - s).max() < 1e-9
    rig.switch.stuck = True
    with pytest.raises(BenchFault, match="SWPORT"):
        chain.measure()


@pytest.mark.parametrize("dialect", ["pna", "rs", "librevna"])
def test_each_path_recalls_its_calibration(bench, dialect):
    switch = SP4T | {"recall": ["MMEM:LOAD:CORR 1,'path{a}{b}.cal'"]}
    _, chain = bench(s := hidden(4), {"switch": switch}, dialect)
    assert np.abs(chain.measure().sweep.s - s).max() < (1e-6 if dialect == "librevna" else 1e-9)


def test_a_path_whose_calibration_is_missing_gives_no_measurement(bench):
    switch = SP4T | {"recall": ["VNA:CAL:LOAD? path{a}{b}.cal"]}
    rig, chain = bench(s := hidden(4), {"switch": switch}, "librevna")
    assert np.abs(chain.measure().sweep.s - s).max() < 1e-6
    del rig.emulator.hardware.recalls["VNA:CAL:LOAD? PATH23.CAL"]
    with pytest.raises(BenchFault, match=r"path23\.cal with FALSE"):
        chain.measure()


def test_nine_ports_on_a_four_port_analyser(bench):
    _, chain = bench(s := hidden(9), {}, "ena")
    assert np.abs(chain.measure().sweep.s - s).max() < 1e-9


def test_a_stuck_switch_is_a_fault_or_a_flag(bench):
    rig, chain = bench(hidden(4), {"switch": SP4T})
    chain.measure()
    rig.switch.stuck = True
    with pytest.raises(BenchFault, match=r"answered SP4TA:STATE\? with '3'"):
        chain.measure()
    rig, chain = bench(hidden(4), {"switch": {"kind": "commands", "commands": "P{a}{b}"}})
    chain.measure()
    rig.switch.stuck = True
    assert "paths_disagree" in chain.measure().flags


def test_a_bad_sweep_costs_no_recabling(bench):
    asked = []
    rig, chain = bench(s := hidden(3), {"switch": {"kind": "manual"}}, prompt=asked.append)
    rig.emulator.hardware.faults.inject("vna.nan", after=2)
    assert np.abs(chain.measure().sweep.s - s).max() < 1e-9
    assert len(asked) == 3 and rig.emulator.sweeper.sweeps == 4


def test_recabling_needs_an_operator(bench):
    with pytest.raises(InputError, match="needs an operator"):
        bench(hidden(3), {"switch": {"kind": "manual"}})[1].measure()


def test_points_beyond_the_files_are_dropped(bench, tmp_path):
    fixture(tmp_path / "f.s2p", 0, FREQUENCIES[1:4])
    _, chain = bench(s := hidden(2), {"feeds": "f.s2p"})
    assert "cover 3 of 5 points" in chain.connect().notes[-1]
    assert np.abs(chain.measure().sweep.s - s[1:4]).max() < 1e-9


@pytest.mark.parametrize(
    ("name", "s", "at", "level", "words"),
    [
        ("none.s2p", None, None, "error", "none.s2p"),
        ("f.s1p", [[0.1]], [7e9], "error", "has 1 ports"),
        ("f.s2p", [[0, 1], [1, 0]], [1e9, 2e9], "error", "not the carrier"),
        ("f.s2p", [[0.1, 0], [0.9, 0.1]], [7e9], "error", "less than -60 dB"),
        ("f.s2p", [[0, 1.3], [1.3, 0]], [7e9], "warning", "more power"),
    ],
)
def test_files_that_will_not_do(serve, chain_to, tmp_path, name, s, at, level, words):
    if s:
        at = np.array(at) * 2.4 / 7
        network(np.array([s] * len(at), complex), at).write_touchstone(tmp_path / name)
    chain = chain_to(serve(), feeds=str(tmp_path / name))
    (found,) = [each for each in chain.diagnose() if each.level != "ok"]
    assert found.level == level and "vna.feeds" in found.text and words in found.text
    if level == "error":
        with pytest.raises(InputError, match=words):
            chain.connect()


def test_other_references_are_converted_as_scikit_rf_does():
    theirs = network(s := hidden(3))
    theirs.renormalize([75, 50, 20])
    assert np.abs(renormalise(theirs.s, np.array([75.0, 50, 20])) - s).max() < 1e-12


def test_a_cable_keeps_its_loss_between_the_points_of_its_file():
    def cable(f):
        return 0.9 * np.exp(-2j * np.pi * f * 6e-9)[:, None, None] * (1 - np.eye(2))

    between = np.linspace(6.93e9, 7.07e9, 23)
    assert resample(Sweep(FREQUENCIES, cable(FREQUENCIES)), between) == pytest.approx(
        cable(between)
    )
