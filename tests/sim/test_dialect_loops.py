"""The closed loop with each stage driver, and the bench as a server."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from fca_hw.config import load_config, parse_config
from fca_hw.config.simulation import FAULTS
from fca_hw.control import experiments
from fca_hw.control.bench import Bench
from fca_sim import SimulatedBench
from tests.support import FCA, invoke, invoke_json


@pytest.mark.parametrize(
    ("dialect", "controllers"),
    [
        ("native", 1),
        ("grbl", 3),
        ("grblhal", 1),
        ("fluidnc", 1),
        ("zaber", 1),
        ("pi", 1),
        (["grbl", "zaber", "pi"], 3),
    ],
)
def test_the_closed_loop_completes(dialect, controllers, tmp_path):
    names = ["stage.variant", "stage.warning", "stage.early_idle", "link.lost_characters"]
    faults = [{"name": name, "device": "stage1", "after": k} for k, name in enumerate(names)]
    simulation = {"stage_dialect": dialect, "speed": 1000, "faults": faults}
    with SimulatedBench(parse_config({"simulation": simulation})) as simulator:
        result = experiments.run(simulator.bench(), tmp_path / "loop.fca")
        assert len(simulator.emulators) == controllers and not simulator.world.collisions
        assert simulator.world.gain_db() == pytest.approx(result.gain_db, abs=0.3)
        assert simulator.world.gain_db() > 5 and set(simulator.faults.fired) == set(names)


def test_named_hardware_is_replaced_by_emulators_of_its_kind():
    axes = {k: {"controller": "lab", "axis": k, "origin": "-20 mm"} for k in "xy"}
    controller = {"name": "lab", "driver": "grbl", "port": "COM7"}
    tables = {"couplers": {"count": 1}, "stages": {"controllers": [controller], "couplers": [axes]}}
    with SimulatedBench(parse_config(tables)) as simulator, simulator.bench() as bench:
        assert bench.instruments["stage stage1"].startswith("GRBL")


@pytest.mark.skipif(sys.platform == "win32", reason="needs ptys and signals")
@pytest.mark.parametrize(
    ("options", "ending"),
    [([], signal.SIGINT), (["--stages", "grbl,zaber", "--vna", "rs", "--pty"], signal.SIGTERM)],
)
def test_serve_gives_a_configuration_that_reaches_it(options, ending, tmp_path):
    command = [*FCA, "sim", "serve", "--json", "--speed", "1000", *options]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            first = json.loads(server.stdout.readline())
            assert re.fullmatch(r"TCPIP0::127\.0\.0\.1::\d+::SOCKET", first["vna_resource"])
            where = "/dev/" if options else "socket://127.0.0.1:"
            assert first["stage_urls"] and all(url.startswith(where) for url in first["stage_urls"])
            assert invoke("home", first["config_file"]).returncode == 2  # it asks, as on hardware
            with Bench(load_config(first["config_file"])) as bench:
                assert experiments.run(bench, tmp_path / "r.fca", confirmed=True).gain_db > 5
        finally:
            server.send_signal(ending)
            rest, said = server.communicate(timeout=60)
    assert (server.returncode, rest) == (0, "") and said.endswith("positions: 0\n")
    assert not Path(first["config_file"]).exists()


def test_serve_refuses_bad_input_and_keeps_the_users_file(tmp_path):
    (mine := tmp_path / "mine.toml").write_text("# mine\n")
    for options, words in [
        (["--stages", "marlin"], "stage_dialect"),
        (["--fault", "stage.stal"], "nearest is stage.stall"),
        (["--speed", "0"], "speed"),
        (["--out", mine], "mine.toml"),
    ]:
        done = invoke("sim", "serve", *options)
        assert done.returncode == 2 and words in done.stderr
    assert mine.read_text() == "# mine\n"


def test_every_fault_is_listed():
    listed = [row["name"] for row in invoke_json("sim", "faults")["faults"]]
    shown = invoke("sim", "faults").stdout
    assert listed == list(FAULTS)
    assert [name for name in listed if name not in shown] == []
