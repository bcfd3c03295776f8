"""The placements table: one row per placement, with units in the headers."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fca_hw.arrays import Real
from fca_hw.rf.numerals import NUMBER, at_line, is_cut_short, number, quoted, tidy
from fca_hw.textfile import read_text

MAX_BYTES = 20_000_000
MAX_ROWS = 100_000
_MAX_TITLES = 100  # lines above the header
_MAX_LINE = 20_000  # characters
_FARTHEST = 1e4  # wavelengths
_PLAUSIBLE = 20  # wavelengths: the largest region
_SEPARATORS = (",", ";", "\t", "|", " ")
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "nm": 1e-9, "in": 0.0254}
_WAVELENGTHS = ("lambda", "λ", "wavelength", "wavelengths")
_SPELT_OUT = {"inch": "in", "inches": "in", "micron": "um", "microns": "um"} | {
    prefix + ending: unit
    for prefix, unit in {"": "m", "centi": "cm", "milli": "mm", "micro": "um"}.items()
    for ending in ("metre", "metres", "meter", "meters")
}
_FILE_COLUMNS = ("file", "files", "filename", "filepath", "path", "touchstone", "touchstonefile")
_COORDINATE = re.compile(r"(?:([xy]) ?([0-9]{1,3})|(?:coupler|c) ?([0-9]{1,3}) ?([xy])) ?(\D*)")
_CELL = re.compile(rf"'?({NUMBER}) ?([^\W\d]*)")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_EXAMPLE = "file,x1_mm,y1_mm,x2_mm,y2_mm"


@dataclass(frozen=True, eq=False)
class Placements:
    positions: Real  # (M, N, 2) m
    files: tuple[str, ...] | None  # as written; None if the table has no such column
    lines: tuple[int, ...]  # where each row stands


@dataclass(frozen=True)
class _Column:
    index: int
    name: str
    unit: str  # empty if each cell must bring its own


def read_placements(path: str | os.PathLike[str], wavelength: float) -> Placements:
    """Read a table; `wavelength` in metres is the size of the unit "lambda"."""
    file = Path(path)
    text = read_text(file, MAX_BYTES)
    _check_size(file, text)
    separator, above = _find_header(file, text)
    rows = _rows(file, text, separator, above)
    header_line, header = next(rows)
    spaced = separator == " "
    written, header = header, _spaced_names(header) if spaced else header
    units = _METRES | dict.fromkeys(_WAVELENGTHS, wavelength)
    columns = _columns(file, header_line, header, units)
    named = [k for k, name in enumerate(header) if _plain(name).replace(" ", "") in _FILE_COLUMNS]
    if len(named) > 1:
        raise at_line(file, header_line, "two columns name files. Keep one.")
    # Between spaces an empty cell leaves no trace, and the cells after it would move up.
    needed = len(header) if spaced else 1 + max(named + [column.index for column in columns])
    unnamed = [c for c in columns if header[c.index + 1 : c.index + 2] == [""]]

    words: list[list[str]] = []
    lines: list[int] = []
    positions, files, widths = [], [], []
    for line, cells in rows:
        if cells == written or _is_summary(cells[0]):  # joined tables repeat their header
            continue
        if len(cells) < needed or any(cells[len(header) :]):
            advice = "Fill it in, or copy the file again if it was cut off"
            if len(cells) > len(header):
                advice = "Beside decimal commas, separate the columns with semicolons"
            problem = f"the row has {len(cells)} cells and the header {len(header)}. {advice}."
            raise at_line(file, line, problem)
        for column in unnamed:  # split decimals or doubled tabs have shifted the row
            if number("".join(cells[column.index + 1 : column.index + 2])) is not None:
                problem = f"the number after {column.name} has no header. Name its column"
                raise at_line(file, line, f"{problem}, or check the separators and decimal commas.")
        if not lines and (with_units := _row_of_units(cells, columns, units)):
            columns = with_units
            continue
        read = [_cell(file, line, cells[column.index], column, units) for column in columns]
        words.append([word for word, _ in read])
        positions.append([metres for _, metres in read])
        files += [cells[k] for k in named]
        lines.append(line)
        widths.append(len(cells))
    if not lines:
        raise at_line(file, header_line, "no placement follows the header. Add a row for each.")

    table = Placements(
        np.array(positions).reshape(len(lines), -1, 2),
        tuple(files) if named else None,
        tuple(lines),
    )
    _check_numbers(file, table, words, separator, wavelength)
    *others, last = (word for row in words[-8:] for word in row)
    lacks_cells = widths[-1] < min(widths[:-1], default=0)
    if text.endswith(last) and (lacks_cells or is_cut_short(last, others)):
        raise at_line(
            file,
            lines[-1],
            f"the file seems cut off within the number {quoted(last)}. "
            "Copy it again; if it is whole, end its last line.",
        )
    return table


def _check_size(file: Path, text: str) -> None:
    if text.count("\n") > 3 * MAX_ROWS:  # some programs put blank lines between rows
        raise at_line(file, MAX_ROWS, f"a table has at most {MAX_ROWS} rows. Split it.")
    for line, content in enumerate(text.split("\n"), 1):
        if len(content) > _MAX_LINE:
            raise at_line(file, line, f"it is longer than {_MAX_LINE} characters. Check the file.")


def _plain(name: str) -> str:
    """A header's words, without case and punctuation."""
    words = re.findall(r"[^\W_]+", tidy(name[:200]).lower())
    return " ".join(_SPELT_OUT.get(word, word) for word in words)


