"""The driver and the whole closed loop with the C core as their stage controller."""

import contextlib

import numpy as np
import pytest
import tomlkit

from fca_hw import load_config
from fca_sim import SimulatedBench
from fca_sim.stages import contract
from fca_sim.stages.contract.host import Host
from tests.firmware.rig import PULL_OFF, Served
from tests.support import invoke_json

STEP = 2.5e-6  # m


class TestDriverOnTheCore(contract.StageContract):
    time_scale = 10.0

    @pytest.fixture
    def table(self, built):
        with Served(built("host"), "--speed", str(self.time_scale)) as core:
            yield {"port": core.port, "timeout": "10 s", "options": {"watchdog": "60 s"}}


def test_the_core_with_rings_passes_the_check_and_turns_by_the_driver(built):
    with Served(built("host", "rings"), "--speed", "50") as core:
        core.tell("turn 14400")
        table = {"port": core.port, "timeout": "10 s", "options": {"watchdog": "60 s"}}
        table |= {"rotary": {"1": "endless"}, "angle_step": "0.025 deg"}
        with contextlib.closing(contract.StageContract().make_driver(table)) as driver:
            host = Host(driver, ("1",), 60.0)
            host.home()
            host.move({"1": np.radians(-450)})
        assert core.look()["position"][0] == 80 - 450 / 0.025
        assert invoke_json("firmware", "check", core.port, "--timeout", "30 s")["failed"] == 0


def test_fca_run_completes_on_the_c_core(built, tmp_path, monkeypatch):
    config, trace = load_config(None), tmp_path / "steps.txt"
    with SimulatedBench(config) as simulator:
        tables = simulator.tables()
        mounts = [axis for each in simulator.stages.couplers for axis in (each.x, each.y)]
        origins = np.array([mount.origin for mount in mounts])
        directions = np.array([mount.direction for mount in mounts])

        def couplers(steps):
            """Where the step pulses have taken them, shaped (..., 3, 2)."""
            readings = (np.array(steps)[..., :6] - PULL_OFF) * STEP
            nominal = directions * (readings - origins)
            return nominal.reshape(*nominal.shape[:-1], 3, 2) + simulator.world.offsets

        with Served(built("host"), "--speed", "20", "--trace", trace) as core:
            # The antenna follows the core's pins. The simulator's own stages are never opened.
            monkeypatch.setattr(
                simulator.world, "true_positions", lambda: couplers(core.look()["position"])
            )
            (controller,) = tables["stages"]["controllers"]
            controller |= {"port": core.port, "timeout": "10 s", "options": {"watchdog": "60 s"}}
            tables["stages"]["settle"] = "0 s"
            (tmp_path / "bench.toml").write_text(tomlkit.dumps(tables))
            result = invoke_json(
                "run", tmp_path / "bench.toml", "--yes", "--out", tmp_path / "run.fca"
            )
            true_gain, ended = simulator.world.gain_db(), simulator.world.true_positions()
    assert result["status"] == "complete" and min(result["gain_db"], true_gain) > 5
    assert np.abs(ended - simulator.world.offsets - result["positions_m"]).max() <= 1.5 * STEP
    path = couplers(np.loadtxt(trace))  # a row for each millisecond of motion
    everything = np.concatenate([path, np.zeros((len(path), 1, 2))], axis=1)
    i, j = np.triu_indices(4, 1)
    gaps = np.linalg.norm(everything[:, i] - everything[:, j], axis=-1)
    assert len(path) > 1000 and gaps.min() > config.couplers.clearance
