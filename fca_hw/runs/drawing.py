"""A bench from above, drawn from its configuration: mounts, arms, holders and keep-out zones."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from fca_hw.arrays import Real
from fca_hw.config import Config
from fca_hw.geometry import Zone
from fca_hw.mechanism import XY, Mechanism, Ring
from fca_hw.mechanism.mounts import unit_vector

BLUE, ORANGE, GREEN, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#8a8f98", "#1f2328"
_LEVELS = ("#9ecae9", "#c7b3e0", "#a8dbc5", "#f0d58c")


def bench_figure(config: Config, positions: Real | None = None) -> Figure:
    """`draw_bench` as a figure of its own."""
    figure = Figure(figsize=(6.4, 6.6))
    draw_bench(figure.add_axes((0.14, 0.21, 0.76, 0.73)), config, positions)
    return figure


def draw_bench(axes: Axes, config: Config, positions: Real | None = None) -> None:
    """Draw in millimetres, with the couplers and their bodies at `positions` (N, 2) in metres.

    The legend also lists what is on the axes already.
    """
    mechanism = config.mechanism()
    _draw_tracks(axes, mechanism)
    for zone in mechanism.keep_out:
        axes.add_patch(
            Polygon(_outline(zone) * 1e3, color=ORANGE, alpha=0.2, label="Keep-out zone")
        )
    shown = [track.points for track in mechanism.tracks()] + [np.zeros((1, 2))]
    axes.plot(0, 0, "s", color=ORANGE, markersize=9, label="Active antenna")
    if positions is not None:
        for body in mechanism.outlines(positions):
            colour, label = _LEVELS[(body.level - 1) % len(_LEVELS)], f"Arm on level {body.level}"
            if body.kind == "holder":
                colour, label = "#d0d7de", "Holder"
                shown.append(body.points)
            patch = Polygon(body.points * 1e3, fc=colour, ec=INK, lw=0.6, alpha=0.85, label=label)
            axes.add_patch(patch)
        axes.plot(*positions.T * 1e3, "o", color=BLUE, markersize=13, label="Couplers")
        for number, (x, y) in enumerate(positions * 1e3, 1):
            if mechanism.plain:
                halo = Circle((x, y), config.couplers.min_spacing * 500, color=BLUE, alpha=0.12)
                axes.add_patch(halo)
            axes.text(x, y, str(number), color="white", ha="center", va="center_baseline", size=8)
    edge = 1.12e3 * np.abs(np.vstack(shown)).max()
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge), xlabel="x (mm)", ylabel="y (mm)")
    axes.set_aspect("equal")
    axes.set_title(f"Layout (λ = {config.wavelength * 1e3:.4g} mm)", fontsize=11)
    once = {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    axes.legend(
        once.values(),
        once,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.13),
        ncols=3,
        frameon=False,
        fontsize=9,
        columnspacing=1,
    )


def _draw_tracks(axes: Axes, mechanism: Mechanism) -> None:
    for mount in mechanism.mounts:
        track = mount.track() * 1e3
        if isinstance(mount, XY):
            axes.add_patch(Polygon(track, fc="#f3f6f9", ec="none", zorder=0))
            axes.add_patch(Polygon(track, fc="none", ec=GREY, zorder=0.5, label="Region"))
            continue
        axes.plot(*track.T, color=GREY, lw=1.5, zorder=0.6, label="Ring or rail")
        if not isinstance(mount, Ring) or mount.limits:
            ends = track[[0, -1]]
            if isinstance(mount, Ring):  # its track stops after one turn
                ends = 1e3 * (mount.center + mount.radius * unit_vector(mount.bounds[0]))
            axes.plot(*ends.T, "x", color=INK, markersize=5, zorder=0.7, label="End of travel")


def _outline(zone: Zone) -> Real:
    """The zone with its margin, (K, 2) in metres: its farthest point in each direction."""
    directions = unit_vector(np.linspace(0, 2 * np.pi, 180, endpoint=False))
    farthest = zone.corners[(directions @ zone.corners.T).argmax(axis=1)]
    return np.asarray(farthest + zone.radius * directions)
