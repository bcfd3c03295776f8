"""Touchstone 1 and 2.

scikit-rf is not used to read: it unpickles any file that it is named, scales version 1
admittances wrongly, loses the transfer terms of a triangular two-port, and names no line.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fca_hw.arrays import Complex, Real
from fca_hw.rf.network import REFERENCE_OHM
from fca_hw.rf.numerals import at_line
from fca_hw.rf.sweep import Sweep
from fca_hw.rf.touchstone_header import Header, OptionLine
from fca_hw.rf.touchstone_lines import Rows
from fca_hw.textfile import read_text

MAX_BYTES = 64_000_000
_MAX_VALUE = 1e30  # SCPI's code for a missing value, 9.91e37, lies beyond
_WAVES = re.compile("uses the (power|pseudo) definition", re.IGNORECASE)  # scikit-rf's words
_REPEATABLE = 0.05  # in S, between two readings of the point that two segments share


@dataclass(frozen=True, eq=False)
class Touchstone:
    """A file's network against 50 Ω, and how the file stated it."""

    sweep: Sweep
    version: str  # "1", "2.0" or "2.1"
    parameter: str  # "S", "Y", "Z", "H" or "G"
    format: str  # "RI", "MA" or "DB"
    reference: Complex  # (n,) ohm, at the first frequency
    notes: tuple[str, ...]  # what the reader skipped or decided
    preamble: str  # the comments above the data


def read_touchstone(path: str | os.PathLike[str]) -> Sweep:
    """Read a Touchstone file of version 1 or 2.

    Args:
        path: The file. Anything wrong with it is an `InputError` that names the line.

    Returns:
        Its network as S against 50 Ω, whatever its own parameter and references.
    """
    return open_touchstone(path).sweep


def open_touchstone(path: str | os.PathLike[str]) -> Touchstone:
    file = Path(path)
    rows = Rows(file, read_text(file, MAX_BYTES))
    header, options = rows.header, rows.header.check()
    table = np.frombuffer(rows.numbers).reshape(len(rows.starts), -1)

    def require(good: NDArray[np.bool_], problem: str) -> None:
        if not (per_row := good.reshape(len(table), -1).all(axis=1)).all():
            raise at_line(file, rows.starts[int(per_row.argmin())], problem)

    with np.errstate(all="ignore"):
        matrices = _matrices(_complex(table[:, 1::2], table[:, 2::2], options.format), header)
    require(
        np.abs(matrices) < _MAX_VALUE,
        "a value at this frequency is missing or absurdly large. Check the option line's format.",
    )
    if options.format == "MA" and (negative := (table[:, 1::2] < 0).any(axis=1)).any():
        rows.notes.append(
            f"Line {rows.starts[int(negative.argmax())]} has a negative magnitude. If the data are "
            "RI or DB, say so in the option line; as it is, they are read as MA."
        )
    if options.parameter in "HG" and matrices.shape[-1] != 2:
        raise at_line(file, rows.starts[0], "H and G exist for two ports only. Save S instead.")
    reference = _reference(file, rows, options, matrices.shape[-1])
    impossible = "a port impedance at this frequency is impossible. Export with renormalised ports."
    size = np.abs(reference)
    require((reference.real >= 0) & (size >= 1e-6) & (size <= 1e9), impossible)

    s = matrices
    if options.parameter != "S" or (reference != REFERENCE_OHM).any():
        voltages, currents = _port_quantities(matrices, options.parameter)
        if options.parameter == "S" or header.version == "1":  # version 2 has ohms and siemens
            named = options.parameter == "S" and _WAVES.search(rows.preamble)
            waves = named[1].lower() if named else "traveling"
            require((reference.real > 0) | (waves == "traveling"), impossible)
            voltages, currents = _unnormalised(voltages, currents, reference[:, :, None], waves)
        incident = (voltages + REFERENCE_OHM * currents).swapaxes(1, 2)
        reflected = (voltages - REFERENCE_OHM * currents).swapaxes(1, 2)
        oscillates = "this network has no S-parameters against 50 ohm. Check the option line."
        require(np.linalg.slogdet(incident)[0] != 0, oscillates)
        s = np.linalg.solve(incident, reflected).swapaxes(1, 2).astype(complex)
        require(np.abs(s) < _MAX_VALUE, oscillates)
    frequencies = table[:, 0] * options.hertz
    repeated = np.diff(frequencies, prepend=-1) == 0
    require(
        ~repeated | (np.abs(s - np.roll(s, 1, axis=0)).max(axis=(1, 2)) <= _REPEATABLE),
        "this frequency is given twice, with different values. Remove one.",
    )
    if repeated.any():
        line = rows.starts[int(repeated.argmax())]
        rows.notes.append(
            f"Where a frequency is given twice, as on line {line}, the first is used."
        )
    return Touchstone(
        Sweep(frequencies[~repeated], s[~repeated]),
        header.version,
        options.parameter,
        options.format,
        reference[0].copy(),
        tuple(rows.notes),
        rows.preamble,
    )


