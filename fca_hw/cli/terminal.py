"""A console on which users' text stays text, and lines break between words."""

import re
from typing import Any

from rich.console import Console
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# What stays on one line: a command to copy, a pair of coordinates, a number with its unit.
_WORD = re.compile(
    r" *(?:`[^`]*`\S*|\([-+ \d.,]+\)(?: mm| lambda)?|\S*\d (?:dB|ohm|mm|deg|GHz|s|min)\b\S*|\S+)"
)


def printable(text: str) -> str:
    """With escape characters spelt out, so that a file cannot give the terminal orders."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def wrapped(text: str, width: int) -> str:
    """Continuation lines are indented. A word that is longer than a line stays whole."""
    lines = []
    for line in text.split("\n"):
        indent = " " * (len(line) - len(line.lstrip(" ")) + 2)
        lines.append("")
        for word in _WORD.findall(line):
            if lines[-1] and len(lines[-1]) + len(word) > width:
                lines.append(indent + word.lstrip(" "))
            else:
                lines[-1] += word
    return "\n".join(lines)


class Terminal(Console):
    """A log keeps one line for each message; only a screen gets line breaks."""

    def __init__(self, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def render_str(self, text: str, **options: Any) -> Text:
        text = printable(text)
        if self.is_terminal and len(text) > self.width:
            text = wrapped(text, self.width)
        return super().render_str(text, **options)
