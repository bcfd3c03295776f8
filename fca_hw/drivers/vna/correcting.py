"""Applying the file that vna.calibration names: whether it suits the bench, and to what effect."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.calibration.files import load_calibration
from fca_hw.calibration.steps import PortMap, Ports
from fca_hw.calibration.terms import Calibration
from fca_hw.config.vna import Vna
from fca_hw.drivers.vna import planning
from fca_hw.drivers.vna.base import AnalyserInfo, Correction, Grid
from fca_hw.drivers.vna.coverage import CalibrationState
from fca_hw.drivers.vna.fixtures import Fixtures
from fca_hw.drivers.vna.points import interpolated, wild_points
from fca_hw.errors import BenchFault, InputError
from fca_hw.rf.deembedding import assemble, remove_delays, remove_two_ports
from fca_hw.rf.network import spell_band
from fca_hw.rf.sweep import Sweep

_PATHS_AGREE = 0.05  # how far one port's reflection may differ from path to path


@dataclass(frozen=True, eq=False)
class Corrected:
    sweep: Sweep  # at the antenna's terminals
    raw: Sweep | None  # as read, or with a switch as assembled; None if that is `sweep`
    flags: tuple[str, ...]


@contextlib.contextmanager
def naming(settings: Vna) -> Iterator[None]:
    """Turn the reason why a calibration does not fit into a sentence with its key and remedy."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"vna.calibration: {settings.calibration} cannot be used. {error} "
            "Restore that set-up, or run `fca calibrate` again."
        ) from None


def read_calibration(settings: Vna) -> Calibration | None:
    """The file that the table names, if any."""
    if settings.calibration is None:
        return None
    if not settings.calibration.exists():
        raise InputError(
            f"vna.calibration: {settings.calibration} does not exist. Make it with `fca calibrate`."
        )
    try:
        return load_calibration(settings.calibration)
    except InputError as error:
        raise InputError(f"vna.calibration: {error}") from None


def grid_for(
    calibration: Calibration, settings: Vna, carrier: float, ports: int, info: AnalyserInfo
) -> Grid | None:
    """The sweep to set, if it is this bench's calibration: by default its points at the carrier."""
    own = calibration.frequencies
    with naming(settings):
        calibration.check_bench(PortMap.of(settings, ports, info.one_path), info.identity)
        if not planning.resolves(own, carrier):
            how = "too few points" if own[0] < carrier < own[-1] else "another band"
            raise InputError(
                f"It was made for {how}: {spell_band(own)} in {len(own)} points, with none at or "
                f"near the carrier of {planning.in_units(carrier)}."
            )
        if settings.sweep == "instrument" or settings.span or settings.points:
            if grid := planning.choose_grid(settings, carrier, info):
                calibration.at(grid.frequencies)
            return grid
    points = planning.configured_grid(settings, carrier, info.min_points).points
    near = np.sort(own[np.argsort(np.abs(own - carrier))[:points]])
    return Grid(float(near[0]), float(near[-1]), len(near))


def state_with(
    settings: Vna, calibration: Calibration | None, correction: Correction
) -> CalibrationState:
    """Of a bench that needs raw sweeps: to apply `calibration` or, with None, to make one."""
    if correction in ("on", "interpolated"):
        why = "its sweeps would be corrected twice" if calibration else "its sweeps are not raw"
        raise BenchFault(
            "correction_on",
            f"The analyser's own error correction is on, so {why}.",
            "Switch it off on the analyser, or rely on it and do without vna.calibration.",
        )
    if calibration is None:
        return CalibrationState("off", "The analyser's raw sweeps are read.")
    date = time.strftime("%Y-%m-%d %H:%M", time.localtime(calibration.time))
    text = (
        f"The calibration of {date} covers {calibration.port_map}, "
        f"from {spell_band(calibration.frequencies)}."
    )
    text = " ".join([text, *calibration.doubts])
    flag = "calibration_doubtful" if calibration.problems else None
    if flag:
        text += f" It was kept although a check failed: {calibration.problems[0]}"
    if correction == "unknown" and not settings.calibrated_band:
        text += " The analyser does not tell whether it corrects as well."
        remedy = "Check that its own correction is off, and vouch with vna.calibrated_band."
        return CalibrationState("unknown", text, remedy, flag)
    if flag:
        return CalibrationState("vouched", text, "Calibrate again.", flag)
    if calibration.instrument is None:
        text += " It was made from files, which do not say from which analyser."
        return CalibrationState("vouched", text, "Name it with `fca calibrate --instrument`.")
    remedy = "Calibrate again to settle that." if calibration.doubts else ""
    return CalibrationState("vouched" if correction == "unknown" else "covered", text, remedy)


def at_terminals(
    frequencies: Real,
    read: Mapping[Ports, Complex],
    calibration: Calibration | None,
    fixtures: Fixtures,
    carrier: float,
) -> Corrected:
    """From the analyser's sweeps (P, m, m), one for each path, to the antenna's terminals.

    In order: the calibration, a switch's arms and idle loads, the feeds, the delays. Wild points
    are interpolated last, since before that a cable turns S too fast from point to point.
    """
    paths: list[Ports] = [*fixtures.routes] or [*read]
    s, loads, flags = np.array([read[path] for path in paths]), None, list[str]()
    raw = Sweep(frequencies, s[0])
    wild = np.logical_or.reduce([wild_points(frequencies, each, carrier) for each in s])
    s = np.array([interpolated(frequencies, each, wild) for each in s])  # finite, for the algebra
    if calibration:
        calibration = calibration.at(frequencies)
        s, loads = calibration.correct(s), calibration.idle_loads
    sweep = Sweep(frequencies, s[0]) if calibration or wild.any() else raw
    if fixtures.routes:
        pairs = {}
        for pair, each in zip(fixtures.routes, s, strict=True):
            arms = fixtures.arms(pair, frequencies)
            pairs[pair] = each if arms is None else remove_two_ports(each, arms)
        whole, spread = assemble(
            pairs, fixtures.idle_loads(frequencies) if loads is None else loads
        )
        raw = sweep = Sweep(frequencies, whole)
        if spread[np.abs(frequencies - carrier).argmin()] > _PATHS_AGREE:
            flags.append("paths_disagree")
    if (feeds := fixtures.feeds(frequencies)) is not None:
        sweep = Sweep(frequencies, remove_two_ports(sweep.s, feeds))
    if fixtures.delays.any():
        sweep = Sweep(frequencies, remove_delays(sweep.s, frequencies, fixtures.delays))
    if wild.any():
        sweep = Sweep(frequencies, interpolated(frequencies, sweep.s, wild))
    return Corrected(sweep, None if raw is sweep else raw, tuple(flags))
