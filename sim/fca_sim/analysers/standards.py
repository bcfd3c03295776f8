"""The simulated calibration kit, as the table [kit] describes it, worked out from its circuits."""

import re
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config.calibration import Kit, Load, Open, Short, Standard
from fca_hw.errors import InputError
from fca_hw.rf.network import at_frequency
from fca_hw.rf.touchstone import read_touchstone
from fca_sim.analysers.test_set import behind

_PORTS = {"antenna": 0, "reversed": 0, "bare": 0, "short": 1, "open": 1, "load": 1, "thru": 2}
_FRINGE = 40e-15  # F at the end of a bare connector
_LEAKAGE = 1e-6  # between ports that nothing joins


@dataclass(frozen=True)
class Connection:
    """What is on the ends of the cables. Those that it does not name are bare."""

    standard: str = "antenna"
    ports: tuple[int, ...] = ()
    loose: bool = False

    @classmethod
    def parse(cls, text: str, ports: int) -> "Connection":
        """From words such as "short 2", "thru 1 3" or "loose load 1", with that many ports."""
        words = re.findall(r"[a-z]+", text.lower())
        numbers = tuple(int(each) for each in re.findall(r"\d{1,6}", text))
        names = [word for word in words if word not in ("loose", "check")]
        valid = len(names) == 1 and _PORTS.get(names[0]) == len(numbers) == len(set(numbers))
        if not valid or not all(1 <= number <= ports for number in numbers):
            raise InputError(
                f'Cannot connect {text.strip()[:40]!r}. Try "short 1", "open 1", "loose load 1", '
                f'"thru 1 2", "bare", "reversed" or "antenna", with ports from 1 to {ports}.'
            )
        return cls(names[0], numbers, "loose" in words)

    def network(self, kit: Kit, frequencies: Real, ports: int, rng: np.random.Generator) -> Complex:
        """S (P, n, n) of a standard, or of bare ports."""
        s = np.full((len(frequencies), ports, ports), _LEAKAGE, dtype=complex)
        susceptance = 2j * np.pi * frequencies * _FRINGE * 50
        s[:, range(ports), range(ports)] = ((1 - susceptance) / (1 + susceptance))[:, None]
        if self.ports:
            standard, places = (
                _true(getattr(kit, self.standard), frequencies),
                np.array(self.ports) - 1,
            )
            if self.loose:
                contacts = np.array([_bad_contact(rng) for _ in places])
                standard = behind(standard, np.broadcast_to(contacts, (len(s), *contacts.shape)))
            s[:, places[:, None], places] = standard
        return s


def _bad_contact(rng: np.random.Generator) -> Complex:
    """S (2, 2) of a gap in series, which is never twice the same."""
    gap, turn = -1j * rng.uniform(0, 25), np.exp(-1j * rng.uniform(0, 0.1))
    return np.asarray(np.array([[gap, 100], [100, gap]]) / (100 + gap) * turn)


def _true(standard: Standard, frequencies: Real) -> Complex:
    """S (P, 1, 1), or (P, 2, 2) of a thru, by way of the chain matrix of its line."""
    if standard.file:
        sweep = read_touchstone(standard.file)
        return np.array([at_frequency(sweep, frequency) for frequency in frequencies])
    omega = 2 * np.pi * frequencies
    skin = standard.loss * np.sqrt(frequencies * 1e9)
    line = standard.z0 + (1 - 1j) * skin / (2 * omega)
    length = standard.delay * (1j * omega + (1 + 1j) * skin / (2 * standard.z0))
    a, b, c = np.cosh(length), line * np.sinh(length), np.sinh(length) / line

    def polynomial(coefficients: tuple[float, ...]) -> Real:
        scaled = np.array([*coefficients, 0, 0, 0, 0][:4]) * [1, 1e-3, 1e-3, 1e-3]
        return np.asarray(np.polyval(scaled[::-1], frequencies / 1e9))

    ones = np.ones_like(a)
    if isinstance(standard, Short):
        voltage, current = 1j * omega * polynomial(standard.inductance) * 1e-12 * ones, ones
    elif isinstance(standard, Open):
        voltage, current = ones, 1j * omega * polynomial(standard.capacitance) * 1e-15 * ones
    elif isinstance(standard, Load):
        voltage, current = standard.resistance * ones, ones
    else:
        reflected, total = b / 50 - c * 50, 2 * a + b / 50 + c * 50
        s = np.array([[reflected, 2 * ones], [2 * ones, reflected]]) / total
        return np.asarray(s.transpose(2, 0, 1))
    voltage, current = a * voltage + b * current, c * voltage + a * current
    return np.asarray((voltage - 50 * current) / (voltage + 50 * current))[:, None, None]
