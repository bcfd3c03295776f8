"""From the lines of a Touchstone file to its rows of numbers, one row per frequency."""

import math
import re
from array import array
from collections import deque
from pathlib import Path

from fca_hw.rf.numerals import at_line, is_cut_short, number, quoted, tidy
from fca_hw.rf.touchstone_header import (
    AS_TOUCHSTONE,
    MAX_POINTS,
    MAX_PORTS,
    NO_RESISTANCE,
    Header,
    Malformed,
    parse_options,
    resistance,
)

MAX_LINES = 2_000_000
MAX_LINE_LENGTH = 1_000_000
_MAX_TITLES = 20
_MAX_HEADINGS = 1000  # keywords and option lines
_MAX_HERTZ = 1e15
_MAX_PREAMBLE = 20_000  # characters
_AGAIN = "Save or copy the file again."
_VAGUE = f'the line with "#" does not give both unit and format. {AS_TOUCHSTONE}'
_PORT_IMPEDANCE = re.compile(r"\s*port impedance", re.IGNORECASE)
_COLUMN_UNIT = re.compile(r"freq\w*\W{0,3}([kmgt]?hz)\b", re.IGNORECASE)
_COLUMN_FORMATS = {"RI": "re|real|im|imag", "DB": "db|logmag"}  # "mag" may be in decibels too


