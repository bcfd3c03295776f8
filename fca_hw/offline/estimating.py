"""The channel estimator of the closed loop, for readings that were taken in any other way."""

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.errors import InputError
from fca_hw.twin import channel_estimation
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import DrivenAntenna


def estimate_channel(antenna: DrivenAntenna, received: ArrayLike) -> Channel:
    """Estimate the channel from received signals, by ridge regression on a ring of plane waves.

    Args:
        antenna: `excite` at a batch of M placements.
        received: (M,) complex, hᵀw̃ of Eq. (19) at each: the signal for 1 A at the feed, in any
            one unit, which the channel's gains then have.

    Returns:
        Waves that reproduce the field where it was measured. They are not the physical paths.
    """
    fields = np.asarray(received, dtype=complex)
    if fields.ndim != 1 or fields.shape != np.shape(antenna.power) or len(fields) < 2:
        raise InputError("Give an antenna at two or more placements, and one reading for each.")
    if not (np.isfinite(fields).all() and fields.any()):
        raise InputError("The readings must be finite, and not all zero.")
    currents, count = antenna.currents[..., None], len(fields)
    return channel_estimation.estimate_channel(
        antenna.points,
        currents,
        fields[:, None],
        np.ones(count),
        np.ones(count, dtype=bool),
        antenna.wavelength,
    ).channel
