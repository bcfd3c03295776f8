"""The example configurations, with nothing changed but addresses and waits."""

import pytest
import tomlkit

import fca_hw
from fca_sim import SimulatedBench
from tests.support import ROOT, invoke_json


@pytest.mark.parametrize(
    ("name", "stages", "analyser", "least_gain"),
    [("four-port-7ghz", "native", "pna", 5), ("grbl-nanovna-2.4ghz", "grbl", "nanovna", 4)],
)
def test_example_runs_the_closed_loop(tmp_path, name, stages, analyser, least_gain):
    tables = tomlkit.parse((ROOT / "examples" / f"{name}.toml").read_text("utf-8")).unwrap()
    simulation = {"stage_dialect": stages, "vna_dialect": analyser, "speed": 5000}
    with SimulatedBench(fca_hw.parse_config(tables | {"simulation": simulation})) as simulator:
        served = simulator.tables()
        for own, emulated in zip(
            *(t["stages"]["controllers"] for t in (tables, served)), strict=True
        ):
            own |= {"port": emulated["port"], "options": emulated.get("options", {})}
        tables["vna"]["resource"] = served["vna"]["resource"]
        tables["stages"]["settle"] = "1 ms"
        path = tmp_path / "bench.toml"
        path.write_text(tomlkit.dumps(tables), "utf-8")
        assert invoke_json("doctor", path)["status"] == "complete"
        result = invoke_json("run", path, "--yes", "--out", tmp_path / "run.fca")
        assert not result["simulated"]
        assert simulator.world.gain_db() > least_gain
        assert not simulator.world.collisions