class Rows:
    """Reads all lines when made. Whatever is wrong is an InputError with file and line."""

    def __init__(self, path: Path, text: str) -> None:
        named = re.fullmatch(r"\.[syzhg]([0-9]{1,9})p", path.suffix, re.IGNORECASE)
        self.header = Header(int(named[1]) if named else None)
        self.numbers = array("d")  # all rows, end to end
        self.starts: list[int] = []  # the line on which each row begins
        self.port_impedances: dict[int, list[float]] = {}  # HFSS's comments, by row
        self.preamble = ""  # the first comments above the data
        self.notes: list[str] = []
        self._options_line, self._options_text, self._headings = 1, "", 0
        self._is_csv = path.suffix.lower() == ".csv"
        self._transmission = False  # the rows of a one-port file hold S21 as well
        self._section = "header"  # then "data"; also "reference", "information", "noise", "end"
        self._filled = 0  # numbers in the row in hand
        self._frequency = -math.inf
        self._comment: list[float] | None = None  # the port impedances that a comment may continue
        self._recent: deque[list[str]] = deque(maxlen=4)
        self._line = 1

        if text.count("\n") > MAX_LINES:
            raise at_line(
                path, MAX_LINES, "the file is past the limit in lines. Save fewer points."
            )
        lines = text.split("\n")
        try:
            for place, line in enumerate(lines, 1):
                if line and not line.isspace() and self._section != "end":
                    self._line = place
                    self._take(line)
            self._finish(ends_in_number=bool(re.fullmatch(r"[^!]*[^!\s]", lines[-1])))
        except Malformed as problem:
            raise at_line(path, self._line, str(problem)) from None

    def _take(self, line: str) -> None:
        if len(line) > MAX_LINE_LENGTH:
            raise Malformed(f"it is longer than {MAX_LINE_LENGTH} characters. Check the file.")
        content, _, comment = line.partition("!")
        # A spreadsheet quotes some lines, and pads others with its separator.
        content = tidy(content).replace('"', " ").strip(" \t\f\v,;")
        if not content:
            return self._take_comment(comment)
        self._comment = None
        if content == self._options_text:  # some programs repeat it at each frequency
            return
        self._headings += content[0] in "[#"
        if self._headings > _MAX_HEADINGS:
            raise Malformed(f"there are over {_MAX_HEADINGS} keywords and option lines. {_AGAIN}")
        if content[0] == "[":
            self._take_keyword(content)
        elif self._section == "information":
            pass
        elif content[0] == "#":
            options = parse_options(content[1:])
            if self.header.options not in (None, options):
                raise Malformed("this option line contradicts the first. Remove the wrong one.")
            if self._is_csv and not options.explicit:
                raise Malformed(_VAGUE)
            self.header.options = options
            self._options_line, self._options_text = self._line, content
        elif self._section == "header" and _is_title(content, bool(self.header.options)):
            self._check_column_names(content)
            self.notes.append(f"Line {self._line} is not Touchstone, and was taken as a title.")
            if len(self.notes) > _MAX_TITLES:
                lacking = "data" if self.header.options else 'option line ("# ...")'
                raise Malformed(f"there is still no {lacking}. {AS_TOUCHSTONE}")
        else:
            self._take_numbers(_words(content))

    def _check_column_names(self, title: str) -> None:
        """Below "#" they mark a CSV trace, unless that is an option line which they bear out."""
        if not (options := self.header.options):
            return
        unit = _COLUMN_UNIT.search(title)
        words = re.sub(r"[\W_]+|s\d+", " ", title.lower())
        formats = [f for f, names in _COLUMN_FORMATS.items() if re.search(rf"\b({names})\b", words)]
        if unit and parse_options(unit[1]).hertz != options.hertz:
            clash = unit[1]
        elif formats and options.format not in formats:
            clash = formats[0]
        elif options.explicit:
            return
        else:
            raise Malformed(_VAGUE)
        raise Malformed(f"the columns are in {clash}, but the option line is not. {AS_TOUCHSTONE}")

    def _take_comment(self, comment: str) -> None:
        if not self.starts:
            if len(self.preamble) < _MAX_PREAMBLE:
                self.preamble += comment + "\n"
            return
        opening = _PORT_IMPEDANCE.match(comment)
        if self._section != "data" or (not opening and self._comment is None):
            return
        words = _words(comment[opening.end() if opening else 0 :].replace("!", " "))
        values = [] if opening or self._comment is None else self._comment
        room = 2 * (self.header.ports or MAX_PORTS) ** 2 - len(values)
        try:
            values += _values(words[: room + 1])
        except Malformed:
            self._comment = None
            return
        if len(words) > room:
            raise Malformed(f'the "! Port Impedance" comment has too many numbers. {_AGAIN}')
        self._comment = self.port_impedances[len(self.starts) - 1] = values

    def _take_keyword(self, content: str) -> None:
        name, closed, value = content[1:].partition("]")
        keyword = " ".join(re.split(r"[\s_-]+", name.strip().lower()))
        if self._section == "information":
            self._section = "header" if keyword == "end information" else "information"
        elif not closed:
            raise Malformed(f'the keyword has no closing "]". {_AGAIN}')
        elif keyword in ("end", "noise data"):
            self._section = "end"
        elif self.starts:
            raise Malformed(f"{quoted(content)} stands among the data. Move it above them.")
        elif keyword == "begin information":
            self._section = "information"
        else:
            self.header.take(keyword, value.strip(" \t,;"))
            self._section = {"reference": "reference", "network data": "data"}.get(
                keyword, "header"
            )
            if keyword == "reference":
                self._take_numbers(_words(value))

    def _take_numbers(self, words: list[str]) -> None:
        header = self.header
        values = _values(words)
        if self._section == "reference" and len(header.reference) < (header.ports or MAX_PORTS):
            header.reference += map(resistance, values)
            return
        if self._section == "noise":
            if len(values) != 5:
                raise Malformed(f"a row of noise data has 5 numbers, not {len(values)}. {_AGAIN}")
            return
        if not values:
            raise Malformed(f"it holds no number. {_AGAIN}")
        if header.version == "1" and header.ports == 1 and len(values) == 5 and not self.starts:
            self._transmission = True  # as PicoVNA saves a reflection and a transmission
            self.notes.append("Each row has a second pair of numbers, probably S21; it is skipped.")
        if self._transmission:
            if len(values) != 5:
                raise Malformed(f"this row has {len(values)} numbers, the first has 5. {_AGAIN}")
            values, words = values[:3], words[:3]
        # In version 1 pairs stay together, so only a row's first line has an odd count.
        odd = len(values) % 2 == 1
        if self._filled and header.version == "1" and odd:
            self._close_row()
        if not self._filled:
            if header.version == "1" and header.ports == 2 and self._is_noise(values):
                self._section = "noise"
                self.notes.append("The noise parameters were skipped.")
                return
            self._open_row(values[0])
        self.numbers.extend(values)
        self._recent.append(words[not self._filled :])
        self._filled += len(values)
        if self._filled >= header.width(header.ports or MAX_PORTS):
            self._close_row()

    def _is_noise(self, values: list[float]) -> bool:
        return len(values) == 5 and values[0] <= self._frequency

    def _open_row(self, frequency: float) -> None:
        hertz = frequency * self.header.check().hertz
        if self.header.ports is not None and not 1 <= self.header.ports <= MAX_PORTS:
            raise Malformed(f"the file's name must give 1 to {MAX_PORTS} ports. Check it.")
        if not 0 <= hertz <= _MAX_HERTZ:
            raise Malformed(
                f"{hertz:g} Hz cannot be a frequency. Check the option line's unit, which is GHz "
                "unless stated, and the number of ports."
            )
        if frequency < self._frequency:  # segments of a sweep may share their ends
            raise Malformed(
                f"the frequency {frequency:.12g} is not above the one before, "
                f"{self._frequency:.12g}. Save one rising sweep."
            )
        if len(self.starts) == (most := self.header.points or MAX_POINTS):
            limit = "that [Number of Frequencies] gives" if self.header.points else "that are read"
            raise Malformed(f"there are more frequencies than the {most} {limit}. Check the file.")
        self._section, self._frequency = "data", frequency
        self.starts.append(self._line)

    def _close_row(self) -> None:
        header = self.header
        implied = math.isqrt((self._filled - 1) // 2)
        fits = header.shape == "full" and implied > 0 and header.width(implied) == self._filled
        if header.ports is None and fits:
            header.ports = implied
        if header.ports is None or self._filled != header.width(header.ports):
            ports = header.ports or max(1, implied)
            advice = "The file is cut off or damaged, or the number of ports is wrong. " + _AGAIN
            if fits and header.version == "1" and len(self.starts) == 1:
                advice = f"If the file is whole and has {_ports(implied)}, name it .s{implied}p."
            start = self.starts[-1]
            subject = "this frequency" if start == self._line else f"the frequency of line {start}"
            raise Malformed(
                f"{subject} has {self._filled - 1} values, but {header.width(ports) - 1} are "
                f"needed for {_ports(ports)}. {advice}"
            )
        self._filled = 0

    def _finish(self, ends_in_number: bool) -> None:
        if self._filled:
            self._close_row()
        options = self.header.options
        if options and options.bare_r and not (self.port_impedances and options.parameter == "S"):
            self._line = self._options_line
            raise Malformed(NO_RESISTANCE)
        if not self.starts:
            raise Malformed("the file ends with no data. Check that it is a whole Touchstone file.")
        if self.header.points not in (None, len(self.starts)):
            raise Malformed(
                f"the data end after {len(self.starts)} of {self.header.points} frequencies. "
                + _AGAIN
            )
        if ends_in_number and self._section == "data" and not self._transmission:
            *others, last = (word for words in self._recent for word in words)
            if is_cut_short(last, others[-2::-2]):
                raise Malformed(
                    f"the file seems cut off within the number {quoted(last)}. "
                    "Copy it again; if it is whole, end its last line."
                )


def _ports(count: int) -> str:
    return f"{count} port{'s' * (count != 1)}"


def _is_title(content: str, below_options: bool) -> bool:
    """Below the option line a damaged first point must not pass for one: only column names do."""
    if below_options:
        return content[0].isalpha() and all(number(word) is None for word in _words(content))
    return any(number(word) is None for word in _words(content))


def _words(content: str) -> list[str]:
    """A comma separates numbers where it cannot be a decimal mark."""
    content = content.replace(";", " ")
    if "," in content and re.search(r"\.|,\s|,[^\s,]*,|,[+-]", content):
        content = content.replace(",", " ")
    return content.split()


def _values(words: list[str]) -> list[float]:
    try:
        values = list(map(float, words))
        if math.isfinite(sum(values)) and "_" not in "".join(words):
            return values
    except ValueError:
        pass
    return [_value(word) for word in words]


def _value(word: str) -> float:
    if word.lower() in ("-inf", "-infinity"):  # zero, in decibels
        return -math.inf
    value = number(word)
    if value is None or not math.isfinite(value):
        raise Malformed(f'{quoted(word)} is not a finite number. Comments begin with "!".')
    return value
