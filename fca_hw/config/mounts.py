"""The tables [[couplers.mounts]], and the check that they can fit."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from fca_hw.arrays import Real
from fca_hw.config.fields import (
    Angle,
    AnyCase,
    Integer,
    KeyProblem,
    Length,
    Point,
    Section,
    setting,
    within,
)
from fca_hw.geometry import Polygon
from fca_hw.mechanism import XY, Arm, Mechanism, Mount, Rail, Ring

Thickness = Annotated[Length, within("0 lambda", "20 lambda")]
_OWN_KEYS = {"ring": ("radius", "center", "limits"), "rail": ("ends",), "xy": ()}


class ArmSettings(Section):
    width: Thickness = setting(..., "Up to 20 lambda")
    direction: Angle | None = setting(
        None,
        "In which it leaves the coupler, from +x towards +y. "
        "On a ring it is counted from the outward radius; default 180 deg, to the centre",
    )
    length: Annotated[Length, within("0.001 lambda", "1000 lambda")] | None = setting(
        None, "From the coupler; up to 1000 lambda. On a ring, by default the radius"
    )
    level: Integer = setting(
        1,
        "1, 2, ... below the elements, or -1, -2, ... above. An arm passes arms on other levels, "
        "and holders whose own arm is nearer to the elements or on their other side",
        ge=-99,
        le=99,
    )


class MountSettings(Section):
    coupler: Integer = setting(..., "Which coupler, counted from 1", ge=1)
    kind: Annotated[Literal["xy", "rail", "ring"], AnyCase] = setting(
        "xy", '"ring" (one rotary axis), "rail" (one linear axis) or "xy"'
    )
    radius: Annotated[Length, within("0.001 lambda", "20 lambda")] | None = setting(
        None, "Of a ring; up to 20 lambda"
    )
    center: Point | None = setting(None, "A ring's centre [x, y]; by default the active antenna")
    limits: tuple[Angle, Angle] | None = setting(
        None, "A ring's [lowest, highest] angle, within 720 deg of +x; without them it is endless"
    )
    ends: tuple[Point, Point] | None = setting(None, "A rail's two ends, each [x, y]")
    holder: Thickness | None = setting(None, "In place of couplers.holder")
    arm: ArmSettings | None = setting(None, "A straight arm that moves with the coupler")

    @model_validator(mode="before")
    @classmethod
    def _either_spelling(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and "center" not in table:
            return {"center" if key == "centre" else key: value for key, value in table.items()}
        return table

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        for kind, keys in _OWN_KEYS.items():
            for key in keys:
                if kind != self.kind and getattr(self, key) is not None:
                    raise KeyProblem(key, f'belongs to kind = "{kind}", but this is "{self.kind}"')
        for key in _OWN_KEYS[self.kind][:1]:
            if getattr(self, key) is None:
                raise KeyProblem(key, f"is missing; a {self.kind} needs it")
        if self.limits and self.limits[0] >= self.limits[1]:
            raise KeyProblem("limits", 'must be [lowest, highest], such as ["-90 deg", "200 deg"]')
        if self.ends and np.linalg.norm(np.subtract(*self.ends)) < 1e-9:
            raise KeyProblem("ends", "must be two different points")
        for key in ("direction", "length"):
            if self.arm and self.kind != "ring" and getattr(self.arm, key) is None:
                raise KeyProblem(f"arm.{key}", "is missing; only a ring's arm can do without")
        return self

    def build(self, reach: Polygon, holder: float) -> Mount:
        """`reach` is for an XY stage, and `holder` for a mount that states none."""
        holder = holder if self.holder is None else self.holder
        arm = None
        if self.arm:
            direction = np.pi if self.arm.direction is None else self.arm.direction
            length = self.arm.length or self.radius or 0.0
            arm = Arm(direction, length, self.arm.width, self.arm.level)
        if self.radius:
            return Ring(self.radius, self.center or (0.0, 0.0), self.limits, holder=holder, arm=arm)
        if self.ends:
            return Rail(np.array(self.ends), holder=holder, arm=arm)
        return XY(reach, holder=holder, arm=arm)


def check_fit(mechanism: Mechanism, spacing: float, tables: tuple[MountSettings, ...]) -> None:
    """Refuse a coupler, or two of them, for which none of many trial placements has room."""
    count, bodies = len(mechanism.mounts), len(mechanism.owners)

    @cache
    def trials(number: int) -> Real:
        # Overshooting puts a share of them at the very ends, where room is most likely.
        shares = np.random.default_rng(0).uniform(-0.05, 1.05, (number, count, 2))
        low, high = np.moveaxis(mechanism.spans, -1, 0)
        points = mechanism.positions(low + shares.clip(0, 1) * (high - low))
        return mechanism.positions(mechanism.coordinates(points))

    owners = np.append(mechanism.owners, -1)[np.minimum(mechanism.pairs, bodies)]
    short = mechanism.margins(trials(32), spacing) < -1e-9 * spacing
    alone = [(n,) for n in range(count)]
    for group in alone + [(n, m) for n in range(count) for m in range(n)]:
        member = np.zeros(count + 1, dtype=bool)
        member[[*group, -1]] = True
        within_group = member[owners].all(axis=1)
        if not short[:, within_group].any(axis=1).all():
            continue
        pairs = mechanism.pairs[within_group]
        margins = mechanism.margins(trials(8192), spacing, pairs)
        best = margins[margins.min(axis=1).argmax()]
        if best.min() < -1e-9 * spacing:
            first, second = pairs[best.argmin()]
            needed = spacing + mechanism.allowances[first, second]
            why = mechanism.shortfall(first, second, needed + best.min(), needed)
            arm = any(count <= body < bodies for body in (first, second))
            cure = "the arms' levels or sizes" if arm else "the mount, the holders or min_spacing"
            raise KeyProblem(
                mount_key(tables, group, arm), f"cannot fit: at best, {why}; change {cure}"
            )


def mount_key(tables: tuple[MountSettings, ...], couplers: Sequence[int], arm: bool = False) -> str:
    """The key that shapes the mount, or the arm, of the first of `couplers` (from 0) with one."""
    for n in couplers:
        for k, table in enumerate(tables, 1):
            if table.coupler == n + 1 and (table.arm or not arm):
                own = "arm" if arm else (*_OWN_KEYS[table.kind], "holder")[0]
                return f"couplers.mounts[{k}].{own}"
    return "couplers.holder"
