"""The table [simulation.surroundings]: metal near the simulated antenna."""

from typing import Annotated

from fca_hw.config.fields import Length, Point, Section, setting, within

Height = Annotated[Length, within("0.05 lambda", "5 lambda")]


class Post(Section):
    position: Point = setting(..., "[x, y] of an upright metal rod that the couplers cannot reach")
    radius: Annotated[Length, within("0.0001 lambda", "0.02 lambda")] = setting(
        "0.01 lambda", "0.0001 to 0.02 lambda"
    )
    height: Height = setting(
        "0.5 lambda",
        "Of its top over the feeds; 0.05 to 5 lambda. It stands on the table or ground plane, "
        "or else reaches as far below the feeds",
    )


class SimulatedSurroundings(Section):
    table: Height | None = setting(
        None, "Depth of an endless metal plane below the dipoles' feeds; up to 5 lambda"
    )
    stems: Height | None = setting(
        None,
        "Depth below each dipole's feed where a metal stem ends, which moves with it. "
        "Stems reach down to the table, or else are 0.3 lambda long",
    )
    posts: tuple[Post, ...] = setting((), "One table per post; at most 16", max_length=16)

    @property
    def present(self) -> bool:
        return bool(self.table or self.stems or self.posts)
