"""Correct a stored run again, from its raw sweeps. The run itself is left as it is."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from fca_hw.calibration.files import calibration_to_dict, load_calibration
from fca_hw.calibration.steps import PortMap
from fca_hw.calibration.terms import Calibration
from fca_hw.config.describing import with_defaults
from fca_hw.config.vna import Switch, Vna
from fca_hw.control.pinning import AMBIGUOUS
from fca_hw.control.recording import PathLike
from fca_hw.drivers.vna import correcting
from fca_hw.drivers.vna.fixtures import Fixtures
from fca_hw.errors import InputError
from fca_hw.rf.checks import check_sweep
from fca_hw.runs import writing
from fca_hw.runs.events import Calibrated, Finished, Measured, Measurement, Note, Started
from fca_hw.runs.reading import Run, open_run
from fca_hw.runs.result import ScanResult
from fca_hw.version import __version__

# Flags that speak of the old correction. The others are of the raw sweep, and stay.
_OF_THE_CORRECTION = (
    "correction_off", "calibration_doubtful", "not_passive", "not_reciprocal", "paths_disagree",
)  # fmt: skip


def correct_run(run: PathLike, calibration: Calibration | PathLike, out: PathLike) -> Run:
    """Correct a run's raw sweeps with another calibration. Feeds and delays are removed as before.

    Args:
        run: The run file, which stays as it is.
        calibration: From `load_calibration`, or its file.
        out: The new run file.

    Returns:
        The new run. It is a scan, without the fits and gains that rested on the old correction;
            `fit_run` fits the twin to it. Drift checks are kept as they were.
    """
    stored, path = open_run(run), Path(out)
    if os.path.lexists(path):
        raise InputError(f"{path} exists and is never overwritten. Choose another name.")
    named = ""  # the new run holds a copy in any case
    if not isinstance(calibration, Calibration):
        named = Path(calibration).absolute().as_posix()
        calibration = load_calibration(calibration)
    if not stored.measurements:
        raise InputError(f"{stored.path} holds no measurement to correct.")
    config, first = stored.config, stored.measurements[0]
    ports, vna = config.wiring.ports(config.couplers.count), config.vna
    if vna.switch and (key := vna.switch.own_correction()):
        raise InputError(f"{stored.path} has vna.switch.{key}, and is never corrected twice.")
    if first.paths is not None and not vna.switch:
        vna = _with_added_switch(vna, (stored.calibration or calibration).port_map)
    try:
        calibration.check_bench(_port_map(stored, vna), stored.instruments.get("analyser", ""))
        calibration = calibration.at(first.sweep.frequencies)
    except InputError as error:
        raise InputError(f"The calibration does not suit {stored.path}. {error}") from None
    state = correcting.state_with(vna, calibration, "off")
    source, folder = with_defaults(config.source), str(config.folder)
    source["vna"]["calibration"] = named
    warnings = [note.text for note in stored.notes if AMBIGUOUS in note.text]
    warnings = list(dict.fromkeys(warnings)) + [f"{state.text} {state.remedy}"] * bool(state.remedy)
    drift = max((check.change for check in stored.drift), default=None)
    result = ScanResult(path, len(stored.measurements), drift, warnings)
    writing.create(
        path,
        Started("scan", source, folder, stored.instruments, __version__, str(path)),
        Calibrated(state.kind, state.text, calibration_to_dict(calibration)),
        Note("info", f"Corrected again from the raw sweeps of {stored.path}."),
        *(Note("warning", text) for text in warnings),
        *map(Measured, _corrected(stored, calibration, Fixtures(vna, ports), state.flag)),
        *stored.drift,
        Finished("complete", "", result.to_dict()),
    )
    return open_run(path)


def _with_added_switch(vna: Vna, port_map: PortMap) -> Vna:
    """The simulator adds a switch, which no configuration names, to an analyser of few ports."""
    paths = zip(port_map.paths, port_map.commands, strict=False)
    tables = [{"ports": ports, "commands": commands} for ports, commands in paths]
    switch = Switch.model_validate({"kind": "commands", "commands": "{a},{b}", "paths": tables})
    return vna.model_copy(update={"ports": (), "switch": switch})


def _port_map(run: Run, vna: Vna) -> PortMap:
    if run.calibration:
        return run.calibration.port_map
    first = run.measurements[0]
    raw = (first.raw or first.sweep).s
    # An analyser that drives port 1 only leaves zeros for S22.
    return PortMap.of(vna, raw.shape[-1], one_path=not raw[:, -1, -1].any())


def _measurements(run: Run) -> Iterator[tuple[Measurement, bool]]:
    """Each with whether the bench then applied a calibration file, which a resume may change."""
    applied = False
    for event in run.events():
        if isinstance(event, Calibrated):
            applied = event.calibration is not None
        elif isinstance(event, Measured):
            yield event.measurement, applied


def _corrected(
    run: Run, calibration: Calibration, fixtures: Fixtures, flag: str | None
) -> Iterator[Measurement]:
    for m, applied in _measurements(run):
        if not (applied or "correction_off" in m.flags):
            raise InputError(
                f"Measurement {m.index + 1} of {run.path} is not known to be raw: the analyser's "
                "own correction was not off. It is never corrected twice."
            )
        if (m.paths is None) == bool(fixtures.routes):
            raise InputError(f"{run.path} does not hold the raw sweep of each path of its switch.")
        if m.paths is None:
            read = {calibration.port_map.paths[0]: (m.raw or m.sweep).s}
        else:
            read = dict(zip(fixtures.routes, m.paths, strict=True))
        frequencies, carrier = m.sweep.frequencies, run.config.frequency
        found = correcting.at_terminals(frequencies, read, calibration, fixtures, carrier)
        judged = [f.kind for f in check_sweep(found.sweep) if f.kind != "not_measured"]
        kept = [each for each in m.flags if each not in _OF_THE_CORRECTION]
        flags = (*kept, *found.flags, *judged, *filter(None, [flag]))
        yield replace(m, sweep=found.sweep, raw=found.raw, flags=flags)
