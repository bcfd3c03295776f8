"""The layout of a family that serves a set of channels best, in realised gain.

A layout is worth what the best placement on it gives in each channel. So a candidate is rated by
sampling its placements, and then climbs together with one placement for each channel. The best
candidates breed the next ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from fca_hw.arrays import Complex, Real
from fca_hw.errors import InputError
from fca_hw.layout.families import Family
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite
from fca_hw.twin.model import Twin

_CLIMBS = 40  # candidates that climb, at an effort of 1
_RIVALS = 8  # rated for each that climbs
_SAMPLES = 200  # placements that rate a candidate; ten times as many before it climbs
_STEP = 1e-6  # of the finite differences
_SOFT_DB = 0.05  # how sharply "the worst channel" picks
_SAFETY = 2e-4  # wavelengths of margin that the climb aims for, since a penalty gives way
_PENALTY = 1e4  # dB per square wavelength


@dataclass(frozen=True, eq=False)
class Candidate:
    genes: Real  # (N, K+1) from 0 to 1: the layout, and where each reactance lies in its range
    travel: Real  # (C, N, A): the placement for each channel
    merit: float  # dB

    @property
    def layout(self) -> Real:
        return self.genes[:, :-1]


class Evolution:
    """`reactance` is the range in ohms in which to choose each load, once for all channels.

    The merit is the mean of the channels' realised gains in dB, or with `worst` their least.
    """

    def __init__(
        self,
        family: Family,
        twin: Twin,
        channels: Sequence[Channel],
        loads: Complex,
        reactance: tuple[float, float] | None = None,
        worst: bool = False,
    ) -> None:
        self._family, self._twin, self._worst = family, twin, worst
        self._channels, self._count = _stacked(channels), len(channels)
        self._loads, self._reactance = loads, reactance

    def run(self, seed: int, effort: float, progress: Callable[[int, int], None]) -> Candidate:
        rng, total = np.random.default_rng(seed), max(2, round(_CLIMBS * effort))
        found: list[Candidate] = []
        for done in range(total):
            progress(done, total)
            parents = found[:3] if done >= total // 2 else []
            rated = (self._rated(genes, rng, _SAMPLES) for genes in self._offspring(parents, rng))
            best = max(rated, key=lambda candidate: candidate.merit)
            for _ in range(2):
                best = self._climbed(self._rated(best.genes, rng, 10 * _SAMPLES, best.travel), 60)
            if (genes := self._fitted(best.genes)) is not None:
                found.append(self._rated(genes, rng, 1, best.travel))
                found.sort(key=lambda candidate: -candidate.merit)
        if not found:
            raise _no_room()
        best = found[0]
        for _ in range(4):
            best = self._climbed(self._rated(best.genes, rng, 40 * _SAMPLES, best.travel), 300)
            if (genes := self._fitted(best.genes)) is not None:
                found.append(self._rated(genes, rng, 1, best.travel))
        progress(total, total)
        return max(found, key=lambda candidate: candidate.merit)

    def loads(self, genes: Real) -> Complex:
        """(..., N) in ohms."""
        if self._reactance is None:
            return self._loads
        low, high = self._reactance
        return np.asarray(self._loads.real + 1j * (low + (high - low) * genes[..., -1]))

    def _gains(self, genes: Real, travel: Real) -> Real:
        """(..., C) dB, for placements (..., C or 1, N, A)."""
        positions = self._family.positions(genes[..., :-1], travel)
        with np.errstate(all="ignore"):  # wires may meet on the way
            gains = excite(self._twin, positions, self.loads(genes)).realised_gain_db(
                self._channels
            )
        return np.asarray(np.nan_to_num(gains, nan=-300.0))

    def _merit(self, gains: Real) -> float:
        return float(-_SOFT_DB * logsumexp(-gains / _SOFT_DB) if self._worst else gains.mean())

    def _shortfall(self, genes: Real, safety: float = _SAFETY) -> Real:
        """The sum of squares of the room that is lacking, in wavelengths."""
        margins = self._family.margins(genes[..., :-1]) / self._twin.wavelength
        return np.asarray((np.minimum(margins - safety, 0) ** 2).sum(axis=-1))

    def _offspring(self, parents: Sequence[Candidate], rng: np.random.Generator) -> list[Real]:
        """Layouts that fit: fresh ones, or a parent with one coupler changed."""
        family, young = self._family, list[Real]()
        for _ in range(10 * _RIVALS):
            genes = rng.random((family.couplers, family.parameters + 1))
            if parents:
                changed = np.arange(family.couplers) == rng.integers(family.couplers)
                parent = parents[int(rng.integers(len(parents)))]
                genes = np.where(changed[:, None], genes, parent.genes)
            if (fitted := self._fitted(genes)) is not None:
                young.append(fitted)
            if len(young) == _RIVALS:
                break
        if not young and not parents:
            raise _no_room()
        return young or [parents[0].genes]

    def _fitted(self, genes: Real) -> Real | None:
        """The nearest layout that fits, if a descent finds one."""

        def shortfall(x: Real) -> tuple[float, Real]:
            values = _PENALTY * self._shortfall(_nudged(x.reshape(genes.shape)))
            return values[0], (values[1:] - values[0]) / _STEP

        if self._shortfall(genes, 0.0):
            bounds, options = [(0, 1)] * genes.size, {"maxiter": 40}
            end = minimize(shortfall, genes.ravel(), jac=True, bounds=bounds, options=options)
            genes = end.x.reshape(genes.shape)
        return None if self._shortfall(genes, 0.0) else genes

    def _rated(
        self, genes: Real, rng: np.random.Generator, samples: int, travel: Real | None = None
    ) -> Candidate:
        """With each channel's best of random placements and of those in `travel`."""
        family = self._family
        pool = rng.random((samples, family.couplers, family.axes))
        if not family.endless:
            pool = np.clip(1.4 * pool - 0.2, 0, 1)  # the best are often at the ends
        if travel is not None:
            # Half the samples differ from a known placement in one coupler only.
            half = pool[: samples // 2]
            kept = np.arange(family.couplers) != rng.integers(family.couplers, size=(len(half), 1))
            half[kept] = travel[rng.integers(len(travel), size=len(half))][kept]
            pool = np.concatenate([travel, pool])
        blocks = np.array_split(pool, 1 + pool.size * self._channels.gains.size // 2**21)
        gains = np.concatenate([self._gains(genes, block[:, None]) for block in blocks])
        return Candidate(genes, pool[gains.argmax(axis=0)], self._merit(gains.max(axis=0)))

    def _climbed(self, start: Candidate, steps: int) -> Candidate:
        """A channel's gain depends on its own placement alone, so one nudge serves all at once."""
        genes, travel, count = start.genes, start.travel, self._count
        scale = np.sqrt(count)  # so that a placement's curvature is like the layout's

        def unpack(x: Real) -> tuple[Real, Real]:
            own, shared = x[genes.size :] * scale, x[: genes.size]
            return shared.reshape(genes.shape), own.reshape(travel.shape)

        def cost(x: Real) -> tuple[float, Real]:
            shared, own = unpack(x)
            layouts = _nudged(shared)
            gains = self._gains(layouts[:, None], own)
            moved = self._gains(shared, own + _nudged(np.zeros(own.shape[1:]))[1:, None])
            weights = softmax(-gains[0] / _SOFT_DB) if self._worst else np.full(count, 1 / count)
            penalty = _PENALTY * self._shortfall(layouts)
            by_layout = penalty[1:] - penalty[0] - (gains[1:] - gains[0]) @ weights
            by_travel = -scale * ((moved - gains[0]) * weights).T.ravel()
            return penalty[0] - self._merit(gains[0]), np.append(by_layout, by_travel) / _STEP

        limits = (None, None) if self._family.endless else (0, 1 / scale)
        bounds = [(0, 1)] * genes.size + [limits] * travel.size
        x = np.append(genes, travel / scale)
        end = minimize(cost, x, jac=True, bounds=bounds, options={"maxiter": steps})
        return Candidate(*unpack(end.x), -float(end.fun))


def _nudged(values: Real) -> Real:
    """The array, followed by a copy for each entry with that entry one step up."""
    steps = _STEP * np.eye(values.size + 1, values.size, -1)
    return values + steps.reshape(-1, *values.shape)


def _stacked(channels: Sequence[Channel]) -> Channel:
    most = max(len(channel.gains) for channel in channels)
    padded = []
    for each in channels:
        spare = 0, most - len(each.gains)
        padded.append(Channel(np.pad(each.azimuths, spare), np.pad(each.gains, spare)))
    return Channel.stack(padded)


def _no_room() -> InputError:
    return InputError(
        "The mounts do not fit into the footprint, with couplers.min_spacing and the holders "
        "between them and around any keep_out zone. Choose a larger footprint, a shorter stroke "
        "or fewer couplers."
    )
