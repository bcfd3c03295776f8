"""The table [loop]."""

from typing import Annotated

from fca_hw.config import units
from fca_hw.config.fields import Angle, Decibels, Integer, Section, Seed, setting, within


class Loop(Section):
    budget: Integer | None = setting(
        None,
        "Most placements to measure, 2 to 2000; by default it follows the wiring",
        ge=2,
        le=2000,
    )
    tolerance: Annotated[Decibels, within("0.001 dB", "10 dB", units.ratio_db)] = setting(
        "0.1 dB", "Stop when prediction and measurement agree this well; 0.001 to 10 dB"
    )
    seed: Seed = setting(0, "Of the first placements")
    track: tuple[Angle, ...] = setting(
        (),
        "User directions to follow in turn once the twin is fitted; at most 10000",
        max_length=10000,
    )
    travel_cost: Annotated[Decibels, within("0 dB", "100 dB", units.ratio_db)] = setting(
        "0.2 dB", "While tracking, the gain that one wavelength of travel must earn; 0 to 100 dB"
    )
