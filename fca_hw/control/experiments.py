"""Whole experiments. Each connects the bench if need be, homes it if need be, and keeps a run file.

`confirmed` is the operator's word that homing from unknown positions is safe.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fca_hw.arrays import Real
from fca_hw.config import Config
from fca_hw.control.bench import Bench
from fca_hw.control.closed_loop import ClosedLoop
from fca_hw.control.drift import watching_drift
from fca_hw.control.pinning import AMBIGUOUS
from fca_hw.control.recording import PathLike, new_run_path, recording, resuming
from fca_hw.control.schedule import measure_remaining, prepare
from fca_hw.errors import InputError
from fca_hw.offline.twin_file import TwinSource, twin_for
from fca_hw.placement.objective import ObjectiveLike
from fca_hw.runs.events import Finished, Measurement, Note
from fca_hw.runs.reading import Run, open_run
from fca_hw.runs.result import LoopResult, ScanResult
from fca_hw.runs.summary import doubts

_OWN_OBJECTIVE = "The objective comes from Python, so this file does not hold it."


def run(
    bench: Bench,
    out: PathLike | None = None,
    *,
    confirmed: bool = False,
    objective: ObjectiveLike | None = None,
    twin: TwinSource | None = None,
) -> LoopResult:
    """The closed loop: survey, fit the twin, optimise on it, and verify by measuring.

    Args:
        bench: Real or simulated. It is connected and homed if need be.
        out: The new run file; by default one under runs/.
        confirmed: The operator's word that homing from unknown positions is safe.
        objective: Replaces that of [search], as in `optimize`.
        twin: An earlier fit or its file. Its best placement is measured first, and if that
            agrees with the prediction, the survey is skipped.

    Returns:
        The best placement that was measured, where the couplers stay unless they go on to track.
    """
    fit = None if twin is None else twin_for(bench.config, twin)[0]
    new_run_path(out, "loop")
    _connect(bench)
    with bench.working("computing"):
        loop = ClosedLoop(bench, objective, fit)
        survey = loop.survey().placements
        bench.check_homing(confirmed)  # or the refusal would use up the file's name
        with recording(bench, out, "loop", survey, twin=fit) as path:
            if objective is not None:
                bench.emit(Note("info", _OWN_OBJECTIVE))
            bench.ensure_homed(confirmed)
            return _loop(bench, loop, survey, [], path)


def scan(
    bench: Bench,
    placements: Sequence[Real] | Real,
    out: PathLike | None = None,
    *,
    reorder: bool = True,
    confirmed: bool = False,
    twin: TwinSource | None = None,
) -> ScanResult:
    """Measure at many placements. If any of them cannot be reached, nothing moves.

    Args:
        bench: Real or simulated.
        placements: (M, N, 2) m.
        out: The new run file; by default one under runs/.
        reorder: Take them in an order that keeps travel short.
        confirmed: The operator's word that homing from unknown positions is safe.
        twin: A fit or its file. It is stored, and gains are read with it; else with the ideal one.

    Returns:
        The run file, which `open_run` reads, and how many placements it holds.
    """
    new_run_path(out, "scan")
    if not len(placements):
        raise InputError("A scan needs at least one placement.")
    _connect(bench)
    with bench.working("computing"):
        schedule = prepare(bench, placements, reorder).placements
        bench.check_homing(confirmed)
        with recording(bench, out, "scan", schedule, twin=twin) as path:
            bench.ensure_homed(confirmed)
            return _scan(bench, schedule, path)


def resume(
    bench: Bench, path: PathLike, *, confirmed: bool = False, objective: ObjectiveLike | None = None
) -> LoopResult | ScanResult:
    """Carry on with a loop or a scan, without measuring again what it holds.

    Args:
        bench: With the run's configuration. A loop that its budget ended goes on if
            `loop.budget` is now larger.
        path: The run file.
        confirmed: The operator's word that homing from unknown positions is safe.
        objective: The one that `run` was given, if any.

    Returns:
        What `run` or `scan` would have returned.
    """
    stored = open_run(path)
    if done := stored_result(stored, bench.config):
        return done
    if (schedule := stored.schedule) is None:
        raise InputError(f"{path} records work by hand, which has nothing to carry on with.")
    if any(note.text == _OWN_OBJECTIVE for note in stored.notes) != (objective is not None):
        raise InputError(
            f"{path} was run with an objective from Python. Carry on with "
            "fca_hw.resume(bench, path, objective=...) and the same objective."
            if objective is None
            else f"{path} was run with the objective of its configuration; give no other."
        )
    _connect(bench)
    with bench.working("computing"), resuming(bench, path) as stored:
        bench.prime_analyser()  # it may still hold the sweep of the last placement
        bench.ensure_homed(confirmed)
        if stored.kind == "scan":
            return _scan(bench, schedule, stored.path)
        loop = ClosedLoop(bench, objective, stored.given_twin)
        return _loop(bench, loop, schedule, list(stored.measurements), stored.path)


def stored_result(stored: Run, config: Config | None = None) -> LoopResult | ScanResult | None:
    """The result of a run that is complete, unless `config` lifts the budget that ended it."""
    if stored.status != "complete":
        return None
    if stored.kind == "loop":
        result = LoopResult.from_dict(stored.result, stored.path)
        budget = (config and config.loop.budget) or 0
        lifted = result.budget_spent and not result.track and budget > result.measurements
        return None if lifted else replace(result, doubts=doubts(stored))
    drift, warnings = stored.result.get("drift"), stored.result.get("warnings", [])
    return ScanResult(stored.path, len(stored.measurements), drift, warnings)


def _connect(bench: Bench) -> None:
    bench.connect()
    bench.analyser()  # refuse a bench without one before anything moves


def _loop(
    bench: Bench, loop: ClosedLoop, survey: Real, stored: list[Measurement], path: Path
) -> LoopResult:
    with watching_drift(bench, path) as watch:
        result = loop.carry_out(survey, stored, path)
        suspect = result.verdict == "mismatch" or not result.agreed
        drift, kept = watch.finish(suspect), open_run(path)
        result = replace(
            result, drift=drift, warnings=_warnings(bench, kept), doubts=doubts(kept, result)
        )
    _finish(bench, result)
    return result


def _scan(bench: Bench, schedule: Real, path: Path) -> ScanResult:
    with watching_drift(bench, path) as watch:
        for _ in measure_remaining(bench, schedule, "scan"):
            pass
        result = ScanResult(path, bench.measured, watch.finish(), _warnings(bench, open_run(path)))
    _finish(bench, result)
    return result


def _warnings(bench: Bench, stored: Run) -> list[str]:
    """Those of this connection. Pinning before a resume does not vouch for the earlier sweeps."""
    earlier = [note.text for note in stored.notes if AMBIGUOUS in note.text]
    return list(dict.fromkeys([*earlier, *bench.notes]))


def _finish(bench: Bench, result: LoopResult | ScanResult) -> None:
    bench.emit(Finished("complete", "", result.to_dict()))
