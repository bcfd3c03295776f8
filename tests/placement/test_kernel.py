"""The compiled kernel against the plain NumPy model, and its cache."""

import os
import shutil
import subprocess
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.optimize import nnls

import fca_hw
from fca_hw.placement.complex_step import complex_step
from fca_hw.placement.feasible import allowed, random_placement
from fca_hw.placement.kernel import step
from fca_hw.placement.kernel.circuit import flat, make_circuit, make_factors, score
from fca_hw.placement.kernel.compiling import Entry
from fca_hw.placement.kernel.limits import make_limits, measure
from fca_hw.twin.channel import DB_PER_LOG
from tests.placement.cases import WAVELENGTH, awkward, ideal
from tests.support import FCA


def _score(circuit, factors, x, first, count):
    return score(circuit, factors, x, first, count)


def _measure(limits, x, a, partners, room):
    return measure(limits, x, a, partners, room)


compiled_score, compiled_measure = Entry(_score), Entry(_measure)


def prepared(problem, seed):
    positions = random_placement(problem.constraints, np.random.default_rng(seed))
    circuit = make_circuit(problem)._replace(sharpness=1e9)
    return positions, circuit, make_factors(circuit), flat(positions, WAVELENGTH)


@pytest.mark.parametrize(("seed", "couplers"), [*((seed, None) for seed in range(24)), (1, 32)])
def test_objective_and_gradient_are_those_of_the_plain_model(seed, couplers):
    problem = awkward(seed, couplers)
    positions, circuit, factors, x = prepared(problem, seed)
    np.random.default_rng(seed).shuffle(factors.members[1:])
    value = compiled_score(circuit, factors, x, 0, len(factors.members))
    assert value * DB_PER_LOG == pytest.approx(problem.objective_db(positions), abs=1e-5)
    expected = np.concatenate([complex_step(problem, positions, n) for n in range(len(positions))])
    found = factors.gradient[2:] * DB_PER_LOG / WAVELENGTH
    assert found == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("seed", range(8))
def test_reused_factors_score_the_last_coupler_elsewhere(seed):
    problem = awkward(seed, couplers=4)
    positions, circuit, factors, x = prepared(problem, seed)
    compiled_score(circuit, factors, x, 0, 5)
    positions[-1] += 0.04 * WAVELENGTH
    value = compiled_score(circuit, factors, flat(positions, WAVELENGTH), 4, 5)
    assert value * DB_PER_LOG == pytest.approx(problem.objective_db(positions), abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_room_is_that_of_the_plain_constraints(seed):
    constraints, rng = awkward(seed, couplers=3).constraints, np.random.default_rng(seed)
    limits = make_limits(constraints, WAVELENGTH)
    room = step.make_climber(limits).room
    for positions in rng.uniform(-0.6, 0.6, (100, 3, 2)) * WAVELENGTH:
        tightest = compiled_measure(limits, flat(positions, WAVELENGTH), 1, 4, room)
        expected = allowed(constraints, 0, positions[0], positions[1:]) / WAVELENGTH
        assert room[1, tightest, 0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_a_step_solves_its_quadratic_programme(seed):
    problem, rng = ideal(5, side=0.4), np.random.default_rng(seed)
    limits = make_limits(problem.constraints, WAVELENGTH)
    climber, x = (
        step.make_climber(limits),
        flat(random_placement(problem.constraints, rng), WAVELENGTH),
    )
    rows, gaps = [], []
    for a in range(1, 6):
        compiled_measure(limits, x, a, a, climber.room)
        for row, (gap, *direction) in enumerate(climber.room[a, : 4 + a]):
            if gap < 3 * step.STRIDE:
                whole = np.zeros((6, 2))
                whole[a], whole[max(row - 4, 0)] = direction, np.negative(direction)
                rows.append(whole[1:].ravel())
                gaps.append(gap)
    root, rows = 0.2 * np.eye(10) + 0.03 * rng.normal(size=(10, 10)), np.array(rows)
    climber.inverse[2:, 2:] = root @ root.T
    free = climber.vectors[step.FREE, 2:] = 0.2 * rng.normal(size=10)
    assert step.plan_step(climber, 0, 1e-12) > 0

    # Optimal: feasible, and the detour from the free step is a push by the limits that bind.
    found = climber.vectors[step.STEP, 2:]
    left = gaps + rows @ found
    assert left.min() > -1e-9
    assert nnls(root @ root.T @ rows[left < 1e-9].T, found - free)[1] < 1e-8


def test_a_kernel_is_kept_and_a_damaged_cache_heals(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def compiles():
        def first(values):
            return values[0]

        kernel = Entry(first)
        assert kernel(np.array([2.5])) == 2.5
        return not kernel._compiled.stats.cache_hits

    assert [compiles(), compiles()] == [True, False]
    for pattern in ("*.nbc", "*.nbi"):
        for file in tmp_path.rglob(pattern):
            file.write_bytes(file.read_bytes()[:40])
        assert [compiles(), compiles()] == [True, False]


def test_the_general_search_serves_alone_without_numba(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('needs an older NumPy')")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    variables = os.environ | {"PYTHONPATH": path}
    done = subprocess.run([*FCA, "optimize"], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "5.62 dB" in done.stdout
    assert "needs an older NumPy" in done.stderr


@pytest.mark.skipif(os.name == "nt", reason="Windows does not find its cache folder by variable")
def test_it_works_where_nothing_can_be_written(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(fca_hw.__file__).parent, tmp_path / "fca_hw", ignore=ignore)
    # A file in place of each folder stops even the superuser.
    (blocked := tmp_path / "fca_hw/placement/kernel/__pycache__").touch()
    variables = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    done = subprocess.run(
        [*FCA, "optimize"], cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "5.62 dB" in done.stdout
    assert "Compiling the placement search" in done.stderr
    assert "NUMBA_CACHE_DIR" in done.stderr
