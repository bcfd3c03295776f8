"""Random benches of rings, rails and XY stages with holders and arms, and random moves on them."""

import time
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from fca_hw.config import ConfigError, parse_config
from fca_hw.motion import PlanError, plan_move
from fca_hw.motion.parking import nominal_workspace
from tests.motion import swept_bodies

ANGLES = ("limits", "direction")


def random_mount(rng):
    kind = str(rng.choice(["ring", "rail", "xy"]))
    mount = {"kind": kind, "holder": rng.choice([0, rng.uniform(0.03, 0.1)])}
    heading = rng.uniform(-180, 180)
    arm = {"direction": heading, "length": rng.uniform(0.3, 1.5)}
    if kind == "ring":
        mount["radius"] = radius = rng.uniform(0.15, 0.6)
        if rng.random() < 0.25:
            mount["center"] = rng.uniform(-0.3, 0.3, 2).tolist()
        if rng.random() < 0.5:
            mount["limits"] = [heading, heading + rng.uniform(90, 420)]
        spoke = rng.random() < 0.6
        arm = {"direction": 180, "length": radius} if spoke else arm | {"length": radius / 2}
    elif kind == "rail":
        mount["ends"] = rng.uniform(-0.6, 0.6, (2, 2)).tolist()
    elif rng.random() < 0.6:
        arm["direction"] = 90 * round(heading / 90)
    if rng.random() < 0.8:
        mount["arm"] = arm | {
            "width": rng.uniform(0, 0.08),
            "level": int(rng.choice([-1, 1, 1, 2])),
        }
    return mount


def with_units(value, key=""):
    if isinstance(value, dict):
        return {name: with_units(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [with_units(each, key) for each in value]
    if key in ("kind", "level"):
        return value
    return f"{float(value)!r} {'deg' if key in ANGLES else 'lambda'}"


def configured(bench, arms=True):
    """At a wavelength of 1 m, so that metres are wavelengths."""
    mounts = [
        {key: value for key, value in with_units(mount).items() if arms or key != "arm"}
        for mount in bench["mounts"]
    ]
    couplers = {
        "count": len(mounts),
        "mounts": [mount | {"coupler": n} for n, mount in enumerate(mounts, 1)],
        "active_holder": with_units(bench["active_holder"]),
    }
    posts = [with_units({"center": centre, "radius": size}) for centre, size in bench["posts"]]
    return parse_config({"frequency": "299792458 Hz", "couplers": couplers, "keep_out": posts})


def workspace_of(config, **options):
    mechanism = config.mechanism()
    space, homes = nominal_workspace(mechanism, config.couplers.min_spacing, config.uncertainty)
    step = np.where(mechanism.rotary, np.radians(0.035), 1e-4)  # no whole number to a turn
    return replace(space, origin=homes, step=step, **options), homes


def random_bench(rng):
    while True:
        bench = {
            "mounts": [random_mount(rng) for _ in range(rng.integers(2, 6))],
            "active_holder": rng.choice([0, 0.08]),
            "posts": [(rng.uniform(-0.6, 0.6, 2).tolist(), 0.03)] * (rng.random() < 0.3),
            "clearance": 0.05,
            "uncertainty": 0.0225,
        }
        try:
            workspace_of(configured(bench))
        except (ConfigError, PlanError):
            continue
        return bench


def wander(mechanism, start, rng):
    """A placement that can be reached from `start`: one axis at a time goes as far as it fits."""
    here = start.copy()
    for slot in rng.permutation(np.tile(np.argwhere(mechanism.axes), (2, 1))):
        n, k = slot
        way = np.repeat(here[None], 100, axis=0)
        way[:, n, k] = np.linspace(here[n, k], rng.uniform(*mechanism.spans[n, k]), len(way))
        own = mechanism.pairs[np.isin(mechanism.pairs, mechanism.bodies[n]).any(axis=1)]
        fits = mechanism.margins(mechanism.positions(way), 0.1, own).min(axis=1) >= -1e-9
        here = way[max(np.logical_and.accumulate(fits).sum() - 1, 0)]
    return here


@dataclass
class Tally:
    counts: Counter = field(default_factory=Counter)
    least: float = np.inf  # wavelengths to spare
    seconds: list = field(default_factory=list)  # of CPU, refused moves included


def run(moves, seed, arms=True, per_bench=20, **options):
    """Plan until `moves` have been checked. Without `arms`, the planner is not told of them."""
    rng, tally = np.random.default_rng(seed), Tally()
    while tally.counts["planned"] < moves:
        bench = random_bench(rng)
        truth, here = workspace_of(configured(bench), **options)
        mechanism = truth.mechanism
        space = truth if arms else replace(truth, mounted=configured(bench, False).mechanism())
        tally.counts["benches"] += 1
        for _ in range(min(per_bench, moves - tally.counts["planned"])):
            target = wander(mechanism, here, rng)
            began = time.process_time()
            try:
                plan = plan_move(space, here, target)
            except PlanError:
                tally.counts["refused"] += 1
                continue
            finally:
                tally.seconds.append(time.process_time() - began)
            assert np.abs(plan.waypoints[-1] - mechanism.positions(target)).max() < 1e-3
            margin = swept_bodies.least_margin(bench, plan.coordinates)
            tally.least = min(tally.least, margin)
            tally.counts.update(
                planned=1,
                detours=int(plan.legs > 1),
                violations=int(margin < -1e-7),
                past_limits=int(swept_bodies.passes_limits(bench, plan.coordinates)),
            )
            here = plan.coordinates[-1]
    return tally