def _complex(first: Real, second: Real, format: str) -> Complex:
    if format == "RI":
        return first + 1j * second
    magnitude = 10 ** (first / 20) if format == "DB" else first
    return np.asarray(magnitude * np.exp(1j * np.radians(second)))


def _matrices(values: Complex, header: Header) -> Complex:
    ports = header.ports or 1
    if header.shape == "full":
        matrices = values.reshape(-1, ports, ports)
        by_column = ports == 2 and header.order != "12_21"
        return matrices.swapaxes(1, 2).copy() if by_column else matrices
    rows, columns = (np.tril_indices if header.shape == "lower" else np.triu_indices)(ports)
    matrices = np.empty((len(values), ports, ports), dtype=complex)
    matrices[:, rows, columns] = matrices[:, columns, rows] = values
    return matrices


def _reference(file: Path, rows: Rows, options: OptionLine, ports: int) -> Complex:
    """Each port's reference impedance, (P, n) in ohms."""
    stated = rows.header.reference or options.reference or [REFERENCE_OHM]
    if len(stated) != ports and (rows.header.reference or len(stated) != 1):
        problem = f"the header gives {len(stated)} references for {ports} ports. Give one for each."
        raise at_line(file, rows.starts[0], problem)
    reference = np.empty((len(rows.starts), ports), dtype=complex)
    reference[:] = stated
    if options.parameter != "S":
        return reference
    if not rows.port_impedances:
        if re.search("(not |un)re-?normali[sz]ed", rows.preamble, re.IGNORECASE):
            rows.notes.append(
                "Its ports are not renormalised and it does not give their impedances, so Z is "
                f"right only if they are {stated[0]:g} ohm. Export it with renormalised ports."
            )
        return reference

    # HFSS states the true references of unrenormalised ports in comments alone.
    nominal = reference.copy()
    for row, line in enumerate(rows.starts):
        values = rows.port_impedances.get(row, [])
        if len(values) not in (2 * ports, 2 * ports * ports):
            raise at_line(
                file,
                line,
                'the "! Port Impedance" comment of this frequency is missing or cut off. '
                "Export the file again.",
            )
        impedances = np.array(values).view(complex)
        reference[row] = impedances[:: ports + 1] if len(impedances) > ports else impedances
    if not np.allclose(reference, nominal, rtol=1e-6):
        clash = ", although the header states others" if options.reference else ""
        rows.notes.append(f'The references are those of the "! Port Impedance" comments{clash}.')
    return reference


def _port_quantities(matrices: Complex, parameter: str) -> tuple[Complex, Complex]:
    """Voltages and currents (P, n, n), with one column for each independent excitation.

    Every parameter can be put this way, also where Z does not exist. S gives a + b and a - b.
    """
    unit = np.eye(matrices.shape[-1])
    if parameter == "S":
        return unit + matrices, unit - matrices
    gives_voltage = {"Z": True, "Y": False, "H": [[True], [False]], "G": [[False], [True]]}
    rows = np.array(gives_voltage[parameter])
    return np.where(rows, matrices, unit), np.where(rows, unit, matrices)


def _unnormalised(v: Complex, i: Complex, z0: Complex, waves: str) -> tuple[Complex, Complex]:
    """Volts and amperes from v = a + b and i = a - b, for references `z0` (P, n, 1) in ohms.

    Travelling waves, which HFSS uses, are a, b = (V ± z0 I) / 2√z0. Pseudo-waves have the factor
    √Re z0 / 2|z0|. Power waves have 1 / 2√Re z0, and the conjugate of z0 in b.
    """
    root = np.sqrt(z0.real)
    if waves == "power":
        return root * v - 1j * z0.imag * i / root, i / root
    scale = np.abs(z0) / root if waves == "pseudo" else np.sqrt(z0)
    return v * scale, i * scale / z0


def touchstone_text(sweep: Sweep, comments: list[str]) -> str:
    """Version 1 in hertz and real and imaginary parts, which reads back to the last bit."""
    ports = sweep.s.shape[-1]
    s = sweep.s.swapaxes(1, 2).reshape(-1, 1, 4) if ports == 2 else sweep.s
    lines = [f"! {ascii(comment)[1:-1]}" for comment in comments] + ["# Hz S RI R 50"]
    pairs = np.ascontiguousarray(s, dtype=complex).view(float).tolist()
    for frequency, matrix in zip(sweep.frequencies.tolist(), pairs, strict=True):
        parts = (row[k : k + 8] for row in matrix for k in range(0, len(row), 8))
        lines.append(f"{frequency!r} " + "\n  ".join(" ".join(map(repr, part)) for part in parts))
    return "\n".join(lines) + "\n"
