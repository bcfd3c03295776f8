"""The schemes against closed forms, brute force, and orderings that must hold."""

import numpy as np
import pytest
from scipy.special import sici

from fca_hw.config import load_config, with_values
from fca_hw.errors import InputError
from fca_hw.geometry import distances
from fca_hw.placement.paper import climb_all, conditional_gradient
from fca_hw.twin.circuit import excite
from fca_sim import SimulatedBench
from fca_sim.studies import SCHEMES, design
from fca_sim.studies.estimates import estimate
from fca_sim.studies.hindsight import Truth, best_objective_db
from fca_sim.studies.schemes import trial_channel

SIGHT = load_config()
MULTIPATH = with_values(SIGHT, {"channel.random_paths": 6})
WAVELENGTH = SIGHT.wavelength


def power(scheme, config, channel=None):
    return 10 ** (design(scheme, config, channel).gain_db / 10)


def test_the_gap_to_the_uncoupled_array_is_0_40_db():
    gap = design("array", SIGHT).gain_db - design("global", SIGHT).gain_db
    assert gap == pytest.approx(0.40, abs=0.005)


@pytest.mark.parametrize("couplers", [1, 3, 6])
def test_uncoupled_powers_add_in_line_of_sight(couplers):
    config = with_values(SIGHT, {"couplers.count": couplers})
    assert power("single", config) == pytest.approx(1)
    assert power("array", config) == pytest.approx(couplers + 1)
    assert power("6dma", config) == pytest.approx(couplers + 1)


def test_a_coupled_pair_follows_the_textbook():
    ci = [sici(np.pi * u)[1] for u in (1, np.sqrt(2) + 1, np.sqrt(2) - 1)]
    r = 30 * (2 * ci[0] - ci[1] - ci[2]) / 73.1296
    expected = 2 * (1 - r * np.cos(np.pi * np.cos(np.radians(30)))) / (1 - r**2)
    pair = with_values(SIGHT, {"couplers.count": 1})
    assert power("array_coupled", pair) == pytest.approx(expected, rel=1e-6)
    assert design("array_coupled", SIGHT).gain_db == pytest.approx(5.65, abs=0.005)


@pytest.mark.parametrize("trial", range(3))
def test_espar_with_one_coupler_against_brute_force(trial):
    config = with_values(MULTIPATH, {"couplers.count": 1})
    channel, twin = trial_channel(config, 0, trial), config.ideal_twin()
    at = np.array([[0.4 * WAVELENGTH, 0]])
    reactances = 73 * np.tan(np.linspace(-1.57, 1.57, 400)) - 42.5
    tried = [excite(twin, at, np.array([0.05 + 1j * x])) for x in reactances]
    best = max(each.gain_db(channel) for each in tried)
    assert design("espar_numerical", config, channel).gain_db == pytest.approx(best, abs=1e-3)
    # The closed form maximises the field for a given feed current, and is exact for one coupler.
    closed = excite(twin, at, design("espar", config, channel).loads)
    strongest = max(abs(each.terms(channel).sum()) for each in tried)
    assert abs(closed.terms(channel).sum()) == pytest.approx(strongest, rel=1e-4)


def test_6dma_finds_the_crests_of_a_standing_wave():
    paths = [{"azimuth": "20 deg"}, {"azimuth": "200 deg", "gain": "0.5j"}]
    assert power("6dma", with_values(SIGHT, {"channel.paths": paths})) == pytest.approx(
        4 * 1.5**2, rel=1e-4
    )


@pytest.mark.parametrize("trial", range(6))
def test_orderings(trial):
    config = with_values(MULTIPATH, {"couplers.region": "1.6 lambda"})  # holds the fixed layouts
    channel = trial_channel(config, 1, trial)
    found = {name: design(name, config, channel, trial) for name in SCHEMES}
    for better, others in {
        "global": ["paper", "fixed"],
        "espar_numerical": ["espar", "fixed", "single"],
        "array": ["single"],
        "array_coupled": ["single"],
        "6dma": ["array"],
        "6dma_coupled": ["array_coupled", "global", "espar_numerical"],
    }.items():
        for other in others:
            assert found[better].gain_db >= found[other].gain_db - 1e-3, (better, other)
    for name in ("global", "paper", "6dma", "6dma_coupled"):
        points = found[name].points / WAVELENGTH
        assert np.abs(points).max() <= 0.8 + 1e-9
        assert (distances(points) + np.eye(4)).min() >= 0.1 - 1e-9


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"elements.kind": "monopole", "elements.length": "0.22 lambda", "couplers.count": 1},
        {"couplers.count": 2, "couplers.load": ["1+20j", "5-70j"], "couplers.reach": [
            {"coupler": 1, "corners": [["2 mm", "0 mm"], ["15 mm", "4 mm"], ["6 mm", "14 mm"]]}
        ]},
        {"couplers.count": 1, "search.objective": "realised_gain"},
    ],
)  # fmt: skip
def test_climbing_in_step_is_algorithm_1(values):
    config = with_values(MULTIPATH, values)
    problems = [config.problem(channel=trial_channel(config, 0, k)) for k in range(3)]
    for seed, found in enumerate(climb_all(problems, None, range(3))):
        alone = conditional_gradient(problems[seed], seed=seed)
        assert found.trace == pytest.approx(alone.trace, abs=1e-6)
        assert found.positions == pytest.approx(alone.positions, abs=1e-6 * WAVELENGTH)


def test_random_channels_have_unit_power_and_no_favourite_direction():
    channels = [trial_channel(MULTIPATH, 0, trial) for trial in range(1000)]
    assert np.mean([abs(each.gains.sum()) ** 2 for each in channels]) == pytest.approx(1, abs=0.1)
    assert abs(np.exp(1j * np.array([each.azimuths for each in channels])).mean()) < 0.04


def test_the_interval_is_students():
    found = estimate(iter([1.0, 2.0, 3.0, 4.0, 5.0]))
    assert (found.mean, found.margin) == pytest.approx((3, 2.776 * np.sqrt(2.5 / 5)), abs=1e-3)


def test_an_unknown_scheme_gets_the_nearest():
    with pytest.raises(InputError, match="nearest is espar"):
        design("espr", SIGHT)


def test_hindsight_climbs_to_the_best_known_gain():
    config = with_values(SIGHT, {"simulation.length_error": 0, "simulation.offset": "0 mm"})
    positions = np.array([[-0.25, 0.35], [-0.2, 0.0], [0.0, -0.3]]) * WAVELENGTH
    with SimulatedBench(config) as simulator:
        rough = Truth(simulator.world, positions, config.loads)
        assert rough.objective_db(config.problem()) < 5.5
        assert best_objective_db(config.problem(), rough, rough) == pytest.approx(5.617, abs=2e-3)
