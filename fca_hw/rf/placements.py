"""The placements table: one row per placement, with units in the headers."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fca_hw.arrays import Real
from fca_hw.rf.numerals import quoted
from fca_hw.rf.table import Column, Table, plain

_FARTHEST = 1e4  # wavelengths
_PLAUSIBLE = 20  # wavelengths: the largest region
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "um": 1e-6, "μm": 1e-6, "nm": 1e-9, "in": 0.0254}
_WAVELENGTHS = ("lambda", "λ", "wavelength", "wavelengths")
_FILE_COLUMNS = ("file", "files", "filename", "filepath", "path", "touchstone", "touchstonefile")
_COORDINATE = re.compile(r"(?:([xy]) ?([0-9]{1,3})|(?:coupler|c) ?([0-9]{1,3}) ?([xy])) ?(\D*)")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_EXAMPLE = "file,x1_mm,y1_mm,x2_mm,y2_mm"


@dataclass(frozen=True, eq=False)
class Placements:
    positions: Real  # (M, N, 2) m
    files: tuple[str, ...] | None  # as written; None if the table has no such column
    lines: tuple[int, ...]  # where each row stands
    notes: tuple[str, ...]  # for the user


def read_placements(
    path: str | os.PathLike[str], wavelength: float, couplers: int | None = None
) -> Placements:
    """Read a table, which must place that many `couplers` if they are given.

    `wavelength` in metres is the size of the unit "lambda".
    """
    no_header = f"no header names the coordinates. Begin with {_EXAMPLE} and so on."
    table = Table(Path(path), _rate, no_header)
    columns = _columns(table, _METRES | dict.fromkeys(_WAVELENGTHS, wavelength))
    if couplers is not None and len(columns) != 2 * couplers:
        raise table.error(
            f"the table places {len(columns) // 2} couplers, but couplers.count is {couplers}. "
            "Make them agree."
        )
    names = [plain(name).replace(" ", "") for name in table.header]
    named = [k for k, name in enumerate(names) if name in _FILE_COLUMNS]
    if len(named) > 1:
        raise table.error("two columns name files. Keep one.")
    columns, rows = table.read(columns, *named)
    if not rows:
        raise table.error(" ".join(["no placement follows the header. Add one.", *table.notes]))
    read = [[table.cell(row, column) for column in columns] for row in rows]
    words = [[word for word, _ in row] for row in read]
    placements = Placements(
        np.array([[metres for _, metres in row] for row in read]).reshape(len(rows), -1, 2),
        tuple(cells[named[0]] for _, cells in rows) if named else None,
        tuple(line for line, _ in rows),
        tuple(table.notes),
    )
    _check_numbers(table, placements, words, wavelength)
    table.check_end(rows, [word for row in words[-8:] for word in row])
    return placements


def _rate(name: str) -> int:
    """A title may mention coordinates; the header has most, and has them with units."""
    match = _COORDINATE.fullmatch(name)
    return 2 + (match[5] in _METRES or match[5] in _WAVELENGTHS) if match else 0


def _columns(table: Table, units: dict[str, float]) -> list[Column]:
    """In the order x1, y1, x2, ..."""
    found: dict[tuple[int, str], Column] = {}
    matches = [
        (match[5].removeprefix("in "), index, (int(match[2] or match[3]), match[1] or match[4]))
        for index, name in enumerate(table.header)
        if (match := _COORDINATE.fullmatch(plain(name)))
    ]
    # Those with a known unit first, so that "x1_error_mm" beside "x1_mm" is just another column.
    for unit, index, key in sorted(matches, key=lambda each: each[0] not in ("", *units)):
        name = table.header[index]
        if unit not in ("", *units):
            if key in found:
                continue
            known = ", ".join([*_METRES, "lambda"])
            raise table.error(f"the unit of {quoted(name)} is unknown. Use {known}.")
        if key in found:
            raise table.error(f"{key[1]}{key[0]} has two columns. Keep one.")
        if key[0] == 0:
            problem = "couplers count from 1, and the active antenna has no column."
            raise table.error(f"{quoted(name)}: {problem}")
        found[key] = Column(index, name, unit, units)
    couplers = max((coupler for coupler, _ in found), default=1)
    keys = [(coupler, axis) for coupler in range(1, couplers + 1) for axis in "xy"]
    if missing := next((key for key in keys if key not in found), None):
        problem = f"the column {missing[1]}{missing[0]} is missing. A header reads {_EXAMPLE}."
        raise table.error(problem)
    return [found[key] for key in keys]


def _check_numbers(
    table: Table, placements: Placements, words: list[list[str]], wavelength: float
) -> None:
    """Refuse what is absurdly far, and marks that may group thousands."""
    sizes = np.abs(placements.positions).reshape(len(words), -1) / wavelength
    if sizes.max() > _FARTHEST:
        line = placements.lines[int(sizes.max(axis=1).argmax())]
        raise table.error(f"a coupler is over {_FARTHEST:g} wavelengths out. Check units.", line)
    for mark in ",." if table.separator == ";" else ",":
        marked = [(r, c) for r, row in enumerate(words) for c, w in enumerate(row) if mark in w]
        if marked and all(
            _GROUPED.fullmatch(words[r][c]) and 1000 * sizes[r, c] <= _PLAUSIBLE for r, c in marked
        ):
            word = words[marked[0][0]][marked[0][1]]
            raise table.error(
                f'"{word}" is ambiguous. Write {word.replace(mark, "")} if the mark groups '
                f"thousands, or {word}0 if it is a decimal mark.",
                placements.lines[marked[0][0]],
            )
