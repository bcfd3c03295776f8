"""Bench control and a digital twin for the flexible coupler antenna. All values are in SI units.

The names here are the public interface, described in docs/api.md. Each is imported when it is
first used, so that commands start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fca_hw.errors import BenchFault, FcaError, InputError, Interrupted
from fca_hw.version import __version__

if TYPE_CHECKING:
    from fca_hw.calibration.files import load_calibration
    from fca_hw.config import Config, load_config, parse_config, with_values
    from fca_hw.control.bench import Bench
    from fca_hw.control.calibrating import Calibrator, calibrate_from_files
    from fca_hw.control.doctor import examine
    from fca_hw.control.experiments import resume, run, scan
    from fca_hw.control.recording import recording
    from fca_hw.control.recorrecting import correct_run
    from fca_hw.control.repeatability import check_repeatability
    from fca_hw.offline.designing import design_mounts
    from fca_hw.offline.estimating import estimate_channel
    from fca_hw.offline.fitting import fit_run, fit_table
    from fca_hw.offline.placing import evaluate, optimize
    from fca_hw.offline.twin_file import load_twin, save_twin
    from fca_hw.placement.objective import Objective
    from fca_hw.rf.touchstone import read_touchstone
    from fca_hw.runs.export import export_run
    from fca_hw.runs.reading import open_run
    from fca_hw.twin.channel import Channel
    from fca_hw.twin.circuit import DrivenAntenna, excite
    from fca_hw.twin.model import Twin

_HOMES = {
    "calibration.files": ("load_calibration",),
    "config": ("Config", "load_config", "parse_config", "with_values"),
    "control.bench": ("Bench",),
    "control.calibrating": ("Calibrator", "calibrate_from_files"),
    "control.doctor": ("examine",),
    "control.experiments": ("resume", "run", "scan"),
    "control.recording": ("recording",),
    "control.recorrecting": ("correct_run",),
    "control.repeatability": ("check_repeatability",),
    "offline.designing": ("design_mounts",),
    "offline.estimating": ("estimate_channel",),
    "offline.fitting": ("fit_run", "fit_table"),
    "offline.placing": ("evaluate", "optimize"),
    "offline.twin_file": ("load_twin", "save_twin"),
    "placement.objective": ("Objective",),
    "rf.touchstone": ("read_touchstone",),
    "runs.export": ("export_run",),
    "runs.reading": ("open_run",),
    "twin.channel": ("Channel",),
    "twin.circuit": ("DrivenAntenna", "excite"),
    "twin.model": ("Twin",),
}

__all__ = [
    "Bench",
    "BenchFault",
    "Calibrator",
    "Channel",
    "Config",
    "DrivenAntenna",
    "FcaError",
    "InputError",
    "Interrupted",
    "Objective",
    "Twin",
    "__version__",
    "calibrate_from_files",
    "check_repeatability",
    "correct_run",
    "design_mounts",
    "estimate_channel",
    "evaluate",
    "examine",
    "excite",
    "export_run",
    "fit_run",
    "fit_table",
    "load_calibration",
    "load_config",
    "load_twin",
    "open_run",
    "optimize",
    "parse_config",
    "read_touchstone",
    "recording",
    "resume",
    "run",
    "save_twin",
    "scan",
    "with_values",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
