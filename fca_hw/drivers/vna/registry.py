"""Finds the driver for the table [vna]: by its name, by `*IDN?`, or among the plug-ins."""

import re
import threading
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from fca_hw.config.vna import Vna
from fca_hw.drivers.vna.base import Analyser, AnalyserInfo, Grid, Reading, Setup
from fca_hw.drivers.vna.nanovna import NanoVna, usb_link
from fca_hw.drivers.vna.nanovna_v2 import END_ANY_COMMAND, NanoVnaV2
from fca_hw.drivers.vna.scpi import Scpi
from fca_hw.drivers.vna.standard import ScpiAnalyser
from fca_hw.errors import InputError

ENTRY_POINTS = "fca_hw.analysers"

_BUILT_IN = {
    "pna": "pna:Pna",
    "ena": "ena:Ena",
    "rohde-schwarz": "rohde_schwarz:RohdeSchwarz",
    "copper-mountain": "ena:CopperMountain",
    "librevna": "librevna:LibreVna",
    "nanovna": "registry:AnyNanoVna",
    "nanovna-v2": "nanovna_v2:NanoVnaV2",
}
# As the simulator names them.
_ALIASES = {"rs": "rohde-schwarz", "cmt": "copper-mountain", "litevna": "nanovna-v2"}
_KEYSIGHT = "(keysight|agilent|hewlett)[^,]*"
# The E5080 is sold as an ENA, but runs the PNA's firmware.
_IDENTITIES = {
    "ena": rf"{_KEYSIGHT},e50[67]\d",
    "pna": rf"{_KEYSIGHT},(n52|e83[56]|e880|e508|p50|p93|m93|m98)",
    "rohde-schwarz": r"rohde[^,]*,z(n[abcdl]|v[abt])",
    "copper-mountain": r"(cmt|copper mountain|planar)[^,]*,",
    "librevna": r"librevna",
}
_SERIAL_NAME = re.compile(r"/|\\\\\.\\|COM\d+$|(?!visa)\w+://", re.IGNORECASE)


def driver_name(settings: Vna) -> str:
    """It stays "auto" if only the instrument's identity can tell."""
    if settings.driver == "auto" and _SERIAL_NAME.match(settings.resource or ""):
        return "nanovna"
    return _ALIASES.get(settings.driver, settings.driver)


def driver_for(identity: str) -> str | None:
    """The built-in driver for a reply to `*IDN?`."""
    fields = ",".join(field.strip() for field in identity.lower().split(","))
    return next((name for name, form in _IDENTITIES.items() if re.match(form, fields)), None)


def create_analyser(settings: Vna) -> Analyser:
    """Make the driver. This opens nothing."""
    name = driver_name(settings)
    analyser: Analyser = Identified(settings) if name == "auto" else _load(name)(settings)
    return analyser


class Identified:
    """Asks a SCPI analyser who it is, and hands over to the driver for it."""

    def __init__(self, settings: Vna) -> None:
        self._settings = settings
        self._scpi = Scpi(settings)
        self._driver: ScpiAnalyser

    def connect(self) -> AnalyserInfo:
        identity = self._scpi.open()
        if (name := driver_for(identity)) is None:
            raise InputError(
                f"vna.driver: no driver is known for {identity[:100]!r}. If it is an analyser, "
                f"name the one whose commands it takes ({', '.join(_IDENTITIES)}), or a plug-in."
            )
        driver: ScpiAnalyser = _load(name)(self._settings, self._scpi)
        self._driver = driver
        return driver.describe(identity)

    def prepare(self, ports: Sequence[int], grid: Grid | None) -> Setup:
        return self._driver.prepare(ports, grid)

    def sweep(self, cancel: threading.Event) -> Reading:
        return self._driver.sweep(cancel)

    def send(self, commands: Sequence[str]) -> None:
        self._driver.send(commands)

    def ping(self) -> None:
        self._driver.ping()

    def close(self) -> None:
        self._scpi.close()


class AnyNanoVna:
    """Finds whether a NanoVNA has the text shell or the binary protocol, and hands over."""

    def __init__(self, settings: Vna) -> None:
        self._link = link = usb_link(settings)
        self._shell, self._binary = NanoVna(settings, link), NanoVnaV2(settings, link)
        self._driver: NanoVna | NanoVnaV2 = self._shell

    def connect(self) -> AnalyserInfo:
        link = self._link
        link.cancel = None
        link.open()
        # Harmless to both: a shell ignores zeros and prompts, and a V2 answers each return with 2.
        link.send(END_ANY_COMMAND + b"\r" * 6)
        reply = link.read_match(rb"ch> |(?P<binary>2{6}\Z)", "an empty line")
        self._driver = self._binary if reply["binary"] else self._shell
        return self._driver.describe()

    def prepare(self, ports: Sequence[int], grid: Grid | None) -> Setup:
        return self._driver.prepare(ports, grid)

    def sweep(self, cancel: threading.Event) -> Reading:
        return self._driver.sweep(cancel)

    def ping(self) -> None:
        self._driver.ping()

    def close(self) -> None:
        self._driver.close()


def _load(name: str) -> Any:
    if name in _BUILT_IN:
        return metadata.EntryPoint(name, f"{__package__}.{_BUILT_IN[name]}", ENTRY_POINTS).load()
    installed = {entry.name.lower(): entry for entry in metadata.entry_points(group=ENTRY_POINTS)}
    if name not in installed:
        raise InputError(
            f'vna.driver: "{name}" is unknown. Use one of '
            f"{', '.join(['auto', *_BUILT_IN, *installed])}, or install its plug-in."
        )
    try:
        return installed[name].load()
    except Exception as error:
        raise InputError(
            f'The analyser driver "{name}" ({installed[name].value}) failed to load: {error}. '
            "Mend or reinstall its package."
        ) from error
