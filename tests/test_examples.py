"""The example configurations, on simulated stages that are mounted as the files say."""

import math
import runpy
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import tomlkit

import fca_hw
from fca_hw.runs.events import Measured
from fca_sim import SimulatedBench
from fca_sim.layout import AxisLayout, lay_out
from tests.support import ROOT, invoke_json

# The analyser; what docs/building.md sets in the controller; the least realised gain in dB.
EXAMPLES = {
    "rings-2.4ghz": ("nanovna-v2", {"step": math.radians(1 / 40), "pull_off": math.radians(5)}, 5),
    "xy-arms-2.4ghz": ("pna", {"step": 2.5e-6, "travel": 0.17}, 3.5),
}


def as_built(config, pulls_off, mechanics):
    layouts = []
    for usual, mount, grbl in zip(
        lay_out(config, pulls_off), config.stages.couplers, pulls_off, strict=True
    ):
        layouts.append([])
        for layout, axis in zip(usual, mount.axes.values(), strict=True):
            inwards = (
                -axis.direction if grbl else axis.direction
            )  # GRBL counts down from its switch
            own = replace(layout.mechanics, **mechanics)
            layouts[-1].append(AxisLayout(-axis.direction * axis.origin, inwards, own))
    return layouts


def built(name, path, azimuth=30, **simulation):
    """The simulated bench. The example goes to `path` with only addresses and waits changed."""
    analyser, mechanics, _ = EXAMPLES[name]
    tables = tomlkit.parse((ROOT / "examples" / f"{name}.toml").read_text("utf-8")).unwrap()
    simulation |= {"vna_dialect": analyser, "speed": 5000}
    tables["channel"]["paths"][0]["azimuth"] = f"{azimuth} deg"
    with mock.patch("fca_sim.bench.lay_out", lambda *given: as_built(*given, mechanics)):
        simulator = SimulatedBench(fca_hw.parse_config(tables | {"simulation": simulation}))
    (own,), (board,) = tables["stages"]["controllers"], simulator.emulators.values()
    served = simulator.tables()
    setattr(board, "label" if own["driver"] == "grbl" else "name", own["identity"])
    (emulated,) = served["stages"]["controllers"]
    own |= {"port": emulated["port"], "options": emulated.get("options", {})}
    tables["vna"]["resource"] = served["vna"]["resource"]
    tables["stages"]["settle"] = "1 ms"
    path.write_text(tomlkit.dumps(tables), "utf-8")
    with fca_hw.Calibrator(fca_hw.load_config(path)) as calibrator:
        while step := calibrator.next_step:
            simulator.connect(step.name)
            assert not calibrator.measure(step)
        calibrator.finish()
    simulator.connect("antenna")
    return simulator


def true_realised_gain_db(simulator):
    config = simulator.config
    s = simulator.world.network(np.array([config.frequency]))[0]
    if config.vna.wiring == "multiport":
        loads = np.diag((config.loads - 50) / (config.loads + 50))
        s = s[:1, :1] + s[:1, 1:] @ loads @ np.linalg.solve(
            np.eye(3) - s[1:, 1:] @ loads, s[1:, :1]
        )
    return simulator.world.gain_db() + 10 * np.log10(1 - abs(s[0, 0]) ** 2)


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_calibrates_runs_and_resumes_without_hands(tmp_path, name):
    path, out = tmp_path / "bench.toml", tmp_path / "run.fca"
    with built(name, path) as simulator:
        simulator.faults.inject("stage.restart_on_open", times=10**6)  # as an Arduino does
        findings = invoke_json("doctor", path)["findings"]
        warned = [each["text"] for each in findings if each["level"] == "warning"]
        assert all(text.startswith(("Not homed", "It has no host watchdog")) for text in warned)
        bench = fca_hw.Bench(fca_hw.load_config(path))
        bench.subscribe(lambda e: isinstance(e, Measured) and bench.measured == 3 and bench.abort())
        with bench, pytest.raises(fca_hw.Interrupted):
            fca_hw.run(bench, out)
        assert not simulator.world.parked
        result = invoke_json("run", "--resume", out)
        assert (result["status"], result["simulated"]) == ("complete", False)
        assert true_realised_gain_db(simulator) > EXAMPLES[name][2]
        assert not simulator.world.collisions


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_homing_order_is_safe_from_anywhere(name):
    config = fca_hw.load_config(ROOT / "examples" / f"{name}.toml")
    mechanism, rng = config.mechanism(), np.random.default_rng(0)
    mounts = [list(mount.axes.values()) for mount in config.stages.couplers]
    reach = np.where(mechanism.rotary, np.pi, 0.085) * mechanism.axes
    places = rng.uniform(-reach, reach, (1000, 3, 2))

    def room(coordinates):
        """Between the bodies themselves, with nothing added."""
        positions = mechanism.positions(coordinates)
        return mechanism.margins(positions, config.couplers.clearance).min(axis=-1)

    places = places[room(places) > 0]
    least = np.minimum(room(places), 2 * config.uncertainty)
    assert len(places) > 200
    for axis in config.stages.homing_order:
        n, k = int(axis[0]) - 1, int(axis.endswith("y"))
        home = -mounts[n][k].direction * mounts[n][k].origin
        for place in np.linspace(places[:, n, k], home, 40):
            places[:, n, k] = place
            assert (room(places) > least - 1e-9).all(), axis


def test_the_manuals_drawings_can_be_made(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "make_drawings.py"))["draw"](tmp_path)
    made = sorted(path.name for path in tmp_path.iterdir())
    assert made == [f"{name}.png" for name in EXAMPLES]
    assert all(name in (ROOT / "docs" / "building.md").read_text("utf-8") for name in made)
