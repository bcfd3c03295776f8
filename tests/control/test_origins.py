"""Origins and directions from measured coordinates, against the simulated world's truth."""

import contextlib

import numpy as np
import pytest

from fca_hw.config import parse_config, with_values
from fca_hw.control.bench import Bench
from fca_hw.control.origins import OriginFinder
from fca_hw.errors import InputError, Interrupted
from fca_sim.bench import SimulatedBench

RAIL = {"coupler": 2, "kind": "rail", "ends": [["15 mm", "-25 mm"], ["-15 mm", "-25 mm"]]}
MM = 1e-3


@contextlib.contextmanager
def unknown_bench(dialect="native", agree=True):
    """An XY stage and a rail, and a finder that knows only which axis is whose."""
    simulation = {"stage_dialect": dialect}
    config = parse_config({"couplers": {"count": 2, "mounts": [RAIL]}, "simulation": simulation})
    with SimulatedBench(config) as lab:
        tables = lab.tables()
        for axis in (axis for coupler in tables["stages"]["couplers"] for axis in coupler.values()):
            axis |= {"origin": "0 mm", "direction": 1}
        options = {"ask": lambda _: agree, "time_scale": lab.clock.speed}
        with OriginFinder(parse_config(tables), **options) as finder:
            yield lab, finder


def ruler(lab, index):
    (x, y), (along, _) = lab.world.nominal_positions()
    return (x, y, 15 * MM - along)[index]


def inwards(axis, distance):
    return distance if axis.reading < (axis.info.minimum + axis.info.maximum) / 2 else -distance


@pytest.mark.parametrize("dialect", ["native", "grbl"])
def test_the_origins_that_are_found_are_the_true_ones(dialect):
    with unknown_bench(dialect) as (lab, finder):
        finder.home()
        for index in range(3):
            finder.locate(index, ruler(lab, index))
        for index, axis in enumerate(finder.axes):
            finder.jog(index, inwards(axis, 2 * MM))
            finder.locate(index, ruler(lab, index))
        found = with_values(finder.config, finder.settings()).stages.couplers
        for ours, true in zip(found, lab.stages.couplers, strict=True):
            for key, axis in true.axes.items():
                assert ours.axes[key].direction == axis.direction
                assert ours.axes[key].origin == pytest.approx(axis.origin, abs=0.1 * MM)
        assert not lab.world.collisions


@pytest.mark.parametrize("misread", [-0.5, 0.5])
def test_a_ring_whose_switch_is_at_its_limit_connects_after_measuring(misread):
    ring = {"coupler": 1, "kind": "ring", "radius": "20 mm", "limits": ["-90 deg", "200 deg"]}
    with SimulatedBench(parse_config({"couplers": {"count": 1, "mounts": [ring]}})) as lab:
        tables, options = lab.tables(), {"ask": lambda _: True, "time_scale": lab.clock.speed}
        tables["stages"]["couplers"][0]["ring"] |= {"origin": "0 deg", "direction": 1}

        def protractor():
            ((x, y),) = lab.world.nominal_positions()
            return np.arctan2(y, x) + np.radians(misread)

        with OriginFinder(parse_config(tables), **options) as finder:
            finder.home()
            finder.locate(0, protractor())
            finder.jog(0, inwards(finder.axes[0], 0.2))
            finder.locate(0, protractor())
            found = with_values(finder.config, finder.settings())
        low, high = np.degrees(found.couplers.mounts[0].limits)
        assert low == pytest.approx(-90 + misread, abs=0.1) and 199 < high < 200.001
        with Bench(found, **options) as bench:
            bench.move([[0, 20 * MM]])


def test_nothing_moves_unconfirmed_or_unmeasured():
    with unknown_bench(agree=False) as (lab, finder):
        with pytest.raises(Interrupted, match="not confirmed"):
            finder.home()
        finder.home(confirmed=True)
        before = lab.world.true_positions()
        finder.locate(0, ruler(lab, 0))
        with pytest.raises(InputError, match="coupler 1's y must be measured first"):
            finder.jog(0, inwards(finder.axes[0], MM))
        np.testing.assert_array_equal(lab.world.true_positions(), before)


@pytest.mark.parametrize("x", [-6 * MM, 6 * MM])
def test_a_jog_must_be_safe_both_ways_and_for_any_axis(x):
    with unknown_bench() as (lab, finder):
        finder.home()
        before = lab.world.true_positions()
        for index, coordinate in enumerate((x, 0.0, 0.0)):  # beside the active antenna
            finder.locate(index, coordinate)
        for index in (0, 2):  # the rail's axis might be the one that drives x
            with pytest.raises(InputError, match="coupler 1's x could come too close"):
                finder.jog(index, inwards(finder.axes[index], 5 * MM))
        with pytest.raises(InputError, match="other way"):
            finder.jog(0, inwards(finder.axes[0], -50 * MM))
        np.testing.assert_array_equal(lab.world.true_positions(), before)


def test_a_wrong_scale_is_named_and_gives_no_origin():
    with unknown_bench() as (lab, finder):
        finder.home()
        for index in range(3):
            finder.locate(index, ruler(lab, index))
        start = ruler(lab, 0)
        finder.jog(0, inwards(finder.axes[0], 2 * MM))
        assert finder.can_jog(0) and not finder.can_jog(1)
        with pytest.raises(InputError, match="steps per unit"):
            finder.locate(0, start + 2 * (ruler(lab, 0) - start))
        assert not finder.settings() and not finder.can_jog(0)
