"""The report's plots, each with its caption."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fca_hw.geometry import distances
from fca_hw.runs.drawing import BLUE, GREEN, GREY, INK, ORANGE
from fca_hw.runs.export.digest import Digest
from fca_hw.runs.figure import overview
from fca_hw.runs.scan_map import ScanMap, scan_map
from fca_hw.twin.fit import terminal_impedance

_MOST_DOTS = 3000
_COLOURS = {"verify": ORANGE, "track": GREEN}


def plots(digest: Digest) -> Iterator[tuple[Figure, str]]:
    """One at a time, so that each can be freed before the next."""
    if not digest.run.measurements:
        return
    yield overview(digest.run), "The layout, and the pattern in the horizontal plane."
    if scan := scan_map(digest.run):
        yield _maps(scan), scan.caption
    yield _gains(digest)
    yield _sweep(digest)
    if digest.run.config.wiring.multiport:
        yield _coupling(digest)


def _figure() -> Figure:
    return Figure(figsize=(10.5, 3.8), layout="constrained")


def _maps(scan: ScanMap) -> Figure:
    figure, tables = _figure(), ("viridis", "viridis", "coolwarm")
    left, right, bottom, top = (scan.bounds * 1e3).ravel()
    panels = figure.subplots(1, 3, sharey=True)
    for axes, title, image, (low, high), table in zip(
        panels, scan.titles, scan.images, scan.ranges, tables, strict=True
    ):
        drawn = axes.imshow(
            image, table, vmin=low, vmax=high, origin="lower", extent=(left, right, bottom, top)
        )
        axes.set(title=title, xlabel="x (mm)")
        figure.colorbar(drawn, shrink=0.7, label="dB")
    panels[0].set_ylabel("y (mm)")
    return figure


def _gains(digest: Digest) -> tuple[Figure, str]:
    figure, columns, run = _figure(), digest.columns, digest.run
    axes = figure.subplots()
    purposes, numbers = np.array(columns.purpose), np.arange(1, len(columns.purpose) + 1)
    size = 6 if len(numbers) < 200 else 2
    for purpose in dict.fromkeys(columns.purpose):
        own, colour = purposes == purpose, _COLOURS.get(purpose, BLUE)
        gains = np.maximum(columns.realised_gain_db[own], -60)
        axes.plot(numbers[own], gains, "o", ms=size, color=colour, label=purpose.replace("$", ""))
    axes.plot(numbers, np.maximum(columns.gain_db, -60), "_", ms=2 * size, color=GREY, label="gain")
    if (best := run.result.get("best_measurement")) is not None:
        realised = columns.realised_gain_db[best]
        axes.plot(best + 1, realised, "o", ms=13, mfc="none", color=INK, label="best")
    axes.set(xlabel="Measurement", ylabel="Realised gain (dB)", xlim=(0.5, len(numbers) + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure, f"Realised gain (dots) and gain (dashes) at each placement. {digest.about_gains}"


def _sweep(digest: Digest) -> tuple[Figure, str]:
    run, figure = digest.run, _figure()
    sweep = run.measurements[run.result.get("best_measurement", -1)].sweep
    decibels = 20 * np.log10(np.maximum(np.abs(sweep.s), 1e-6))
    own, driven = figure.subplots(1, 2) if digest.ports > 1 else (figure.subplots(), None)
    style = "o-" if len(sweep.s) < 30 else "-"
    for port, name in enumerate(digest.port_names):
        gigahertz, colour = sweep.frequencies / 1e9, f"C{port % 10}"
        own.plot(gigahertz, decibels[:, port, port], style, ms=3, color=colour, label=name)
        if driven and port:
            driven.plot(gigahertz, decibels[:, port, 0], style, ms=3, color=colour)
    for axes, label in (own, "Reflection"), (driven, "From the active antenna"):
        if axes:
            axes.axvline(run.config.frequency / 1e9, color=GREY, ls=":")
            axes.set(xlabel="Frequency (GHz)", ylabel=f"{label} (dB)")
            axes.ticklabel_format(useOffset=False)
            axes.xaxis.set_major_locator(MaxNLocator(5))
            axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False, ncols=1 + digest.ports // 15)
    return figure, f"{digest.antenna.title}: measured S against 50 Ω. The carrier is dotted."


def _coupling(digest: Digest) -> tuple[Figure, str]:
    twin, columns, figure = digest.antenna.twin, digest.columns, _figure()
    ports = twin.couplers + 1
    rows, others = np.triu_indices(ports, 1)
    step = math.ceil(len(columns.s) * len(rows) / _MOST_DOTS)
    positions = columns.read_back[::step]
    spacing = distances(twin.points(positions))[:, rows, others].ravel() / twin.wavelength
    measured = terminal_impedance(twin, columns.s[::step, :ports, :ports])[:, rows, others].ravel()
    modelled = twin.impedance(positions)[:, rows, others].ravel()
    values, errors = figure.subplots(1, 2)
    size = 4 if len(spacing) < 300 else 1.5
    for part, name, colour in (np.real, "resistance", BLUE), (np.imag, "reactance", ORANGE):
        values.plot(spacing, part(measured), "o", ms=size, color=colour, label=name)
        errors.plot(spacing, part(measured - modelled), "o", ms=size, color=colour)
    for axes, label in (values, "Measured mutual impedance"), (errors, "Measured minus twin"):
        axes.set(xlabel="Distance (λ)", ylabel=f"{label} (Ω)")
        axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    share = "every placement" if step == 1 else f"one placement in {step}"
    return figure, f"Each pair of elements at {share}, and its miss from {digest.antenna.model}."
