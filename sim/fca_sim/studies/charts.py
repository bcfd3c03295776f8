"""A chart's numbers, and how they are drawn."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from fca_sim.studies.estimates import Estimate
from fca_sim.studies.schemes import LABELS

# Okabe and Ito's colours. Markers and dashes keep the lines apart in grey too.
BLUE, RED, GREEN, PINK, ORANGE, SKY = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9".split()  # noqa: SIM905
Look = tuple[str, str, str]  # colour, line style, marker
LOOKS: dict[str, Look] = {
    "global": (BLUE, "-", "o"),
    "paper": (RED, "--", "s"),
    "single": ("#777777", ":", "x"),
    "fixed": ("#222222", "-.", "+"),
    "espar": (ORANGE, "--", "v"),
    "espar_numerical": (ORANGE, "-", "^"),
    "array": (GREEN, "-", "D"),
    "array_coupled": (GREEN, "--", "d"),
    "6dma": (PINK, "-", "p"),
    "6dma_coupled": (PINK, "--", "*"),
    "closed_loop": (SKY, "-", "P"),
    "open_loop": ("#8C510A", "--", "X"),
}
_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "font.size": 10,
    "legend.fontsize": 8.5,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#DDDDDD",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "text.parse_math": False,
}


@dataclass(frozen=True)
class Series:
    label: str
    look: Look
    x: Sequence[float]
    y: Sequence[Estimate]
    panel: str = ""

    @classmethod
    def of(
        cls, scheme: str, x: Sequence[float], y: Sequence[Estimate], panel: str = ""
    ) -> "Series":
        return cls(LABELS[scheme], LOOKS[scheme], x, y, panel)


def exact(values: Any) -> list[Estimate]:
    return [Estimate(float(value)) for value in values]


@dataclass(frozen=True)
class Axis:
    column: str  # in the CSV file
    label: str
    ticks: dict[float, str] = field(default_factory=dict)
    log: bool = False


@dataclass(frozen=True)
class Chart:
    name: str  # of its files
    title: str
    caption: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    kind: Literal["lines", "polar", "bars", "layout"] = "lines"
    note: str = ""  # printed in the figure itself
    zoom: tuple[float, float, float, float] | None = None  # an inset's x and y limits


def render(chart: Chart) -> dict[str, bytes]:
    """The "png" and the "pdf"."""
    from matplotlib import style
    from matplotlib.figure import Figure

    panels = list(dict.fromkeys(series.panel for series in chart.series))
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    rows = -(-len(panels) // columns)
    entries = len({series.label for series in chart.series})
    size = 1.2 + 3.6 * columns, 0.5 + 3.0 * rows + 0.09 * entries
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=size, layout="constrained")
        handles: dict[str, Any] = {}
        for k, panel in enumerate(panels):
            shared = figure.axes[0] if k else None
            axes = figure.add_subplot(
                rows, columns, k + 1, polar=chart.kind == "polar", sharey=shared
            )
            _DRAW[chart.kind](axes, chart, [each for each in chart.series if each.panel == panel])
            axes.set_title(panel or chart.note)
            drawn, labels = axes.get_legend_handles_labels()
            handles |= dict(zip(labels, drawn, strict=True))
        figure.legend(
            list(handles.values()),
            list(handles),
            loc="outside lower center",
            ncols=min(2 * columns, 4),
            frameon=False,
        )
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=300)
        figure.set_layout_engine("none")  # the layout is made; a second one takes as long again
        figure.savefig(pdf, format="pdf", metadata={"Title": chart.title, "CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


def _plot(axes: Any, series: Series, x: Any, **options: Any) -> None:
    colour, dashes, marker = series.look
    means = [each.mean for each in series.y]
    options = {"color": colour, "ls": dashes, "marker": marker, "mfc": "none"} | options
    axes.plot(x, means, label=series.label, **options)


def _label(axes: Any, chart: Chart) -> None:
    axes.set(xlabel=chart.x.label, ylabel=chart.y.label)
    if chart.x.log:
        axes.set_xscale("log")
        axes.minorticks_off()
    if ticks := chart.x.ticks:
        long = sum(map(len, ticks.values())) > 45
        slant = {"rotation": 30, "ha": "right"} if long else {}
        axes.set_xticks(list(ticks), list(ticks.values()), **slant)


def _lines(axes: Any, chart: Chart, all_series: Sequence[Series]) -> None:
    for series in all_series:
        _plot(axes, series, series.x)
        low, high = [each.low for each in series.y], [each.high for each in series.y]
        # Few trials give wide bands, which would hide each other.
        if len(series.x) == 1 or not series.look[1] or series.y[0].count < 20:
            axes.vlines(series.x, low, high, color=series.look[0], lw=0.8)
        else:
            axes.fill_between(series.x, low, high, color=series.look[0], alpha=0.12, lw=0)
    _label(axes, chart)
    if chart.zoom:
        inset = axes.inset_axes([0.11, 0.6, 0.3, 0.37], xlim=chart.zoom[:2], ylim=chart.zoom[2:])
        inset.tick_params(labelsize=7, pad=1)
        for series in all_series:
            _plot(inset, series, series.x)


def _polar(axes: Any, chart: Chart, all_series: Sequence[Series]) -> None:
    lowest = min(each.mean for series in all_series for each in series.y)
    floor = max(5 * np.floor(lowest / 5 - 0.9), -30)
    for series in all_series:
        clipped = exact(max(each.mean, floor) for each in series.y)
        _plot(axes, Series(series.label, series.look, series.x, clipped), np.radians(series.x))
    rings = np.arange(0, floor, -5 if floor > -25 else -10)
    # The rings' labels go where no curve is near a ring.
    angles = np.arange(15, 360, 30)
    around = angles[:, None] + [-12, 0, 12]
    curves = [np.interp(around, s.x, [y.mean for y in s.y]) for s in all_series if len(s.x) > 1]
    angle = angles[np.abs(np.array(curves)[..., None] - rings).min(axis=(0, 2, 3)).argmax()]
    axes.set_rlim(floor, -floor / 10)
    axes.set_rgrids(rings, [f"{ring:g} dB".replace("-", "−") for ring in rings], angle, fontsize=8)
    for label in axes.get_yticklabels():
        label.set(ha="center", va="center")
    axes.set_thetagrids(range(0, 360, 30))


def _bars(axes: Any, chart: Chart, all_series: Sequence[Series]) -> None:
    width = 0.76 / len(all_series)
    for k, series in enumerate(all_series):
        x = np.array(series.x) + (k - (len(all_series) - 1) / 2) * width
        means = [each.mean for each in series.y]
        bars = axes.bar(x, means, width, label=series.label, color=series.look[0], hatch="//" * k)
        digits = 2 if max(map(abs, means)) < 10 else 0
        texts = [f"{mean:z.{digits}f}".replace("-", "−") for mean in means]
        axes.bar_label(bars, texts, padding=1.5, fontsize=8)
    axes.axhline(0, color="black", lw=0.6)
    axes.margins(y=0.1)
    axes.grid(False, axis="x")
    _label(axes, chart)


def _layout(axes: Any, chart: Chart, all_series: Sequence[Series]) -> None:
    for series in all_series:
        _plot(axes, series, series.x, markersize=7)
        if series.label in LABELS.values():
            side = 1 if series.label == LABELS["global"] else -1
            for n, (x, y) in enumerate(zip(series.x, series.y, strict=True), 1):
                place = {"xytext": (9 * side, 5), "textcoords": "offset points", "ha": "center"}
                axes.annotate(str(n), (x, y.mean), color=series.look[0], **place)
    axes.set_aspect("equal")
    axes.margins(0.08)
    _label(axes, chart)


_DRAW = {"lines": _lines, "polar": _polar, "bars": _bars, "layout": _layout}
