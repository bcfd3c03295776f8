"""Tables of numbers as people, spreadsheets and other programs save them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fca_hw.errors import InputError
from fca_hw.rf.numerals import NUMBER, at_line, is_cut_short, number, quoted, tidy
from fca_hw.textfile import read_text

MAX_BYTES = 20_000_000
MAX_ROWS = 100_000
_MAX_TITLES = 100  # lines above the header
_MAX_LINE = 20_000  # characters
_SEPARATORS = (",", ";", "\t", "|", " ")
_SPELT_OUT = (
    {"inch": "in", "inches": "in", "micron": "um", "microns": "um"}
    | {"degree": "deg", "degrees": "deg", "radian": "rad", "radians": "rad"}
    | {"sec": "s", "second": "s", "seconds": "s", "nanoseconds": "ns"}
    | {
        prefix + ending: unit
        for prefix, unit in {"": "m", "centi": "cm", "milli": "mm", "micro": "um"}.items()
        for ending in ("metre", "metres", "meter", "meters")
    }
)
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_CELL = re.compile(rf"'?({NUMBER}) ?([^\W\d]*|°)")

Row = tuple[int, list[str]]  # its line, and its cells


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str  # empty if each cell must bring its own
    units: Mapping[str, float]  # those allowed, with their sizes; "" if it needs none


def plain(name: str) -> str:
    """A header's words, without case and punctuation."""
    words = re.findall(r"[^\W_]+", tidy(name[:200]).lower().replace("°", " deg"))
    return " ".join(_SPELT_OUT.get(word, word) for word in words)


