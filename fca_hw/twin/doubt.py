"""How far the twin's gain can be trusted at one placement.

Close, nearly resonant wires can carry huge opposed currents. The twin may promise them a gain that
hangs on the last ohm of their mutual reactance, which is just what it knows least well.
"""

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.geometry import distances
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite
from fca_hw.twin.model import Twin
from fca_hw.twin.response import near_error

DRAWS = 24


def gain_doubt_db(twin: Twin, positions: Real, loads: Complex, channel: Channel) -> float:
    """Rms change of gain at positions (N, 2) in metres, under the errors of close wires."""
    z = twin.impedance(positions)
    sizes = np.triu(near_error(twin, distances(twin.points(positions))), 1)
    errors = sizes * np.random.default_rng(0).choice([-1, 1], (DRAWS, *z.shape))
    gains = [excite(twin, positions, loads, z + 1j * (e + e.T)).gain_db(channel) for e in errors]
    expected = excite(twin, positions, loads, z).gain_db(channel)
    return float(np.sqrt(np.mean((np.array(gains) - expected) ** 2)))
