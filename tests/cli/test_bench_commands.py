"""The commands that work the bench, as a user types them."""

import json
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import fca_hw
from fca_hw.control.last_seen import LastSeen
from fca_sim.bench import SimulatedBench
from tests.served import write_config
from tests.support import FCA, invoke, invoke_json, wait_until

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def config(text):
    with open("bench.toml", "w", encoding="utf-8") as file:  # noqa: PTH123
        file.write(text)
    return "bench.toml"


def serve(**tables):
    return SimulatedBench(fca_hw.parse_config(tables))


def test_default_run_and_show(tmp_path):
    done = invoke("run", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["collisions"]) == (0, "complete", 0)
    assert min(result["gain_db"], result["true_gain_db"]) > 5
    assert np.shape(result["positions_m"]) == (3, 2)
    assert (tmp_path / result["picture"]).read_bytes().startswith(b"\x89PNG")
    for words in ("SIMULATED", "gain at start", "predicted by the twin", "SNR", "rate"):
        assert words in done.stderr
    shown = invoke_json("show", result["run_file"])
    for key in ("status", "measurements", "gain_db", "positions_m"):
        assert shown[key] == result[key]
    assert invoke_json("run", "--resume", result["run_file"])["gain_db"] == result["gain_db"]
    assert invoke("run", "--out", result["run_file"]).returncode == 2


def test_init_writes_the_defaults_and_overwrites_nothing(tmp_path):
    assert invoke("init").returncode == 0
    assert fca_hw.load_config("fca.toml").simulated
    assert invoke_json("run", "fca.toml", "--dry-run")["duration_s"] > 0
    (tmp_path / "fca.toml").write_text("# mine")
    assert invoke("init").returncode == 2
    assert (tmp_path / "fca.toml").read_text() == "# mine"


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("[couplers]\nregion = 34", "couplers.region"),
        ("[couplers]\ncuont = 3", "couplers.count"),
        ('[couplers]\ncount = 32\nregion = "0.3 lambda"', "couplers."),
        ('[simulation]\nprofile = "mems"', "couplers.region"),
        ('[vna]\nresource = "TCPIP0::127.0.0.1::1::SOCKET"', "stages.controllers"),
    ],
)
def test_bad_configuration_exits_2_naming_the_key(tmp_path, text, key):
    done = invoke("run", config(text), "--json")
    assert done.returncode == 2
    assert key in done.stderr
    assert key in json.loads(done.stdout)["error"]
    assert not (tmp_path / "runs").exists()


def test_fault_exits_3_with_the_way_back():
    text = '[[simulation.faults]]\nname = "stage.stall"\nafter = 25'
    done = invoke("run", config(text), "--out", "a.fca", "--json")
    assert (done.returncode, json.loads(done.stdout)["fault"]) == (3, "stall")
    assert "fca run --resume a.fca" in done.stderr
    assert invoke_json("show", "a.fca")["status"] == "fault"
    assert invoke_json("run", "--resume", "a.fca")["status"] == "complete"


def test_absent_hardware_never_falls_back_to_the_simulator(tmp_path):
    with serve() as simulator, socket.socket() as unused:
        path = write_config(simulator, tmp_path)
        unused.bind(("127.0.0.1", 0))  # ours, and not listening
        url = f"socket://127.0.0.1:{unused.getsockname()[1]}"
        path.write_text(path.read_text().replace(simulator.servers["stage1"].url, url))
        done = invoke("run", path)
        report = json.loads(invoke("doctor", path, "--json").stdout)
    assert done.returncode == 3
    assert url in done.stderr
    errors = [each for each in report["findings"] if each["level"] == "error"]
    assert [each["subject"] for each in errors] == ["stage stage1"]
    assert any(each["subject"] == "analyser" for each in report["findings"])


