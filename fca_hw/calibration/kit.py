"""The S-parameters of the calibration standards, from the table [kit]."""

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config.calibration import Kit, Load, Open, Short, Standard
from fca_hw.errors import InputError
from fca_hw.rf.network import REFERENCE_OHM, at_frequency

REFLECTS = ("short", "open", "load")
Standards = dict[str, Complex]  # (P,) for each of REFLECTS, and (P, 2, 2) for "thru"

_FARADS = (1e-15, 1e-27, 1e-36, 1e-45)
_HENRIES = (1e-12, 1e-24, 1e-33, 1e-42)
_DISTINCT = 0.2  # closer standards would multiply the noise by more than about ten


def standards(kit: Kit, frequencies: Real) -> Standards:
    """Every standard against 50 Ω at `frequencies` (P,) in hertz."""
    found = {}
    for name, standard in kit:
        if standard.file:
            found[name] = _from_file(name, standard, frequencies)
        elif name == "thru":
            found[name] = _offset(standard, frequencies)
        else:
            line, end = _offset(standard, frequencies), _termination(standard, frequencies)
            found[name] = line[:, 0, 0] + line[:, 1, 0] ** 2 * end / (1 - line[:, 1, 1] * end)
    for first, second in (("short", "open"), ("short", "load"), ("open", "load")):
        if (gap := np.abs(found[first] - found[second])).min() < _DISTINCT:
            raise InputError(
                f"By [kit], the {first} and the {second} are almost alike at "
                f"{frequencies[gap.argmin()] / 1e9:.6g} GHz. Check their delays and files."
            )
    if np.abs(found["thru"][:, [0, 1], [1, 0]]).min() < 0.05:
        raise InputError("By [kit], the thru passes almost nothing. Check kit.thru.")
    return found


def _offset(standard: Standard, frequencies: Real) -> Complex:
    """S (P, 2, 2) of a coaxial line with skin loss, in the model of makers' data sheets."""
    resistive = standard.loss * 1e9 * np.sqrt(frequencies / 1e9)
    attenuation = resistive * standard.delay / (2 * standard.z0)
    travel = np.exp(-(1 + 1j) * attenuation - 2j * np.pi * frequencies * standard.delay)
    impedance = standard.z0 + (1 - 1j) * resistive / (4 * np.pi * frequencies)
    step = (impedance - REFERENCE_OHM) / (impedance + REFERENCE_OHM)
    reflected, passed = step * (1 - travel**2), travel * (1 - step**2)
    s = np.array([[reflected, passed], [passed, reflected]]) / (1 - (step * travel) ** 2)
    return np.asarray(s.transpose(2, 0, 1))


def _termination(standard: Short | Open | Load, frequencies: Real) -> Complex:
    def reactive(coefficients: tuple[float, ...], units: tuple[float, ...]) -> Complex:
        terms = [c * units[k] * frequencies**k for k, c in enumerate(coefficients)]
        return np.asarray(2j * np.pi * frequencies * sum(terms))

    if isinstance(standard, Open):
        admittance = reactive(standard.capacitance, _FARADS) * REFERENCE_OHM
        return np.asarray((1 - admittance) / (1 + admittance))
    if isinstance(standard, Short):
        impedance = reactive(standard.inductance, _HENRIES)
    else:
        impedance = np.full(len(frequencies), standard.resistance, dtype=complex)
    return np.asarray((impedance - REFERENCE_OHM) / (impedance + REFERENCE_OHM))


def _from_file(name: str, standard: Standard, frequencies: Real) -> Complex:
    from fca_hw.rf.touchstone import read_touchstone

    assert standard.file
    ports = 2 if name == "thru" else 1
    try:
        sweep = read_touchstone(standard.file)
        if (found := sweep.s.shape[-1]) != ports:
            raise InputError(f"{standard.file} has {found} ports. Give a file with {ports}.")
        s = np.array([at_frequency(sweep, frequency) for frequency in frequencies])
    except InputError as error:
        raise InputError(f"kit.{name}.file: {error}") from None
    return s if ports == 2 else s[:, 0, 0]
