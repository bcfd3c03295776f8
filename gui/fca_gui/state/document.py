"""The configuration in use, and its way back into the user's file with every comment in place."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from fca_hw.arrays import Real
from fca_hw.config import Config, ConfigError, load_config, parse_config, with_values
from fca_hw.config.describing import differences
from fca_hw.config.reading import MAX_BYTES
from fca_hw.errors import InputError
from fca_hw.textfile import read_text, write_atomically


class Document:
    """Keys are dotted, as `with_values` takes them; a value of None removes its key."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self.config: Config = load_config(path)
        self.unsaved: dict[str, Any] = {}
        self._saved_placement = False  # the file has positions that `config` lacks
        self._origin = "Default settings"  # their name while they have no file
        self._text = read_text(path, MAX_BYTES) if path else ""

    @classmethod
    def of(cls, config: Config, run: Path) -> "Document":
        """The settings of a stored run, which have no file."""
        document = cls()
        document._origin = f"Settings of {run.name}"
        document.config, document._text = config, tomlkit.dumps(config.source)
        return document

    @property
    def name(self) -> str:
        return self.path.name if self.path else self._origin

    def change(self, values: Mapping[str, Any]) -> None:
        """Raises `ConfigError`, and then changes nothing."""
        self.config = with_values(self.config, values)
        for key, value in values.items():
            self.unsaved = _after(self.unsaved, key, value)

    def save(self, path: Path, placement: Real | None = None) -> None:
        """Write the changes on top of what the file holds now, which an editor may have changed.

        `placement` (N, 2) in metres goes into the file alone, to be the next session's target.
        """
        changes = self.unsaved
        if placement is not None:
            points = [[f"{v * 1e3:z.9g} mm" for v in point] for point in placement]
            changes = _after(changes, "couplers.positions", points)
        elif self._saved_placement and any(k.startswith(("couplers", "freq")) for k in changes):
            changes = _after(changes, "couplers.positions", None)  # it was of another antenna
        exists = self.path is not None and self.path.exists()
        text = read_text(self.path, MAX_BYTES) if self.path and exists else self._text
        try:
            tables = tomlkit.parse(text)
            for key, value in changes.items():
                put_at(tables, key, value)
            text = tomlkit.dumps(tables)
            here, there = (
                parse_config(tomllib.loads(text), folder)
                for folder in (self.config.folder, path.resolve().parent)
            )
        except (ConfigError, TOMLKitError, ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"Nothing was saved, since {path} would not load: {str(error).rstrip('.')}. "
                "If the file was changed elsewhere, open it again."
            ) from None
        if moved := differences(here, there):
            raise InputError(
                f"Nothing was saved, since {moved[0]} names a file relative to {here.folder}. "
                "Save in that folder, or give the file's full name."
            )
        windows_lines = self.path and exists and b"\r\n" in self.path.read_bytes()
        text = text.replace("\r\n", "\n")
        data = text.replace("\n", "\r\n") if windows_lines else text
        write_atomically(path, data.encode("utf-8"), overwrite=True)
        self.config = parse_config(self.config.source, there.folder)  # where new files will go
        self._saved_placement = self._saved_placement or placement is not None
        self.path, self._text, self.unsaved = path, text, {}


def _after(changes: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """One more change, which comes last and overrules those to the keys inside it."""
    inside = f"{key}.", f"{key}["
    return {k: v for k, v in changes.items() if not f"{k}.".startswith(inside)} | {key: value}


def value_at(source: Mapping[str, Any], key: str) -> Any:
    """What the tables state for a key, or None."""
    node: Any = source
    for part in _parts(key):
        try:
            node = node[part]
        except (LookupError, TypeError):
            return None
    return node


def _parts(key: str) -> list[str | int]:
    names = key.replace("[", ".").replace("]", "").split(".")
    return [int(name) - 1 if name.isdigit() else name for name in names]


def _as_spelt(node: Any, part: str | int) -> str | int:
    """Keys are read in any letter case, so the file's own spelling is the one to write to."""
    if isinstance(part, int):
        return part
    return next((str(name) for name in node if name.strip().lower() == part), part)


def put_at(node: Any, key: str, value: Any) -> None:
    """Set a key in the tables; None removes it."""
    *parents, last = _parts(key)
    for part in parents:
        name = _as_spelt(node, part)
        if isinstance(name, str) and name not in node:
            if value is None:
                return
            node[name] = {}
        node = node[name]
    name = _as_spelt(node, last)
    if value is not None:
        node[name] = value
    elif name in node:
        del node[name]
