"""Algorithm 1 and its gradients."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from fca_hw.errors import InputError, Interrupted
from fca_hw.placement import paper
from fca_hw.placement.complex_step import complex_step
from fca_hw.placement.feasible import random_placement
from tests.placement.cases import WAVELENGTH, awkward, ideal


def somewhere(problem, seed=0):
    return random_placement(problem.constraints, np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(12))
def test_a_complex_step_agrees_with_differences(seed):
    problem = awkward(seed)
    positions, h = somewhere(problem, seed), 1e-6 * WAVELENGTH
    nudges = h * np.eye(positions.size).reshape(-1, *positions.shape)
    rises = problem.objective_db(positions + nudges) - problem.objective_db(positions - nudges)
    stepped = np.concatenate([complex_step(problem, positions, n) for n in range(len(positions))])
    assert rises / (2 * h) == pytest.approx(stepped, abs=1e-6 * np.abs(stepped).max())


@given(st.integers(0, 10**6))
def test_no_step_lowers_the_objective_or_leaves_the_feasible_set(seed):
    problem = awkward(seed)
    steps, step = [somewhere(problem, seed)], paper._Climbs.step

    def watched(climbs, *arguments):
        step(climbs, *arguments)
        steps.append(climbs.variables.positions(climbs.x[0]))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper._Climbs, "step", watched)
        found = paper.conditional_gradient(
            problem, steps[0], max_sweeps=2 if problem.bandwidth else 6
        )
    assert len(steps) > problem.twin.couplers
    assert [problem.constraints.violation(each) for each in steps] == [None] * len(steps)
    values = problem.objective_db(np.array(steps))
    assert (np.diff(values) >= -1e-9).all()
    assert found.trace == pytest.approx(values[:: problem.twin.couplers])


@pytest.mark.parametrize("size", [1, 2])
def test_the_vertex_solves_the_linear_programme(size):
    rng = np.random.default_rng(size)
    normals, slopes = rng.normal(size=(6, 14, size)), rng.normal(size=(6, size))
    room = rng.random((6, 14))
    for k, found in enumerate(paper.best_vertex(normals, room, slopes)):
        best = linprog(-slopes[k], -normals[k], room[k], bounds=(None, None))
        assert found == pytest.approx(best.x, abs=1e-8)


def test_the_best_of_five_seeds_passes_the_mark():
    assert max(paper.conditional_gradient(ideal(), seed=seed).gain_db for seed in range(5)) > 5.55


def test_both_gradients_take_the_same_path():
    ends = [
        paper.conditional_gradient(ideal(), gradient=kind, max_sweeps=3).positions
        for kind in ("differences", "complex_step")
    ]
    assert ends[0] == pytest.approx(ends[1], abs=1e-8)


def test_an_infeasible_start_is_refused():
    with pytest.raises(InputError, match=r"couplers\.positions.*coupler 1"):
        paper.conditional_gradient(ideal(1), np.array([[0.05 * WAVELENGTH, 0]]))


def test_it_can_be_cancelled():
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(Interrupted):
        paper.conditional_gradient(ideal(), cancel=cancel)
