"""Faults of a bench, put into the observations of a NEC-2 bench."""

from dataclasses import replace

import numpy as np


def _placed(observations, change):
    positions = np.array([each.positions for each in observations])
    return [
        replace(each, positions=p) for each, p in zip(observations, change(positions), strict=True)
    ]


def _read(observations, change):
    s = np.array([each.s for each in observations])
    return [replace(each, s=matrix) for each, matrix in zip(observations, change(s), strict=True)]


def _tracked(s, outgoing, incoming):
    return s * outgoing[..., :, None] * incoming[..., None, :]


def wrong_unit(truth, honest, rng):
    factor = rng.choice([0.1, 10, 1e-3, 1 / 25.4, 2.54])
    return _placed(honest, lambda positions: factor * positions)


def wrong_scale(truth, honest, rng):
    """Of all axes by a fifth or so, or of one axis by a factor of two."""
    factors = np.full(honest[0].positions.shape, rng.choice([0.8, 0.9, 1.1, 1.25]))
    if rng.random() < 0.5:
        factors[:] = 1
        factors[rng.integers(len(factors)), rng.integers(2)] = rng.choice([0.5, 2])
    return _placed(honest, lambda positions: factors * positions)


def ports_exchanged(truth, honest, rng):
    order = np.arange(len(honest[0].s))
    pair = rng.choice(order, 2, replace=False)
    order[pair] = pair[::-1]
    return _read(honest, lambda s: s[:, order[:, None], order])


def couplers_exchanged(truth, honest, rng):
    order = np.arange(len(truth.offsets))
    pair = rng.choice(order, 2, replace=False)
    order[pair] = pair[::-1]
    return _placed(honest, lambda positions: positions[:, order])


def axis_reversed(truth, honest, rng):
    signs = np.ones_like(truth.offsets)
    signs[rng.integers(len(signs)), rng.integers(2)] = -1
    return _placed(honest, lambda positions: signs * positions)


def _slipped(truth, honest, rng, distances):
    """One axis is off by distances (M,) in wavelengths, and does not report it."""
    slip = np.zeros_like(truth.offsets)
    slip[rng.integers(len(slip)), rng.integers(2)] = rng.choice([-1, 1]) * truth.config.wavelength
    return _placed(honest, lambda positions: positions - distances[:, None, None] * slip)


def lost_steps(truth, honest, rng, distance=0.03):
    """During any move but the first."""
    after = np.arange(len(honest)) >= rng.integers(1, len(honest))
    return _slipped(truth, honest, rng, distance * after)


def stage_drift(truth, honest, rng, distance=0.05):
    return _slipped(truth, honest, rng, np.linspace(0, distance, len(honest)))


def cable_flex(truth, honest, rng):
    """The simulator's, of 3 degrees."""
    bent = truth.with_values({"simulation.cable_flex": "3 deg"}).antenna
    phases = np.zeros((len(honest), len(honest[0].s)))
    for row, each in zip(phases, honest, strict=True):
        row[1 : 1 + len(truth.offsets)] = bent.cable_phases(each.positions)
    turn = np.exp(-1j * phases)
    return _read(honest, lambda s: _tracked(s, turn, turn))


def lossy_cables(truth, honest, rng):
    """Of any length and 0.5 to 1.5 dB, not removed."""
    ports = len(honest[0].s)
    turn = 10 ** (-rng.uniform(0.5, 1.5, ports) / 20) * np.exp(2j * np.pi * rng.random(ports))
    return _read(honest, lambda s: _tracked(s, turn, turn))


def bad_calibration(truth, honest, rng):
    """An error box at each port, with terms of about 0.06."""
    ports = len(honest[0].s)
    directivity, match, *tracking = 0.045 * rng.normal(size=(4, ports, 2)) @ [1, 1j]

    def raw(s):
        inner = s @ np.linalg.inv(np.eye(ports) - match[:, None] * s)
        return np.diag(directivity) + _tracked(inner, 1 + tracking[0], 1 + tracking[1])

    return _read(honest, raw)


def analyser_drift(truth, honest, rng):
    """Of 8 degrees over the run."""
    turn = np.exp(1j * np.radians(np.linspace(0, 8, len(honest))))
    return _read(honest, lambda s: s * turn[:, None, None])


def stale_sweep(truth, honest, rng):
    index = rng.integers(1, len(honest))
    return [*honest[:index], replace(honest[index], s=honest[index - 1].s), *honest[index + 1 :]]


CAUSES = {
    wrong_unit: "scale",
    wrong_scale: "scale",
    ports_exchanged: "port_order",
    couplers_exchanged: "port_order",
    axis_reversed: "reversed_axis",
    lost_steps: "slip",
    stage_drift: "slip",
    cable_flex: "cables",
    lossy_cables: "cables",
    bad_calibration: "calibration",
    analyser_drift: "calibration",
}


def possible(fault, wiring):
    """With the feed alone no cable moves, and couplers with equal loads may change places."""
    if fault is ports_exchanged:
        return wiring.multiport or wiring.receiver
    return wiring.multiport or fault not in (couplers_exchanged, cable_flex)
