"""The table [search]."""

from typing import TYPE_CHECKING, Annotated, Literal

from fca_hw.config import units
from fca_hw.config.fields import AnyCase, Frequency, Length, Number, Section, Seed, setting, within
from fca_hw.placement.objective import OBJECTIVES

if TYPE_CHECKING:
    ObjectiveName = str
else:
    ObjectiveName = Literal[tuple(OBJECTIVES)]


class Search(Section):
    method: Annotated[Literal["global", "paper"], AnyCase] = setting(
        "global", '"global", or "paper" for the paper\'s Algorithm 1'
    )
    seed: Seed = setting(0, "Of the search's random starts")
    effort: Number = setting(1.0, "Scales the global search's work; 0.01 to 1000", ge=0.01, le=1000)
    objective: Annotated[ObjectiveName, AnyCase] = setting(
        "gain",
        '"gain"; "realised_gain", which counts the mismatch against 50 ohm; '
        '"sinr", with [[interferers]]; or "worst_user", with [[users]]',
    )
    bandwidth: Annotated[Frequency, within("0 Hz", "1 THz", units.frequency)] = setting(
        "0 Hz", "Above zero, maximise the worst objective over this band; up to 20% of the carrier"
    )
    position_error: Annotated[Length, within("0 lambda", "0.5 lambda")] = setting(
        "0.005 lambda",
        "Rms error per axis for which the loss is reported; up to 0.5 lambda",
    )
    load_tolerance: Number = setting(
        0.05,
        "Share by which an inductor or capacitor may be off, for which the loss is reported "
        "with couplers.reactance; 0 to 0.5",
        ge=0,
        le=0.5,
    )
    step: Annotated[Length, within("0 lambda", "1 lambda")] = setting(
        "0 mm", "Above zero, `optimize` puts its result on stage steps this long; up to 1 lambda"
    )
