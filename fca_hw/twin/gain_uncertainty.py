"""How far the twin's gain can be trusted at one placement.

Close, nearly resonant wires can carry huge opposed currents. The twin may promise them a gain that
hangs on the last ohm of their mutual reactance, which is just what it knows least well.
"""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.geometry import distances
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite, reflection
from fca_hw.twin.model import Twin
from fca_hw.twin.parameters import as_pairs
from fca_hw.twin.response import TYPICAL_ERROR, near_error

DRAWS = 48


@dataclass(frozen=True)
class GainError:
    """What to expect of the true gain less the twin's."""

    mean_db: float
    uncertainty_db: float  # one standard deviation


def gain_error(
    twin: Twin,
    positions: Real,
    loads: Complex,
    channel: Channel,
    realised: bool = False,
    feed_impedance: complex | None = None,
) -> GainError:
    """Under the errors of close wires.

    Args:
        twin: A fitted twin.
        positions: (N, 2) m.
        loads: (N,) ohm.
        channel: That the gain is for.
        realised: Whether the gain counts the mismatch.
        feed_impedance: In ohms, if it was measured there. The same errors move it, so it shows
            some of them.
    """
    z = twin.impedance(positions)
    sizes = np.triu(near_error(twin, distances(twin.points(positions))), 1)
    errors = sizes * np.random.default_rng(0).choice([-1, 1], (1 + DRAWS, *z.shape))
    errors[0] = 0
    antennas = excite(twin, positions, loads, z + 1j * (errors + errors.swapaxes(1, 2)))
    gains = antennas.realised_gain_db(channel) if realised else antennas.gain_db(channel)
    changes, mean = gains[1:] - gains[0], 0.0
    if feed_impedance is not None:
        feeds = reflection(antennas.feed_impedance)
        shown = as_pairs(np.append(feeds[1:], reflection(feed_impedance)) - feeds[0])
        noise = DRAWS * TYPICAL_ERROR**2 * np.eye(2)
        slopes = np.linalg.solve(shown[:-1].T @ shown[:-1] + noise, changes @ shown[:-1])
        changes, mean = changes - shown[:-1] @ slopes, float(shown[-1] @ slopes)
    return GainError(mean, float(np.sqrt(np.mean(changes**2))))
