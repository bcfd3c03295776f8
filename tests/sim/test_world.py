"""The hidden truth, the collision detector, and the layout of the stages."""

import numpy as np
import pytest

from fca_hw.config import ConfigError, parse_config
from fca_hw.geometry import Polygon, Zone
from fca_sim import SimulatedBench
from fca_sim.carriage import Carriage, Mechanics
from fca_sim.collisions import Detector, Track
from fca_sim.faults import Faults

PLACEMENT = np.array([[-0.2, 0.0], [0.0, 0.28], [0.1, -0.28]])  # wavelengths
MEMS = {"frequency": "1 THz", "couplers": {"region": "0.6 lambda"}}


def simulated(simulation=None, **tables):
    return SimulatedBench(
        parse_config({"simulation": {"speed": 2000, **(simulation or {})}, **tables})
    )


def track(*corners):
    times, *coordinates = np.array(corners, dtype=float).T
    return Track(times, np.stack(coordinates, axis=1))


def watched(*tracks, zones=()):
    detector = Detector(1.0, zones)
    detector.watch(tracks)
    return [(each.coupler, each.other, each.distance) for each in detector.collisions]


def test_the_detector_minds_when_paths_cross_not_only_where():
    across = track((0, 5, 10), (2, 15, 10), (4, 15, 10))
    assert watched(across, track((0, 10, 5), (2, 10, 15), (4, 10, 15))) == [(1, "coupler 2", 0)]
    assert watched(across, track((0, 10, 5), (2, 10, 5), (4, 10, 15))) == []


def test_the_detector_finds_the_closest_point_between_corners():
    assert watched(track((0, -9, 0.5), (1, 9, 0.5))) == [(1, "the active antenna", 0.5)]
    assert watched(track((0, -9, 1.01), (1, 9, 1.01))) == []
    wall = Zone(Polygon.box(20, 20.1, -50, 50).corners)
    assert watched(track((0, 10, 0), (1, 30, 0)), zones=[wall]) == [(1, "keep-out zone 1", 0)]


def test_the_detector_counts_one_collision_for_one_spell():
    detector = Detector(1.0)
    for piece in ([(0, 5, 0), (1, 0.5, 0)], [(1, 0.5, 0), (2, 0.5, 0), (3, 5, 0), (4, 0, 0)]):
        detector.watch([track(*piece)])
    assert len(detector.collisions) == 2


def test_the_detector_agrees_with_dense_sampling():
    rng = np.random.default_rng(1)
    zone = Zone(np.array([[2.0, 1.0], [5.0, 2.0], [3.0, 4.0]]), 0.3)
    for _ in range(40):
        tracks = [Track(np.arange(3.0), rng.uniform(-12, 12, (3, 2))) for _ in range(2)]
        (detector := Detector(1.0, [zone])).watch(tracks)
        first, second = (each.at(np.linspace(0, 2, 4001)) for each in tracks)
        gaps = [np.linalg.norm(each, axis=1).min() for each in (first, second, first - second)]
        gaps += [max(zone.distance(each).min(), -0.3) for each in (first, second)]
        assert detector.closest == pytest.approx(min(gaps), abs=0.02)


class SteppedClock:
    time = 0.0

    def now(self):
        return self.time


def test_a_carriage_ramps_rings_and_has_backlash():
    clock, mechanics = SteppedClock(), Mechanics(backlash=1e-4, settling=0.1, overshoot=2e-5)
    carriage = Carriage(mechanics, clock)
    carriage.move_to(0.02, 0.02)
    assert carriage.arrival == pytest.approx(0.02 / 0.02 + 0.02 / 0.2)
    clock.time = carriage.arrival + 0.02
    assert not (carriage.moving or carriage.settled)
    assert carriage.position == pytest.approx(0.02 - 5e-5 + 2e-5)
    clock.time = 2
    carriage.move_to(0.01, 0.02)
    clock.time = 4
    assert (carriage.counter, carriage.position) == pytest.approx((0.01, 0.01 + 5e-5))


@pytest.mark.parametrize(("fault", "after_homing"), [("lost_steps", 0.0), ("drift", 1e-3)])
def test_homing_cures_lost_steps_but_not_drift(fault, after_homing):
    clock, faults = SteppedClock(), Faults()
    carriage = Carriage(Mechanics(), clock, faults)
    faults.inject(f"stage.{fault}", size=1e-3)
    for k in range(1, 11):
        carriage.move_to(0.003 * k, 0.02)
        clock.time += 5
    assert abs(carriage.position - carriage.counter) == pytest.approx(1e-3)
    carriage.home()
    clock.time += 10
    assert carriage.position - carriage.counter == pytest.approx(after_homing)


