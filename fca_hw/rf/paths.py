"""A channel as ray tracers export it: one row per path, with azimuth, gain and perhaps delay."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.rf.numerals import NUMBER, number, quoted, tidy
from fca_hw.rf.table import Column, Row, Table, plain

MAX_PATHS = 1000
_RADIANS = {"deg": math.pi / 180, "rad": 1.0}
_SECONDS = {"ns": 1e-9, "s": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ps": 1e-12}
_LEVELS = dict.fromkeys(("", "db", "dbm", "linear"), 1.0)
_WATTS = ("w", "mw")
_AZIMUTH = "(azimuth|azim|az|phi)"
_LEAVING, _ARRIVING = "(aod|dod|departure|tx|t)", "(aoa|doa|arrival|rx|r)"
# Each quantity's names, written without spaces, and its units.
_QUANTITIES = {
    "azimuth": (
        f"{_LEAVING}?{_AZIMUTH}(angle)?|{_AZIMUTH}(of)?{_LEAVING}|aod|angle(ofdeparture)?",
        _RADIANS,
    ),
    "arrival": (f"{_ARRIVING}{_AZIMUTH}|{_AZIMUTH}(of)?{_ARRIVING}|aoa|angleofarrival", _RADIANS),
    "gain": ("(path|complex)?gain|(path|gain)?(amplitude|magnitude|mag)|coefficient", _LEVELS),
    "power": ("(path|received|rx)?power", _LEVELS | dict.fromkeys(_WATTS, 1.0)),
    "loss": ("(path)?loss", _LEVELS),
    "re": ("(gain|a)?(re|real)(gain)?", {"": 1.0}),
    "im": ("(gain|a)?(im|imag|imaginary)(gain)?", {"": 1.0}),
    "phase": ("(path|gain)?(phase(shift)?|arg)", _RADIANS),
    "delay": ("(path|propagation|excess|time)?delay|tau|to[af]|timeof(arrival|flight)", _SECONDS),
}
_COMPLEX = re.compile(rf"'?\(?(?:({NUMBER})(?=[+-]))?({NUMBER})[ij]\)?")
_EXAMPLE = "azimuth_deg,gain_db,phase_deg,delay_ns"


@dataclass(frozen=True, eq=False)
class PathTable:
    azimuths: Real  # (L,) rad, of departure from the antenna
    gains: Complex  # (L,) amplitudes at the carrier
    delays: Real  # (L,) s; zero if the table has none
    notes: tuple[str, ...]  # for the user


def read_paths(path: str | os.PathLike[str]) -> PathTable:
    """Read a table of paths; docs/files.md lists its columns."""
    no_header = f"no header names the paths' azimuth and gain. Begin with {_EXAMPLE}."
    table = Table(Path(path), _rate, no_header)
    found = _columns(table)
    columns, rows = table.read(list(found.values()))
    found = dict(zip(found, columns, strict=True))
    if not 1 <= len(rows) <= MAX_PATHS:
        raise table.error(f"there are {len(rows)} paths. Give the strongest 1 to {MAX_PATHS}.")

    def within(limit: float, read: Real | Complex, problem: str) -> None:
        if not (sound := np.abs(read) < limit).all():
            raise table.error(problem, rows[int(sound.argmin())][0])

    def values(quantity: str) -> Real:
        if quantity not in found:
            return np.zeros(len(rows))
        read = np.array([table.cell(row, found[quantity])[1] for row in rows])
        within(1e6, read, f"{found[quantity].name} is absurdly large. Check its unit.")
        return read

    kind = next(name for name in ("re", "gain", "power", "loss") if name in found)
    level = found[kind]
    with np.errstate(all="ignore"):
        if kind == "re":
            gains = values("re") + 1j * values("im")
        elif kind == "gain" and level.unit in ("", "linear"):
            gains = np.array([_amplitude(table, row, level) for row in rows])
            if not level.unit and not gains.imag.any() and gains.real.min() < -1:
                table.notes.append(
                    f"{table.file}: {level.name} is read as an amplitude. "
                    f"If it is in dB, name it {level.name}_db."
                )
        elif level.unit in ("db", "dbm"):
            gains = 10 ** (values(kind) / (-20 if kind == "loss" else 20)) + 0j
        elif kind == "power" and level.unit and values(kind).min() >= 0:
            gains = np.sqrt(values(kind)) + 0j
        else:
            raise table.error(f"{level.name} must be in dB. Name it {kind}_db if it is.")
        if level.unit in ("dbm", *_WATTS) and gains.any():
            gains /= np.abs(gains).max()
            table.notes.append(f"{table.file}: powers count relative to the strongest path.")
    within(1e6, gains, "the gain is absurdly large. Check it.")
    if not gains.any():
        raise table.error("every path has a gain of zero. Check the column.")
    if "phase" not in found and (kind == "power" or "db" in level.unit) and len(rows) > 1:
        table.notes.append(f"{table.file} has no phase column, so all paths are taken in phase.")
    azimuths, name = values("azimuth"), found["azimuth"].name
    within(4.001 * np.pi, azimuths, f"{name} is beyond two turns. Check its unit.")
    gains = gains * np.exp(1j * values("phase"))
    table.check_end(rows, [cells[max(c.index for c in columns)] for _, cells in rows[-8:]])
    return PathTable(azimuths, gains, values("delay"), tuple(table.notes))


def _quantity(name: str) -> tuple[str, str] | None:
    """What a column of that plain name holds, and its unit."""
    *words, last = name.split() or [""]
    for quantity, (names, units) in _QUANTITIES.items():
        unit = last if last in units else ""
        bare = [word for word in ([*words] if unit else [*words, last]) if word != "in"]
        if re.fullmatch(names, "".join(bare)):
            return quantity, unit
    return None


def _rate(name: str) -> int:
    """A title may mention the quantities; the header has most, and has them with units."""
    return 1 + bool(known[1]) if (known := _quantity(name)) else 0


def _columns(table: Table) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for index, name in enumerate(table.header):
        if known := _quantity(plain(name)):
            quantity, unit = known
            if quantity in found:
                both = f"{quoted(found[quantity].name)} and {quoted(name)}"
                raise table.error(f"{both} state the same thing. Keep one.")
            found[quantity] = Column(index, name, unit, _QUANTITIES[quantity][1])
        elif re.search(r"delay|phase|azimuth| [numμp]s$", plain(name)):
            table.notes.append(
                f"{table.file}: {quoted(name)} is not read; check its name and unit."
            )
    if (arrival := found.pop("arrival", None)) and "azimuth" not in found:
        found["azimuth"] = arrival
        table.notes.append(f"{table.file}: {arrival.name} is taken as the azimuth at the antenna.")
    levels = [name for name in ("re", "gain", "power", "loss") if name in found]
    if "azimuth" not in found or not levels or ("re" in found) != ("im" in found):
        lacking = "gain" if "azimuth" in found else "azimuth"
        raise table.error(f"no column gives the {lacking}. A header reads {_EXAMPLE}.")
    # Some tracers state a gain in several ways; the first is the most complete.
    unused = [*levels[1:], *["phase"] * ("re" in found)]
    return {name: column for name, column in found.items() if name not in unused}


def _amplitude(table: Table, row: Row, column: Column) -> complex:
    """A bare number, a complex one as Python or MATLAB writes it, or one in dB."""
    cell = tidy(row[1][column.index][:200]).replace(" ", "").lower()
    if match := _COMPLEX.fullmatch(cell):
        return complex(number(match[1] or "0") or 0, number(match[2]) or 0)
    value = table.cell(row, column)[1]
    return complex(np.power(10.0, value / 20) if cell.endswith(("db", "dbm")) else value)
