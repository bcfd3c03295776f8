"""Lengths are in wavelengths of 7 GHz unless they say otherwise."""

import threading

import numpy as np
import pytest

from fca_hw.errors import Interrupted
from fca_hw.geometry import Polygon, Zone
from fca_hw.motion import Plan, PlanError, Workspace, plan_move
from tests.motion import moves as bench
from tests.motion import true_paths
from tests.motion.moves import WAVELENGTH, default_workspace


def open_space(count, spacing=0.095, **options):
    return Workspace(np.tile([-0.5, 0.5], (count, 2, 1)), spacing, 0.0725, **options)


def drive(space, start, target):
    """Plan, hold the sampled paths to every limit, and return the plan and the paths."""
    plan = plan_move(space, np.array(start, dtype=float), np.array(target, dtype=float))
    paths = true_paths.sample_paths(plan.waypoints, np.random.default_rng(0), timings=2)
    assert np.abs(plan.waypoints[[0, -1]] - [start, target]).max() <= space.steps.max() + 1e-12
    assert true_paths.least_between(paths) >= space.spacing * (1 - 1e-6)
    zones = [(zone.corners, zone.radius) for zone in space.keep_out]
    assert true_paths.least_to_obstacles(paths, zones) >= space.standoff * (1 - 1e-6)
    assert (paths >= space.travel[..., 0] - 1e-9).all()
    assert (paths <= space.travel[..., 1] + 1e-9).all()
    return plan, paths


def honeycomb(count, angle):
    """The densest cluster around the active antenna, every neighbour at exactly 0.1."""
    a, b = np.mgrid[-4:5, -4:5].reshape(2, -1)
    sites = 0.1 * (a + b * np.exp(1j * np.pi / 3)) * np.exp(1j * angle)
    sites = sites[np.argsort(np.abs(sites).round(9), kind="stable")][1 : count + 1]
    return np.stack([sites.real, sites.imag], axis=1)


def last_rise(track):
    """Length of the last unbroken climb of one axis; None if it never moves."""
    steps = [step for step in np.diff(track) if step != 0]
    rise = 0.0 if steps else None
    while steps and steps[-1] > 0:
        rise += steps.pop()
    return rise


@pytest.mark.parametrize(
    "options", [{}, {"approach": 0.01 * WAVELENGTH}, {"keep_out": bench.ZONES}]
)
def test_random_moves_keep_the_clearance(options):
    tally = bench.run(range(1, 9), 80, seed=1, **options)
    assert (len(tally.legs), tally.violations) == (80, 0)


def test_the_checker_catches_what_only_bad_timing_causes():
    # On the straight line the coupler stays 0.21 from the antenna; one axis at a time, it hits it.
    waypoints = np.array([[[-0.3, 0.0]], [[0.0, 0.3]]] * 3)
    paths = true_paths.sample_paths(waypoints, np.random.default_rng(0))
    assert true_paths.least_to_obstacles(paths) < 0.01
    # Two couplers in file keep their distance only if they start together.
    file = np.array([[[0.1, 0.3], [0.2, 0.3]], [[0.3, 0.3], [0.4, 0.3]]] * 3)
    assert true_paths.least_between(true_paths.sample_paths(file, np.random.default_rng(0))) < 0.01


def test_couplers_that_cannot_meet_move_in_one_leg():
    plan, _ = drive(open_space(2), [[0.2, 0.2], [-0.2, -0.2]], [[0.4, 0.3], [-0.3, -0.4]])
    assert plan.legs == 1


def test_no_move_has_no_legs():
    plan, _ = drive(open_space(1, approach=0.01), [[0.2, 0.2]], [[0.2, 0.2]])
    assert (plan.legs, plan.duration(0.02, 0.1)) == (0, 0)


def test_two_couplers_swap_in_few_legs():
    pair = [[0.2, 0.0], [0.3, 0.0]]
    assert drive(open_space(2), pair, pair[::-1])[0].legs <= 5


def test_the_same_question_gets_the_same_plan():
    cluster = honeycomb(8, 0.2)
    first, second = (plan_move(open_space(8), cluster, cluster[::-1]) for _ in range(2))
    assert np.array_equal(first.waypoints, second.waypoints)


