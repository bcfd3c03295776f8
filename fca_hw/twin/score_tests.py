"""Testing for faults that are small enough to be linear: slips, scale, cables and calibration.

Each fault adds columns to the fit's Jacobian. It is judged by the evidence with all other
parameters free to follow, so surroundings cannot hide it, and it cannot take the blame for them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.twin.finding import MAX_LEFT, MIN_EVIDENCE, Cause, SuspectedFault
from fca_hw.twin.miswiring import scale_text, straight_axes
from fca_hw.twin.parameters import split
from fca_hw.twin.response import TYPICAL_ERROR, respond
from fca_hw.twin.solver import TYPICAL_WEIGHT, Solution

MOST_READINGS = 400  # placements times ports; a longer run is thinned
MOMENTS = 64  # at which a slip is looked for
VARIANCES = np.geomspace(1e-8, 1, 160)  # of one real residual

# For each fault: its size if it is there, as a standard deviation, and the least worth naming.
SLIP = 0.03, 0.009  # wavelengths
SCALING = 0.1, 0.025  # relative
FLEX = np.radians(3), np.radians(0.8)  # of a cable's phase, one way
CABLE_LOSS = 0.1, 0.02  # nepers, one way
ERROR_TERM = 0.06, 0.015  # directivity, tracking and source match
DRIFT = np.radians(5), np.radians(1.5)  # of a port's phase over the run, one way
GROSS = 3.0  # times the least size, from where a fault need not explain most of the misfit


@dataclass(frozen=True, eq=False)
class _Fault:
    cause: Cause
    columns: Real  # (M, Q, size): how the residuals move with each of its Q values
    sizes: tuple[float, float]
    describe: Callable[[float], str]  # from the size that was found
    measure: Callable[[Real], float] = lambda values: float(np.abs(values).max())
    choices: int = 1  # it was picked as the best of so many
    preference: float = 1.0  # on its evidence, against that of other faults


@dataclass(frozen=True, eq=False)
class _Outcome:
    deviance: float
    variance: float
    values: Real


def find_small_fault(solutions: Sequence[Solution], numbers: np.ndarray) -> SuspectedFault | None:
    """The likeliest fault, if one is clear, given rival fits of the same data, the best last.

    The placements are in the order measured; `numbers` (M,) are the user's for them.
    """
    trusted = solutions[-1].trust > 0.5
    # One wrong sweep is just that. Several may be what a fault has made of good ones.
    weights = (trusted if (~trusted).sum() == 1 else 1) / solutions[-1].leeway
    models = [_Linearised(solution, weights, numbers) for solution in solutions]
    sound = [model.outcome() for model in models]
    findings = []
    for model, before, solution in zip(models, sound, solutions, strict=True):
        metal = solution.data.nominal.surroundings is not None
        for fault in model.faults():
            after = model.outcome(fault.columns * fault.sizes[0])
            size = fault.measure(after.values) * fault.sizes[0]
            deviance = after.deviance + 2 * np.log(fault.choices)
            evidence = min(each.deviance for each in sound) - deviance
            # The circuit's own errors can look like a slight fault, but explain less of the misfit.
            # What is left of stems can even look like a gross error of calibration.
            least = fault.sizes[1]
            if after.variance > MAX_LEFT * before.variance:
                least *= np.inf if metal and fault.cause == "calibration" else GROSS
            if size > least and evidence > 0 and before.deviance - deviance > MIN_EVIDENCE:
                text = fault.describe(size)
                findings.append(
                    SuspectedFault(fault.cause, text, fault.preference * evidence, metal)
                )
    return max(findings, key=lambda each: each.evidence, default=None)


class _Linearised:
    """A fit about its solution, with parameters in units of their prior."""

    def __init__(self, solution: Solution, weights: Real, numbers: np.ndarray) -> None:
        data, chosen = solution.data.subset(MOST_READINGS // solution.data.s.shape[-1])
        prior, response = solution.prior, respond(solution.twin, data.positions, data.loads)
        self._data, self._numbers, self._s = data, numbers[chosen], response.s
        self._roots = np.sqrt(weights[chosen])[:, None, None]
        self._count = np.count_nonzero(self._roots) * data.size
        self._variance = solution.variance

        jacobian, varied = data.jacobian(response), prior.varied
        places = split(np.arange(len(varied), dtype=float), prior.couplers).offsets.astype(int)
        self._by_position = jacobian[:, places]  # (M, N, 2, size), per wavelength
        spread = np.linalg.cholesky(np.linalg.inv(prior.precision[np.ix_(varied, varied)]))
        self._design = spread.T @ self._rows(jacobian[:, varied])
        self._gram = self._design @ self._design.T
        residuals = data.residuals(slice(None), response)
        self._target = self._rows((residuals + (solution.vector - prior.mean) @ jacobian)[:, None])[
            0
        ]

    def _rows(self, columns: Real) -> Real:
        """(M, Q, size) to weighted rows (Q, M·size)."""
        return np.asarray((columns * self._roots).swapaxes(0, 1).reshape(columns.shape[1], -1))

    def outcome(self, columns: Real | None = None) -> _Outcome:
        """With further `columns` of unit prior, at the most probable noise."""
        extra = self._design[:0] if columns is None else self._rows(columns)
        cross = extra @ self._design.T
        strengths, modes = np.linalg.eigh(
            np.block([[self._gram, cross.T], [cross, extra @ extra.T]])
        )
        pulls = np.concatenate([self._design @ self._target, extra @ self._target]) @ modes
        totals = np.maximum(strengths, 0) + VARIANCES[:, None]
        left = self._target @ self._target - (pulls**2 / totals).sum(axis=1)
        deviances = (
            (left + TYPICAL_WEIGHT * TYPICAL_ERROR**2) / VARIANCES
            + (self._count + TYPICAL_WEIGHT - len(strengths)) * np.log(VARIANCES)
            + np.log(totals).sum(axis=1)
        )
        best = int(deviances.argmin())
        values = modes[len(self._gram) :] @ (pulls / totals[best])
        return _Outcome(float(deviances[best]), float(VARIANCES[best]), values)

    def faults(self) -> Iterator[_Fault]:
        yield from self._slips()
        yield from self._scalings()
        yield from self._port_faults()

    def _likeliest(self, candidates: Real, spread: float) -> int:
        """Which of K sets of columns (M, K, Q, size) would explain most, at the present noise."""
        count, sets, width, size = candidates.shape
        rows = spread * self._rows(candidates.reshape(count, -1, size))
        cross = rows @ self._design.T
        follows = np.linalg.solve(self._gram + self._variance * np.eye(len(self._gram)), cross.T).T
        own = (rows - follows @ self._design).reshape(sets, width, -1)
        blocks = own @ rows.reshape(own.shape).swapaxes(1, 2) + self._variance * np.eye(width)
        pulls = own @ self._target
        return int((pulls * np.linalg.solve(blocks, pulls[..., None])[..., 0]).sum(axis=1).argmax())

    def _slips(self) -> Iterator[_Fault]:
        """A coupler's offset changes at one moment, or evenly over the run."""
        count, couplers = self._data.positions.shape[:2]
        # A shift has two coordinates, so it would explain any one reading of the feed alone.
        edge = 1 + (self._data.size <= 2)
        firsts = np.arange(edge, count - edge + 1, -(-count // MOMENTS))
        shapes = np.column_stack([np.arange(count)[:, None] >= firsts, np.linspace(0, 1, count)])
        candidates = shapes[:, :, None, None, None] * self._by_position[:, None]
        candidates = candidates.reshape(count, -1, 2, self._data.size)
        best = self._likeliest(candidates, SLIP[0])
        moment, coupler = divmod(best, couplers)
        when = (
            f"near placement {self._numbers[firsts[moment]]}"
            if moment < len(firsts)
            else "over the run"
        )
        millimetres = 1e3 * self._data.nominal.wavelength
        yield _Fault(
            "slip",
            candidates[:, best],
            SLIP,
            lambda size: (
                f"coupler {coupler + 1} seems to have slipped by {size * millimetres:.2g} mm "
                f"{when}. Check its stage for lost steps or drift, home it, and measure again."
            ),
            lambda shift: float(np.linalg.norm(shift)),
            candidates.shape[1],
        )

    def _scalings(self) -> Iterator[_Fault]:
        """All positions, or one axis."""
        positions = self._data.positions / self._data.nominal.wavelength
        names = ["the positions"]
        columns = [np.einsum("mna,mnae->me", positions, self._by_position)]
        for name, n, direction in straight_axes(self._data):
            names.append(name)
            columns.append(
                (positions[:, n] @ direction)[:, None] * (direction @ self._by_position[:, n])
            )
        candidates = np.stack(columns, axis=1)[:, :, None]
        best = self._likeliest(candidates, SCALING[0])
        factor = 1 + SCALING[0] * self.outcome(SCALING[0] * candidates[:, best]).values[0]
        text = scale_text(factor, names[best])
        yield _Fault("scale", candidates[:, best], SCALING, lambda _: text, choices=len(names))

    def _port_faults(self) -> Iterator[_Fault]:
        """To first order, an error box at each port makes S into S + D + TS + ST + SMS."""
        s, flatten = self._s[:, None], self._data.flatten
        count, ports = self._s.shape[:2]
        port = np.eye(ports)[:, :, None] * np.eye(ports)
        tracking: Complex = port @ s + s @ port
        terms = np.concatenate([port + 0 * s, tracking, s @ port @ s], axis=1)
        yield _Fault(
            "calibration",
            flatten(np.concatenate([terms, 1j * terms], axis=1)),
            ERROR_TERM,
            lambda size: (
                f"the analyser's calibration seems wrong; error terms of up to {size:.2g} would "
                "explain the sweeps. Check that correction is on, and calibrate at the terminals."
            ),
        )
        yield _Fault(
            "cables",
            flatten(tracking),
            CABLE_LOSS,
            lambda size: (
                f"cables seem to lose up to {8.686 * size:.2g} dB one way. Calibrate at their "
                "ends, or remove them with vna.feeds."
            ),
            lambda values: float(-values.min() - max(values.max(), 0)),  # no cable amplifies
            preference=1.4,  # it is a special case of the former, which also fits its second order
        )
        turning = flatten(1j * tracking)
        yield _Fault(
            "calibration",
            turning * np.linspace(-0.5, 0.5, count)[:, None, None],
            DRIFT,
            lambda size: (
                f"the calibration seems to have drifted, by {np.degrees(2 * size):.2g} deg of "
                "reflection over the run. Let the analyser warm up, and calibrate again."
            ),
        )
        if ports > 1:  # only the couplers' cables move
            each = np.eye(count)[:, :, None, None] * turning[:, None, 1:]
            yield _Fault(
                "cables",
                each.reshape(count, -1, self._data.size),
                FLEX,
                lambda size: (
                    f"the couplers' cables seem to flex, by up to {np.degrees(size):.2g} deg rms. "
                    "Use phase-stable cables in wide, supported loops, or the feed wiring."
                ),
                lambda values: float(values.reshape(count, -1).std(axis=0).max()),
            )
