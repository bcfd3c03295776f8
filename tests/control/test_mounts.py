"""Rings, rails and arms on the simulated bench, through the real drivers."""

import csv

import numpy as np
import pytest
import tomlkit

from fca_hw.config import ConfigError, parse_config, with_values
from fca_hw.control import experiments, shapes
from fca_hw.control.bench import Bench
from fca_hw.control.doctor import examine
from fca_hw.errors import InputError
from fca_sim import SimulatedBench
from tests.support import invoke, invoke_json


def ring(n, radius, **keys):
    return {"coupler": n, "kind": "ring", "radius": f"{radius} lambda", **keys}


RINGS = [ring(1, 0.25), ring(2, 0.4), ring(3, 0.55)]
CABLED = [ring(1, 0.25), ring(2, 0.4, limits=["-200 deg", "200 deg"]), ring(3, 0.55)]
MIXED = [
    ring(1, 0.2, limits=["-170 deg", "170 deg"], arm={"width": "2 mm"}),
    {"coupler": 2, "kind": "rail", "ends": [["-20 mm", "10 mm"], ["10 mm", "18 mm"]]},
    {
        "coupler": 3,
        "holder": "3 mm",
        "arm": {"direction": "0 deg", "length": "50 mm", "width": "2 mm"},
    },
]


def at(simulator, *degrees):
    radii = np.array([0.25, 0.4, 0.55]) * simulator.config.wavelength
    return radii[:, None] * np.stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], 1)


def written(tables, tmp_path):
    (path := tmp_path / "bench.toml").write_text(tomlkit.dumps(tables), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("dialect", "mounts"),
    [(name, CABLED) for name in ("native", "grbl", "grblhal", "fluidnc", "zaber", "pi")]
    + [(["grbl", "zaber", "native"], MIXED)],
)
def test_the_loop_completes_with_each_kind_of_stage(simulate, dialect, mounts, tmp_path):
    simulator = simulate({"couplers.mounts": mounts, "simulation.stage_dialect": dialect})
    result = experiments.run(simulator.bench(), tmp_path / "loop.fca")
    assert len(simulator.emulators) == (3 if mounts is MIXED else 1)
    assert simulator.world.nominal_positions() == pytest.approx(result.positions, abs=1e-4)
    assert simulator.world.gain_db() == pytest.approx(result.gain_db, abs=0.3)
    assert result.gain_db > 3


def test_endless_rings_wind_on_while_one_with_limits_turns_back(simulate):
    simulator = simulate({"couplers.mounts": CABLED})
    with simulator.bench() as bench:
        bench.home()
        start, seen = np.degrees(bench.coordinates[:, 0]), []
        for angle in range(120, 721, 120):
            target = at(simulator, *(start + angle))
            assert bench.plan(target).waypoints[-1] == pytest.approx(target, abs=1e-5)
            assert bench.move(target) == pytest.approx(target, abs=1e-5)
            seen.append(np.degrees(bench.coordinates[:, 0]))
        assert seen[-1][[0, 2]] == pytest.approx(start[[0, 2]] + 720, abs=0.1)
        assert [each[1] for each in seen] == pytest.approx([-80, 40, 160] * 2, abs=0.1)
        bench.home()
        assert np.degrees(bench.coordinates[:, 0]) == pytest.approx(start)
        assert simulator.world.parked


def test_a_target_off_its_ring_is_refused(simulate):
    simulator = simulate({"couplers.mounts": RINGS})
    with (
        simulator.bench() as bench,
        pytest.raises(InputError, match=r"2 is 1.7\d* mm off its ring"),
    ):
        bench.plan(at(simulator, 0, 90, 180) * [[1], [1.1], [1]])


def test_positions_alone_do_not_say_on_which_turn_a_cabled_ring_stands(simulate):
    simulator = simulate({"couplers.mounts": CABLED})
    with simulator.bench() as bench:
        sure, unsure = (bench.frame.enclosing(at(simulator, 0, a, 0)[None]) for a in (90, 170))
    assert np.degrees(sure[:, 1, 0]) == pytest.approx([90])
    assert np.degrees(unsure[:, 1, 0]) == pytest.approx([-200, 200])


def test_scans_follow_the_mounts(simulate):
    simulator = simulate({"couplers.mounts": RINGS})
    with simulator.bench() as bench:
        circle, arc = shapes.grid(bench, 2, 4), shapes.line(bench, 2, 0, 1.5 * np.pi, 4)
        pairs = shapes.pair(bench, 1, 3, 4)
        with pytest.raises(InputError, match="change their distance"):
            shapes.pair(bench, 0, 1, 4)
    quarters = np.array([at(simulator, 0, angle, 0)[1] for angle in (0, 90, 180, 270)])
    assert arc[:, 1] == pytest.approx(quarters)
    assert circle[:, 1] == pytest.approx(np.roll(quarters, 2, axis=0))
    apart = np.linalg.norm(pairs[:, 0] - pairs[:, 2], axis=1) / simulator.config.wavelength
    assert apart == pytest.approx(np.linspace(0.3, 0.8, 4), abs=0.01)


