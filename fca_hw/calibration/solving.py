"""From raw sweeps of the standards to error terms, with scikit-rf's calibrations."""

import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.calibration.kit import REFLECTS, Standards
from fca_hw.calibration.steps import Arm, PortMap, Ports, RawSteps, thru_name
from fca_hw.calibration.terms import Calibration
from fca_hw.rf.network import to_network
from fca_hw.rf.sweep import Sweep


@dataclass(frozen=True, eq=False)
class PortTerms:
    """The three terms, each (P,), of one port on one path."""

    directivity: Complex
    tracking: Complex
    match: Complex

    def correct(self, raw: Complex) -> Complex:
        leaving = raw - self.directivity
        return np.asarray(leaving / (self.tracking + self.match * leaving))

    def round_trip(self, load_match: Complex) -> Complex:
        """The port's tracking out as a source, times its tracking back in as a receiver."""
        return np.asarray(self.tracking + self.directivity * (load_match - self.match))


@dataclass(frozen=True, eq=False)
class ThruTerms:
    """What a thru adds, each (P,), at its far end."""

    tracking: Complex
    match: Complex


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves whatever the steps in `raw` determine."""

    port_map: PortMap
    frequencies: Real  # (P,) Hz
    standards: Standards
    raw: RawSteps
    # Terms by the readings behind them. Solvers of one kit and sweep may share it, since the
    # checks after each step would otherwise solve all earlier steps again.
    solved: dict[bytes, dict[str, Complex]] = field(default_factory=dict)

    def reflection(self, step: str, path: Ports, port: int) -> Complex | None:
        """(P,) as it was read at that port, if it was."""
        if step not in self.raw or path not in self.raw[step].s:
            return None
        return self.raw[step].s[path][:, path.index(port), path.index(port)]

    def reflects(self, path: Ports, port: int) -> dict[str, Complex]:
        """The readings so far of the short, the open and the load."""
        read = {name: self.reflection(f"{name}-{port}", path, port) for name in REFLECTS}
        return {name: value for name, value in read.items() if value is not None}

    def one_port(self, readings: Sequence[Complex]) -> PortTerms:
        """From readings (P,) that are taken for the short, the open and the load."""
        from skrf.calibration import OnePort

        ideals = [self.standards[name][:, None, None] for name in REFLECTS]
        terms = self._solve(OnePort, [each[:, None, None] for each in readings], ideals)
        return PortTerms(terms["directivity"], terms["reflection tracking"], terms["source match"])

    @cached_property
    def ports(self) -> dict[tuple[Ports, int], PortTerms]:
        """By path and port."""
        places = [(path, port) for path in self.port_map.paths for port in path]
        read = {place: self.reflects(*place) for place in places}
        return {at: self.one_port(list(r.values())) for at, r in read.items() if len(r) == 3}

    def thru(self, path: Ports, a: int, b: int) -> dict[tuple[int, int], ThruTerms]:
        """By driven and far port, for ports a < b; empty while a reading is missing."""
        from skrf.calibration import TwelveTerm, TwoPortOnePath

        step, one_path = self.raw.get(thru_name(a, b)), self.port_map.one_path
        first, second = self.reflects(path, a), self.reflects(path, a if one_path else b)
        if step is None or path not in step.s or len(first) + len(second) < 6:
            return {}
        places = np.array([path.index(a), path.index(b)])
        measured = [_diagonal(first[name], second[name]) for name in REFLECTS]
        ideals = [_diagonal(self.standards[name], self.standards[name]) for name in REFLECTS]
        measured.append(step.s[path][:, places[:, None], places])
        method = partial(TwoPortOnePath if one_path else TwelveTerm, n_thrus=1)
        terms = self._solve(method, measured, [*ideals, self.standards["thru"]])
        return {
            pair: ThruTerms(terms[f"{way} transmission tracking"], terms[f"{way} load match"])
            for pair, way in (((a, b), "forward"), ((b, a), "reverse"))
        }

    def calibration(self) -> Calibration:
        """Needs the short, open and load of every driven port, and thrus that join all arms."""
        port_map = self.port_map
        shape = (len(port_map.paths), len(self.frequencies), len(port_map.sockets))
        directivity = np.zeros(shape, dtype=complex)
        tracking, match = np.ones((2, *shape, shape[-1]), dtype=complex)
        thrus = self._all_thrus()
        for k, path in enumerate(port_map.paths):
            for j, driven in enumerate(path):
                own = self.ports[path, 1 if port_map.one_path else driven]
                directivity[k, :, j] = own.directivity
                for i, far in enumerate(path):
                    terms = own if i == j else thrus[(j, driven), (i, far)]
                    tracking[k, :, i, j], match[k, :, i, j] = terms.tracking, terms.match
        found = Calibration(port_map, self.frequencies, directivity, tracking, match)
        return replace(found, idle_loads=self._idle_loads(), receiver_match=self._receiver(found))

    def _all_thrus(self) -> dict[tuple[Arm, Arm], ThruTerms]:
        """By driven and far arm. Transmission tracking is a product with a factor from each."""
        known: dict[tuple[Arm, Arm], ThruTerms] = {}
        for path in self.port_map.paths:
            for a, b in itertools.combinations(sorted(path), 2):
                for (driven, far), terms in self.thru(path, a, b).items():
                    known[(path.index(driven), driven), (path.index(far), far)] = terms
        if not known or self.port_map.one_path:
            return known
        loads = {far: terms.match for (_, far), terms in known.items()}
        own = {(path.index(port), port): terms for (path, port), terms in self.ports.items()}
        derived: dict[tuple[Arm, Arm], ThruTerms] = {}
        left = set(loads)
        while left:  # tree by tree, since a switch can have arms that share no path
            tree = [root := min(left)]
            sending = {root: np.ones(len(self.frequencies), dtype=complex)}
            receiving = {root: own[root].round_trip(loads[root])}
            for near in tree:
                for new in sorted(left - set(tree)):
                    if (near, new) in known:
                        receiving[new] = known[near, new].tracking / sending[near]
                        sending[new] = known[new, near].tracking / receiving[near]
                        tree.append(new)
            for j, i in itertools.permutations(tree, 2):
                derived[j, i] = ThruTerms(sending[j] * receiving[i], loads[i])
            left -= set(tree)
        return derived | known

    def _idle_loads(self) -> Complex | None:
        """(P, n), each read through a thru from a path that leaves its port out."""
        found: dict[int, list[Complex]] = {}
        for near, far in itertools.permutations(range(1, self.port_map.ports + 1), 2):
            thru = self.standards["thru"] if near < far else self.standards["thru"][:, ::-1, ::-1]
            for path in self.port_map.through(near):
                raw = self.reflection(thru_name(near, far), path, near)
                if raw is not None and far not in path:
                    line = PortTerms(thru[:, 0, 0], thru[:, 0, 1] * thru[:, 1, 0], thru[:, 1, 1])
                    load = line.correct(self.ports[path, near].correct(raw))
                    found.setdefault(far, []).append(load)
        if len(found) < self.port_map.ports:
            return None
        return np.stack([np.mean(found[port], axis=0) for port in sorted(found)], axis=1)

    def _receiver(self, calibration: Calibration) -> Complex | None:
        """S22 (P,), from the antenna's sweeps both ways round on a one-path analyser."""
        if not (self.port_map.one_path and {"antenna", "reversed"} <= self.raw.keys()):
            return None
        forward, backward = (self.raw[name].s[1, 2] for name in ("antenna", "reversed"))
        both = np.stack([forward[:, :, 0], backward[:, ::-1, 0]], axis=-1)
        two_way = replace(calibration, port_map=replace(self.port_map, one_path=False))
        return two_way.correct(both[None])[0, :, 1, 1]

    def _solve(
        self, method: Callable[..., Any], measured: list[Complex], ideals: list[Complex]
    ) -> dict[str, Complex]:
        """The terms that a scikit-rf calibration finds from S (P, n, n) of each standard."""
        key = np.array(measured).tobytes()
        if key not in self.solved:
            read, known = (
                [to_network(Sweep(self.frequencies, s)) for s in each]
                for each in (measured, ideals)
            )
            # Wrong standards make the equations singular. The checks say so in plain words.
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                self.solved[key] = method(measured=read, ideals=known).coefs
        return self.solved[key]


def _diagonal(first: Complex, second: Complex) -> Complex:
    return np.asarray(np.stack([first, second], axis=1)[:, :, None] * np.eye(2))
