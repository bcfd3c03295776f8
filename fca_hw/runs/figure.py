"""The picture of a run: where the couplers stand, and the beam that they make."""

import io
import itertools
import math
from pathlib import Path
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from fca_hw.runs.antenna import FinalAntenna, final_antenna
from fca_hw.runs.drawing import BLUE, GREEN, GREY, INK, ORANGE, draw_bench
from fca_hw.runs.events import GAIN_SOURCES
from fca_hw.runs.reading import Run
from fca_hw.runs.summary import doubts, loop_result, realised_gain_db
from fca_hw.textfile import write_atomically

_MOST_DOTS = 500  # placements drawn behind the final one
_RANGE_DB = 30


def save_overview(run: Run, path: Path) -> None:
    """Write a PNG file; one that exists is an InputError."""
    write_atomically(path, as_png(overview(run)))


def as_png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return picture.getvalue()


def overview(run: Run) -> Figure:
    antenna = final_antenna(run)
    # Fixed margins: automatic layout would draw everything twice.
    figure = Figure(figsize=(10.5, 6.6))
    _draw_layout(figure.add_axes((0.07, 0.33, 0.38, 0.53)), run, antenna)
    _draw_pattern(
        cast(PolarAxes, figure.add_axes((0.53, 0.33, 0.42, 0.49), polar=True)), run, antenna
    )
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
    axes.set_title("Gain over a half-wave dipole (dB)", fontsize=11, pad=22)
    if antenna.positions is None:
        axes.set_yticks([])
        return
    azimuths = np.radians(np.arange(361.0))
    final = antenna.pattern_db(azimuths, antenna.positions)
    first = antenna.pattern_db(azimuths, run.measurements[0].read_back, run.config.loads)
    gain = run.result.get("gain_db")
    top = 5 * math.ceil((max(final.max(), first.max(), gain or 0) + 0.5) / 5)
    floor = top - _RANGE_DB
    by = f"predicted by {antenna.model}"
    axes.plot(azimuths, np.maximum(final, floor), color=BLUE, lw=2, label=f"This placement, {by}")
    axes.fill(azimuths, np.maximum(final, floor), color=BLUE, alpha=0.08)
    if len(run.measurements) > 1:
        label = "First placement, likewise"
        axes.plot(azimuths, np.maximum(first, floor), "--", color=GREY, lw=1.2, label=label)

    paths = run.config.channel.build()
    stated = not run.config.wiring.receiver  # a receiver's channel is learnt, and has no paths
    if stated:
        strength = np.abs(paths.gains) / np.abs(paths.gains).max()
        label = "Direction of the user" if len(strength) == 1 else "Paths, by amplitude"
        ends = floor + _RANGE_DB * strength
        axes.vlines(paths.azimuths, floor, ends, color=GREEN, lw=1.2, label=label)
    for others, colour, label in (
        (run.config.users, GREEN, "Further users"),
        (run.config.interferers, INK, "Interferers"),
    ):
        if others:
            towards = np.concatenate([each.build().azimuths for each in others])
            axes.vlines(towards, floor, top, color=colour, lw=1.2, ls=":", label=label)
    if gain is not None and (result := loop_result(run)):
        label = f"Gain {gain:.2f} dB, realised {realised_gain_db(result):.2f} dB"
        label += f",\n{GAIN_SOURCES[result.gain_source]}"
        # Only over a lone path of unit gain is the figure a point of the pattern.
        if stated and len(paths.gains) == 1 and math.isclose(abs(paths.gains[0]), 1):
            axes.plot(paths.azimuths, [max(gain, floor)], "D", color=ORANGE, label=label)
        else:
            axes.plot([], [], " ", label=label)
    axes.set_ylim(floor, top)
    axes.set_yticks([tick for tick in range(floor + 5, top + 1, 5) if tick % 10 == 0])
    axes.set_rlabel_position(float(np.degrees(azimuths[final.argmin()])))
    axes.tick_params(labelsize=9)
    axes.grid(alpha=0.4)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.11), frameon=False, fontsize=9)