def test_work_by_hand_on_one_bench(tmp_path):
    with serve() as simulator:
        path, world = write_config(simulator, tmp_path), simulator.world
        start = world.true_positions()
        plan = invoke_json("move", path, "--to", "1=-8mm,0.2lambda", "--dry-run")
        assert plan["waypoints_m"][-1][0] == pytest.approx([-8e-3, 8.5655e-3], abs=2e-6)
        assert invoke("home", path).returncode == 2  # nobody has confirmed
        assert np.array_equal(world.true_positions(), start)
        invoke_json("home", path, "--yes")
        invoke_json("move", path, "--to", "1=-8 mm; 0,5 mm", "--to", "3=8mm,8mm")
        where = world.true_positions() - world.offsets
        assert where[[0, 2]] == pytest.approx(np.array([[-8, 0.5], [8, 8]]) * 1e-3, abs=1e-4)
        assert invoke("move", path, "--to", "2=1mm,1mm").returncode == 2
        z = invoke_json("measure", path, "--traffic-log", "traffic.log")["z"]
        assert np.shape(z["re"]) == (4, 4)
        assert z["re"][0][0] == pytest.approx(73, abs=12)
        assert "*IDN?" in (tmp_path / "traffic.log").read_text()
        assert invoke("measure", path, "--traffic-log", path).returncode == 2
        with fca_hw.Bench(fca_hw.load_config(path)):
            done = invoke("home", path)
        assert (done.returncode, "Another fca program" in done.stderr) == (3, True)
        assert not world.collisions


def test_next_command_homes_safely_from_where_the_couplers_were_left(tmp_path):
    """After a power cut, on stages that cannot follow a path before they are homed."""

    def restart():
        for name, server in simulator.servers.items():
            with server.lock:
                simulator.emulators[name].restart()

    with serve(simulation={"stage_dialect": "zaber"}) as simulator:
        path = write_config(simulator, tmp_path)
        # Homing x first would drag coupler 1 through the active antenna.
        invoke_json("move", path, "--to", "1=9mm,0mm", "--yes")
        restart()
        invoke_json("home", path, "--yes")
        # Couplers 1 and 2 are in each other's way, and above the active antenna.
        hemmed_in = ["--to", "1=0.1mm,5.4mm", "--to", "2=-3.4mm,8.8mm", "--to", "3=11mm,-6mm"]
        invoke_json("move", path, *hemmed_in)
        restart()
        done = invoke("home", path, "--yes")
        assert (done.returncode, "fca home --parked" in done.stderr) == (2, True)
        simulator.park()
        invoke_json("home", path, "--parked")
        assert not simulator.world.collisions


def test_unconfirmed_homing_leaves_the_name_of_the_run_free(tmp_path):
    with serve() as simulator:
        command = ["measure", write_config(simulator, tmp_path), "--out", "a.fca"]
        assert invoke(*command).returncode == 2
        assert "Homing" in invoke(*command, "--yes").stdout
        assert "Homing" not in invoke(*command[:2]).stdout


def test_port_that_gets_an_earlier_name_back_finds_no_outdated_whereabouts():
    with serve() as simulator:
        stages = simulator.stages
    renamed = stages.controllers[0].model_copy(update={"port": "COM9"})
    elsewhere = stages.model_copy(update={"controllers": (renamed,)})
    LastSeen(stages).save(np.zeros((1, 3, 2)))
    LastSeen(elsewhere).save(np.ones((1, 3, 2)))
    assert LastSeen(elsewhere).load().all()
    assert LastSeen(stages).load() is None


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_log_on_a_full_disk_is_a_fault_of_storage():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*FCA, "measure"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 3
    assert done.stderr.endswith(b"Free some space.\n")


def test_wrong_argument_gives_json_too():
    done = invoke("scan", "--points", "many", "--json")
    assert (done.returncode, "--points" in json.loads(done.stdout)["error"]) == (2, True)


@pytest.mark.parametrize("pair", [(0, 1), (2, 1)])
def test_pair_scan_keeps_within_reach(pair):
    reach = '[[couplers.reach]]\ncoupler = {}\nx = ["{} mm", "{} mm"]\ny = ["-15 mm", "15 mm"]\n'
    text = reach.format(1, 3, 15) + reach.format(2, -15, -3)
    result = invoke_json("scan", config(text), "--pair", *pair, "--points", 3)
    assert np.ptp(result["distances_m"]) > 0.015


def test_doctor_sees_that_the_couplers_do_not_fit():
    done = invoke("doctor", config('[couplers]\ncount = 10\nregion = "0.2 lambda"'))
    assert (done.returncode, "couplers.count" in done.stdout) == (3, True)


