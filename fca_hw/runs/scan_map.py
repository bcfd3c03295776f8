"""A scan of one coupler as pictures: what was measured, and what the twin predicts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fca_hw.arrays import Real
from fca_hw.runs.antenna import final_antenna, readings
from fca_hw.runs.events import GAIN_SOURCES
from fca_hw.runs.reading import Run
from fca_hw.twin.circuit import excite, return_loss_db
from fca_hw.twin.fit import Fit

_PIXELS = 320  # along the longer side
_STILL = 1e-3  # wavelengths within which a coupler has not moved
_RANGE_DB = 20.0  # below the highest value, so that one null does not take all the colours


@dataclass(frozen=True, eq=False)
class ScanMap:
    """Images are (y, x) in dB with y rising, and NaN where nothing was measured."""

    coupler: int  # from 0
    quantity: str  # "Realised gain", or "Return loss" where the wiring cannot show a gain
    source: str  # of `measured`
    fitted: bool  # the twin is not the ideal one
    bounds: Real  # [[x_min, x_max], [y_min, y_max]] in metres, of the images' edges
    measured: Real
    modelled: Real
    rms_db: float  # of the difference, over the placements

    @property
    def titles(self) -> tuple[str, str, str]:
        return "Measured", "Fitted twin" if self.fitted else "Ideal twin", "Difference"

    @cached_property
    def images(self) -> tuple[Real, Real, Real]:
        return self.measured, self.modelled, self.measured - self.modelled

    @cached_property
    def ranges(self) -> list[tuple[float, float]]:
        """Lowest and highest dB that get a colour of their own, for each of `images`."""
        high = float(np.nanmax(self.images[:2]))
        low = min(max(float(np.nanmin(self.images[:2])), high - _RANGE_DB), high - 0.1)
        miss = max(float(np.nanpercentile(np.abs(self.images[2]), 98)), 0.05)
        return [(low, high), (low, high), (-miss, miss)]

    @property
    def caption(self) -> str:
        return (
            f"{self.quantity} as coupler {self.coupler + 1} moves: {self.rms_db:.2g} dB rms from "
            f"the twin's. The first map is {self.source}."
        )


def scan_map(run: Run, fit: Fit | None = None) -> ScanMap | None:
    """The map of what `run` has measured so far; None unless it is a scan of one coupler.

    `fit` takes the place of the run's own twin.
    """
    config, schedule = run.config, run.schedule
    if run.kind != "scan" or schedule is None or not run.measurements:
        return None
    moved = np.flatnonzero(np.ptp(schedule, axis=0).max(axis=1) > _STILL * config.wavelength)
    if len(moved) != 1:
        return None
    coupler, antenna = int(moved[0]), final_antenna(run, fit)
    shows_gain = config.wiring.multiport or config.wiring.receiver

    def value(realised_db: float, feed_impedance: complex) -> float:
        return float(realised_db if shows_gain else return_loss_db(feed_impedance))

    points, values = [], []
    for _, seen, read in readings(run, fit):
        model = excite(antenna.twin, seen.positions, config.loads)
        points.append(seen.positions[coupler])
        values.append(
            (
                value(read.realised_gain_db, read.feed_impedance),
                value(model.realised_gain_db(antenna.channel), model.feed_impedance),
            )
        )
    bounds, images = _cells(schedule[:, coupler], np.array(points), np.array(values))
    return ScanMap(
        coupler=coupler,
        quantity="Realised gain" if shows_gain else "Return loss",
        source=GAIN_SOURCES[read.source] if shows_gain else "measured at the feed",
        fitted=antenna.fitted,
        bounds=bounds,
        measured=images[..., 0],
        modelled=images[..., 1],
        rms_db=float(np.sqrt(np.mean(np.diff(values) ** 2))),
    )


def _cells(scheduled: Real, points: Real, values: Real) -> tuple[Real, Real]:
    """Bounds, and images (y, x, K) with values (M, K) in squares about points (M, 2).

    A square is as wide as the schedule's step, so a grid is tiled and a line or ring is a band.
    """
    from scipy.spatial import KDTree

    spots = np.unique(scheduled, axis=0)
    step = float(np.median(KDTree(spots).query(spots, [2], p=np.inf)[0]))
    half = max(step, float(np.ptp(spots, axis=0).max()) / 100) / 2
    bounds = np.stack([spots.min(axis=0) - half, spots.max(axis=0) + half], axis=1)
    sides = np.ptp(bounds, axis=1)
    xs, ys = (
        low + (np.arange(count) + 0.5) * side / count
        for low, side, count in zip(
            bounds[:, 0], sides, np.ceil(_PIXELS * sides / sides.max()), strict=True
        )
    )
    pixels = np.stack(np.meshgrid(xs, ys), axis=-1)
    # A little over half, since the stages' steps make a grid uneven.
    _, nearest = KDTree(points).query(pixels, p=np.inf, distance_upper_bound=1.05 * half)
    return bounds, np.vstack([values, np.full(values.shape[1], np.nan)])[nearest]
