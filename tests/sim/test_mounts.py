"""The simulated world's rings, and its detector's view of holders and arms."""

import numpy as np
import pytest

from fca_hw.config import parse_config
from fca_hw.geometry import Polygon, Zone
from fca_hw.mechanism import XY, Arm, Ring
from fca_sim import SimulatedBench
from fca_sim.collisions import Detector, Track
from tests.support import wait_until

AREA = Polygon.square(100)


def track(*points):
    return Track(np.linspace(0, 1, len(points)), np.array(points, dtype=float))


def watched(mounts, *tracks, zones=()):
    detector = Detector(1.0, zones, mounts)
    detector.watch(tracks)
    return [(each.coupler, each.with_arm, each.other) for each in detector.collisions]


def test_holders_collide_when_they_touch():
    mounts = [XY(AREA, holder=4), XY(AREA, holder=2)]
    assert watched(mounts, track((10, 0), (10, 0)), track((13.1, -9), (13.1, 9))) == []
    passing = track((12.9, -9), (12.9, 9))
    assert watched(mounts, track((10, 0), (10, 0)), passing) == [(1, False, "coupler 2")]


def test_an_arm_hits_what_its_coupler_passes_far_from():
    post = Zone(np.array([[-8.0, 3.0]]), 0.1)
    hits = watched([XY(AREA, arm=Arm(np.pi, 30))], track((10, -5), (10, 5)), zones=[post])
    assert hits == [(1, True, "the active antenna"), (1, True, "keep-out zone 1")]
    assert watched([XY(AREA, arm=Arm(0, 30))], track((10, -5), (10, 5)), zones=[post]) == []


@pytest.mark.parametrize(
    ("level", "hits"),
    [(1, []), (-2, []), (2, ["coupler 2", "the arm of coupler 2"]), (3, ["coupler 2"])],
)
def test_levels_decide_what_an_arm_passes(level, hits):
    mounts = [XY(AREA, arm=Arm(0, 30, level=2)), XY(AREA, arm=Arm(np.pi / 2, 30, level=level))]
    found = watched(mounts, track((10, 10), (10, 10)), track((20, 20), (20, 5)))
    assert [other for _, _, other in found] == hits


def test_a_spoke_turns_on_the_active_antenna_and_a_ring_keeps_its_limits():
    angles = np.linspace(0, 2, 100)
    points = 9 * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    turning = Track(angles, points, angles)
    assert watched([Ring(9, limits=(0, 2), arm=Arm(np.pi, 9))], turning) == []
    assert watched([Ring(9, limits=(0, 1.9))], turning) == [(1, False, "its angle limit")]


def test_a_ring_has_errors_of_centre_radius_and_zero_angle():
    mounts = [{"coupler": 1, "kind": "ring", "radius": "15 mm"}]
    tables = {"couplers": {"count": 1, "mounts": mounts}}
    config = parse_config(tables | {"simulation": {"speed": 2000, "backlash": "0 mm"}})
    with SimulatedBench(config) as simulator, simulator.bench() as bench:
        world, seen = simulator.world, []
        bench.home()
        for target in (15e-3, 15e-3j, -15e-3, -15e-3j):
            bench.move([[target.real, target.imag]])
            wait_until(lambda: world.carriages[0][0].settled)
            seen.append(world.true_positions()[0] @ [1, 1j])
    centre, spoke = np.mean(seen), (seen[0] - seen[2]) / 2
    errors = [centre.real, centre.imag, abs(spoke) - 15e-3, 15e-3 * np.angle(spoke)]
    truth = [*world.offsets[0], world.radius_errors[0], 15e-3 * world.angle_errors[0]]
    assert errors == pytest.approx(truth, abs=1e-7)
    assert 0 < np.abs(errors).min() < np.abs(errors).sum() < config.uncertainty
