"""From a TOML file or a dictionary to a checked `Config`, or an error that names the key."""

import copy
import difflib
import functools
import os
import re
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fca_hw.config import units
from fca_hw.config.channel import read_path_tables
from fca_hw.config.fields import KeyProblem, Section
from fca_hw.config.schema import Config
from fca_hw.errors import InputError
from fca_hw.placement.objective import Objective, ObjectiveLike
from fca_hw.textfile import read_text
from fca_hw.twin.model import SPEED_OF_LIGHT

MAX_BYTES = 1_000_000
_MAX_DEPTH = 12
_MAX_KEYS = 200  # in one table
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}){{{4 * _MAX_DEPTH}}}")
_TYPESET = str.maketrans("\u00a0\u202f“”„", '  """')  # as pasted from a page or a letter
_SHOWN_PROBLEMS = 5


class ConfigError(InputError):
    """`problems` maps each dotted key at fault to what is wrong with it."""

    def __init__(self, problems: dict[str, str], origin: str = "") -> None:
        super().__init__(problems, origin)
        self.problems = problems
        self.origin = origin

    def __str__(self) -> str:
        shown = list(self.problems.items())[:_SHOWN_PROBLEMS]
        prefix = f"{self.origin}: " if self.origin else ""
        return "\n".join(f"{prefix}{key}: {message}." for key, message in shown)


def load_config(path: str | os.PathLike[str] | None = None) -> Config:
    """Read and check a configuration.

    Args:
        path: A TOML file. None gives the paper's set-up, Table II, on the simulated bench.
    """
    if path is None:
        return parse_config({})
    file = Path(path)
    text = read_text(file, MAX_BYTES)
    if (deep := _DEEP_KEY.search(text)) is not None:  # the parser's memory grows as its square
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{file}, line {line}: the key is nested too deeply. Check its dots.")
    try:
        source = _parse_toml(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file} is not valid TOML: {error}. Values with a unit need quotes, "
            'as in region = "34 mm", and other text needs # in front.'
        ) from None
    try:
        return parse_config(source, file.resolve().parent)
    except ConfigError as error:
        raise ConfigError(error.problems, str(file)) from None


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.translate(_TYPESET))


def parse_config(source: Mapping[str, Any], folder: Path | None = None) -> Config:
    """Check a configuration that is given as a dictionary.

    Args:
        source: The tables as in the file, with units: {"frequency": "2.4 GHz"}.
        folder: What relative file names start from; by default the working folder.
    """
    tables = _lower_keys(source, "")
    if isinstance(version := tables.get("version"), int) and version > 1:
        raise ConfigError({"version": f"{version} is from a newer release; upgrade fca-hw"})
    try:
        frequency = units.frequency(tables.get("frequency", "7 GHz"))
    except ValueError as error:
        raise ConfigError({"frequency": str(error)}) from None
    folder = folder or Path.cwd()
    try:
        read_path_tables(tables, folder)
    except KeyProblem as error:
        raise ConfigError({error.key: str(error)}) from None
    context = {"wavelength": SPEED_OF_LIGHT / max(frequency, 1.0), "folder": folder}
    try:
        config = Config.model_validate(tables, context=context)
    except ValidationError as error:
        problems = dict(_explain(details) for details in error.errors()[:_MAX_KEYS])
        if "frequency" in problems:  # every length in wavelengths is then wrong as well
            problems = {"frequency": problems["frequency"]}
        raise ConfigError(problems) from None
    config._source, config._folder = tables, folder
    return config


def with_objective(
    config: Config, objective: ObjectiveLike | None
) -> tuple[Config, Objective | None]:
    """A built-in's name goes into the configuration; the user's own comes back beside it."""
    if isinstance(objective, str):
        return with_values(config, {"search.objective": objective}), None
    return config, None if objective is None else Objective.of(objective)


