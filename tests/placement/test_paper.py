"""Algorithm 1 and its gradients."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from fca_hw.errors import InputError, Interrupted
from fca_hw.placement import gradient, paper
from fca_hw.placement.feasible import random_placement
from tests.placement.cases import WAVELENGTH, awkward, ideal


def somewhere(problem, seed=0):
    return random_placement(problem.constraints, np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(12))
def test_the_gradient_agrees_with_a_complex_step_and_with_differences(seed):
    problem = awkward(seed)
    positions, h = somewhere(problem, seed), 1e-6 * WAVELENGTH
    for n in range(len(positions)):
        analytic = gradient.analytic(problem, positions, n)
        scale = np.abs(analytic).max()
        stepped = gradient.complex_step(problem, positions, n)
        assert stepped == pytest.approx(analytic, abs=1e-8 * scale)
        for axis in range(2):
            nudge = np.zeros_like(positions)
            nudge[n, axis] = h
            rise = problem.objective_db(positions + nudge) - objective_db(
                problem, positions - nudge
            )
            assert rise / (2 * h) == pytest.approx(analytic[axis], abs=1e-4 * scale)


@given(st.integers(0, 10**6))
def test_no_step_lowers_the_objective_or_leaves_the_feasible_set(seed):
    problem = awkward(seed)
    steps, armijo = [somewhere(problem, seed)], paper._armijo

    def watched(*arguments):
        positions, value = armijo(*arguments)
        steps.append(positions)
        return positions, value

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper, "_armijo", watched)
        found = paper.conditional_gradient(
            problem, steps[0], max_sweeps=2 if problem.bandwidth else 6
        )
    assert len(steps) > problem.twin.couplers
    assert [problem.constraints.violation(each) for each in steps] == [None] * len(steps)
    values = [problem.objective_db(each) for each in steps]
    assert (np.diff(values) >= 0).all()
    assert found.trace == pytest.approx(values[:: problem.twin.couplers])


@pytest.mark.parametrize("seed", range(6))
def test_the_vertex_solves_the_linear_programme(seed):
    problem = awkward(seed, couplers=5)
    constraints, positions = problem.constraints, somewhere(problem, seed)
    slope = np.random.default_rng(seed).normal(size=2)
    planes = zip(
        constraints.reach[2].half_planes,
        paper.linearised_spacing(constraints, positions, 2),
        strict=True,
    )
    best = linprog(-slope, *map(np.concatenate, planes), bounds=(None, None))
    assert paper.best_vertex(constraints, positions, 2, slope) == pytest.approx(best.x, abs=1e-8)


def test_the_best_of_five_seeds_passes_the_mark():
    assert max(paper.conditional_gradient(ideal(), seed=seed).gain_db for seed in range(5)) > 5.55


def test_both_gradients_take_the_same_path():
    ends = [
        paper.conditional_gradient(ideal(), gradient=kind, max_sweeps=3).positions
        for kind in ("analytic", "complex_step")
    ]
    assert ends[0] == pytest.approx(ends[1], abs=1e-9)


def test_an_infeasible_start_is_refused():
    with pytest.raises(InputError, match=r"couplers\.positions.*coupler 1"):
        paper.conditional_gradient(ideal(1), np.array([[0.05 * WAVELENGTH, 0]]))


def test_it_can_be_cancelled():
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(Interrupted):
        paper.conditional_gradient(ideal(), cancel=cancel)