def _spaced_names(words: list[str]) -> list[str]:
    """A header split at spaces: NumPy's "#" or MATLAB's "%" is no column, nor is "(mm)"."""
    names: list[str] = []
    for word in words:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        elif _plain(word):
            names.append(word)
    return names


def _find_header(file: Path, text: str) -> tuple[str, int]:
    """The separator, and how many lines stand above the header."""
    best = 1, "", 0
    for above, line in enumerate(text.split("\n", _MAX_TITLES)[:_MAX_TITLES]):
        for separator in _SEPARATORS:
            cells: list[str] = next(_reader([line.strip(" ")], separator), [])
            cells = _spaced_names(cells) if separator == " " else cells
            names = [_plain(cell) for cell in cells]
            # A title may mention coordinates; the header has most, and has them with units.
            score = sum(
                2 + (match[5] in _METRES or match[5] in _WAVELENGTHS)
                for match in map(_COORDINATE.fullmatch, names)
                if match
            )
            if score > best[0]:
                best = score, separator, above
    if not best[1]:
        raise at_line(file, 1, f"no header names the coordinates. Begin with {_EXAMPLE} and so on.")
    return best[1:]


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(file: Path, text: str, separator: str, above: int) -> Iterator[tuple[int, list[str]]]:
    """The header and the rows below it, with their lines; blank rows and comments are skipped."""
    reader = _reader(io.StringIO(text.split("\n", above)[-1]), separator)
    count, end, unpaired = 0, 0, text.count('"') % 2
    try:
        for cells in reader:
            line, end = above + end + 1, reader.line_num
            cells = [cell.strip().strip("\u200b") for cell in cells]
            if count and (not any(cells) or _is_remark(cells[0])):
                continue
            if count > MAX_ROWS:
                raise at_line(file, line, f"a table has at most {MAX_ROWS} rows. Split it.")
            # An open quote swallows the rows below it.
            if unpaired and above + end > line:
                raise at_line(file, line, "a quote is never closed. Close or remove it.")
            count += 1
            yield line, cells
    except csv.Error:
        problem = "a cell is too long, or its quote is never closed. Check the row."
        raise at_line(file, above + end + 1, problem) from None


def _is_remark(first_cell: str) -> bool:
    """Not a spreadsheet's error such as #DIV/0!, which stands where a value was meant to."""
    return first_cell.startswith(("#", "```")) and not re.fullmatch(
        r"#[A-Z/0]+[!?]|#N/A", first_cell
    )


