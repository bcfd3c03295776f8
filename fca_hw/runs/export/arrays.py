"""NumPy and MATLAB files.

`numpy.savez` and `scipy.io.savemat` need a whole array in memory, so the two arrays that hold
the sweeps are appended here, one measurement at a time.
"""

import math
import struct
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fca_hw.errors import InputError
from fca_hw.rf.network import s_to_z
from fca_hw.runs.export.digest import VERSION, Digest

_MATLAB_MOST = 2**31 - 1024  # bytes in one variable of a level 5 file
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX = 1, 5, 6, 9, 14  # its data types
_DOUBLE_CLASS, _COMPLEX_FLAG = 6, 0x800


def _shared(digest: Digest) -> dict[str, Any]:
    config = digest.run.config
    return {
        "version": VERSION,
        "carrier_hz": config.frequency,
        "loads_ohm": digest.antenna.loads,
        "simulated": config.simulated,
    }


def _per_measurement(digest: Digest) -> dict[str, np.ndarray]:
    columns = digest.columns
    return {
        "time_s": columns.time,
        "positions_m": columns.read_back,
        "commanded_m": columns.commanded,
        **digest.tracks,
        "gain_db": columns.gain_db,
        "realised_gain_db": columns.realised_gain_db,
        "feed_ohm": columns.feed_impedance,
        "z_ohm": np.array([s_to_z(s) for s in columns.s]),
        "gain_source": np.array(columns.gain_source, dtype=str),
        "purpose": np.array(columns.purpose, dtype=str),
        "flags": np.array(columns.flags, dtype=str),
    }


def _swept(digest: Digest, field: str) -> Iterator[np.ndarray]:
    """Each sweep's `frequencies` or `s`, filled up with NaN to the length of the longest."""
    points = int(digest.columns.points.max())
    for measurement in digest.run.measurements:
        values = getattr(measurement.sweep, field)
        filled = np.full((points, *values.shape[1:]), np.nan, values.dtype.newbyteorder("<"))
        filled[: len(values)] = values
        yield filled


def write_numpy(digest: Digest, folder: Path) -> None:
    path, ports = folder / "run.npz", digest.ports
    np.savez(path, **_shared(digest), **_per_measurement(digest))  # type: ignore[arg-type]
    size = len(digest.run.measurements), int(digest.columns.points.max())
    with zipfile.ZipFile(path, "a") as archive:
        for name, field, kind, shape in (
            ("frequencies_hz", "frequencies", "<f8", size),
            ("s", "s", "<c16", (*size, ports, ports)),
        ):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                header = {"descr": kind, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
                for block in _swept(digest, field):
                    file.write(block.tobytes())


def write_matlab(digest: Digest, folder: Path) -> None:
    """The measurement is the last index, and S is ports × ports × frequencies, as MATLAB has it."""
    from scipy.io import savemat

    size = int(digest.columns.points.max()), len(digest.run.measurements)
    shape = digest.ports, digest.ports, *size
    if 16 * math.prod(shape) > _MATLAB_MOST:
        raise InputError(
            "The sweeps exceed the 2 GB that a MATLAB variable of this format holds. "
            "Choose other formats, such as touchstone and numpy."
        )
    variables = {
        name: values.astype(object) if values.dtype.kind == "U" else np.moveaxis(values, 0, -1)
        for name, values in _per_measurement(digest).items()
    }
    with (folder / "run.mat").open("wb") as file:
        savemat(file, _shared(digest) | variables)
        _append_variable(file, "frequencies_hz", size, [_swept(digest, "frequencies")])
        real = (s.real.swapaxes(1, 2) for s in _swept(digest, "s"))
        imaginary = (s.imag.swapaxes(1, 2) for s in _swept(digest, "s"))
        _append_variable(file, "s", shape, [real, imaginary])


def _append_variable(
    file: BinaryIO, name: str, shape: tuple[int, ...], parts: list[Iterable[np.ndarray]]
) -> None:
    """An array of doubles from the blocks of its real and imaginary part, in column order."""

    def element(kind: int, data: bytes) -> bytes:
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags = _DOUBLE_CLASS | (_COMPLEX_FLAG if len(parts) == 2 else 0)
    head = (
        element(_UINT32, struct.pack("=II", flags, 0))
        + element(_INT32, struct.pack(f"={len(shape)}i", *shape))
        + element(_INT8, name.encode())
    )
    length = 8 * math.prod(shape)
    file.write(struct.pack("=II", _MATRIX, len(head) + len(parts) * (8 + length)) + head)
    for blocks in parts:
        file.write(struct.pack("=II", _DOUBLE, length))
        for block in blocks:
            file.write(block.astype(float).tobytes())
