"""Rings, rails and arms. Lengths are wavelengths."""

from dataclasses import replace

import numpy as np
import pytest

from fca_hw.motion import PlanError, plan_homing, plan_move, reachability
from tests.motion import mixed_mounts, swept_bodies


def ring(radius, **keys):
    return {"kind": "ring", "radius": radius, "holder": 0, **keys}


def rail(*ends, **keys):
    return {"kind": "rail", "ends": list(map(list, ends)), "holder": 0, **keys}


def bench_of(*mounts, posts=()):
    sizes = {"active_holder": 0, "clearance": 0.05, "uncertainty": 0.0225}
    return {"mounts": mounts, "posts": posts, **sizes}


def angles(*degrees):
    return np.radians([[each, 0] for each in degrees])


def turn(bench, start, target, **options):
    """The angles (K+1, N) in degrees of a plan that the checker has passed."""
    space, _ = mixed_mounts.workspace_of(mixed_mounts.configured(bench), **options)
    plan = plan_move(space, angles(*start), angles(*target))
    assert swept_bodies.least_margin(bench, plan.coordinates) >= 0
    assert not swept_bodies.passes_limits(bench, plan.coordinates)
    return np.degrees(plan.coordinates[..., 0])


def near(*rows):
    return pytest.approx(np.array(rows), abs=0.04)


@pytest.mark.parametrize("options", [{}, {"approach": 0.01}])
def test_random_moves_on_mixed_mounts_keep_every_body_clear(options):
    counts = mixed_mounts.run(40, seed=3, per_bench=8, **options).counts
    assert counts["detours"] > 5
    assert (counts["refused"], counts["violations"], counts["past_limits"]) == (0, 0, 0)


def test_the_checker_finds_arms_that_the_planner_was_not_told_of():
    assert mixed_mounts.run(24, seed=3, per_bench=8, arms=False).counts["violations"] > 0


def test_concentric_rings_turn_together_the_short_way():
    bench = bench_of(ring(0.25), ring(0.4), ring(0.55))
    assert turn(bench, [170, 0, 700], [-170, 179, 10]) == near([170, 0, 700], [190, 179, 730])


def test_a_ring_with_limits_goes_the_long_way():
    bench = bench_of(ring(0.25, limits=[-180, 180]))
    assert turn(bench, [170], [-170]) == near([170], [-170])
    assert turn(bench_of(ring(0.25, limits=[-200, 200])), [170], [-170]) == near([170], [190])
    with pytest.raises(PlanError, match=r"angle = 120 deg.*from 0 to 90 deg"):
        turn(bench_of(ring(0.25, limits=[0, 90])), [10], [120])


def test_an_endless_ring_goes_the_long_way_round_a_post():
    assert turn(bench_of(ring(0.4), posts=[([0.4, 0], 0.02)]), [40], [-40]) == near([40], [320])


def test_two_couplers_on_one_circle_swap_by_going_round():
    first, second = turn(bench_of(ring(0.4), ring(0.4)), [0, 40], [40, 0]).T
    assert (second[-1] - first[-1]) == pytest.approx(320, abs=0.1)


def test_a_ring_arrives_from_below_by_the_approach_along_its_arc():
    path = turn(bench_of(ring(0.5)), [30], [-350], approach=0.01)
    assert path == near([30], [10 - np.degrees(0.01 / 0.5)], [10])


def test_couplers_cannot_change_places_on_one_rail():
    config = mixed_mounts.configured(bench_of(*[rail((-0.4, 0.3), (0.4, 0.3))] * 2))
    reachable = reachability(config.mechanism(), 0.1, config.uncertainty)
    in_order = np.array([[0.1, 0.3], [0.3, 0.3]])
    assert reachable(in_order)
    assert not reachable(in_order[::-1])


def test_a_ring_that_was_stopped_too_close_only_moves_away():
    space, _ = mixed_mounts.workspace_of(mixed_mounts.configured(bench_of(ring(0.4), ring(0.4))))
    path = plan_move(space, angles(0, 12), angles(90, 120)).waypoints
    assert np.linalg.norm(path[:, 0] - path[:, 1], axis=1).argmin() == 0


def test_an_endless_ring_is_homed_only_when_its_whole_circle_is_free():
    config = mixed_mounts.configured(bench_of(ring(0.3), rail((0, 0.7), (0, 0.2))))
    space, homes = mixed_mounts.workspace_of(config)
    groups, here = [((0, 0),), ((1, 0),)], np.array([[-0.5, 0], [0.4, 0]])
    assert plan_homing(space, here, here, homes, groups) == groups[::-1]
    assert plan_homing(space, here, here, homes, groups[:1]) is None


@pytest.mark.parametrize("gap", np.linspace(0.0950, 0.0953, 7))
def test_trips_that_graze_each_other_within_a_chords_error_are_kept_in_order(gap):
    """The ring ends `gap` from the rail, whose coupler must first let another cross."""
    y = 0.4 + gap
    bench = bench_of(ring(0.4), rail((-0.5, y), (0.5, y)), rail((0.3, y), (0.3, 0.9)))
    space, _ = mixed_mounts.workspace_of(mixed_mounts.configured(bench))
    space = replace(space, step=None)
    start = np.array([[np.pi, 0], [1, 0], [0, 0]])
    target = np.array([[np.pi / 2, 0], [0, 0], [0.3, 0]])
    plan = plan_move(space, start, target)
    assert swept_bodies.least_margin(bench, plan.coordinates) >= -1e-9
