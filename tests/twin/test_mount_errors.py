"""The fit on rings and rails, against NEC-2."""

from dataclasses import replace

import numpy as np
import pytest

from fca_hw.control.strategy import Strategy
from tests.twin.nec_benches import RINGS, Truth


def surveyed(truth):
    rng = np.random.default_rng(0)
    return [truth.measure(each, rng) for each in Strategy(truth.config).survey()]


def values(fit, name):
    return np.array([each.value for each in fit.parameters if each.name[:-2] == name])


@pytest.mark.parametrize("wiring", ["multiport", "feed"])
def test_rings_give_up_their_centres_radii_and_zero_angles(wiring):
    truth = Truth.random(0).on_rings().wired(wiring)
    fit, unit = truth.fit(surveyed(truth)), truth.config.wavelength
    assert fit.verdict == "good"
    assert fit.twin.offsets == pytest.approx(truth.offsets, abs=0.003 * unit)
    radii = (np.abs(1 + truth.distortion) - 1) * RINGS
    assert values(fit, "radius_error") / unit == pytest.approx(
        radii, abs=0.002 if wiring == "multiport" else 0.01
    )
    # Z cannot show a turn of all rings alike.
    turns = values(fit, "zero_angle") - np.angle(1 + truth.distortion)
    assert np.ptp(turns) < np.radians(0.6) < np.ptp(np.angle(1 + truth.distortion))


def test_a_skewed_rail_is_found():
    rail = {
        "coupler": 1,
        "kind": "rail",
        "ends": [["0.2 lambda", f"{y} lambda"] for y in (-0.4, 0.4)],
    }
    truth = Truth.random(0).with_values({"couplers.mounts": [rail]})
    truth = replace(truth, distortion=np.array([0.04j, 0, 0]))
    fit = truth.fit(truth.sample(8, np.random.default_rng(0)))
    assert fit.verdict == "good"
    assert values(fit, "direction_error") == pytest.approx([0.04], abs=0.01)


def test_a_ring_that_turns_the_wrong_way_is_named():
    truth = Truth.random(0).on_rings()
    observations = surveyed(truth)
    for each in observations:
        mirrored = np.exp(1j) * np.conj(each.positions[1] @ [1, 1j])
        each.positions[1] = mirrored.real, mirrored.imag
    fit = truth.fit(observations)
    assert (fit.verdict, fit.cause) == ("mismatch", "reversed_axis")
    assert "the ring of coupler 2" in fit.message
