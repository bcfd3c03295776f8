"""The table [simulation]: the hidden truth of the simulated bench."""

from typing import Annotated, Literal

from fca_hw.config.fields import AnyCase, Section, Seed, setting


class Simulation(Section):
    seed: Seed = setting(0, "Of the imperfections, the noise and the faults")
    physics: Annotated[Literal["circuit", "nec"], AnyCase] = setting(
        "circuit", '"circuit", or "nec" for NEC-2 (extra `fullwave`)'
    )
