"""Finds the driver that a controller's table names: one of ours, or a plug-in."""

from importlib import metadata

from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.base import StageController
from fca_hw.errors import InputError

ENTRY_POINTS = "fca_hw.stages"

_BUILT_IN = {
    "native": "native:NativeController",
    "grbl": "grbl:GrblController",
    "grblhal": "grbl:GrblController",
    "fluidnc": "grbl:GrblController",
    "zaber": "zaber:ZaberController",
    "pi": "pi:PiController",
}


def create_controller(settings: Controller) -> StageController:
    """Make the driver. This opens nothing."""
    name = settings.driver
    if name in _BUILT_IN:
        entry = metadata.EntryPoint(name, f"{__package__}.{_BUILT_IN[name]}", ENTRY_POINTS)
    else:
        entry = _plug_in(settings)
    try:
        driver = entry.load()
    except Exception as error:
        raise InputError(
            f'The stage driver "{name}" ({entry.value}) failed to load: {error}. '
            "Mend or reinstall its package."
        ) from error
    controller: StageController = driver(settings)
    return controller


def _plug_in(settings: Controller) -> metadata.EntryPoint:
    installed = {entry.name.lower(): entry for entry in metadata.entry_points(group=ENTRY_POINTS)}
    if settings.driver not in installed:
        raise InputError(
            f'stages.controllers: "{settings.name}" has the unknown driver "{settings.driver}". '
            f"Use one of {', '.join([*_BUILT_IN, *installed])}, or install its plug-in."
        )
    return installed[settings.driver]