def test_faults_follow_their_seed_and_their_device():
    def strikes(seed):
        fault = {"name": "link.late", "rate": 0.3, "times": 5, "device": "stage2"}
        faults = Faults(parse_config({"simulation": {"faults": [fault]}}).simulation.faults, seed)
        assert not any(faults.on("stage1").fire("link.late") for _ in range(200))
        return [k for k in range(200) if faults.on("stage2").fire("link.late")]

    assert strikes(1) == strikes(1) != strikes(2) and len(strikes(1)) == 5


def test_a_seed_gives_one_truth_and_one_set_of_identities():
    def truth(seed):
        with simulated({"seed": seed}) as simulator, simulator.bench() as bench:
            world = simulator.world
            lengths = world.antenna.wires.lengths
            return bench.instruments, [*lengths, *world.true_positions().flat, world.gain_db()]

    assert truth(3) == truth(3)
    assert truth(3)[0] == truth(4)[0] and not set(truth(3)[1]) & set(truth(4)[1])


def test_true_positions_differ_from_commanded_by_the_hidden_errors_alone():
    with simulated({"backlash": "40 um"}) as simulator, simulator.bench() as bench:
        config, world = simulator.config, simulator.world
        bench.home()
        measurement = bench.measure(PLACEMENT * config.wavelength)
        seen = world.last_exposure
        assert seen.settled and not world.collisions
        assert np.abs(seen.positions - measurement.read_back - world.offsets) == pytest.approx(
            20e-6
        )
        assert 0.1 < np.abs(world.offsets).max() / config.uncertainty <= 0.4
        clean = world.antenna.s_parameters(seen.positions, measurement.sweep.frequencies)
        assert np.std((measurement.sweep.s - clean).real) == pytest.approx(0.001, rel=0.3)


def test_the_world_sees_a_collision_that_the_bench_cannot():
    with simulated() as simulator, simulator.bench() as bench:
        bench.home()
        simulator.clock.speed = 0
        for carriage in simulator.world.carriages[0]:  # straight through the active antenna
            carriage.move_to(carriage.mechanics.travel * 0.9, 0.02)
        simulator.clock.skip(10)
        assert "the active antenna" in [each.other for each in simulator.world.collisions]


def test_only_a_parked_bench_homes_without_asking():
    with simulated() as simulator:
        with simulator.bench() as bench:
            bench.home()
            bench.move(PLACEMENT * simulator.config.wavelength)
        simulator.faults.inject("stage.restart")
        with simulator.bench() as bench, pytest.raises(ValueError, match="unknown"):
            bench.home()
        simulator.park()
        with simulator.bench() as bench:
            bench.home()
        assert not simulator.world.collisions


@pytest.mark.parametrize(
    "tables",
    [
        {"couplers": {"count": 12, "region": "1.5 lambda"}},
        {"keep_out": [{"x": ["-9 lambda", "-0.1 lambda"], "y": ["-9 lambda", "9 lambda"]}]},
        {"simulation": {"travel": "36 mm", "stage_dialect": "grbl"}},
        {"frequency": "30 MHz", "simulation": {"speed": 100_000}},
        {**MEMS, "simulation": {"profile": "mems", "stage_dialect": ["native", "pi"]}},
    ],
)
def test_the_stages_serve_the_configuration(tables):
    with simulated(**tables) as simulator, simulator.bench() as bench:
        config, rng = simulator.config, np.random.default_rng(0)
        bench.home()
        for _ in range(2):
            draws = (rng.uniform(-0.5, 0.5, (config.couplers.count, 2)) for _ in range(10_000))
            places = (draw * config.couplers.region for draw in draws)
            bench.move(next(each for each in places if not config.constraints().violation(each)))
        assert simulator.world.closest_approach > config.couplers.clearance


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"simulation": {"profile": "mems"}}, r"couplers\.region: needs 34\.26 mm.*0\.245 mm"),
        ({"simulation": {"travel": "30 mm"}}, r"couplers\.region.*simulation\.travel"),
        ({"simulation": {"travel": "35 mm"}, "couplers": {"count": 5}}, "no place to park"),
        ({"simulation": {"faults": [{"name": "link.late", "device": "x"}]}}, "only stage1, vna"),
    ],
)
def test_what_cannot_be_simulated_is_refused(tables, words):
    with pytest.raises(ConfigError, match=words):
        simulated(**tables)
