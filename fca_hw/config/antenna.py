"""The tables that describe the antenna: [elements], [couplers] and [[keep_out]]."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, ValidationInfo, field_validator, model_validator

from fca_hw.config.fields import (
    MAX_COUPLERS,
    AnyCase,
    ComplexNumber,
    Integer,
    KeyProblem,
    Length,
    Point,
    Reactance,
    Section,
    setting,
    wavelength_of,
    within,
)
from fca_hw.config.mounts import MountSettings, Thickness
from fca_hw.geometry import Polygon, Zone
from fca_hw.mechanism import XY, Mount


class Elements(Section):
    kind: Annotated[Literal["dipole", "monopole"], AnyCase] = setting(
        "dipole", '"dipole", or "monopole" over a ground plane'
    )
    length: Length = setting(
        None,
        "Of a dipole, 0.1 to 0.9 lambda (default 0.5); "
        "of a monopole, 0.05 to 0.45 lambda (default 0.25)",
    )
    radius: Annotated[Length, within("1e-6 lambda", "0.02 lambda")] = setting(
        "0.002 lambda", "Of the wire; 1e-6 to 0.02 lambda"
    )

    @field_validator("length", mode="before")
    @classmethod
    def _resonant_by_default(cls, value: object, info: ValidationInfo) -> object:
        monopole = info.data.get("kind") == "monopole"
        return value if value is not None else "0.25 lambda" if monopole else "0.5 lambda"

    @field_validator("length")
    @classmethod
    def _away_from_antiresonance(cls, value: float, info: ValidationInfo) -> float:
        low, high = (0.05, 0.45) if info.data.get("kind") == "monopole" else (0.1, 0.9)
        if not low - 1e-9 <= value / wavelength_of(info) <= high + 1e-9:
            raise ValueError(f"must be between {low} lambda and {high} lambda")
        return value


def _convex(corners: tuple[Point, ...]) -> tuple[Point, ...]:
    Polygon.from_corners(corners)
    return corners


Corners = Annotated[tuple[Point, ...], AfterValidator(_convex)]


class _Shape(Section):
    x: Point | None = setting(None, 'A rectangle\'s [lowest, highest] x, such as ["0 mm", "9 mm"]')
    y: Point | None = setting(None, "A rectangle's [lowest, highest] y")
    corners: Corners | None = setting(
        None, "Or a convex polygon's corners in order, each [x, y]; at most 32", max_length=32
    )

    def polygon(self) -> Polygon:
        if self.corners and not (self.x or self.y):
            return Polygon.from_corners(self.corners)
        if self.corners or not (self.x and self.y):
            raise ValueError("needs either x and y, or corners")
        if not (self.x[0] < self.x[1] and self.y[0] < self.y[1]):
            raise ValueError("needs x and y as [lowest, highest]")
        return Polygon.box(*self.x, *self.y)


class Reach(_Shape):
    coupler: Integer = setting(..., "Which coupler, counted from 1", ge=1)

    @model_validator(mode="after")
    def _is_a_shape(self) -> Self:
        self.polygon()
        return self


class KeepOut(_Shape):
    center: Point | None = setting(None, "Or a disc's centre [x, y]")
    radius: Annotated[Length, within("0 lambda", "1000 lambda")] = setting(
        "0 mm", "The disc's radius, or a margin around the other shapes"
    )

    @model_validator(mode="after")
    def _is_a_shape(self) -> Self:
        self.zone()
        return self

    def zone(self) -> Zone:
        if self.center is None:
            return Zone(self.polygon().corners, self.radius)
        if self.x or self.y or self.corners:
            raise ValueError("needs one shape only: center and radius, x and y, or corners")
        return Zone(np.array([self.center]), self.radius)


def _passive(load: complex) -> complex:
    if load.real < 0 or abs(load) > 1e9:
        raise ValueError("must have a resistance of 0 or more and a magnitude of at most 1e9 ohm")
    return load


class Couplers(Section):
    count: Integer = setting(3, f"1 to {MAX_COUPLERS}", ge=1, le=MAX_COUPLERS)
    load: tuple[Annotated[ComplexNumber, AfterValidator(_passive)], ...] = setting(
        "0.05+50j", "In ohms: one value, or a list with one per coupler", max_length=MAX_COUPLERS
    )
    reactance: tuple[Reactance, Reactance] | None = setting(
        None,
        '[lowest, highest], such as ["-150 ohm", "150 ohm"]: the search chooses each load\'s '
        "reactance, and its resistance stays",
    )
    region: Annotated[Length, within("0.01 lambda", "20 lambda")] = setting(
        "0.8 lambda", "Side of the square centred on the active antenna; 0.01 to 20 lambda"
    )
    min_spacing: Annotated[Length, within("0.005 lambda", "5 lambda")] = setting(
        "0.1 lambda",
        "Least distance at rest from each other, the active antenna and keep-out zones; "
        "0.005 to 5 lambda",
    )
    clearance: Annotated[Length, within("0.001 lambda", "5 lambda")] = setting(
        None,
        "What no true position may violate, even in motion; "
        "default 0.05 lambda, or half of min_spacing if that is less",
    )
    holder: Thickness = setting(
        "0 mm",
        "Diameter of what holds each coupler. Bodies that need more than the clearance "
        "add the difference to every distance that they keep",
    )
    active_holder: Thickness = setting("0 mm", "Diameter of what holds the active antenna")
    positions: tuple[Point, ...] | None = setting(
        None,
        "One [x, y] per coupler: what `evaluate` scores and where `--method paper` starts",
        max_length=MAX_COUPLERS,
    )
    reach: tuple[Reach, ...] = setting(
        (), "Where one coupler can go, if that is less than the region", max_length=MAX_COUPLERS
    )
    mounts: tuple[MountSettings, ...] = setting(
        (),
        "What carries one coupler; without a table, an XY stage. "
        "A ring or rail takes the place of the region",
        max_length=MAX_COUPLERS,
    )

    @field_validator("load", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @field_validator("clearance", mode="before")
    @classmethod
    def _default_clearance(cls, value: object, info: ValidationInfo) -> object:
        if value is not None:
            return value
        spacing = info.data.get("min_spacing", np.inf)
        return f"{min(0.05 * wavelength_of(info), spacing / 2)!r} m"

    @model_validator(mode="after")
    def _agree_with_each_other(self) -> Self:
        if len(self.load) not in (1, self.count):
            raise KeyProblem("load", f"has {len(self.load)} values; give 1 or {self.count}")
        if self.reactance and not self.reactance[0] < self.reactance[1]:
            raise KeyProblem("reactance", "must be [lowest, highest]; a fixed one belongs in load")
        if self.positions is not None and len(self.positions) != self.count:
            raise KeyProblem(
                "positions", f"has {len(self.positions)} entries, but count is {self.count}"
            )
        if self.clearance >= self.min_spacing:
            raise KeyProblem("clearance", "must be smaller than min_spacing")
        for key in ("reach", "mounts"):
            named = [table.coupler for table in getattr(self, key)]
            if len(set(named)) < len(named) or max(named, default=0) > self.count:
                raise KeyProblem(key, f"must name each coupler from 1 to {self.count} at most once")
        for reach in self.reach:
            if (kind := self.kinds[reach.coupler - 1]) != "xy":
                problem = f"is for XY stages, but coupler {reach.coupler} is on a {kind}"
                raise KeyProblem("reach", problem)
            if reach.polygon().intersection(Polygon.square(self.region)) is None:
                raise KeyProblem("reach", f"of coupler {reach.coupler} lies outside the region")
        return self

    @property
    def kinds(self) -> list[str]:
        """Of each coupler's mount: "xy", "rail" or "ring"."""
        stated = {mount.coupler: mount.kind for mount in self.mounts}
        return [stated.get(n + 1, "xy") for n in range(self.count)]

    @property
    def axis_names(self) -> list[str]:
        """Such as "1x" and "1y" for an XY stage, and "2" for a ring or rail."""
        letters = [("x", "y") if kind == "xy" else ("",) for kind in self.kinds]
        return [f"{n}{letter}" for n, own in enumerate(letters, 1) for letter in own]

    def build_mounts(self) -> tuple[Mount, ...]:
        region = Polygon.square(self.region)
        reach = [(own and own.intersection(region)) or region for own in self.own_reach()]
        stated = {mount.coupler: mount for mount in self.mounts}
        return tuple(
            stated[n].build(area, self.holder) if n in stated else XY(area, holder=self.holder)
            for n, area in enumerate(reach, 1)
        )

    def own_reach(self) -> list[Polygon | None]:
        """Each coupler's stated reach, not cut to the region."""
        stated = {reach.coupler: reach.polygon() for reach in self.reach}
        return [stated.get(n + 1) for n in range(self.count)]