class Table:
    """Finds the header when made. Whatever is wrong is an InputError with file and line.

    `rate` scores a column's plain name. The header is the line that scores most, and at least 2;
    without one, the error says `no_header`.
    """

    def __init__(self, file: Path, rate: Callable[[str], int], no_header: str) -> None:
        self.file = file
        self.notes: list[str] = []  # rows that were skipped although they could be data
        self._text = read_text(file, MAX_BYTES)
        self._check_size()
        self.separator, above = self._find_header(rate, no_header)
        self._titles = self._text.split("\n", above)[:above]
        self._rows = self._split(above)
        self.line, self._written = next(self._rows)
        self.header = _names(self._written, self.separator)

    def error(self, problem: str, line: int | None = None) -> InputError:
        """At that line, or else at the header."""
        return at_line(self.file, line or self.line, problem)

    def read(
        self, columns: Sequence[Column], key: int | None = None
    ) -> tuple[list[Column], list[Row]]:
        """The columns, with the units of a row below the header, and the rows of data.

        `key` is a column of text that every row of data fills, such as its file's name.
        """
        header, used = self.header, [column.index for column in columns]
        used += [] if key is None else [key]
        # Between spaces an empty cell leaves no trace, and the cells after it would move up.
        needed = len(header) if self.separator == " " else 1 + max(used)
        unnamed = [c for c in columns if header[c.index + 1 : c.index + 2] == [""]]
        rows = self._data(columns, key, labelled=0 not in used)
        for line, cells in rows:
            if len(cells) < needed or any(cells[len(header) :]):
                advice = "Fill it in, or copy the file again if it was cut off"
                if len(cells) > len(header):
                    advice = "Beside decimal commas, separate the columns with semicolons"
                problem = f"the row has {len(cells)} cells and the header {len(header)}."
                raise self.error(f"{problem} {advice}.", line)
            for column in unnamed:  # split decimals or doubled tabs have shifted the row
                if number("".join(cells[column.index + 1 : column.index + 2])) is not None:
                    raise self.error(
                        f"the number after {column.name} has no header. Name its column, "
                        "or check the separators and decimal commas.",
                        line,
                    )
        if rows and (stated := _row_of_units(rows[0][1], columns)):
            return stated, rows[1:]
        return list(columns), rows

    def cell(self, row: Row, column: Column) -> tuple[str, float]:
        """The number as written, and in the base unit."""
        line, cell = row[0], row[1][column.index]
        match = _CELL.fullmatch(tidy(cell[:200]))
        value = number(match[1]) if match else None
        if not match or value is None:
            raise self.error(
                f"{column.name} is {quoted(cell) if cell else 'empty'}, where a number is needed. "
                "Correct it, or begin the row with # to skip it.",
                line,
            )
        unit, units = plain(match[2]) if match[2] else column.unit, column.units
        if not unit and unit not in units:
            example = f"{column.name}_{next(iter(units))}"
            problem = f"{column.name} has no unit. Put one in its header, as in {example}."
            raise self.error(problem, line)
        if unit not in units or units[unit] != units[column.unit or unit]:
            problem = f"{quoted(cell)} is not in the unit of {column.name}. Give the bare number."
            raise self.error(problem, line)
        return match[1], value * units[unit]

    def check_end(self, rows: Sequence[Row], words: Sequence[str]) -> None:
        """Refuse a file cut off within the last of `words`, its last few numbers as written."""
        *others, last = words
        *widths, width = (len(cells) for _, cells in rows)
        lacks_cells = width < min(widths, default=0)
        if self._text.endswith(last) and (lacks_cells or is_cut_short(last, others)):
            raise self.error(
                f"the file seems cut off within the number {quoted(last)}. "
                "Copy it again; if it is whole, end its last line.",
                rows[-1][0],
            )

    def _data(self, columns: Sequence[Column], key: int | None, labelled: bool) -> list[Row]:
        """Without remarks, sums and the repeated headers of joined tables."""

        def could_be_data(cells: list[str]) -> bool:
            bare = [cells[0].lstrip("# "), *cells[1:]] + [""] * len(self.header)
            return all(re.match(rf"['(]?{NUMBER}", tidy(bare[c.index][:200])) for c in columns)

        for line, title in enumerate(self._titles, 1):  # sorting a sheet moves its header down
            cells = [cell.strip() for cell in next(_reader([title], self.separator), [])]
            if cells and could_be_data(cells):
                self.notes.append(
                    f"{self.file}: skipped all above the header, although line {line} could be "
                    "data. If it is, move the header to the top."
                )
                break
        rows = [row for row in self._rows if row[1] != self._written]
        # "#3" is a run's number, unless it comments out the 3 of a column of bare numbers.
        numbered = labelled and not any(cells[0].isdigit() for _, cells in rows)
        kept, doubtful = [], []
        for line, cells in rows:
            if _is_remark(cells[0]):
                skipped = not (numbered and re.fullmatch(r"# ?[0-9]+[a-z]?", cells[0]))
            elif cells[0].lower().rstrip(":") in _SUMMARIES:  # no place to send the stages
                skipped = not (labelled and key and any(cells[key : key + 1]))
            else:
                kept.append((line, cells))
                continue
            if not skipped and any(cells[1:]):
                kept.append((line, cells))
            elif could_be_data(cells):
                doubtful.append((line, cells))
        if doubtful:
            lines = ", ".join(str(line) for line, _ in doubtful[:10]) + ", ..." * (
                len(doubtful) > 10
            )
            self.notes.append(
                f"{self.file}: skipped line{'s' * (len(doubtful) > 1)} {lines} as a remark or a "
                f"sum, for beginning with {quoted(doubtful[0][1][0])} or the like. "
                "If that is data, change its first cell."
            )
        return kept

    def _check_size(self) -> None:
        if self._text.count("\n") > 3 * MAX_ROWS:  # some programs put blank lines between rows
            raise self.error(f"a table has at most {MAX_ROWS} rows. Split it.", MAX_ROWS)
        for line, content in enumerate(self._text.split("\n"), 1):
            if len(content) > _MAX_LINE:
                raise self.error(f"it is longer than {_MAX_LINE} characters. Check the file.", line)

    def _find_header(self, rate: Callable[[str], int], no_header: str) -> tuple[str, int]:
        """The separator, and how many lines stand above the header."""
        best = 1, "", 0
        for above, line in enumerate(self._text.split("\n", _MAX_TITLES)[:_MAX_TITLES]):
            for separator in _SEPARATORS:
                cells = _names(next(_reader([line.strip(" ")], separator), []), separator)
                if (score := sum(rate(plain(cell)) for cell in cells)) > best[0]:
                    best = score, separator, above
        if not best[1]:
            raise self.error(no_header, 1)
        return best[1:]

    def _split(self, above: int) -> Iterator[Row]:
        """The header and the rows below it that are not blank."""
        reader = _reader(io.StringIO(self._text.split("\n", above)[-1]), self.separator)
        count, end, unpaired = 0, 0, self._text.count('"') % 2
        try:
            for cells in reader:
                line, end = above + end + 1, reader.line_num
                cells = [cell.strip().strip("\u200b") for cell in cells]
                if count and not any(cells):
                    continue
                if count > MAX_ROWS:
                    raise self.error(f"a table has at most {MAX_ROWS} rows. Split it.", line)
                # An open quote swallows the rows below it.
                if unpaired and above + end > line:
                    raise self.error("a quote is never closed. Close or remove it.", line)
                if self.separator == " " and count and cells[0] == "#":
                    cells[:2] = ["".join(cells[:2])]
                count += not count or not _is_remark(cells[0])
                yield line, cells
        except csv.Error:
            problem = "a cell is too long, or its quote is never closed. Check the row."
            raise self.error(problem, above + end + 1) from None


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _names(cells: list[str], separator: str) -> list[str]:
    """Between spaces, NumPy's "#" or MATLAB's "%" is no column, nor is "(mm)"."""
    if separator != " ":
        return cells
    names: list[str] = []
    for word in cells:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        elif plain(word):
            names.append(word)
    return names


def _is_remark(first_cell: str) -> bool:
    """Not a spreadsheet's error such as #DIV/0!, which stands where a value was meant to."""
    return first_cell.startswith(("#", "```")) and not re.fullmatch(
        r"#[A-Z/0]+[!?]|#N/A", first_cell
    )


def _row_of_units(cells: list[str], columns: Sequence[Column]) -> list[Column] | None:
    stated = [
        column if cells[column.index] == "-" else replace(column, unit=plain(cells[column.index]))
        for column in columns
    ]
    pairs = zip(columns, stated, strict=True)
    agree = all(new.unit in new.units and old.unit in ("", new.unit) for old, new in pairs)
    return stated if agree else None
