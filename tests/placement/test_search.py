"""The global search, the climb and the map."""

import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fca_hw.errors import InputError, Interrupted
from fca_hw.geometry import Polygon
from fca_hw.placement.constraints import Constraints
from fca_hw.placement.feasible import random_placement, snap
from fca_hw.placement.paper import conditional_gradient
from fca_hw.placement.search import gain_map, refine, search
from fca_hw.twin.channel import Channel
from tests.placement.cases import FREQUENCY, WAVELENGTH, awkward, best_known, ideal, imperfect


def multipath(couplers, side=1.3, seed=0):
    return ideal(couplers, side, Channel.random(6, np.random.default_rng(seed)))


def test_it_reaches_the_best_known_gains():
    short = np.array([known - search(problem).gain_db for problem, known in best_known()])
    assert np.mean(short <= 0.02) >= 0.9
    assert short.max() <= 0.2


@given(st.integers(0, 10**6))
def test_results_are_feasible_and_at_the_top_of_their_hill(seed):
    problem = awkward(seed)
    found = search(problem, seed=seed, effort=0.1, threads=1)
    assert problem.constraints.violation(found.positions, slack=0) is None
    assert found.objective_db == pytest.approx(problem.objective_db(found.positions))
    assert (np.diff(found.trace) >= 0).all()
    further = conditional_gradient(problem, found.positions, max_sweeps=1)
    assert further.objective_db - found.objective_db < 2e-3


@pytest.mark.parametrize("seed", range(10))
def test_no_point_of_a_fine_grid_beats_it_with_one_coupler(seed):
    problem, grid = awkward(seed, couplers=1), np.linspace(-1, 1, 120) * WAVELENGTH
    found = search(problem)
    assert np.nanmax(gain_map(problem, found.positions, 0, grid, grid)) <= found.objective_db + 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_the_map_is_the_plain_model_where_the_coupler_may_rest(seed):
    problem, grid = awkward(seed, couplers=3), np.linspace(-0.7, 0.7, 6) * WAVELENGTH
    positions = random_placement(problem.constraints, np.random.default_rng(seed))
    values = gain_map(problem, positions, 1, grid, grid[:5])
    for (row, column), value in np.ndenumerate(values):
        positions[1] = grid[column], grid[row]
        barred = problem.constraints.violation(positions)
        expected = np.nan if barred else problem.objective_db(positions)
        assert value == pytest.approx(expected, abs=1e-5, nan_ok=True)


def test_it_tries_who_goes_where():
    problem = multipath(4)
    problem = replace(problem, twin=imperfect(problem.twin, np.random.default_rng(3)))
    found = search(problem)
    orders = itertools.permutations(range(4))
    others = [refine(problem, found.positions[list(order)]).gain_db for order in orders]
    assert min(others) < found.gain_db - 0.1
    assert max(others) < found.gain_db + 0.02


def test_a_seed_gives_one_result_on_any_number_of_threads():
    ends = [search(multipath(9), seed=4, threads=count).positions for count in (1, 2, 3, 1)]
    assert all(np.array_equal(each, ends[0]) for each in ends)
    assert not np.array_equal(search(multipath(9), seed=5).positions, ends[0])


def test_a_warm_start_is_never_lost():
    problem = multipath(12, side=2.0)
    good = search(problem)
    assert search(problem, effort=0.01).gain_db < good.gain_db - 0.01
    assert search(problem, effort=0.01, start=good.positions).gain_db >= good.gain_db


def test_the_cost_of_travel_keeps_couplers_near():
    start = search(ideal()).positions
    turned = ideal(channel=Channel.line_of_sight(np.radians(80)))
    ends = [search(turned, start=start, travel_cost=cost / WAVELENGTH) for cost in (0, 2, 1e4)]
    ways = [np.linalg.norm(each.positions - start, axis=1).sum() / WAVELENGTH for each in ends]
    assert ways[0] > ways[1] > 0.01 > ways[2]
    assert ends[1].gain_db - 2 * ways[1] > max(ends[k].gain_db - 2 * ways[k] for k in (0, 2))


@pytest.mark.parametrize("spot", [0.0, 0.2, 50.0])
def test_a_climb_takes_any_start(spot):
    found = refine(ideal(), np.full((3, 2), spot * WAVELENGTH))
    assert ideal().constraints.violation(found.positions) is None
    assert conditional_gradient(ideal(), found.positions).gain_db < found.gain_db + 1e-3


@pytest.mark.parametrize("change", [{"objective": "realised_gain"}, {"bandwidth": 0.2 * FREQUENCY}])
def test_each_objective_wins_by_its_own_measure(change):
    plain, other = ideal(), replace(ideal(), **change)
    for_gain, for_other = search(plain), search(other)
    assert for_other.objective_db > other.objective_db(for_gain.positions) + 0.05
    assert for_other.gain_db < for_gain.gain_db


@pytest.mark.parametrize(("couplers", "side"), [(32, 0.8), (32, 2.0), (8, 0.2)])
def test_many_or_tightly_packed_couplers(couplers, side):
    problem = ideal(couplers, side)
    found = search(problem, effort=0.1)
    assert problem.constraints.violation(found.positions) is None
    assert couplers == 8 or found.gain_db > 6.9647  # the best known of seven


def test_couplers_that_cannot_fit_are_refused():
    corner = Polygon.box(*np.array([0.2, 0.23, 0.2, 0.23]) * WAVELENGTH)
    shared = replace(ideal(2), constraints=Constraints((corner, corner), 0.1 * WAVELENGTH))
    for problem in (ideal(9, 0.2), shared):
        with pytest.raises(InputError, match=r"couplers\.count"):
            search(problem)


def test_a_long_search_can_be_cancelled_midway():
    search(ideal())
    cancel = threading.Event()
    threading.Timer(0.1, cancel.set).start()
    with pytest.raises(Interrupted):
        search(ideal(64, 3.0), effort=1000, cancel=cancel, threads=2)


@pytest.mark.parametrize("seed", range(10))
def test_snapped_results_are_on_the_steps_and_feasible(seed):
    problem = awkward(seed) if seed % 2 else multipath(8, 0.5, seed)
    positions, rng = search(problem, effort=0.1).positions, np.random.default_rng(seed)
    origin, step = rng.uniform(-1, 1, positions.shape), np.array([0.01, 0.004]) * WAVELENGTH
    snapped = snap(positions, problem.constraints, origin, step)
    assert problem.constraints.violation(snapped) is None
    counts = (snapped - origin) / step
    assert counts == pytest.approx(np.round(counts), abs=1e-6)
    assert np.abs(snapped - positions).max() < 4 * step.max()
