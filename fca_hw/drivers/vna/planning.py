"""Whether an analyser suits the bench, and which frequencies to sweep. No I/O."""

import math

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config.vna import Vna
from fca_hw.drivers.diagnosis import Diagnosis
from fca_hw.drivers.vna.base import AnalyserInfo, Grid, same_frequencies

_COARSEST = 0.005  # of the carrier: the widest gap around it that is interpolated across
_UNITS = (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3))
_MOST_KEPT = 2001  # points; a longer sweep would make every placement slow and large


def in_units(frequency: float) -> str:
    unit, size = next((u for u in _UNITS if frequency >= u[1]), ("Hz", 1.0))
    return f"{frequency / size:.6g} {unit}"


def configured_grid(settings: Vna, carrier: float, min_points: int = 1) -> Grid:
    half = (settings.span or 0.02 * carrier) / 2
    return Grid(carrier - half, carrier + half, settings.points or max(5, min_points | 1))


def resolves(frequencies: Real, carrier: float) -> bool:
    """The carrier is one of the frequencies, or lies between two that are close."""
    if np.abs(frequencies - carrier).min() <= 1e-9 * carrier:
        return True
    below, above = frequencies[frequencies < carrier], frequencies[frequencies > carrier]
    return bool(below.size and above.size and above.min() - below.max() <= _COARSEST * carrier)


def choose_grid(settings: Vna, carrier: float, info: AnalyserInfo) -> Grid | None:
    """What to set; None to keep the analyser's own frequencies."""
    if settings.sweep == "instrument":
        return None
    if settings.sweep == "auto" and not (settings.span or settings.points):
        if settings.switch and settings.switch.own_correction() == "recall":
            return None  # each calibration brings its own
        own = info.grid
        calibrated = info.correction in ("on", "interpolated")
        if own and calibrated and own.points <= _MOST_KEPT and resolves(own.frequencies, carrier):
            return None
    grid, (low, high) = configured_grid(settings, carrier, info.min_points), info.frequency_range
    if settings.span is None and low <= carrier <= high:
        # Near the end of its range, the default span gives way.
        half = min(carrier - grid.start, carrier - low, high - carrier)
        if half == 0:
            return Grid(max(grid.start, low), min(grid.stop, high), grid.points)
        return Grid(carrier - half, carrier + half, grid.points)
    return grid


def leaves_calibration(frequencies: Real, info: AnalyserInfo) -> bool:
    """Whether sweeping `frequencies` (P,) takes a calibrated analyser off its own."""
    if not info.grid or info.correction not in ("on", "interpolated"):
        return False
    return not same_frequencies(np.unique(frequencies), np.unique(info.grid.frequencies))


def check_ports(settings: Vna, ports: int, info: AnalyserInfo) -> Diagnosis:
    used = settings.analyser_ports(ports)
    if info.one_path and (settings.switch or (settings.wiring == "multiport" and ports > 1)):
        return Diagnosis(
            "error",
            "The analyser drives its port 1 only, so it cannot measure a whole matrix.",
            'Set vna.wiring = "feed", without a switch, and give the couplers their real loads.',
        )
    if info.one_path and used != (1, 2)[: len(used)]:
        text = "The analyser drives its port 1 only."
        return Diagnosis("error", text, "Put the feed on port 1, and remove vna.ports.")
    if max(used) > info.ports:
        text = f"The analyser has {info.ports} ports, but the wiring uses port {max(used)}."
        remedy = 'Add a table [vna.switch], use fewer couplers, or set vna.wiring = "feed".'
        return Diagnosis("error", text, "Correct vna.ports." if settings.ports else remedy)
    return Diagnosis("ok", f"It has {info.ports} ports; in use: {', '.join(map(str, used))}.")


def check_frequencies(settings: Vna, carrier: float, info: AnalyserInfo) -> list[Diagnosis]:
    low, high = info.frequency_range
    reach = f"The analyser covers {in_units(low)} to {in_units(high)}"
    if not low <= carrier <= high:
        text = f"{reach}, but the carrier is {in_units(carrier)}."
        return [Diagnosis("error", text, "Change the key frequency, or use another analyser.")]
    found = [Diagnosis("ok", f"{reach}.")]
    if math.isinf(high):
        text = "The analyser does not tell its frequency range."
        found = [Diagnosis("warning", text, f"Check that it reaches {in_units(carrier)}.")]
    grid = choose_grid(settings, carrier, info)
    if grid is None:
        if (
            settings.sweep == "instrument"
            and info.grid
            and not resolves(info.grid.frequencies, carrier)
        ):
            return [*found, misses_carrier(str(info.grid), carrier)]
        return [*found, Diagnosis("ok", f"Its own sweep is kept: {info.grid or 'not linear'}.")]
    if grid.start < low or grid.stop > high:
        return [Diagnosis("error", f"{reach}, but the sweep is {grid}.", "Lower vna.span.")]
    if info.max_points and grid.points > info.max_points:
        text = f"The analyser sweeps at most {info.max_points} points."
        return [*found, Diagnosis("error", text, "Lower vna.points.")]
    if grid.points < info.min_points:
        text = f"The analyser sweeps at least {info.min_points} points."
        return [*found, Diagnosis("error", text, "Raise vna.points, or remove the key.")]
    if info.grid and leaves_calibration(grid.frequencies, info):
        inside = info.grid.start <= grid.start and grid.stop <= info.grid.stop
        text = (
            f"A run changes its sweep from {info.grid} to {grid}, "
            f"which {'interpolates' if inside else 'may leave the band of'} the correction."
        )
        remedy = f"Calibrate with a point at {in_units(carrier)}, and omit vna.span and vna.points."
        return [*found, Diagnosis("warning", text, remedy)]
    return [*found, Diagnosis("ok", f"A run sweeps {grid}.")]


def misses_carrier(sweep: str, carrier: float) -> Diagnosis:
    return Diagnosis(
        "error",
        f"The analyser's sweep ({sweep}) has no point at or near {in_units(carrier)}.",
        'Calibrate it with a point at the carrier, or set vna.sweep = "configured".',
    )
