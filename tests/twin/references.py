"""How far the ideal twin is from the reference data."""

import json

import numpy as np

from fca_hw.twin import dipole
from fca_hw.twin.channel import Channel
from fca_hw.twin.circuit import excite
from fca_hw.twin.model import SPEED_OF_LIGHT, Twin
from tests.support import DATA


def driven(case):
    positions = np.array(case["positions_wavelengths"], dtype=float)
    twin = Twin.ideal(len(positions), SPEED_OF_LIGHT)  # a wavelength is a metre
    return excite(twin, positions, np.full(len(positions), 0.05 + 50j))


def impedance_errors():
    """In ohms, against quadrature."""
    rows = np.loadtxt(DATA / "mutual-impedance.csv", delimiter=",", skiprows=1)
    return [abs(dipole.mutual_impedance(d, length) - complex(r, x)) for length, d, r, x in rows]


def pattern_errors(turn=0.0):
    """In dB, the worst of each layout against nec2c. A `turn` of π flips the steering sign."""
    errors = []
    for case in json.loads((DATA / "nec-patterns.json").read_text()):
        azimuths = np.radians(np.arange(0, 360, case["azimuth_step_deg"]))
        errors.append(np.abs(driven(case).pattern_db(azimuths + turn) - case["gain_db"]).max())
    return errors


def gain_errors():
    """In dB, at the best known placements."""
    errors = []
    for case in json.loads((DATA / "best-known.json").read_text()):
        channel = Channel(
            np.radians([path["azimuth_deg"] for path in case["paths"]]),
            np.array([complex(*path["gain"]) for path in case["paths"]]),
        )
        errors.append(abs(driven(case).gain_db(channel) - case["gain_db"]))
    return errors
