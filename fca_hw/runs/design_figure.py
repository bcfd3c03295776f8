"""The picture of a design: its mounts, and what they gain."""

import numpy as np
from matplotlib.figure import Figure

from fca_hw.arrays import Real
from fca_hw.offline.designing import MountDesign
from fca_hw.runs.drawing import BLUE, GREY, ORANGE, draw_bench


def design_figure(design: MountDesign, azimuths: Real | None) -> Figure:
    """Against `azimuths` (C,) in radians if each channel is one direction, else by rank."""
    figure = Figure(figsize=(10.5, 5.8))
    case = "the first channel" if azimuths is None else f"{np.degrees(azimuths[0]):z.4g} deg"
    figure.suptitle(f"Mounts, with the couplers placed for {case}", fontweight="bold")
    draw_bench(figure.add_axes((0.07, 0.21, 0.38, 0.66)), design.config, design.positions[0])
    axes = figure.add_axes((0.56, 0.21, 0.4, 0.66))
    order = np.argsort(design.gains_db if azimuths is None else azimuths)
    x = np.arange(1, len(order) + 1) if azimuths is None else np.degrees(azimuths[order])
    for gains, style, color, label in (
        (design.gains_db, "o-", BLUE, "These mounts"),
        (design.free_gains_db, ".--", ORANGE, "Free points"),
        (design.lone_gains_db, ".:", GREY, "Active antenna alone"),
    ):
        axes.plot(x, gains[order], style, color=color, markersize=4, label=label)
    axes.set_xlabel("Channel, by rank" if azimuths is None else "Direction of the user (deg)")
    axes.set_ylabel("Realised gain over a half-wave dipole (dB)")
    axes.set_title("Predicted by the ideal twin", fontsize=11)
    axes.grid(alpha=0.4)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, frameon=False, fontsize=9)
    return figure