@pytest.mark.parametrize("spacing", [0.095, 0.0999])
@pytest.mark.parametrize("angle", [0, 0.26, 0.8])
def test_a_honeycomb_is_turned_inside_out(angle, spacing):
    cluster = honeycomb(12, angle)
    drive(open_space(12, spacing), cluster, cluster[::-1])


def test_two_enclosed_couplers_swap_while_the_rest_return():
    cluster = honeycomb(18, 0.1)
    drive(open_space(18), cluster, cluster[[1, 0, *range(2, 18)]])


def test_32_couplers_come_from_home_and_rearrange():
    space, rng = default_workspace(32), np.random.default_rng(3)
    scattered = bench.random_placement(32, rng)
    drive(space, bench.homes(32), scattered)
    drive(space, scattered, honeycomb(32, 0.3) * WAVELENGTH)


def test_a_ring_around_the_whole_region_is_shuffled():
    xs, ys = np.mgrid[-4:5, -4:5].reshape(2, -1)
    ring = np.stack([xs, ys], axis=1)[np.maximum(abs(xs), abs(ys)) == 4] * 0.1 * WAVELENGTH
    drive(default_workspace(32), ring, np.random.default_rng(0).permutation(ring))


WALLS = (
    Zone(Polygon.box(0.2, 0.3, -0.6, 0.1).corners),
    Zone(Polygon.box(0.2, 0.3, 0.26, 0.6).corners),
)


def test_a_coupler_in_a_doorway_makes_way_and_returns():
    drive(open_space(2, keep_out=WALLS), [[-0.3, 0], [0.25, 0.18]], [[0.45, -0.3], [0.25, 0.18]])


def test_a_wall_is_named_as_the_reason():
    wall = Zone(Polygon.box(0.2, 0.3, -0.6, 0.6).corners)
    with pytest.raises(PlanError, match=r"Coupler 1 cannot get to its target.*keep-out"):
        plan_move(open_space(1, keep_out=(wall,)), [[-0.3, 0]], [[0.45, 0]])


def test_a_swap_on_a_single_track_is_given_up():
    track = Polygon.box(-0.4, 0.4, 0.2, 0.25)
    pair = np.array([[-0.2, 0.22], [0.2, 0.22]])
    with pytest.raises(PlanError, match="too little room to get past"):
        plan_move(open_space(2, reach=[track, track]), pair, pair[::-1])


def test_paths_keep_to_each_reach():
    # The short way round the antenna, below it, is out of reach.
    reach = Polygon.box(-0.4, 0.4, -0.06, 0.2)
    _, paths = drive(
        open_space(2, reach=[reach, None]), [[-0.3, -0.06], [0, 0.15]], [[0.3, -0.06], [0, 0.15]]
    )
    assert reach.excess(paths[:, 0]).max() <= 1e-9


def test_the_tips_of_a_slanted_reach_can_be_joined():
    reach = Polygon.from_corners([[0.1, 0.1], [0.45, 0.3], [0.3, 0.45]])
    _, paths = drive(open_space(1, reach=[reach]), [[0.1, 0.1]], [[0.45, 0.3]])
    assert reach.excess(paths).max() <= 0.05 * 0.095 + 1e-9


def test_a_home_may_lie_outside_the_reach():
    drive(open_space(1, reach=[Polygon.box(0.1, 0.3, 0.1, 0.3)]), [[-0.5, -0.5]], [[0.2, 0.2]])


@pytest.mark.parametrize("seed", range(6))
def test_every_axis_that_moves_arrives_from_below(seed):
    rng = np.random.default_rng(seed)
    start = honeycomb(7, rng.random())
    target = rng.permutation(start) if seed % 2 else start[[1, 0, *range(2, 7)]]
    plan, _ = drive(open_space(7, approach=0.015), start, target)
    rises = [last_rise(track) for track in plan.waypoints.reshape(-1, 14).T]
    assert min(rise for rise in rises if rise is not None) >= 0.015 - 1e-9
    assert plan.short_approaches == ()


