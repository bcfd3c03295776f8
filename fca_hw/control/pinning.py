"""Makes sure that each controller is the one that the configuration means.

Systems number serial ports in the order of plugging, and two boards of one make answer alike.
"""

import os
import re
from collections.abc import Mapping
from urllib.parse import urlsplit

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from fca_hw.config.stages import Controller, Stages
from fca_hw.drivers.stages.base import ControllerInfo, StageController
from fca_hw.errors import BenchFault, InputError

AMBIGUOUS = "cannot be told apart"
EXCHANGED = "exchanged with"
_FAMILIES = {"grblhal": "grbl", "fluidnc": "grbl"}  # drivers that accept one another's boards
_USB_PIN = re.compile(r"usb:\s*(serial|socket)\s*=\s*(\S.*?)\s*", re.IGNORECASE)


def usb_pins(port: ListPortInfo) -> list[str]:
    """The values of `port` in a configuration that would mean this port."""
    known = {"serial": port.serial_number, "socket": port.location}
    return [f"usb:{kind}={value}" for kind, value in known.items() if value]


def locate(settings: Controller) -> Controller:
    """The settings with a USB pin replaced by the name that its port has now."""
    if not _is_usb(settings):
        return settings
    label = f'Controller "{settings.name}"'
    if not (pin := _USB_PIN.fullmatch(settings.port)):
        raise InputError(
            f'{label} has the port "{settings.port}". Write "usb:serial=..." or "usb:socket=...", '
            "as `fca doctor` lists them."
        )
    wanted = f"usb:{pin[1]}={pin[2]}".casefold()
    found = sorted(
        port.device
        for port in list_ports.comports()
        for each in map(str.casefold, usb_pins(port))
        if wanted == each or each.startswith(f"{wanted}:")  # after a socket comes its interface
    )
    if not found:
        cause = f"{label} is not plugged in: no port is {settings.port}."
        raise BenchFault("no_port", cause, "Check its cable; `fca doctor` lists the ports.")
    if len(found) > 1:
        cause = f"{label} could be on {' or '.join(found)}: each is {settings.port}."
        raise BenchFault("wrong_controller", cause, "Pin it by its socket, as `fca doctor` lists.")
    return settings.model_copy(update={"port": found[0]})


def connect_pinned(
    controller: StageController, settings: Controller, stages: Stages
) -> ControllerInfo:
    """Connect, and refuse a controller that does not report the name by which it is pinned."""
    try:
        info = controller.connect()
    except BenchFault as fault:
        if fault.kind == "settings_differ" and (hint := _exchange_hint(settings, stages)):
            raise BenchFault(fault.kind, fault.cause, f"{fault.remedy} {hint}") from None
        raise
    except InputError as error:
        if type(error) is InputError and (hint := _exchange_hint(settings, stages)):
            raise InputError(f"{error} {hint}") from None
        raise
    try:
        _check_identity(settings, info, stages)
    except BenchFault:
        controller.close()
        raise
    return info


def _exchange_hint(settings: Controller, stages: Stages) -> str:
    """Another board's settings are refused before its name is known, and must not be "mended"."""
    alike = [c for c in stages.controllers if _family(c) == _family(settings)]
    loose = [c.name for c in alike if not _has_fixed_port(c, alike)]
    if settings.name not in loose or len(loose) < 2:
        return ""
    others = " or ".join(f'"{name}"' for name in loose if name != settings.name)
    return f"But first check that its port is not {EXCHANGED} that of {others}."


def _check_identity(settings: Controller, info: ControllerInfo, stages: Stages) -> None:
    if settings.identity is None or _reports(info, settings.identity):
        return
    reported = " and ".join(f'"{name}"' for name in info.names) or "no name"
    cause = (
        f'Controller "{settings.name}" should report "{settings.identity}", '
        f"but the one on {settings.port} reports {reported}."
    )
    meant = [c.name for c in stages.controllers if c.identity and _reports(info, c.identity)]
    remedy = "Check its port and its `identity`."
    if meant:
        remedy = f'That is controller "{meant[0]}": exchange their cables or their ports.'
    raise BenchFault("wrong_controller", cause, remedy)


def ambiguities(stages: Stages, infos: Mapping[str, ControllerInfo]) -> list[str]:
    """A warning, which ends with its remedy, for each set whose exchange would go unnoticed."""
    alike: dict[str, list[Controller]] = {}
    for settings in stages.controllers:
        if settings.name in infos:
            alike.setdefault(_family(settings), []).append(settings)
    warnings = []
    for group in alike.values():
        loose = [settings for settings in group if not _is_pinned(settings, group, infos)]
        if len(loose) > 1:
            names = " and ".join(f'"{settings.name}"' for settings in loose)
            warnings.append(
                f"Controllers {names} {AMBIGUOUS}: with their ports exchanged, the wrong "
                f"couplers would move and every result would be wrong. {_remedy(loose, infos)}"
            )
    return warnings


def _family(settings: Controller) -> str:
    return _FAMILIES.get(settings.driver, settings.driver)


def _is_usb(settings: Controller) -> bool:
    return settings.port.lower().startswith("usb:")


def _reports(info: ControllerInfo, name: str) -> bool:
    return name.strip().casefold() in (each.strip().casefold() for each in info.names)


def _is_pinned(
    settings: Controller, alike: list[Controller], infos: Mapping[str, ControllerInfo]
) -> bool:
    name, others = settings.identity, [infos[each.name] for each in alike if each is not settings]
    named = name is not None and not any(_reports(info, name) for info in others)
    return named or _has_fixed_port(settings, alike)


def _has_fixed_port(settings: Controller, alike: list[Controller]) -> bool:
    port, others = settings.port, [each for each in alike if each is not settings]
    if _is_usb(settings) or port.startswith("/dev/serial/"):
        return True
    if port.startswith("/dev/") and os.path.realpath(port) != port:  # named by a udev rule
        return True
    return bool(host := _host(port)) and host not in (_host(each.port) for each in others)


def _host(port: str) -> str | None:
    """A network address stays with its device, unless one server holds several serial ports."""
    host = urlsplit(port).hostname if "://" in port else None
    return "127.0.0.1" if host == "localhost" else host


def _remedy(loose: list[Controller], infos: Mapping[str, ControllerInfo]) -> str:
    """The lines to add, if what is connected now offers any."""
    ports = {port.device: port for port in list_ports.comports()}
    offers = {}
    for settings in loose:
        port = ports.get(settings.port)
        offers[settings.name] = [f'identity = "{name}"' for name in infos[settings.name].names] + [
            f'port = "{pin}"' for pin in (usb_pins(port) if port else [])
        ]
    every = [line for lines in offers.values() for line in lines]
    unique = {
        name: next((line for line in lines if every.count(line) == 1), None)
        for name, lines in offers.items()
    }
    if all(unique.values()):
        lines = ", and ".join(f"{line} for {name}" for name, line in unique.items())
        return f"Check that each moves its own coupler, then set {lines}."
    naming = infos[loose[0].name].naming.rstrip(".")
    by_name = f"; {naming[0].lower()}{naming[1:]}" if naming else ""
    return f'Pin each with port = "usb:socket=..." or with `identity`{by_name}.'
