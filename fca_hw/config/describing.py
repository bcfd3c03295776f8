"""The configuration's keys, read off its schema: for stored runs, `fca init` and the manual."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic.fields import FieldInfo

from fca_hw.config.fields import Section
from fca_hw.config.reading import section_of
from fca_hw.config.schema import Config


@dataclass(frozen=True)
class KeyTable:
    name: str  # dotted; empty at the top of the file
    description: str
    repeated: bool  # written [[name]]
    keys: dict[str, FieldInfo]  # without the tables inside it


def tables(
    section: type[Section] = Config, name: str = "", description: str = "", repeated: bool = False
) -> Iterator[KeyTable]:
    """Every table, each before those inside it."""
    inner = {key: section_of(field.annotation) for key, field in section.model_fields.items()}
    keys = {key: field for key, field in section.model_fields.items() if not inner[key]}
    yield KeyTable(name, description, repeated, keys)
    for key, field in section.model_fields.items():
        if child := inner[key]:
            path = f"{name}.{key}".lstrip(".")
            yield from tables(child, path, field.description or "", field.default == ())


def with_defaults(source: Mapping[str, Any], section: type[Section] = Config) -> dict[str, Any]:
    """The tables with every default written out, so that a later default cannot change them."""
    filled = {}
    for key, field in section.model_fields.items():
        value = source.get(key, field.default)
        if (child := section_of(field.annotation)) and isinstance(value, Mapping):
            value = with_defaults(value, child)
        elif child and isinstance(value, list | tuple):
            value = [with_defaults(v, child) if isinstance(v, Mapping) else v for v in value]
        if value is not None:
            filled[key] = list(value) if isinstance(value, tuple) else value
    # Other spellings of a key, such as "centre".
    return filled | {key: value for key, value in source.items() if key not in section.model_fields}


def differences(first: Any, second: Any, key: str = "") -> list[str]:
    """The dotted keys whose values differ between two configurations."""
    if isinstance(first, Section) and type(first) is type(second):
        names = type(first).model_fields
        pairs = {f"{key}.{n}".lstrip("."): (getattr(first, n), getattr(second, n)) for n in names}
    elif isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        pairs = {f"{key}[{n}]": pair for n, pair in enumerate(zip(first, second, strict=True), 1)}
    else:
        return [] if first == second else [key]
    return [found for name, pair in pairs.items() for found in differences(*pair, name)]
