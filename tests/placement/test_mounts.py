"""The searches on rings, rails and arms."""

import numpy as np
import pytest

import fca_hw
from fca_hw.placement.feasible import random_placement
from fca_hw.placement.maps import gain_at
from fca_hw.placement.search import refine

RADII = np.array([0.25, 0.40, 0.55])
RINGS = [{"coupler": n, "kind": "ring", "radius": f"{r} lambda"} for n, r in enumerate(RADII, 1)]
RAIL = [["-0.5 lambda", "-0.3 lambda"], ["0.5 lambda", "-0.3 lambda"]]
MIXED = [
    {"coupler": 1, "kind": "ring", "radius": "0.22 lambda", "limits": ["0 deg", "170 deg"]},
    {"coupler": 2, "kind": "rail", "ends": RAIL, "holder": "0.12 lambda"},
    {
        "coupler": 3,
        "kind": "xy",
        "arm": {"direction": "90 deg", "length": "40 mm", "width": "3 mm"},
    },
]


def configured(mounts, **couplers):
    couplers |= {"count": len(mounts), "mounts": mounts}
    return fca_hw.parse_config({"couplers": couplers, "search": {"objective": "realised_gain"}})


def test_rings_beat_a_grid():
    config = configured(RINGS)
    angles = np.stack(np.meshgrid(*[np.radians(np.arange(0, 360, 15))] * 3), -1).reshape(-1, 3, 1)
    grid = config.wavelength * RADII[:, None] * np.concatenate([np.cos(angles), np.sin(angles)], -1)
    best = fca_hw.optimize(config)
    assert np.linalg.norm(best.positions, axis=1) == pytest.approx(RADII * config.wavelength)
    assert 0 <= best.objective_db - config.problem().objective_db(grid).max() < 0.2


@pytest.mark.parametrize("method", ["global", "paper"])
def test_mixed_mounts_get_placements_that_fit_and_lie_on_steps(method):
    config = fca_hw.with_values(configured(MIXED), {"search.step": "0.2 mm"})
    mechanism, found = config.mechanism(), fca_hw.optimize(config, method=method)
    assert config.constraints().refusal(found.positions) is None
    assert mechanism.margins(found.positions, config.couplers.min_spacing).min() > -1e-9
    assert found.positions[0, 1] >= -1e-12
    assert found.positions[1, 1] == pytest.approx(-0.3 * config.wavelength)
    steps = mechanism.coordinates(found.positions) * mechanism.scale / 0.2e-3
    assert steps == pytest.approx(steps.round(), abs=1e-6)
    assert found.objective_db > found.trace_db[-1] - 0.1
    assert found.sensitivity.mean_loss_db < 0.5


def test_couplers_on_one_rail_keep_their_order():
    mounts = [{"coupler": n, "kind": "rail", "ends": RAIL} for n in (1, 2)]
    config = configured(mounts, load=["0.05+50j", "0.05-120j"])
    constraints, rng = config.constraints(), np.random.default_rng(0)
    order = np.sign(np.diff(constraints.access.home[:, 0]))
    found = [random_placement(constraints, rng) for _ in range(3)]
    values = []
    for azimuth in ("20 deg", "160 deg"):  # mirror images, so one would like the other order
        posed = fca_hw.with_values(config, {"channel.paths[1].azimuth": azimuth})
        best = fca_hw.optimize(posed)
        xs = np.linspace(-0.5, 0.5, 41) * config.wavelength
        pairs = np.array([(a, b) for a in xs for b in xs if (b - a) * order > 0.099 * xs[-1] * 2])
        grid = np.stack([pairs, np.full_like(pairs, -0.3 * config.wavelength)], axis=-1)
        assert best.objective_db >= posed.problem().objective_db(grid).max() - 1e-3
        found += [best.positions, fca_hw.optimize(posed, method="paper").positions]
        values.append(best.objective_db)
    assert [np.sign(np.diff(each[:, 0])) for each in found] == [order] * len(found)
    assert abs(values[0] - values[1]) > 0.1
    assert "no path" in fca_hw.evaluate(config, positions=found[0][::-1]).violation


def test_a_map_runs_along_a_ring_and_a_climb_starts_beside_it():
    problem = configured(RINGS).problem()
    top = refine(problem, np.array([[-0.01, 0.001], [0.0, 0.02], [0.0, -0.02]]))
    track = problem.constraints.mounts.mounts[0].track()
    values = gain_at(problem, top.positions, 0, np.vstack([track, 1.1 * track[:1]]))
    assert np.isnan(values[-1])
    assert values[:-1].max() == pytest.approx(top.objective_db, abs=0.02)


def test_a_start_off_its_ring_is_named():
    scored = fca_hw.evaluate(configured(RINGS[:1]), positions=[[0.02, 0.0]])
    assert "coupler 1" in scored.violation
    assert "off its ring" in scored.violation