def test_a_resting_neighbour_steps_back_for_a_run_up():
    plan, _ = drive(
        open_space(2, approach=0.02), [[0.2, 0.2], [0.4, 0.2]], [[0.2, 0.2], [0.3, 0.2]]
    )
    assert last_rise(plan.waypoints[:, 1, 0]) >= 0.02 - 1e-9
    assert last_rise(plan.waypoints[:, 0, 0]) >= 0.02 - 1e-9


def test_only_a_falling_axis_overshoots():
    space = open_space(1, approach=0.01)
    assert drive(space, [[0.2, 0.2]], [[0.3, 0.3]])[0].legs == 1
    plan, _ = drive(space, [[0.3, 0.2]], [[0.2, 0.2]])
    assert plan.waypoints[:, 0] == pytest.approx(np.array([[0.3, 0.2], [0.19, 0.2], [0.2, 0.2]]))


def test_a_run_up_without_room_is_reported():
    plan, _ = drive(open_space(1, approach=0.01), [[0.3, 0.3]], [[-0.5, 0.2]])
    assert plan.short_approaches == ((0, 0),)


def test_waypoints_lie_on_coarse_steps():
    origin, step = np.full((6, 2), 0.0007), np.tile([0.003, 0.002], (6, 1))
    cluster = honeycomb(6, 0.4)
    plan, _ = drive(open_space(6, origin=origin, step=step, approach=0.004), cluster, cluster[::-1])
    counts = (plan.waypoints - origin) / step
    assert np.abs(counts - counts.round()).max() < 1e-6


def test_a_start_that_is_too_close_only_moves_apart():
    start = np.array([[0.06, 0.0], [0.14, 0.0], [0.22, 0.01]])
    plan = plan_move(open_space(3), start, [[0.3, 0.3], [-0.2, 0], [0.1, 0]])
    paths = true_paths.sample_paths(plan.waypoints, np.random.default_rng(0))
    assert true_paths.least_between(paths) >= 0.08 - 1e-9
    assert true_paths.least_to_obstacles(paths) >= 0.06 - 1e-9
    assert plan.waypoints[-1].tolist() == [[0.3, 0.3], [-0.2, 0], [0.1, 0]]


def test_a_start_beyond_the_travel_comes_back_first():
    plan = plan_move(open_space(1), [[-0.52, 0.0]], [[0.3, 0.0]])
    assert np.abs(plan.waypoints[1:]).max() <= 0.5


@pytest.mark.parametrize(
    ("start", "target", "reason"),
    [
        ([[0.2, 0], [0.4, 0]], [[0.2, 0], [0.25, 0]], "coupler 1 is 50 mm from coupler 2"),
        ([[0.2, 0], [0.4, 0]], [[0.2, 0], [0, 0.01]], "coupler 2 is 10 mm from the active antenna"),
        ([[0.2, 0], [0.4, 0]], [[0.2, 0], [0, 0.6]], "Coupler 2 cannot go to y = 600 mm"),
        ([[0.2, 0], [0.4, 0]], [[0.2, 0], [0, np.nan]], "finite x and y"),
        ([[0.2, 0], [0.4, 0]], [[0.2, 0]], "each of the 2 couplers"),
        ([[0.2, 0], [0.21, 0]], [[0.2, 0], [0.4, 0]], "clear by hand"),
    ],
)
def test_refusals_say_why(start, target, reason):
    with pytest.raises(PlanError, match=reason):
        plan_move(open_space(2), start, target)


def test_planning_can_be_cancelled():
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(Interrupted):
        plan_move(open_space(1), [[-0.2, 0]], [[0.2, 0]], cancel)


def test_duration_follows_the_slowest_axis():
    plan = Plan(np.array([[[0, 0]], [[0.01, 0.04]], [[0.011, 0.04]]]))
    # 40 mm: 0.2 s up, 0.2 s down and 36 mm at 20 mm/s. 1 mm: 0.1 s up and 0.1 s down.
    assert plan.duration(0.02, 0.1) == pytest.approx(2.2 + 0.2)
    assert plan.duration(0.02) == pytest.approx(2.05)
