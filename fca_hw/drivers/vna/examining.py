"""The analyser's part of `fca doctor`."""

import contextlib
from collections.abc import Iterator

from fca_hw.config.vna import Vna
from fca_hw.drivers.diagnosis import Diagnosis
from fca_hw.drivers.switches import SwitchDriver
from fca_hw.drivers.vna import planning
from fca_hw.drivers.vna.base import Analyser
from fca_hw.drivers.vna.fixtures import Fixtures
from fca_hw.errors import BenchFault, InputError


def examine(
    analyser: Analyser, switch: SwitchDriver | None, settings: Vna, carrier: float, ports: int
) -> list[Diagnosis]:
    """Connects and looks; the caller closes. An error in one part does not hide the others."""
    found: list[Diagnosis] = []
    with _noting(found, "Correct the table [vna]."):
        info = analyser.connect()
        found.append(Diagnosis("ok", f"{info.identity}, at {settings.resource}."))
        found.append(planning.check_ports(settings, ports, info))
        found += planning.check_frequencies(settings, carrier, info)
        found.append(planning.check_correction(settings, info.correction, info.tells_interpolation))
    with _noting(found, "Correct the key, or supply the file."):
        fixtures = Fixtures(settings, ports)
        found += (problems := fixtures.check(carrier))
        if fixtures.files and not problems:
            text = f"Touchstone files that cover the carrier: {len(fixtures.files)}."
            found.append(Diagnosis("ok", text))
    if switch and settings.switch:
        with _noting(found, "Correct the table [vna.switch]."):
            found.append(Diagnosis("ok", f"Switch: {switch.connect()}."))
        found += planning.check_paths(settings.switch, ports)
    return found


@contextlib.contextmanager
def _noting(found: list[Diagnosis], remedy: str) -> Iterator[None]:
    try:
        yield
    except BenchFault as fault:
        found.append(Diagnosis("error", fault.cause, fault.remedy))
    except InputError as error:
        found.append(Diagnosis("error", str(error), remedy))
