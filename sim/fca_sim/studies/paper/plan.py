"""Which points the study computes, and its results by point."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from fca_hw.config import Config, parse_config
from fca_hw.errors import FcaError
from fca_hw.twin.channel import rate
from fca_sim.studies.estimates import Estimate, estimate
from fca_sim.studies.schemes import SCHEMES
from fca_sim.studies.store import Store
from fca_sim.studies.tasks import Cell, Row

FCA = ("global", "paper")
POWERS_DBM = (10, 15, 20, 25, 30, 35, 40)
# The coupled 6DMA costs more than all other baselines together, and the paper does not have it.
SWEPT_SCHEMES = tuple(name for name in SCHEMES if name != "6dma_coupled")


class Point(NamedTuple):
    """The defaults are the paper's Table II."""

    paths: int = 6  # 0 for line of sight
    couplers: int = 3
    region: float = 0.8  # wavelengths
    azimuth: int = 30  # degrees, in line of sight

    def config(self) -> Config:
        channel: dict[str, Any] = {"paths": [{"azimuth": f"{self.azimuth} deg"}]}
        return parse_config(
            {
                "couplers": {"count": self.couplers, "region": f"{self.region} lambda"},
                "channel": {"random_paths": self.paths} if self.paths else channel,
            }
        )


def sight(couplers: int = 3, azimuth: int = 30) -> Point:
    return Point(0, couplers, azimuth=azimuth)


SIGHT, WIDE = sight(), Point(region=1.3)


@dataclass(frozen=True)
class StudyPlan:
    trials: int  # channels at each multipath point; starts of Algorithm 1 at SIGHT
    seed: int = 0
    paths: tuple[int, ...] = (1, 2, 3, 5, 6, 8, 12)
    regions: tuple[float, ...] = (0.3, 0.5, 0.65, 0.8, 1.0, 1.3, 1.5, 2.0)
    couplers: tuple[int, ...] = (1, 2, 3, 5, 7, 9)
    steered_couplers: tuple[int, ...] = (1, 3, 5, 7)
    angle_step: int = 5  # degrees
    paper_angle_step: int = 15
    angle_starts: int = 8

    @classmethod
    def quick(cls, trials: int, seed: int) -> "StudyPlan":
        return cls(
            trials,
            seed,
            paths=(1, 5, 6, 12),
            regions=(0.5, 0.8, 1.3, 1.5, 2.0),
            couplers=(1, 3, 7, 9),
            steered_couplers=(1, 3, 5),
            angle_step=15,
            paper_angle_step=45,
            angle_starts=2,
        )

    def angles(self, scheme: str) -> range:
        return range(-90, 91, self.angle_step if scheme == "global" else self.paper_angle_step)

    def cells(self) -> dict[tuple[Point, str], Cell]:
        trials: dict[tuple[Point, str], int] = {}
        for scheme, starts in zip(FCA, (1, self.angle_starts), strict=True):
            for couplers in self.steered_couplers:
                trials |= {(sight(couplers, a), scheme): starts for a in self.angles(scheme)}
        trials |= {(SIGHT, scheme): 1 for scheme in SCHEMES}
        trials[SIGHT, "global"], trials[SIGHT, "paper"] = min(self.trials, 20), self.trials
        swept = [
            *(Point(paths=paths) for paths in self.paths),
            *(Point(region=region) for region in self.regions),
            *(Point(couplers=couplers) for couplers in self.couplers),
        ]
        trials |= {(point, scheme): self.trials for point in swept for scheme in SWEPT_SCHEMES}
        trials[WIDE, "6dma_coupled"] = self.trials
        configs = {point: point.config() for point in {point for point, _ in trials}}
        return {
            (point, scheme): Cell(configs[point], scheme, count, self.seed, point == SIGHT)
            for (point, scheme), count in trials.items()
        }


@dataclass(frozen=True)
class Results:
    plan: StudyPlan
    cells: dict[tuple[Point, str], Cell]
    store: Store

    def rows(self, point: Point, scheme: str) -> Iterator[Row]:
        for row in self.store.rows(self.cells[point, scheme]):
            if "error" in row:
                raise FcaError(f"A trial of {scheme} at {point} failed: {row['error']}")
            yield row

    def gains(self, point: Point, scheme: str) -> Iterator[float]:
        return (row["gain_db"] for row in self.rows(point, scheme))

    def snrs(self, point: Point, scheme: str, power_dbm: float = 30) -> Iterator[float]:
        budget = self.cells[point, scheme].config.snr_db(0.0) + power_dbm - 30
        return (gain + budget for gain in self.gains(point, scheme))

    def rate(self, point: Point, scheme: str, power_dbm: float = 30) -> Estimate:
        return estimate(map(rate, self.snrs(point, scheme, power_dbm)))

    def lead(self, point: Point, scheme: str, other_point: Point, other: str) -> Estimate:
        """Gain over the other in dB, trial by trial."""
        ours, theirs = self.gains(point, scheme), self.gains(other_point, other)
        if self.cells[other_point, other].trials == 1:
            only = next(theirs)
            return estimate(gain - only for gain in ours)
        return estimate(a - b for a, b in zip(ours, theirs, strict=False))
