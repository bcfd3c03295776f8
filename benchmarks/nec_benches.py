"""Random full-wave benches, the loop run on them without instruments, and their best gain."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from fca_hw.config import parse_config, with_values
from fca_hw.config.schema import Config
from fca_hw.control.strategy import Strategy
from fca_hw.geometry import distances, with_origin
from fca_hw.placement.feasible import mend, random_placement
from fca_hw.placement.search import refine, search
from fca_hw.twin.fit import fit_twin
from fca_hw.twin.observation import Observation
from fca_sim.physics.antenna import TrueAntenna, make_solver
from fca_sim.physics.wires import Wires

NOISE, RECEIVER_SNR_DB = 0.001, 30.0
REFERENCE = Path(__file__).parent.parent / "tests" / "data" / "benches"


def recorded(name):
    """The observations of a bench of tests/data/benches, whose files each hold one frequency."""
    observations = []
    for row in (REFERENCE / name / "placements.csv").read_text().splitlines()[1:]:
        file, *millimetres = row.split(",")
        numbers = np.array((REFERENCE / name / file).read_text().split()[-32:], dtype=float)
        positions = np.array(millimetres, dtype=float).reshape(-1, 2) / 1e3
        observations.append(Observation(positions, numbers.view(complex).reshape(4, 4)))
    return observations


@dataclass(frozen=True)
class Truth:
    """An antenna that the twin does not know, on stages with offsets."""

    config: Config  # states the true channel
    wires: Wires
    offsets: np.ndarray  # (N, 2) m
    loss: np.ndarray | None = None  # (N+1,) ohm in series with each wire
    phases: np.ndarray | None = None  # (N+1,) rad of cable before each feed

    @classmethod
    def random(cls, seed, couplers=3, paths=0, kind="dipole", physics="nec"):
        """Thick wires of unequal length; line of sight from anywhere, or `paths` random paths."""
        rng = np.random.default_rng([seed, couplers])
        lengths = np.concatenate([[0.47], rng.uniform(0.42, 0.52, couplers)])
        offsets = rng.uniform(-0.02, 0.02, (couplers, 2))
        sight = {"paths": [{"azimuth": f"{rng.uniform(-180, 180)} deg"}]}
        config = parse_config(
            {
                "elements": {"kind": kind},
                "couplers": {"count": couplers},
                "channel": {"random_paths": paths, "seed": seed} if paths else sight,
                "simulation": {"physics": physics},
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

    @cached_property
    def antenna(self):
        solver = make_solver(self.config)

        def lossy(*arguments):
            z, fields = solver(*arguments)
            return z + np.diag(self.loss), fields

        return TrueAntenna(self.config, self.wires, solver if self.loss is None else lossy)

    def gain_db(self, positions):
        return self.antenna.gain_db(positions + self.offsets)

    def measure(self, positions, rng, noise=NOISE, slip=0.0):
        """`slip` (N, 2) in metres is a position error that the stages do not report."""
        antenna, config = self.antenna, self.config
        s = antenna.s_parameters(positions + self.offsets + slip, [config.frequency])[0]
        if self.phases is not None:
            turn = np.ones(len(s), dtype=complex)
            ports = config.wiring.antenna_ports(len(positions))
            turn[:ports] = np.exp(-1j * self.phases[:ports])
            s = s * np.outer(turn, turn)
        return Observation(positions, antenna.add_noise(s, rng, noise, RECEIVER_SNR_DB))

    def sample(self, count, rng, noise=NOISE):
        """Observations at random placements."""
        constraints = self.config.constraints()
        return [self.measure(random_placement(constraints, rng), rng, noise) for _ in range(count)]

    def fit(self, observations):
        config = self.config
        return fit_twin(config.ideal_twin(), observations, config.wiring, config.loads)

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
            targets = [decision.target]

    def unfitted(self):
        """The textbook model's placement for the true channel."""
        return search(self.config.problem()).positions

    def polish(self, start):
        """The gain at the top of the hill that `start` is on, climbed on the truth itself."""
        antenna, couplers, unit = self.antenna, self.config.couplers, self.config.wavelength
        pairs = np.triu_indices(len(start) + 1, 1)

        def gain(x):
            return antenna.gain_db(x.reshape(-1, 2) * unit + self.offsets)

        def room(x):
            return distances(with_origin(x.reshape(-1, 2)))[pairs] - couplers.min_spacing / unit

        half = couplers.region / unit / 2
        found = minimize(
            lambda x: -gain(x) / 30,  # so that the first step is about the right length
            start.ravel() / unit,
            method="SLSQP",
            bounds=[(-half, half)] * start.size,
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-6, "eps": 1e-5, "maxiter": 40},
        )
        end = mend(found.x.reshape(-1, 2) * unit, self.config.constraints())
        return max(self.gain_db(start), -np.inf if end is None else self.gain_db(end))

    def best_gain_db(self, hints=(), climbs=3):
        """The best gain found on the truth, climbing from the most promising of many starts.

        The starts are `hints`, and the optima of a twin that knows the channel and 16 noise-free
        multiport placements, with every two couplers swapped as well.
        """
        oracle = replace(self, phases=None).wired("multiport")
        problem = self.config.problem(
            oracle.fit(oracle.sample(16, np.random.default_rng(0), noise=0)).twin
        )
        starts = [search(problem, seed=seed, effort=2).positions for seed in (11, 12)]
        for pair in map(list, combinations(range(len(self.offsets)), 2)):
            swapped = starts[0].copy()
            swapped[pair] = swapped[pair[::-1]]
            starts.append(refine(problem, swapped).positions)
        different = []
        for start in sorted([*starts, *hints], key=self.gain_db, reverse=True):
            apart = (np.abs(start - other).max() / self.config.wavelength for other in different)
            if min(apart, default=1) > 0.08:
                different.append(start)
        return max(map(self.polish, different[:climbs]))
