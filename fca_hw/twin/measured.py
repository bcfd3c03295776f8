"""The gain that one measurement shows, and how directly it shows it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fca_hw.arrays import Complex
from fca_hw.errors import InputError
from fca_hw.twin.channel import Channel
from fca_hw.twin.channel_estimation import link_fields
from fca_hw.twin.circuit import REFERENCE_OHM, DrivenAntenna, excite, gain_db, mismatch_db
from fca_hw.twin.fit import terminal_impedance
from fca_hw.twin.model import Twin
from fca_hw.twin.observation import Observation, Wiring
from fca_hw.twin.response import feed_turn

Source = Literal["predicted", "impedances", "link"]


@dataclass(frozen=True, eq=False)
class Reading:
    """`source` says where `gain_db` comes from.

    "link": measured at the receiver, relative to two half-wave dipoles as far apart.
    "impedances": calculated from the measured Z_TX and the stated channel.
    "predicted": the twin's figure, since the feed alone cannot show gain.
    """

    gain_db: float
    source: Source
    feed_impedance: complex  # ohm at the terminals, with the loads in place; always measured
    z: Complex | None = None  # (N+1, N+1) ohm at the terminals, in the multiport wiring
    excitation: DrivenAntenna | None = None  # likewise
    load_loss_db: float = 0.0  # from that Z, or else the twin's

    @property
    def realised_gain_db(self) -> float:
        return float(self.gain_db + mismatch_db(self.feed_impedance) - self.load_loss_db)


def measured_gain(
    twin: Twin, channel: Channel | None, observation: Observation, wiring: Wiring, loads: Complex
) -> Reading:
    """Read one observation. With a receiver, `channel` is not used and may be None."""
    ports = wiring.antenna_ports(twin.couplers)
    z = terminal_impedance(twin, observation.s[:ports, :ports])
    z = (z + z.T) / 2
    excitation = excite(twin, observation.positions, loads, z) if wiring.multiport else None
    weights = excitation.weights if excitation else np.ones(1, dtype=complex)
    voltages = z @ weights
    antenna = excitation or excite(twin, observation.positions, loads)

    source: Source
    power = antenna.power
    if wiring.receiver_distance is not None:
        incident = (voltages + REFERENCE_OHM * weights) / (2 * np.sqrt(REFERENCE_OHM))
        fields = link_fields(observation.s, wiring.receiver_distance, twin.wavelength)
        source, field = "link", fields @ (incident / feed_turn(twin, ports))
        if not excitation:  # the feed's power includes the loads', which the gain leaves out
            power = voltages[0].real / 10 ** (antenna.load_loss_db / 10)
    elif channel is None:
        raise InputError("A gain needs a channel or a receiver. State one in the configuration.")
    else:
        source, field = "impedances" if excitation else "predicted", antenna.terms(channel).sum()
    gain, feed = float(gain_db(field, power)), complex(voltages[0])
    return Reading(gain, source, feed, z if excitation else None, excitation, antenna.load_loss_db)


def gain_noise_db(
    read: Callable[[Observation], Reading],
    observation: Observation,
    seen: Sequence[Observation],
    count: int = 200,
) -> float | None:
    """One standard deviation of the gain that is read, under the noise in the sweeps `seen`.

    S_mn and S_nm differ by noise alone. None if that shows nothing, as with one port.
    `count` noisy copies are read.
    """
    s = np.array([each.s for each in seen])
    noise = np.sqrt(np.mean(np.abs(s - s.swapaxes(1, 2)) ** 2, axis=0)) / 2  # of re and of im
    if not noise.any():
        return None
    np.fill_diagonal(noise, np.median(noise[noise > 0]))
    draws = np.random.default_rng(0).normal(size=(count, *noise.shape, 2)) @ np.array([1, 1j])
    gains = [read(replace(observation, s=observation.s + noise * draw)).gain_db for draw in draws]
    # Percentiles, because a draw by which the antenna takes no power has no gain at all.
    low, high = np.percentile(gains, [15.9, 84.1])
    return float(high - low) / 2
