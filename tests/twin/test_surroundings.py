"""Metal near the antenna: in the simulator, in the fit and in the loop."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fca_hw
from fca_hw.config import parse_config
from fca_hw.errors import InputError
from fca_hw.placement.feasible import random_placement
from fca_hw.rf.network import s_to_z
from fca_hw.twin.circuit import excite
from fca_hw.twin.fit_format import fit_from_dict, fit_to_dict
from fca_hw.twin.model import SPEED_OF_LIGHT, Twin
from fca_hw.twin.surroundings import MIN_POWER, Surroundings
from fca_sim.physics import make_antenna
from tests.support import DATA
from tests.twin import faults
from tests.twin.nec_benches import Truth

ALL = ("table", "posts", "stems")


def antenna(surroundings, **tables):
    simulation = {"physics": "nec", "length_error": 0, "surroundings": surroundings}
    config = parse_config({"couplers": {"count": 1}, "simulation": simulation, **tables})
    return make_antenna(config, np.random.default_rng(0)), config.wavelength


@cache
def measured(metal, receiver=False):
    truth = Truth.random(2, paths=6 * receiver, metal=metal).wired("multiport", receiver)
    observations = truth.sample(20, np.random.default_rng(2))
    return truth, observations[:14], observations[14:], truth.fit(observations[:14])


def test_a_table_doubles_the_field_along_it():
    """By image theory; so far down, the image hardly changes the currents."""
    (free, unit), (over, _) = antenna({}), antenna({"table": "3 lambda"})
    spot = np.array([[-0.2, 0.0]]) * unit
    assert over.gain_db(spot) - free.gain_db(spot) == pytest.approx(6.02, abs=0.05)


def test_a_post_acts_as_a_shorted_wire_there():
    post = {"position": ["0.6 lambda", "0 mm"], "radius": "0.002 lambda", "height": "0.25 lambda"}
    with_post, unit = antenna({"posts": [post]})
    wire, _ = antenna({}, couplers={"count": 2, "load": ["0.05+50j", "0"]})
    spots = np.array([[-0.2, 0.0], [0.6, 0.0]]) * unit
    assert with_post.gain_db(spots[:1]) == pytest.approx(wire.gain_db(spots), abs=0.1)
    assert abs(with_post.gain_db(spots[:1]) - antenna({})[0].gain_db(spots[:1])) > 0.5


def test_stems_move_with_their_wires():
    stems, unit = antenna({"stems": "0.3 lambda"})
    east, north, bare = (
        each.s_parameters(np.array([spot]) * unit, [7e9])
        for each, spot in ((stems, [0.2, 0]), (stems, [0, 0.2]), (antenna({})[0], [0.2, 0]))
    )
    assert east == pytest.approx(north, abs=1e-6)
    assert np.abs(east - bare).max() > 0.005


@pytest.mark.parametrize(
    ("surroundings", "key"),
    [
        ({"table": "0.2 lambda"}, "table"),
        ({"table": "0.35 lambda", "stems": "0.33 lambda"}, "table"),
        ({"stems": "0.1 lambda"}, "stems"),
        ({"posts": [{"position": ["0.3 lambda", "0 mm"]}]}, r"posts\[1\].position"),
    ],
)
def test_metal_that_would_pass_through_a_wire_is_refused(surroundings, key):
    with pytest.raises(InputError, match=f"simulation.surroundings.{key}"):
        antenna(surroundings)


def test_surroundings_need_nec():
    with pytest.raises(InputError, match=r"simulation\.physics"):
        parse_config({"simulation": {"surroundings": {"table": "1 lambda"}}})


@pytest.mark.parametrize("metal", [("posts",), ALL])
def test_surroundings_are_learnt_and_predict_new_placements(metal):
    _, _, new, fit = measured(metal)
    assert (fit.verdict, fit.cause, fit.outliers) == ("good", None, ())
    assert "bend the pattern" in fit.message
    z = s_to_z(np.array([each.s for each in new]))
    error = fit.twin.impedance(np.array([each.positions for each in new])) - z
    assert np.sqrt(np.mean(np.abs(error) ** 2)) < fit.surroundings_ohm / 2


def test_a_receiver_learns_the_bent_pattern():
    truth, _, new, fit = measured(ALL, receiver=True)
    assert fit.verdict == "good"
    assert "bend the pattern" not in fit.message
    positions = np.array([each.positions for each in new])
    fields = 10 ** (excite(fit.twin, positions, truth.config.loads).gain_db(fit.channel) / 20)
    true = 10 ** (np.array([*map(truth.gain_db, positions)]) / 20)
    assert np.linalg.norm(fields - true) < 0.08 * np.linalg.norm(true)
    stored = fit_from_dict(json.loads(json.dumps(fit_to_dict(fit))))
    again = excite(stored.twin, positions, truth.config.loads).gain_db(stored.channel)
    assert 10 ** (again / 20) == pytest.approx(fields, rel=1e-12)


def test_version_2_still_means_the_same_antenna():
    """The sample was fitted to this bench, so NEC says what it must predict."""
    truth = Truth.random(2, paths=6, metal=ALL)
    fit = fca_hw.load_twin(DATA / "formats" / "twin-v2.json")
    positions = np.array([[-0.3, 0.1], [0.1, -0.3], [0.3, 0.3]]) * truth.config.wavelength
    gain = excite(fit.twin, positions, truth.config.loads).gain_db(fit.channel)
    assert gain == pytest.approx(truth.gain_db(positions), abs=0.5)
    assert fit.twin.surroundings.has_stems


@pytest.mark.parametrize(
    "fault", [faults.lost_steps, faults.wrong_scale, faults.cable_flex, faults.axis_reversed]
)
def test_surroundings_hide_no_fault(fault):
    truth, honest, _, _ = measured(("posts",))
    fit = truth.fit(fault(truth, honest, np.random.default_rng(0)))
    assert (fit.verdict, fit.cause) == ("mismatch", faults.CAUSES[fault])


@pytest.mark.parametrize("seed", range(4))
def test_no_surroundings_let_the_radiated_power_vanish(seed):
    rng, free = np.random.default_rng(seed), Twin.ideal(4, SPEED_OF_LIGHT)
    empty = Surroundings.empty(0.6, 1.0)
    values = 30 * rng.normal(size=(len(empty.values), 2)) @ [1, 1j]
    twin = replace(free, surroundings=empty.with_values(values))
    constraints = parse_config(
        {"couplers": {"count": 4}, "frequency": "299.792458 MHz"}
    ).constraints()
    positions = np.array([random_placement(constraints, rng) for _ in range(30)])
    margin = twin.impedance(positions).real - MIN_POWER * free.impedance(positions).real
    assert np.linalg.eigvalsh(margin).min() == pytest.approx(0, abs=1e-6)


def test_the_loop_surveys_further_among_posts_and_ends_agreed():
    truth = Truth.random(2, paths=6, metal=("posts",)).realised().wired("multiport", True)
    decision, seen = truth.run_loop(np.random.default_rng(2))
    assert (decision.agreed, decision.fit.verdict) == (True, "good")
    assert len(seen) > 14
    end = seen[decision.best].positions
    assert truth.objective_db(end) > truth.best_db([end], climbs=2) - 0.15
