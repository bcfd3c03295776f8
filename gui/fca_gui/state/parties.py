"""The users and interferers of the settings, and the changes that add, turn or remove one."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fca_gui.state.document import value_at
from fca_gui.state.scene import Model
from fca_hw.arrays import Real
from fca_hw.config import Config
from fca_hw.config.channel import ChannelSettings
from fca_hw.twin.channel import Channel

Table = Literal["users", "interferers"]
OBJECTIVES: dict[Table, str] = {"users": "worst_user", "interferers": "sinr"}
_APART = math.radians(60)  # how far a new one stands from the others, if there is room


@dataclass(frozen=True, eq=False)
class Party:
    table: Table | None  # None for the user of [channel]
    index: int  # in that table, from 0
    channel: Channel

    @property
    def name(self) -> str:
        if self.table == "interferers":
            return f"I{self.index + 1}"
        return f"U{self.index + 2 if self.table else 1}"


def parties(model: Model) -> list[Party]:
    """The first is the user of [channel]."""
    problem = model.problem
    return [
        Party(None, 0, model.channel),
        *(Party("users", n, channel) for n, channel in enumerate(problem.users)),
        *(Party("interferers", n, each.channel) for n, each in enumerate(problem.interferers)),
    ]


def turned(model: Model, party: Party, path: int, azimuth: float) -> dict[str, Any]:
    """The changes that put one of the party's paths at `azimuth` radians."""
    config, table = model.config, party.table
    key = f"{table}[{party.index + 1}]" if table else "channel"
    stated: ChannelSettings = getattr(config, table)[party.index] if table else config.channel
    if (
        value_at(config.source, f"{key}.paths")
        and stated.paths
        and (table or model.followed is None)
    ):
        return {f"{key}.paths[{path + 1}].azimuth": _degrees(azimuth)}
    channel = party.channel
    paths = [
        {"azimuth": _degrees(angle), "gain": f"{gain.real:.9g}{gain.imag:+.9g}j"}
        for angle, gain in zip(channel.azimuths, channel.gains, strict=True)
    ]
    paths[path]["azimuth"] = _degrees(azimuth)
    return {f"{key}.random_paths": None, f"{key}.paths": paths}


def added(model: Model, table: Table, azimuths: Real, pattern_db: Real | None) -> dict[str, Any]:
    """The changes for one more, away from the others and where it matters, and its objective.

    That is where the pattern at `azimuths` (L,) in radians is highest, or lowest for a user.
    """
    taken = [each.channel.azimuths[np.abs(each.channel.gains).argmax()] for each in parties(model)]
    gaps = np.abs(np.angle(np.exp(1j * np.subtract.outer(azimuths, taken)))).min(axis=1)
    score = gaps if pattern_db is None else pattern_db if table == "interferers" else -pattern_db
    azimuth = azimuths[np.where(gaps >= min(_APART, gaps.max()), score, -np.inf).argmax()]
    tables = [*_tables(model.config, table), {"paths": [{"azimuth": _degrees(azimuth)}]}]
    return {table: tables, "search.objective": OBJECTIVES[table]}


def removed(config: Config, table: Table, index: int, otherwise: str) -> dict[str, Any]:
    """The changes for one less. An objective with nobody left to it becomes `otherwise`."""
    tables = [each for n, each in enumerate(_tables(config, table)) if n != index]
    if tables or config.search.objective != OBJECTIVES[table]:
        return {table: tables or None}
    others = [name for key, name in OBJECTIVES.items() if key != table and _tables(config, key)]
    return {table: None, "search.objective": others[0] if others else otherwise}


def _tables(config: Config, table: Table) -> list[Any]:
    return list(value_at(config.source, table) or ())


def _degrees(azimuth: float) -> str:
    return f"{math.degrees(azimuth):.9g} deg"
