"""The analyser's part of `fca doctor`."""

import math

from fca_hw.config.vna import Vna
from fca_hw.drivers.diagnosis import Diagnosis, noting
from fca_hw.drivers.switches import SwitchDriver
from fca_hw.drivers.vna import correcting, planning
from fca_hw.drivers.vna.base import Analyser, AnalyserInfo, Grid
from fca_hw.drivers.vna.coverage import CalibrationState, judge_calibration
from fca_hw.drivers.vna.fixtures import Fixtures


def examine(
    analyser: Analyser, switch: SwitchDriver | None, settings: Vna, carrier: float, ports: int
) -> list[Diagnosis]:
    """Connects and looks; the caller closes. An error in one part does not hide the others."""
    found: list[Diagnosis] = []
    with noting(found, "Correct the table [vna]."):
        info = analyser.connect()
        found.append(Diagnosis("ok", f"{info.identity}, at {settings.resource}."))
        found.append(planning.check_ports(settings, ports, info))
        found += planning.check_frequencies(settings, carrier, info)
        with noting(found, "Then run the doctor again."):  # its errors bring their own remedy
            state = _calibration(settings, carrier, ports, info)
            found.append(state.diagnosis(settings.require_correction))
    with noting(found, "Correct the key, or supply the file."):
        fixtures = Fixtures(settings, ports)
        found += (problems := fixtures.check(carrier))
        if fixtures.files and not problems:
            text = f"Touchstone files that cover the carrier: {len(fixtures.files)}."
            found.append(Diagnosis("ok", text))
    if switch and settings.switch:
        with noting(found, "Correct the table [vna.switch]."):
            found.append(Diagnosis("ok", f"Switch: {switch.connect()}."))
        found.append(Diagnosis("ok", f"Paths per measurement: {math.comb(ports, 2)}."))
    return found


def _calibration(settings: Vna, carrier: float, ports: int, info: AnalyserInfo) -> CalibrationState:
    if calibration := correcting.read_calibration(settings):
        correcting.grid_for(calibration, settings, carrier, ports, info)
        return correcting.state_with(settings, calibration, info.correction)
    grid = planning.choose_grid(settings, carrier, info) or info.grid or Grid(carrier, carrier, 1)
    return judge_calibration(settings, info, None, grid.frequencies, ports)