def test_commands_take_and_give_angles_and_distances(tmp_path):
    path = written({"couplers": {"mounts": MIXED}, "simulation": {"speed": 1000}}, tmp_path)
    radius = 0.2 * 299_792_458 / 7e9
    moved = invoke_json("move", path, "--to", "1=90deg", "--to", "2=0mm")["positions_m"]
    assert np.array(moved[:2]) == pytest.approx(np.array([[0, radius], [-0.02, 0.01]]), abs=1e-5)
    refused = invoke("move", path, "--to", "1=180deg")
    assert (refused.returncode, "-170 to 170 deg" in refused.stderr) == (2, True)
    run = tmp_path / "arc.fca"
    invoke_json("scan", path, "--line", "-160deg", "160deg", "--points", 3, "--out", run)
    invoke_json("export", run, "--out", tmp_path / "out", "--format", "csv")
    with (tmp_path / "out" / "measurements.csv").open(encoding="utf-8") as file:
        angles = [float(row["angle1_deg"]) for row in csv.DictReader(file)]
    assert angles == pytest.approx([-160, 0, 160], abs=0.03)


@pytest.mark.parametrize(
    ("mounts", "key"),
    [
        ([ring(1, 0.05)], "couplers.mounts[1].radius"),
        ([ring(1, 0.3)], "stages.couplers[1].x"),
    ],
)
def test_what_cannot_be_built_exits_2_naming_the_key(mounts, key, tmp_path):
    axes = {k: {"controller": "lab", "axis": k, "origin": "0 mm"} for k in "xy"}
    stages = {"controllers": [{"name": "lab", "port": str(tmp_path / "none")}], "couplers": [axes]}
    tables = {"couplers": {"count": 1, "mounts": mounts}}
    tables |= {"stages": stages} if key.startswith("stages") else {}
    done = invoke("move", written(tables, tmp_path), "--to", "1=0deg")
    assert (done.returncode, key in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("built", "stated", "key"),
    [
        (
            MIXED,
            {
                "stages.couplers[1].ring.controller": "stage2",
                "stages.couplers[1].ring.axis": "1",
                "stages.couplers[2].rail.controller": "stage1",
            },
            "stages.couplers[1].ring.axis",
        ),
        (MIXED, {"couplers.mounts[1].limits": None}, "couplers.mounts[1].limits"),
        (MIXED, {"couplers.mounts[1].limits": ["-90 deg", "90 deg"]}, "couplers.mounts[1].limits"),
        (MIXED, {"couplers.mounts[2].ends[2]": ["40 mm", "26 mm"]}, "couplers.mounts[2].ends"),
        (RINGS, {"couplers.mounts[3].limits": ["-90 deg", "90 deg"]}, "couplers.mounts[3].limits"),
    ],
)
def test_stages_that_cannot_serve_their_mounts_are_refused(built, stated, key):
    with SimulatedBench(parse_config({"couplers": {"mounts": built}})) as simulator:
        config = with_values(parse_config(simulator.tables()), stated)
        with pytest.raises(ConfigError) as refusal, Bench(config):
            pass
    assert list(refusal.value.problems) == [key]


@pytest.mark.parametrize(("mounts", "warns"), [([], True), (MIXED, False)])
def test_the_doctor_warns_of_xy_stages_that_share_an_area_without_arms(mounts, warns):
    with SimulatedBench(parse_config({"couplers": {"mounts": mounts}})) as simulator:
        findings = examine(parse_config(simulator.tables()))["geometry"]
    assert any("no arm" in each.text for each in findings) == warns
    assert all(each.level != "error" for each in findings)


def test_concentric_rings_home_unasked_in_the_order_that_the_doctor_gives():
    tables = {"couplers": {"mounts": RINGS}, "simulation": {"stage_dialect": "grbl", "speed": 1000}}
    with SimulatedBench(parse_config(tables)) as simulator:
        config = parse_config(simulator.tables())
        remedies = " ".join(each.remedy or "" for each in examine(config)["geometry"])
        assert 'homing_order = ["1", "2", "3"]' in remedies
        with Bench(with_values(config, {"stages.homing_order": [1, 2, 3]})) as bench:
            bench.home()
            assert bench.positions == pytest.approx(bench.frame.homes, abs=1e-5)


def test_reach_is_judged_from_the_stages_own_homes():
    """Two couplers share a rail, and park the other way round than would be guessed."""
    ends = [["-17 mm", "8 mm"], ["17 mm", "8 mm"]]
    mounts = [{"coupler": n, "kind": "rail", "ends": ends} for n in (1, 2)]
    tables = {"couplers": {"count": 2, "mounts": mounts}, "simulation": {"speed": 1000}}
    with SimulatedBench(parse_config(tables)) as simulator:
        tables = simulator.tables()
        tables["stages"]["couplers"].reverse()
        config = parse_config(tables)
        with Bench(config) as bench:
            assert bench.frame.homes[0, 0] > bench.frame.homes[1, 0]
            swapped = np.array([[5e-3, 8e-3], [-5e-3, 8e-3]])
            assert not config.constraints().reachable(swapped)
            assert bench.frame.constraints.reachable(swapped)
