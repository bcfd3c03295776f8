"""The tables [channel], [[users]], [[interferers]] and [link]."""

import logging
import math
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from fca_hw.config import units
from fca_hw.config.fields import (
    Angle,
    ComplexNumber,
    Decibels,
    Duration,
    Integer,
    KeyProblem,
    Length,
    Power,
    Section,
    Seed,
    setting,
    within,
)
from fca_hw.errors import InputError
from fca_hw.placement.objective import Interferer
from fca_hw.rf.paths import MAX_PATHS, read_paths
from fca_hw.twin.channel import Channel

MAX_RANDOM_PATHS = 256
MAX_OTHERS = 32  # users, and interferers
_WITH_PATH_LOSS = 0.01  # total amplitude
DEFAULT_AZIMUTH = np.radians(30)


def _bounded(gain: complex) -> complex:
    if abs(gain) > 1e6:
        raise ValueError("must have a magnitude of at most 1e6")
    return gain


class PathSettings(Section):
    azimuth: Angle = setting("30 deg", "From +x towards +y; -720 to 720 deg")
    gain: Annotated[ComplexNumber, AfterValidator(_bounded)] = setting(
        "1+0j", "Complex amplitude, used as given; magnitude up to 1e6"
    )
    delay: Annotated[Duration, within("-1 s", "1 s", units.duration)] = setting(
        "0 ns", "Turns the gain, which holds at the carrier, across search.bandwidth; up to 1 s"
    )


class ChannelSettings(Section):
    paths: tuple[PathSettings, ...] = setting(
        (),
        f"One table per path, at most {MAX_PATHS}; with none, line of sight at 30 deg",
        max_length=MAX_PATHS,
    )
    table: str | None = setting(
        None, "A file with a table of paths, as ray tracers export them, in place of `paths`"
    )
    normalise: bool = setting(
        False, "Scale the paths to a total power of 1, if their gains include the path loss"
    )
    random_paths: Integer = setting(
        0,
        f"Draw this many paths in place of listing them; 0 to {MAX_RANDOM_PATHS}",
        ge=0,
        le=MAX_RANDOM_PATHS,
    )
    seed: Seed = setting(0, "Of the random paths")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.paths and self.random_paths:
            raise KeyProblem("random_paths", "cannot be combined with paths; remove one")
        if self.paths and max(abs(path.gain) for path in self.paths) < 1e-12:
            raise KeyProblem("paths", "needs a path with a gain of magnitude 1e-12 or more")
        return self

    def build(self) -> Channel:
        if self.random_paths:
            return Channel.random(self.random_paths, np.random.default_rng(self.seed))
        if not self.paths:
            return Channel.line_of_sight(DEFAULT_AZIMUTH)
        gains = np.array([path.gain for path in self.paths], dtype=complex)
        return Channel(
            np.array([path.azimuth for path in self.paths]),
            gains / np.linalg.norm(gains) if self.normalise else gains,
            np.array([path.delay for path in self.paths]),
        )


class UserSettings(ChannelSettings):
    paths: tuple[PathSettings, ...] = setting(
        (), f"One table per path, at most {MAX_PATHS}", max_length=MAX_PATHS
    )

    @model_validator(mode="after")
    def _stated(self) -> Self:
        if not self.paths and not self.random_paths:
            raise KeyProblem("paths", 'is needed, such as [{ azimuth = "120 deg" }]')
        if self.random_paths and "seed" not in self.model_fields_set:
            raise KeyProblem("seed", "is needed, or these random paths could be another's too")
        return self


class InterfererSettings(UserSettings):
    inr: Annotated[Decibels, within("-100 dB", "100 dB", units.ratio_db)] = setting(
        "20 dB", "Over the noise, at a matched half-wave dipole, for paths of gain 1; up to 100 dB"
    )

    def interferer(self) -> Interferer:
        return Interferer(self.build(), self.inr)


def read_path_tables(tables: dict[str, Any], folder: Path) -> None:
    """Replace each `table` by the paths in its file, so that runs and studies need no such file."""
    channels = {"channel": tables.get("channel")}
    for name in ("users", "interferers"):
        if isinstance(listed := tables.get(name), list):
            channels |= {f"{name}[{k}]": each for k, each in enumerate(listed[:MAX_OTHERS], 1)}
    for key, channel in channels.items():
        if not isinstance(channel, dict) or not isinstance(channel.get("table"), str):
            continue
        file = folder / Path(channel.pop("table")).expanduser()
        try:
            read = read_paths(file)
        except InputError as error:
            raise KeyProblem(f"{key}.table", str(error).rstrip(".")) from None
        rows = zip(read.azimuths.tolist(), read.gains.tolist(), read.delays.tolist(), strict=True)
        channel["paths"] = [
            {"azimuth": f"{math.remainder(a, math.tau)!r} rad", "gain": str(g), "delay": f"{d!r} s"}
            for a, g, d in rows
        ]
        notes = list(read.notes)
        if np.linalg.norm(read.gains) < _WITH_PATH_LOSS and "normalise" not in channel:
            notes.append(
                f"{file}: the gains seem to include the path loss, which [link] counts again. "
                f"Set {key}.normalise = true, or false to keep them."
            )
        for note in notes:
            logging.getLogger("fca_hw").warning("%s", note)


class LinkBudget(Section):
    power: Annotated[Power, within("-100 dBm", "100 dBm", units.power)] = setting(
        "30 dBm", "Transmit power; -100 to 100 dBm"
    )
    noise: Annotated[Power, within("-200 dBm", "50 dBm", units.power)] = setting(
        "-80 dBm", "Noise power at the user; -200 to 50 dBm"
    )
    distance: Annotated[Length, within("1 lambda", "1e6 km")] = setting(
        "250 m", "To the user, for the free-space loss; 1 lambda to 1e6 km"
    )
