"""Whether an analyser's own calibration covers every term and frequency measured. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from fca_hw.arrays import Real
from fca_hw.config.vna import Vna
from fca_hw.drivers.diagnosis import Diagnosis
from fca_hw.drivers.vna.base import AnalyserInfo, Coverage, Setup
from fca_hw.drivers.vna.planning import in_units, leaves_calibration

Band = tuple[float, float]  # Hz

_CALIBRATE = "Calibrate at the antenna's terminals, on the analyser or with `fca calibrate`."


@dataclass(frozen=True)
class CalibrationState:
    """What is known of the calibration behind a measurement."""

    kind: Literal["covered", "vouched", "unknown", "partial", "off"]
    text: str  # a sentence for the operator
    remedy: str = ""  # empty if all is well
    flag: str | None = None  # for each measurement taken in this state
    tentative: bool = False  # the analyser will tell more once a run has set it up

    @property
    def trusted(self) -> bool:
        """It satisfies `vna.require_correction`."""
        return self.kind in ("covered", "vouched")

    def diagnosis(self, required: bool) -> Diagnosis:
        """`required` is `vna.require_correction`."""
        if required and not (self.trusted or self.tentative):
            return Diagnosis("error", self.text, self.remedy)
        return Diagnosis("warning" if self.remedy else "ok", self.text, self.remedy)


def judge_calibration(
    settings: Vna, info: AnalyserInfo, setup: Setup | None, frequencies: Real, ports: int
) -> CalibrationState:
    """The state for measuring `frequencies` (P,) in hertz on an antenna with that many `ports`.

    `info` is the analyser as it was found, and `setup` as it was then prepared, if it has been.
    """
    state = _of_the_analyser(settings, info, setup, frequencies, settings.analyser_ports(ports))
    switch = settings.switch
    routes = switch.routes(ports) if switch and switch.kind != "manual" else []
    bare = [route.ports for route in routes if not (any(route.corrections) or route.recall)]
    if len(routes) == 1 or not bare:
        return state
    # The analyser knows nothing of the switch, so its calibration holds for one path at most.
    text = f"Of the switch's {len(routes)} paths, {len(bare)} have no correction, as for {bare[0]}."
    remedy = "For the switch, use `fca calibrate`, vna.switch.corrections or vna.switch.recall."
    kind = state.kind
    if kind == "covered":
        kind = "vouched" if settings.calibrated_band else "unknown"
    text, remedy = f"{state.text} {text}", f"{state.remedy} {remedy}".lstrip()
    tentative = state.tentative and bool(settings.calibrated_band)
    return replace(state, kind=kind, text=text, remedy=remedy, tentative=tentative)


def _of_the_analyser(
    settings: Vna, info: AnalyserInfo, setup: Setup | None, frequencies: Real, ports: Sequence[int]
) -> CalibrationState:
    """Between its own `ports`. What it tells counts before what the user vouches for."""
    if settings.switch and settings.switch.own_correction() == "recall":
        info = replace(info, grid=None)  # each recalled calibration brings a sweep of its own
    told = setup or info
    swept = float(frequencies.min()), float(frequencies.max())
    own = (info.grid.start, info.grid.stop) if info.grid else None
    left_own = own if own and not _inside(swept, own) else None
    if told.correction == "off":
        return _off(info, swept, left_own, told.coverage.band if told.coverage else None)
    coverage = told.coverage or _at_its_word(info, told.correction != "unknown", swept, ports)
    terms = coverage.covers(ports)
    if terms is False:
        return _some_terms(coverage, ports)
    in_band = coverage.band is not None and _inside(swept, coverage.band)
    tentative = setup is None and coverage.tentative
    if coverage.band and not (in_band or tentative):
        return _another_band("The analyser's calibration", coverage.band, swept)

    interpolated = told.correction == "interpolated" or (
        not info.tells_interpolation and leaves_calibration(frequencies, info)
    )
    if terms and in_band and told.correction != "unknown":
        text = f"The analyser's calibration covers {_ports(ports)} from {_band(swept)}"
        return _trusted("covered", text, interpolated)
    if vouched := settings.calibrated_band:
        if not _inside(swept, vouched):
            return _another_band("By vna.calibrated_band, the calibration", vouched, swept)
        text = f"vna.calibrated_band vouches for the analyser's calibration from {_band(vouched)}"
        return _trusted("vouched", text, interpolated)
    if tentative and told.correction != "unknown":
        text = "The analyser's correction is on, but for another sweep or other traces."
        remedy = "A run checks what it covers once it has set its own."
        return CalibrationState("unknown", text, remedy, tentative=True)
    if told.correction == "unknown":
        return _unknown("whether its error correction is on", swept)
    if in_band:
        return _unknown("which ports its calibration covers", swept, interpolated)
    what = f"which {'band' if terms else 'ports and band'} its calibration covers"
    return _unknown(what, swept, interpolated, left_own)


def _at_its_word(info: AnalyserInfo, on: bool, swept: Band, ports: Sequence[int]) -> Coverage:
    """For a driver that gives no `Coverage`: one that would know of interpolation is believed."""
    return (
        Coverage.of([ports], ports, band=swept) if on and info.tells_interpolation else Coverage()
    )


def _trusted(
    kind: Literal["covered", "vouched"], text: str, interpolated: bool
) -> CalibrationState:
    if not interpolated:
        return CalibrationState(kind, f"{text}.")
    remedy = "For the best accuracy, calibrate at these frequencies."
    return CalibrationState(kind, f"{text}, interpolated.", remedy, "correction_interpolated")


def _off(info: AnalyserInfo, swept: Band, left: Band | None, band: Band | None) -> CalibrationState:
    text, remedy = "The analyser's error correction is off", _CALIBRATE
    if info.raw_only:
        text += " (over USB it sends raw data, whatever its screen shows)"
        remedy = "Make a calibration with `fca calibrate`."
    elif band and not _inside(swept, band):
        text += f" from {_band(swept)}: it was calibrated for another band, {_band(band)}"
    elif left and info.correction in ("on", "interpolated"):
        text += f" from {_band(swept)}: it was calibrated for another band, and found at "
        text += _band(left)
    return CalibrationState(
        "off", f"{text}, so impedances will be wrong.", remedy, "correction_off"
    )


def _some_terms(coverage: Coverage, ports: Sequence[int]) -> CalibrationState:
    seen = coverage.among(ports)
    names = ", ".join(dict.fromkeys(term.name for term in seen if term.name))
    best = max((term.ports & set(ports) for term in seen), key=len)
    reach = f"only {_ports(sorted(best))} together" if best else "no port"
    text = (
        f"The analyser's calibration{f' ({names})' if names else ''} is partial: it fully corrects "
        f"{reach}, but the bench uses {_ports(ports)}, so impedances will be wrong."
    )
    remedy = f"Make a full calibration of {_ports(ports)}, on the analyser or with `fca calibrate`."
    return CalibrationState("partial", text, remedy, "correction_partial")


def _another_band(subject: str, band: Band, swept: Band) -> CalibrationState:
    text = (
        f"{subject} is for another band: it covers {_band(band)}, but the sweep is "
        f"{_band(swept)}, so impedances will be wrong."
    )
    return CalibrationState("partial", text, _CALIBRATE, "correction_partial")


def _unknown(
    what: str, swept: Band, interpolated: bool = False, left: Band | None = None
) -> CalibrationState:
    text, flag = f"The analyser does not tell {what}.", None
    if left:
        text += (
            f" It was found at {_band(left)}, but the sweep is {_band(swept)}, so it may be "
            "calibrated for another band."
        )
        flag = "correction_extrapolated"
    elif interpolated:
        text, flag = f"{text} At best it is interpolated.", "correction_interpolated"
    remedy = (
        f"Check on its screen that it is fully calibrated from {_band(swept)}, and give the band "
        "of that calibration as vna.calibrated_band; or use `fca calibrate`."
    )
    return CalibrationState("unknown", text, remedy, flag)


def _inside(inner: Band, outer: Band) -> bool:
    """Within what a synthesiser or a number format rounds away."""
    return outer[0] * (1 - 1e-6) <= inner[0] and inner[1] <= outer[1] * (1 + 1e-6)


def _band(band: Band) -> str:
    return f"{in_units(band[0])} to {in_units(band[1])}"


def _ports(ports: Sequence[int]) -> str:
    return f"port{'s' * (len(ports) > 1)} {', '.join(map(str, sorted(ports)))}"