def _columns(file: Path, line: int, header: list[str], units: dict[str, float]) -> list[_Column]:
    """In the order x1, y1, x2, ..."""
    found: dict[tuple[int, str], _Column] = {}
    matches = [
        (k, m) for k, name in enumerate(header) if (m := _COORDINATE.fullmatch(_plain(name)))
    ]
    # Those with a known unit first, so that "x1_error_mm" beside "x1_mm" is just another column.
    for index, match in sorted(matches, key=lambda pair: not _is_plain_coordinate(pair[1], units)):
        name = header[index]
        key = int(match[2] or match[3]), match[1] or match[4]
        unit = match[5].removeprefix("in ")
        if not _is_plain_coordinate(match, units):
            if key in found:
                continue
            known = ", ".join([*_METRES, "lambda"])
            raise at_line(file, line, f"the unit of {quoted(name)} is unknown. Use {known}.")
        if key in found:
            raise at_line(file, line, f"{key[1]}{key[0]} has two columns. Keep one.")
        if key[0] == 0:
            problem = (
                f"{quoted(name)}: couplers count from 1, and the active antenna has no column."
            )
            raise at_line(file, line, problem)
        found[key] = _Column(index, name, unit)
    couplers = max((coupler for coupler, _ in found), default=1)
    keys = [(coupler, axis) for coupler in range(1, couplers + 1) for axis in "xy"]
    if missing := next((key for key in keys if key not in found), None):
        problem = f"the column {missing[1]}{missing[0]} is missing. A header reads {_EXAMPLE}."
        raise at_line(file, line, problem)
    return [found[key] for key in keys]


def _is_plain_coordinate(match: re.Match[str], units: dict[str, float]) -> bool:
    return match[5].removeprefix("in ") in ("", *units)


def _is_summary(label: str) -> bool:
    """A spreadsheet's row of sums or means is no place to send the stages."""
    return label.lower().rstrip(":") in ("total", "totals", "grand total", "sum", "mean", "average")


def _row_of_units(
    cells: list[str], columns: list[_Column], units: dict[str, float]
) -> list[_Column] | None:
    stated = [_Column(c.index, c.name, _plain(cells[c.index])) for c in columns]
    pairs = zip(columns, stated, strict=True)
    agree = all(new.unit in units and old.unit in ("", new.unit) for old, new in pairs)
    return stated if agree else None


def _cell(
    file: Path, line: int, cell: str, column: _Column, units: dict[str, float]
) -> tuple[str, float]:
    """The number as written, and in metres."""
    match = _CELL.fullmatch(tidy(cell[:200]))
    value = number(match[1]) if match else None
    if not match or value is None:
        problem = f"{column.name} is {quoted(cell) if cell else 'empty'}, where a number is needed."
        raise at_line(file, line, f"{problem} Correct it, or begin the row with # to skip it.")
    unit = match[2].lower() or column.unit
    if not unit:
        problem = f"{column.name} has no unit. Put one in its header, as in {column.name}_mm."
        raise at_line(file, line, problem)
    if unit not in units or units[unit] != units[column.unit or unit]:
        problem = f"{quoted(cell)} is not in the unit of {column.name}. Give the bare number."
        raise at_line(file, line, problem)
    return match[1], value * units[unit]


def _check_numbers(
    file: Path, table: Placements, words: list[list[str]], separator: str, wavelength: float
) -> None:
    """Refuse what is absurdly far, and marks that may group thousands."""
    sizes = np.abs(table.positions).reshape(len(words), -1) / wavelength
    if sizes.max() > _FARTHEST:
        line = table.lines[int(sizes.max(axis=1).argmax())]
        raise at_line(file, line, f"a coupler is over {_FARTHEST:g} wavelengths out. Check units.")
    for mark in ",." if separator == ";" else ",":
        marked = [(r, c) for r, row in enumerate(words) for c, w in enumerate(row) if mark in w]
        if marked and all(
            _GROUPED.fullmatch(words[r][c]) and 1000 * sizes[r, c] <= _PLAUSIBLE for r, c in marked
        ):
            word = words[marked[0][0]][marked[0][1]]
            raise at_line(
                file,
                table.lines[marked[0][0]],
                f'"{word}" is ambiguous. Write {word.replace(mark, "")} if the mark groups '
                f"thousands, or {word}0 if it is a decimal mark.",
            )
