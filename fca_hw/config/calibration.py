"""The tables [kit] and [drift]."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fca_hw.config import units
from fca_hw.config.fields import Duration, Integer, KeyProblem, Number, Section, setting, within
from fca_hw.config.vna import File

Polynomial = tuple[Annotated[Number, Field(ge=-1e6, le=1e6)], ...]


class Standard(Section):
    """A thru, and the offset line of every other standard."""

    delay: Annotated[Duration, within("0 s", "100 ns", units.duration)] = setting(
        "0 ps", "Of its offset line, one way; up to 100 ns"
    )
    loss: Number = setting(0.0, "Of that line at 1 GHz, in Gohm/s; 0 to 1000", ge=0, le=1000)
    z0: Number = setting(50.0, "Of that line, in ohm; 10 to 200", ge=10, le=200)
    file: File = setting("", "A Touchstone file of the standard, in place of the other keys")

    @model_validator(mode="after")
    def _is_defined_once(self) -> Self:
        blank = type(self).model_construct(delay=0.0)
        stated = [key for key, value in self if key != "file" and value != getattr(blank, key)]
        if self.file and stated:
            raise KeyProblem(stated[0], "cannot be given as well as a file")
        return self


class Short(Standard):
    inductance: Polynomial = setting(
        (), "L0 to L3 as on data sheets: in 1e-12 H, 1e-24 H/Hz, 1e-33 and 1e-42", max_length=4
    )


class Open(Standard):
    capacitance: Polynomial = setting(
        (), "C0 to C3 as on data sheets: in 1e-15 F, 1e-27 F/Hz, 1e-36 and 1e-45", max_length=4
    )


class Load(Standard):
    resistance: Number = setting(50.0, "In ohm; 25 to 100", ge=25, le=100)


class Kit(Section):
    short: Short = setting({}, "The short; ideal by default")
    open: Open = setting({}, "The open; ideal by default")
    load: Load = setting({}, "The load; ideal by default")
    thru: Standard = setting({}, "The thru; by default of no length")


class Drift(Section):
    check: bool | None = setting(
        None,
        "Return to the first placement now and then and at the end, and compare. By default "
        "true, except that a short run on a steady simulated bench saves that sweep",
    )
    interval: Annotated[Duration, within("1 ms", "1440 min", units.duration)] = setting(
        "15 min", "Longest time between two checks; up to 1440 min"
    )
    placements: Integer = setting(100, "Most placements between two checks", ge=1)
    limit: Number = setting(
        0.01, "Warn if an S-parameter changes by more, beyond its noise; up to 1", gt=0, le=1
    )
