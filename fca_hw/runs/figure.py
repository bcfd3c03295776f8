"""The picture of a run: where the couplers stand, and the beam that they make."""

import io
import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from fca_hw.arrays import Real
from fca_hw.config import Config
from fca_hw.runs.antenna import FinalAntenna, final_antenna, last_reading
from fca_hw.runs.drawing import BLUE, GREEN, GREY, INK, ORANGE, draw_bench
from fca_hw.runs.events import GAIN_SOURCES
from fca_hw.runs.reading import Run
from fca_hw.runs.summary import doubts, loop_result, realised_gain_db
from fca_hw.textfile import write_atomically

if TYPE_CHECKING:
    from fca_hw.offline.placing import Prediction

_AZIMUTHS = np.radians(np.arange(361.0))
_MOST_DOTS = 500  # placements drawn behind the final one
_RANGE_DB = 30


def save_overview(run: Run, path: Path) -> None:
    """Write a PNG file; one that exists is an InputError."""
    write_atomically(path, as_png(overview(run)))


def as_png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return picture.getvalue()


def _panels() -> tuple[Figure, Axes, PolarAxes]:
    # Fixed margins: automatic layout would draw everything twice.
    figure = Figure(figsize=(10.5, 6.6))
    layout = figure.add_axes((0.07, 0.33, 0.38, 0.53))
    pattern = cast(PolarAxes, figure.add_axes((0.53, 0.33, 0.42, 0.49), polar=True))
    pattern.set_title("Gain over a half-wave dipole (dB)", fontsize=11, pad=22)
    return figure, layout, pattern


def prediction_figure(title: str, result: "Prediction", config: Config, model: str) -> Figure:
    """The same picture for a placement that `model` predicts."""
    figure, layout, pattern = _panels()
    draw_bench(layout, config, result.positions)
    label = f"Gain {result.gain_db:.2f} dB, realised {result.realised_gain_db:.2f} dB"
    if result.best_realised_gain_db is not None:
        label += (
            f';\nthe objective "realised_gain" would give {result.best_realised_gain_db:.2f} dB'
        )
    closed = np.append(result.pattern_db, result.pattern_db[0])
    _draw_beam(
        pattern, config, closed, model, result.channel_is_stated, None, result.gain_db, label
    )
    figure.suptitle(f"{title}, {config.frequency / 1e9:g} GHz", fontweight="bold")
    return figure


def overview(run: Run) -> Figure:
    antenna = final_antenna(run)
    figure, layout, pattern = _panels()
    _draw_layout(layout, run, antenna)
    _draw_pattern(pattern, run, antenna)
    bench = "simulated bench" if run.config.simulated else "hardware bench"
    figure.suptitle(
        f"{antenna.title}, {run.config.frequency / 1e9:g} GHz, {bench}", fontweight="bold"
    )
    if doubts(run):
        text = "Not confirmed: `fca show` says why"
        figure.text(0.5, 0.925, text, color=ORANGE, ha="center", fontweight="bold")
    return figure


def _draw_layout(axes: Axes, run: Run, antenna: FinalAntenna) -> None:
    if count := len(run.measurements):
        step = math.ceil(count / _MOST_DOTS)
        shown = itertools.islice(run.measurements, 0, None, step)
        dots = np.concatenate([measurement.read_back for measurement in shown]) * 1e3
        label = "Positions measured" + (f" (1 in {step})" if step > 1 else "")
        axes.plot(*dots.T, ".", color=GREY, markersize=4, label=label)
    draw_bench(axes, run.config, antenna.positions)


def _draw_pattern(axes: PolarAxes, run: Run, antenna: FinalAntenna) -> None:
    if antenna.positions is None:
        axes.set_yticks([])
        return
    final, first = antenna.pattern_db(_AZIMUTHS, antenna.positions), None
    if len(run.measurements) > 1:
        first = antenna.pattern_db(_AZIMUTHS, run.measurements[0].read_back, run.config.loads)
    gain, label = None, ""
    if result := loop_result(run):
        gain = result.gain_db
        label = _gain_label(gain, realised_gain_db(result), result.gain_source)
    elif last := last_reading(run):
        gain, label = last.gain_db, _gain_label(last.gain_db, last.realised_gain_db, last.source)
    stated = not run.config.wiring.receiver  # a receiver's channel is an estimate, with no paths
    _draw_beam(axes, run.config, final, antenna.model, stated, first, gain, label)


def _gain_label(gain_db: float, realised_db: float, source: str) -> str:
    return f"Gain {gain_db:.2f} dB, realised {realised_db:.2f} dB,\n{GAIN_SOURCES[source]}"


def _draw_beam(
    axes: PolarAxes,
    config: Config,
    final: Real,
    model: str,
    stated: bool,
    first: Real | None,
    gain: float | None,
    gain_label: str,
) -> None:
    """Patterns in dB at `_AZIMUTHS`, and marks for users and interferers."""
    azimuths = _AZIMUTHS
    highest = max(final.max(), -np.inf if first is None else first.max(), gain or 0)
    top = 5 * math.ceil((highest + 0.5) / 5)
    floor = top - _RANGE_DB
    by = f"predicted by {model}"
    axes.plot(azimuths, np.maximum(final, floor), color=BLUE, lw=2, label=f"This placement, {by}")
    axes.fill(azimuths, np.maximum(final, floor), color=BLUE, alpha=0.08)
    if first is not None:
        label = "First placement, likewise"
        axes.plot(azimuths, np.maximum(first, floor), "--", color=GREY, lw=1.2, label=label)

    paths = config.channel.build()
    if stated:
        strength = np.abs(paths.gains) / np.abs(paths.gains).max()
        label = "Direction of the user" if len(strength) == 1 else "Paths, by amplitude"
        ends = floor + _RANGE_DB * strength
        axes.vlines(paths.azimuths, floor, ends, color=GREEN, lw=1.2, label=label)
    for others, colour, label in (
        (config.users, GREEN, "Further users"),
        (config.interferers, INK, "Interferers"),
    ):
        if others:
            towards = np.concatenate([each.build().azimuths for each in others])
            axes.vlines(towards, floor, top, color=colour, lw=1.2, ls=":", label=label)
    if gain is not None:
        # Only over a lone path of unit gain is the figure a point of the pattern.
        if stated and len(paths.gains) == 1 and math.isclose(abs(paths.gains[0]), 1):
            axes.plot(paths.azimuths, [max(gain, floor)], "D", color=ORANGE, label=gain_label)
        else:
            axes.plot([], [], " ", label=gain_label)
    axes.set_ylim(floor, top)
    axes.set_yticks([tick for tick in range(floor + 5, top + 1, 5) if tick % 10 == 0])
    axes.set_rlabel_position(float(np.degrees(azimuths[final.argmin()])))
    axes.tick_params(labelsize=9)
    axes.grid(alpha=0.4)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.11), frameon=False, fontsize=9)
