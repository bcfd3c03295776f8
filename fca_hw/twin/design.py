"""Choosing the placements that teach the twin most."""

from collections.abc import Sequence

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.mechanism import Mount
from fca_hw.twin.channel import steering
from fca_hw.twin.channel_estimation import ring
from fca_hw.twin.model import Twin
from fca_hw.twin.observation import Wiring
from fca_hw.twin.prior import make_prior, on_mounts
from fca_hw.twin.response import TYPICAL_ERROR, respond

EXPECTED_LINK_ERROR = 0.05  # as a share of the rms link


class SurveyDesign:
    """Greedy Bayesian D-optimal design on the twin, linearised where it stands now.

    It holds the covariance of the parameters, and of the channel's plane waves
    if there is a receiver. The best placement is the one that shrinks their volume most.
    """

    def __init__(
        self,
        twin: Twin,
        wiring: Wiring,
        loads: Complex,
        radius: float,
        mounts: Sequence[Mount] = (),
    ) -> None:
        """All placements lie within `radius` metres of the active antenna."""
        self._twin = twin = on_mounts(twin, mounts)
        self._loads = None if wiring.multiport else loads
        prior = make_prior(twin, self._loads, mounts)
        if twin.surroundings:
            prior = prior.with_surroundings(twin)
        self._varied = prior.varied
        self._covariances = [np.linalg.inv(prior.precision[np.ix_(self._varied, self._varied)])]
        self._azimuths = ring(radius, twin.wavelength) if wiring.receiver else None
        if self._azimuths is not None:
            self._covariances.append(np.eye(len(self._azimuths)) / len(self._azimuths))

    def add(self, candidates: Sequence[Real]) -> Real:
        """Take the most informative of the placements, each (N, 2) in metres, as measured."""
        rows = self._rows(np.array(candidates))
        information = np.zeros(len(candidates))
        for block, covariance in zip(rows, self._covariances, strict=True):
            spread = np.eye(block.shape[1]) + block @ covariance @ block.conj().swapaxes(1, 2)
            information += np.linalg.slogdet(spread)[1] * (2 if np.iscomplexobj(block) else 1)
        best = int(information.argmax())
        self._covariances = [
            _after(covariance, block[best])
            for block, covariance in zip(rows, self._covariances, strict=True)
        ]
        return candidates[best]

    def _rows(self, positions: Real) -> list[np.ndarray]:
        """How each candidate's readings move with the unknowns, in units of their error."""
        response = respond(self._twin, positions, self._loads)
        jacobian = response.jacobian(*np.triu_indices(response.s.shape[-1]))[:, self._varied]
        errors = TYPICAL_ERROR * np.sqrt(response.leeway)[:, None, None]
        antenna = np.ascontiguousarray(jacobian / errors).view(float).swapaxes(1, 2)
        if antenna.shape[1] > antenna.shape[2]:
            antenna = np.asarray(np.linalg.qr(antenna, mode="r"))  # as informative, in fewer rows
        if self._azimuths is None:
            return [antenna]
        waves = steering(self._twin.points(positions), self._azimuths, self._twin.wavelength)
        link = response.radiating.swapaxes(1, 2) @ waves
        return [antenna, link / (EXPECTED_LINK_ERROR * np.sqrt(np.mean(np.abs(link) ** 2)))]


def _after(covariance: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The covariance once `rows` have been read with unit noise."""
    seen = rows @ covariance
    spread = np.eye(len(rows)) + seen @ rows.conj().T
    return np.asarray(covariance - seen.conj().T @ np.linalg.solve(spread, seen))
