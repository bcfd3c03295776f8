import numpy as np
import pytest

from fca_hw.config import ConfigError, load_config, parse_config
from fca_hw.config.describing import with_defaults


def mm(*values):
    return [f"{value} mm" for value in values]


def ring(n, radius, **keys):
    return {"coupler": n, "kind": "ring", "radius": f"{radius} mm", **keys}


def built(*mounts, **couplers):
    table = {"count": len(mounts), "min_spacing": "4 mm", "clearance": "2 mm", "mounts": mounts}
    return parse_config({"couplers": table | couplers}).mechanism()


def mixed():
    return built(
        ring(1, 10, centre=mm(1, 0), limits=["90 deg", "300 deg"]),
        {"coupler": 2, "kind": "Rail", "ends": [mm(20, 0), mm(23, 4)]},
        {"coupler": 3},
    )


def test_an_empty_configuration_has_floating_points():
    assert load_config().mechanism().plain


def test_coordinates_map_to_positions_and_back():
    mechanism, coordinates = mixed(), np.array([[1.5 * np.pi, 0], [2.5e-3, 0], [3e-3, -7e-3]])
    positions = mechanism.positions(coordinates)
    assert positions * 1e3 == pytest.approx(np.array([[1, -10], [21.5, 2], [3, -7]]))
    assert mechanism.coordinates(positions[None])[0] == pytest.approx(coordinates)
    for k, step in enumerate(1e-8 * np.eye(2)):
        slope = (mechanism.positions(coordinates + step) - positions) / 1e-8
        assert mechanism.derivative(coordinates)[..., k] == pytest.approx(slope, abs=1e-7)


def test_a_point_off_its_mount_goes_to_the_nearest_on_it():
    found = mixed().coordinates(np.array([[9e-3, -1e-3], [0.1, 0.1], [0.1, 0]]))
    half = 0.4 * load_config().wavelength
    assert found == pytest.approx(np.array([[np.radians(300), 0], [5e-3, 0], [half, 0]]))


def test_a_stored_configuration_keeps_a_rings_centre_in_either_spelling():
    source = {"couplers": {"mounts": [ring(1, 10, centre=mm(1, 2))]}}
    assert parse_config(with_defaults(source)).mechanism().mounts[0].center == (1e-3, 2e-3)


def test_an_endless_ring_takes_the_nearest_turn():
    found = built(ring(1, 10)).coordinates(np.array([[0, 0.01]]), near=np.array([[13.0, 0]]))
    assert found[0, 0] == pytest.approx(4.5 * np.pi)


def test_holders_add_to_the_spacing_what_they_exceed_the_clearance_by():
    mechanism = built(ring(1, 10), ring(2, 20, holder="8 mm"), holder="6 mm", active_holder="4 mm")
    margins = mechanism.margins(np.array([[0.01, 0], [0.02, 0]]), 4e-3)
    assert sorted(margins * 1e3) == pytest.approx([10 - 7 - 2, 10 - 5 - 2, 20 - 6 - 2])


@pytest.mark.parametrize(("inner", "outer", "fits"), [(1, 2, True), (2, 1, False), (1, -1, True)])
def test_an_arm_passes_a_holder_only_beyond_that_holders_own_arm(inner, outer, fits):
    mechanism = built(
        ring(1, 10, arm={"width": "3 mm", "level": inner}),
        ring(2, 20, arm={"width": "3 mm", "level": outer}),
    )
    why = mechanism.conflict(np.array([[0, 0.01], [0, 0.02]]), 4e-3)
    assert why is None if fits else "the arm of coupler 2" in why


@pytest.mark.parametrize("length", [7, 10, 14])
def test_a_spoke_of_any_length_turns_on_the_active_antennas_post(length):
    mechanism = built(ring(1, 10, arm={"width": "3 mm", "length": f"{length} mm"}))
    assert mechanism.conflict(np.array([[0, 0.01]]), 4e-3) is None


def test_crossing_arms_have_a_margin_that_falls_with_the_overlap():
    arm = {"width": "0 mm", "length": "50 mm"}
    mechanism = built(
        {"coupler": 1, "arm": arm | {"direction": "0 deg"}},
        {"coupler": 2, "arm": arm | {"direction": "90 deg"}},
    )
    positions = np.array([[[5, 15], [15, y]] for y in (21, 10, 8)]) * 1e-3
    assert mechanism.margins(positions, 4e-3).min(axis=1) * 1e3 == pytest.approx([2, -9, -11])


@pytest.mark.parametrize(
    ("mounts", "key"),
    [
        ([ring(1, 3)], "couplers.mounts[1].radius"),
        ([ring(1, 10, holder="30 mm")], "couplers.mounts[1].radius"),
        ([ring(n, 10 * n, arm={"width": "1 mm"}) for n in (1, 2)], "couplers.mounts[2].arm"),
        ([{"coupler": 1, "kind": "rail", "ends": [mm(0, 1), mm(1, 1)]}], "couplers.mounts[1].ends"),
        ([{"coupler": 1, "kind": "rail"}], "couplers.mounts[1].ends"),
        ([{"coupler": 1, "radius": "9 mm"}], "couplers.mounts[1].radius"),
        ([{"coupler": 1, "arm": {"width": "1 mm"}}], "couplers.mounts[1].arm.direction"),
        ([ring(1, 10, limits=["9 deg", "0 deg"])], "couplers.mounts[1].limits"),
        ([ring(2, 10)], "couplers.mounts"),
    ],
)
def test_a_mount_that_cannot_be_is_refused_by_its_key(mounts, key):
    with pytest.raises(ConfigError) as refusal:
        built(*mounts)
    assert list(refusal.value.problems) == [key]
