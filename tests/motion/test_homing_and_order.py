from itertools import permutations

import numpy as np
import pytest

from fca_hw.geometry import Polygon, Zone
from fca_hw.motion import Workspace, order_placements, plan_homing
from tests.motion import moves as bench
from tests.motion import true_paths

X, Y = 0, 1


def space(count, **options):
    return Workspace(np.tile([-0.6, 0.6], (count, 2, 1)), 0.095, 0.0725, **options)


def single_axes(count):
    return [((n, axis),) for n in range(count) for axis in (X, Y)]


def around(points, uncertainty):
    return np.array(points) - uncertainty, np.array(points) + uncertainty


def test_the_axis_that_would_hit_the_antenna_waits():
    home = np.array([[-0.6, -0.6]])
    order = plan_homing(space(1), *around([[0.3, 0.0]], 0.02), home, single_axes(1))
    assert order == [((0, Y),), ((0, X),)]
    assert plan_homing(space(1), *around([[0.3, 0.0]], 0.02), home, [((0, X), (0, Y))]) is None


def test_a_zone_across_both_ways_home_leaves_no_order():
    zone = Zone(Polygon.from_corners([[-0.5, 0.4], [0.4, -0.5], [0.0, 0.0]]).corners)
    boxes, home = around([[0.3, 0.3]], 0.01), np.array([[-0.6, -0.6]])
    assert plan_homing(space(1), *boxes, home, single_axes(1)) is not None
    assert plan_homing(space(1, keep_out=(zone,)), *boxes, home, single_axes(1)) is None


def test_couplers_that_may_be_anywhere_have_no_safe_order():
    boxes = around(np.zeros((2, 2)), 0.5)
    assert (
        plan_homing(space(2), *boxes, np.array([[-0.6, -0.6], [0.6, 0.6]]), single_axes(2)) is None
    )


def test_boxes_that_are_too_close_may_draw_apart():
    boxes = around([[0.2, 0.3], [0.3, 0.3]], 0.02)
    apart = np.array([[-0.6, 0.6], [0.6, 0.6]])
    assert plan_homing(space(2), *boxes, apart, single_axes(2)) is not None
    assert plan_homing(space(2), *boxes, apart[::-1], [((0, X),), ((1, X),)]) is None


def test_orders_that_are_found_are_safe_from_anywhere_in_the_boxes():
    rng, workspace, homes = np.random.default_rng(0), bench.default_workspace(4), bench.homes(4)
    found = 0
    for _ in range(30):
        low, high = around(bench.random_placement(4, rng), 0.2e-3)
        order = plan_homing(workspace, low, high, homes, single_axes(4))
        if order is None:
            continue
        found += 1
        waypoints = [np.where(rng.random((4, 2)) < 0.5, low, high)]
        for (axis,) in order:
            waypoints.append(waypoints[-1].copy())
            waypoints[-1][axis] = homes[axis]
        paths, start = true_paths.sample_paths(waypoints, rng), waypoints[0][None]
        assert np.array_equal(waypoints[-1], homes)
        least = min(workspace.spacing, true_paths.least_between(start))
        assert true_paths.least_between(paths) >= least - 1e-12
        assert true_paths.least_to_obstacles(paths) >= workspace.standoff - 1e-12
    assert found >= 20


def tour_length(start, placements, order):
    stops = np.concatenate([start[None], placements[list(order)]])
    return np.linalg.norm(np.diff(stops, axis=0), axis=(1, 2)).sum()


def test_a_few_placements_are_visited_nearly_as_well_as_can_be():
    start, *placements = np.random.default_rng(0).random((7, 3, 2))
    placements = np.array(placements)
    best = min(tour_length(start, placements, order) for order in permutations(range(6)))
    assert tour_length(start, placements, order_placements(start, placements)) <= 1.05 * best


def test_a_shuffled_grid_of_5000_is_walked_from_neighbour_to_neighbour():
    grid = np.random.default_rng(0).permutation(np.mgrid[:100, :50].reshape(2, -1).T)[:, None]
    order = order_placements(np.zeros((1, 2)), grid)
    assert sorted(order) == list(range(5000))
    assert tour_length(np.zeros((1, 2)), grid, order) < 1.15 * 4999


@pytest.mark.parametrize("count", [0, 1, 2])
def test_equal_placements_keep_their_order(count):
    assert order_placements(np.zeros((1, 2)), np.ones((count, 1, 2))) == list(range(count))
