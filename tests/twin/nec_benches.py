"""Random full-wave benches, the loop run on them without instruments, and their best gain."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.optimize import Bounds, approx_fprime, minimize

from fca_hw.config import parse_config, with_values
from fca_hw.config.schema import Config
from fca_hw.control.strategy import Strategy
from fca_hw.placement.feasible import random_placement
from fca_hw.placement.search import refine, search
from fca_hw.twin.channel import Channel
from fca_hw.twin.fit import fit_twin
from fca_hw.twin.observation import Observation
from fca_sim.physics.antenna import TrueAntenna, make_solver
from fca_sim.physics.wires import Wires
from tests.support import DATA

NOISE, RECEIVER_SNR_DB = 0.001, 30.0
REFERENCE = DATA / "benches"
RINGS = (0.25, 0.40, 0.55)  # wavelengths


def recorded(name):
    """The observations of a bench of tests/data/benches, whose files each hold one frequency."""
    observations = []
    for row in (REFERENCE / name / "placements.csv").read_text().splitlines()[1:]:
        file, *millimetres = row.split(",")
        numbers = np.array((REFERENCE / name / file).read_text().split()[-32:], dtype=float)
        positions = np.array(millimetres, dtype=float).reshape(-1, 2) / 1e3
        observations.append(Observation(positions, numbers.view(complex).reshape(4, 4)))
    return observations


def _surroundings(metal, rng):
    """A table 0.5 to 0.8 λ down, three posts 1 to 1.8 λ away, stems that end 0.33 λ down."""
    depth, heights = rng.uniform(0.5, 0.8), rng.uniform(0.2, 0.7, 3)
    turns = (np.arange(3) + rng.uniform(0, 0.9, 3)) / 3 + rng.random()
    spots = rng.uniform(1, 1.8, 3) * np.exp(2j * np.pi * turns)
    posts = [
        {"position": [f"{spot.real} lambda", f"{spot.imag} lambda"], "height": f"{height} lambda"}
        for spot, height in zip(spots, heights, strict=True)
    ]
    every = {"table": f"{depth} lambda", "posts": posts, "stems": "0.33 lambda"}
    return {name: every[name] for name in metal}


@dataclass(frozen=True)
class Truth:
    """An antenna that the twin does not know, on stages with offsets."""

    config: Config  # states the true channel
    wires: Wires
    offsets: np.ndarray  # (N, 2) m
    loss: np.ndarray | None = None  # (N+1,) ohm in series with each wire
    phases: np.ndarray | None = None  # (N+1,) rad of cable before each feed
    distortion: np.ndarray | float = 0.0  # (N,) complex: rings' errors of radius and zero angle

    @classmethod
    def random(cls, seed, couplers=3, paths=0, kind="dipole", physics="nec", metal=()):
        """Thick wires of unequal length; line of sight from anywhere, or `paths` random paths.

        `metal` may hold "table", "posts" and "stems".
        """
        rng = np.random.default_rng([seed, couplers])
        lengths = np.concatenate([[0.47], rng.uniform(0.42, 0.52, couplers)])
        offsets = rng.uniform(-0.02, 0.02, (couplers, 2))
        sight = {"paths": [{"azimuth": f"{rng.uniform(-180, 180)} deg"}]}
        config = parse_config(
            {
                "elements": {"kind": kind},
                "couplers": {"count": couplers},
                "channel": {"random_paths": paths, "seed": seed} if paths else sight,
                "simulation": {
                    "physics": physics,
                    "surroundings": _surroundings(metal, rng),
                    "seed": seed,
                },
                "loop": {"seed": seed},
            }
        )
        monopole, wavelength = kind == "monopole", config.wavelength
        wires = Wires(lengths * wavelength / (1 + monopole), 0.004 * wavelength, monopole)
        return cls(config, wires, offsets * wavelength)

    @classmethod
    def reference(cls, name):
        """A bench of tests/data/benches, its eight recorded sweeps, and its best known gain."""
        hidden = json.loads((REFERENCE / name / "truth.json").read_text())
        config = parse_config(
            {
                "channel": {"paths": [{"azimuth": f"{hidden['azimuth_deg']} deg"}]},
                "simulation": {"physics": "nec"},
            }
        )
        unit = config.wavelength
        wires = Wires(np.array(hidden["lengths"]) * unit, hidden["radius"] * unit)
        truth = cls(config, wires, np.array(hidden["offsets"]) * unit)
        return truth, recorded(name), hidden["best_gain_db"]

    def with_values(self, values):
        return replace(self, config=with_values(self.config, values))

    def wired(self, wiring, receiver=False):
        return self.with_values({"vna.wiring": wiring, "vna.receiver": receiver})

    def realised(self):
        return self.with_values({"search.objective": "realised_gain"})

    def on_rings(self):
        """Three concentric rings, each off by up to 0.01 λ in centre and radius and 2° in angle."""
        rng = np.random.default_rng([self.config.loop.seed, 3])
        mounts = [
            {"coupler": n, "kind": "ring", "radius": f"{radius} lambda"}
            for n, radius in enumerate(RINGS, 1)
        ]
        factors = (1 + rng.uniform(-0.01, 0.01, 3) / RINGS) * np.exp(
            1j * np.radians(rng.uniform(-2, 2, 3))
        )
        truth = self.with_values({"couplers.mounts": mounts})
        return replace(truth, offsets=self.offsets / 2, distortion=factors - 1)

    def true_positions(self, positions):
        moved = self.distortion * (positions @ [1, 1j])
        return positions + self.offsets + np.stack([moved.real, moved.imag], axis=-1)

    @cached_property
    def antenna(self):
        solver = make_solver(self.config)

        def lossy(*arguments):
            z, fields = solver(*arguments)
            return z + np.diag(self.loss), fields

        return TrueAntenna(self.config, self.wires, solver if self.loss is None else lossy)

    def gain_db(self, positions):
        return self.antenna.gain_db(self.true_positions(positions))

    def objective_db(self, positions):
        realised = self.config.search.objective == "realised_gain"
        return self.antenna.gain_db(self.true_positions(positions), realised)

    def measure(self, positions, rng, noise=NOISE, slip=0.0):
        """`slip` (N, 2) in metres is a position error that the stages do not report."""
        antenna, config = self.antenna, self.config
        s = antenna.s_parameters(self.true_positions(positions) + slip, [config.frequency])[0]
        if self.phases is not None:
            turn = np.ones(len(s), dtype=complex)
            ports = config.wiring.antenna_ports(len(positions))
            turn[:ports] = np.exp(-1j * self.phases[:ports])
            s = s * np.outer(turn, turn)
        return Observation(
            positions, antenna.add_noise(s, rng, noise, RECEIVER_SNR_DB if noise else 300)
        )

    def sample(self, count, rng, noise=NOISE):
        """Observations at random placements."""
        constraints = self.config.constraints()
        return [self.measure(random_placement(constraints, rng), rng, noise) for _ in range(count)]

    def fit(self, observations):
        config = self.config
        mounts = config.mechanism().mounts
        return fit_twin(config.ideal_twin(), observations, config.wiring, config.loads, mounts)

    def run_loop(self, rng, budget=None, spoil=None):
        """The last decision and all observations. `spoil(index, observation)` may alter each."""
        config = with_values(self.config, {"loop.budget": budget}) if budget else self.config
        if config.wiring.receiver:
            config = with_values(config, {"channel": {}})
        strategy = Strategy(config)
        observations, targets = [], strategy.survey()
        while True:
            for target in targets:
                observation = self.measure(target, rng)
                observations.append(spoil(len(observations), observation) if spoil else observation)
            decision = strategy.decide(observations)
            if decision.target is None:
                return decision, observations
            targets = [decision.target, *decision.further]

    def ideal_placement(self):
        """The ideal twin's placement for the true channel."""
        return search(self.config.problem()).positions

    def polish(self, start, problem):
        """The objective at the top of the hill that `start` is on, climbed on the truth itself.

        Each round takes NEC's own slope, and borrows only the curvature from `problem`'s twin.
        """
        mechanism, unit = self.config.mechanism(), self.config.wavelength
        axes, spacing = mechanism.axes, self.config.couplers.min_spacing
        scale = mechanism.scale[axes] / unit
        low, high = (mechanism.bounds[axes] * scale[:, None]).T

        def placed(x):
            coordinates = np.zeros(axes.shape)
            coordinates[axes] = x / scale
            return mechanism.positions(coordinates)

        def error(x):
            return self.objective_db(placed(x)) - problem.objective_db(placed(x))

        x, best, reach = mechanism.coordinates(start)[axes] * scale, self.objective_db(start), 0.05
        slope = None
        for _ in range(6):
            slope = approx_fprime(x, error, 1e-5) if slope is None else slope
            found = minimize(
                lambda y, slope=slope: -(problem.objective_db(placed(y)) + slope @ y) / 30,
                x,
                method="SLSQP",
                bounds=Bounds(np.maximum(low, x - reach), np.minimum(high, x + reach)),
                constraints={
                    "type": "ineq",
                    "fun": lambda y: mechanism.margins(placed(y), spacing) / unit,
                },
                options={"ftol": 1e-6, "eps": 1e-6, "maxiter": 30},
            ).x
            fits = mechanism.margins(placed(found), spacing).min() > -1e-4 * unit
            won = self.objective_db(placed(found)) - best if fits else -1
            if won > 0:
                x, best, slope = found, best + won, None
            else:
                reach = np.abs(found - x).max() / 3
            if abs(won) < 0.002:
                break
        return best

    def best_db(self, hints=(), climbs=3):
        """The best objective found on the truth, climbing from the most promising of many starts.

        The starts are `hints`, and the optima of a twin fitted to 24 noise-free multiport
        placements, with every two couplers swapped as well. That twin is told the channel, or
        among metal learns it without noise.
        """
        metal = self.config.simulation.surroundings
        oracle = replace(self, phases=None).wired("multiport", bool(metal.posts or metal.stems))
        oracle = oracle.with_values({"simulation.cable_flex": "0 deg"})
        fit = oracle.fit(oracle.sample(24, np.random.default_rng(0), noise=0))
        problem = self.config.problem(fit.twin, fit.channel)
        starts = [search(problem, seed=seed, effort=2).positions for seed in (11, 12)]
        for pair in map(list, combinations(range(len(self.offsets)), 2)):
            swapped = starts[0].copy()
            swapped[pair] = swapped[pair[::-1]]
            if problem.constraints.violation(swapped) is None:
                starts.append(refine(problem, swapped).positions)
        different = []
        for start in sorted([*starts, *hints], key=self.objective_db, reverse=True):
            apart = (np.abs(start - other).max() / self.config.wavelength for other in different)
            if min(apart, default=1) > 0.08:
                different.append(start)
        return max(self.polish(start, problem) for start in different[:climbs])


def track(truth, fit, start, cost, step=5):
    """All couplers' travel in wavelengths, and the mean of NEC's gain in dB."""
    truth = truth.with_values({"loop.travel_cost": cost})
    strategy, first = Strategy(truth.config), truth.config.channel.build().azimuths[0]
    path, gains = [start], []
    for azimuth in first + np.radians(np.arange(step, 361, step)):
        path.append(strategy.follow(fit, azimuth, path[-1]).positions)
        truth.antenna.set_channel(Channel.line_of_sight(azimuth))
        gains.append(truth.gain_db(path[-1]))
    travel = np.linalg.norm(np.diff(path, axis=0), axis=-1).sum() / truth.config.wavelength
    return travel, np.mean(gains)