def test_scans(tmp_path):
    line = invoke_json("scan", "--line", "-15mm,-9mm", "-5mm,-9mm", "--points", 3)
    stored = fca_hw.open_run(line["run_file"]).measurements
    assert [m.read_back[0, 0] for m in stored] == pytest.approx([-15e-3, -10e-3, -5e-3], abs=2e-6)
    # The middle of the grid is the active antenna's place.
    assert invoke_json("scan", "--grid", "--points", 3)["measurements"] == 8
    (tmp_path / "rows.csv").write_text("x1_mm,y1_mm\n8,0\n-8,0\n")
    one = config("[couplers]\ncount = 1")
    assert invoke_json("scan", one, "--table", "rows.csv")["measurements"] == 2
    assert invoke("scan", "--table", "rows.csv").returncode == 2


@pytest.mark.parametrize("pair", [(0, 1), (2, 3)])
def test_pair_scan_of_perfect_dipoles_gives_the_textbook_curve(pair):
    text = '[simulation]\nlength_error = 0\noffset = "0 mm"\nbacklash = "0 mm"\nnoise = 0'
    result = invoke_json("scan", config(text), "--pair", *pair, "--points", 4)
    assert np.all(np.diff(result["distances_m"]) > 0)
    for part in ("re", "im"):
        assert result["mutual_ohm"][part] == pytest.approx(result["textbook_ohm"][part], abs=0.1)


def test_doctor_moves_nothing_and_gives_remedies(tmp_path):
    with serve() as simulator:
        path, start = write_config(simulator, tmp_path), simulator.world.true_positions()
        assert invoke_json("doctor", path)["status"] == "complete"
        wrong = 'frequency = "40 GHz"\ncouplers = { region = "90 mm", min_spacing = "4 mm" }\n'
        path.write_text(wrong + path.read_text())
        done = invoke("doctor", path, "--json")
        assert np.array_equal(simulator.world.true_positions(), start)
    findings = [each for each in json.loads(done.stdout)["findings"] if each["level"] != "ok"]
    assert done.returncode == 3
    assert {f["subject"] for f in findings if f["level"] == "error"} == {"geometry", "analyser"}
    assert all(each["remedy"] for each in findings)


@pytest.mark.parametrize("answers", [True, False])
def test_ctrl_c_says_stopped_only_if_rest_was_read_back(tmp_path, answers):
    with serve(stages={"speed": "2 um/s"}, simulation={"speed": 100}) as simulator:
        with simulator.bench() as bench:
            bench.home()
        carriages = [carriage for pair in simulator.world.carriages for carriage in pair]

        def press_in_mid_move(narrator, event):
            if simulator.servers["stage1"]._client and any(c.moving for c in carriages):
                monkeypatch.undo()
                if not answers:
                    simulator.servers["stage1"].unplug()
                    wait_until(lambda: simulator.servers["stage1"]._client is None)
                signal.raise_signal(signal.SIGINT)

        path, out = write_config(simulator, tmp_path), tmp_path / "a.fca"
        with pytest.MonkeyPatch.context() as monkeypatch:
            monkeypatch.setattr("fca_hw.cli.narrator.Narrator._tell", press_in_mid_move)
            done = invoke("run", path, "--out", out, "--json")
    told = json.loads(done.stdout)
    assert ("The stages are stopped" in done.stderr) == answers
    assert ("Cut the motor power" in done.stderr) != answers
    assert (done.returncode, told.get("unconfirmed_stop")) == (
        (130, None) if answers else (3, ["stage1"])
    )


@posix_only
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)])
def test_signal_in_mid_move_stops_the_stages(tmp_path, name, status):
    """After SIGKILL nobody is left to send a stop, so that is the watchdog's work."""
    with serve(stages={"speed": "2 um/s"}, simulation={"speed": 100}) as simulator:
        with simulator.bench() as bench:
            bench.home()
        if name != "SIGKILL":
            simulator.emulators["stage1"].watchdog_clock = lambda: 0.0
        carriages = [carriage for pair in simulator.world.carriages for carriage in pair]
        start = simulator.world.true_positions()
        command = [*FCA, "run", write_config(simulator, tmp_path), "--out", "a.fca"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
            while not any(carriage.moving for carriage in carriages):
                assert run.poll() is None, run.stderr.read()
                time.sleep(0.01)
            run.send_signal(getattr(signal, name))
            assert run.wait(60) == status
            assert b"Traceback" not in run.stderr.read()
        while any(carriage.moving for carriage in carriages):
            time.sleep(0.01)
        assert np.abs(simulator.world.true_positions() - start).max() < 3e-3
    assert fca_hw.open_run("a.fca").status == ("interrupted" if status > 0 else "unfinished")