def with_values(config: Config, values: Mapping[str, Any]) -> Config:
    """A checked copy of a configuration, with some keys changed.

    Args:
        config: It stays as it is.
        values: Dotted keys, with values as in the file: {"channel.paths[1].azimuth": "45 deg"}.
            Lists count from 1, and None removes a key.
    """
    source = copy.deepcopy(config.source)
    for key, value in values.items():
        *parents, last = key.lower().replace("[", ".").replace("]", "").split(".")
        try:
            node: Any = source
            for part, following in zip(parents, [*parents, last][1:], strict=True):
                place = _place(node, part, [] if following.isdigit() else {})
                node = node[place]
            place = _place(node, last, None)
        except (TypeError, ValueError, IndexError):
            raise ConfigError({key: "is not a key of the configuration"}) from None
        if value is None:
            del node[place]
        else:
            node[place] = value
    return parse_config(source, config.folder)


def _place(node: Any, part: str, empty: object) -> str | int:
    """The index of `part` in a table or list, made `empty` if it is new."""
    if isinstance(node, dict):
        node.setdefault(part, empty)
        return part
    if not isinstance(node, list) or not 1 <= int(part) <= len(node) + 1:
        raise IndexError(part)
    if int(part) > len(node):
        node.append(empty)
    return int(part) - 1


def _lower_keys(node: Any, path: str, depth: int = 0) -> Any:
    if depth > _MAX_DEPTH:
        raise ConfigError({path.rstrip("."): "is nested too deeply"})
    if hasattr(node, "tolist"):  # from NumPy
        node = node.tolist()
    if isinstance(node, list | tuple):
        return [_lower_keys(item, path, depth + 1) for item in node]
    if not isinstance(node, Mapping):
        return node
    if len(node) > _MAX_KEYS:
        raise ConfigError({path.rstrip(".") or "top level": f"has over {_MAX_KEYS} keys"})
    table = {}
    for key, value in node.items():
        name = str(key).strip().lower()
        if name in table:
            raise ConfigError({path + name: "is given twice"})
        table[name] = _lower_keys(value, f"{path}{name}.", depth + 1)
    return table


def section_of(annotation: Any) -> type[Section] | None:
    """The table type inside an annotation such as `tuple[Reach, ...]`, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_of, typing.get_args(annotation))), None)


@functools.cache
def _all_keys(section: type[Section], prefix: str = "") -> list[str]:
    keys = []
    for name, field in section.model_fields.items():
        keys.append(prefix + name)
        if inner := section_of(field.annotation):
            keys += _all_keys(inner, f"{prefix}{name}.")
    return keys


def _nearest_key(parts: list[str]) -> str:
    """A close spelling in the same table, else the same name elsewhere, else the least far."""
    keys = _all_keys(Config)
    table = ".".join(parts[:-1])
    siblings = {key.rpartition(".")[2]: key for key in keys if key.rpartition(".")[0] == table}
    elsewhere = [key for key in keys if key.rpartition(".")[2] == parts[-1]]
    close = difflib.get_close_matches(parts[-1][:100], siblings, 1, 0.8 if elsewhere else 0)
    return siblings[close[0]] if close else elsewhere[0]


def _explain(details: ErrorDetails) -> tuple[str, str]:
    location = details["loc"]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        return f"{key}.{cause.key}".lstrip("."), str(cause)
    if isinstance(cause, ValueError):
        return key, str(cause)
    match details["type"]:
        case "extra_forbidden":
            nearest = _nearest_key([part for part in location if isinstance(part, str)])
            return key, f"is not a known key; the nearest is {nearest}"
        case "missing":
            return key, "is missing"
        case "model_type" | "dict_type":
            return key, "must be a table"
        case "tuple_type":
            return key, "must be a list; for a list of tables, write [[double brackets]]"
        case "too_long":
            return key, f"has too many entries; the most is {details['ctx']['max_length']}"
    message = details["msg"].replace("Input should", "must")
    return key, f"{message}, not {details['input']!r:.60}"
