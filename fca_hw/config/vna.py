"""The table [vna]."""

from typing import Annotated, Literal

from fca_hw.config.fields import AnyCase, Length, Section, setting, within


class Vna(Section):
    resource: str | None = setting(
        None, "VISA resource, or serial port of a NanoVNA; with none, the bench is simulated"
    )
    wiring: Annotated[Literal["multiport", "feed"], AnyCase] = setting(
        "multiport", '"multiport", or "feed" if the couplers carry their real loads'
    )
    receiver: bool = setting(False, "One more port is on a distant antenna")
    receiver_distance: Annotated[Length, within("1 lambda", "10 km")] = setting(
        "25 lambda", "Gains over the link are relative to two half-wave dipoles this far apart"
    )
