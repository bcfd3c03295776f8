"""`fca show`: what a run file holds."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fca_hw.cli.common import JsonOption, console, print_json

if TYPE_CHECKING:
    from fca_hw.runs.events import DriftChecked

_SHOWN_WARNINGS = 10


def show(
    run_file: Annotated[Path, typer.Argument(metavar="RUN", help="A run file.")],
    as_json: JsonOption = False,
) -> None:
    """Summarise a run, finished or not."""
    from collections import Counter
    from datetime import UTC, datetime

    from fca_hw.cli.narrator import spell_duration
    from fca_hw.cli.summary import print_doubts, print_loop
    from fca_hw.runs.antenna import last_reading
    from fca_hw.runs.events import GAIN_SOURCES, explain_flag
    from fca_hw.runs.reading import open_run
    from fca_hw.runs.summary import doubts, loop_result

    run, out = open_run(run_file), console(as_json)
    config, reasons = run.config, doubts(run)
    started = datetime.fromtimestamp(run.start_time, UTC).isoformat(timespec="seconds")
    warnings = Counter(note.text for note in run.notes if note.level != "info")
    warnings.update(explain_flag(flag) for taken in run.measurements for flag in taken.flags)
    out.print(
        f"{run.path}: {run.status}{', not confirmed' * bool(reasons)}. {run.message}".rstrip(),
        style="bold",
    )
    receiver = " with a receiver" if config.wiring.receiver else ""
    rows = {
        "kind": f"{run.kind} on the {'SIMULATED' if config.simulated else 'HARDWARE'} bench",
        "started": f"{started}, last entry {spell_duration(run.end_time - run.start_time)} later",
        "antenna": f"{config.couplers.count} couplers at {config.frequency / 1e9:g} GHz",
        "wiring": config.vna.wiring + receiver,
        **run.instruments,
        **({"calibration": run.calibrated.text} if run.calibrated else {}),
        **({"drift": _spell_drift(run.drift)} if run.drift else {}),
        "measurements": str(len(run.measurements)),
        **({"fit": run.fit.message} if run.fit else {}),
    }
    gains = {}
    if last := last_reading(run):
        gains = {"gain_db": last.gain_db, "realised_gain_db": last.realised_gain_db}
        rows["last gain"] = (
            f"{last.gain_db:.2f} dB, realised {last.realised_gain_db:.2f} dB; "
            f"{GAIN_SOURCES[last.source]}"
        )
    for name, text in rows.items():
        out.print(f"  {name:<15} {text}")
    for text, count in warnings.most_common(_SHOWN_WARNINGS):
        out.print(f"Warning{f' ({count} times)' if count > 1 else ''}: {text}", style="yellow")
    if len(warnings) > _SHOWN_WARNINGS:
        out.print(f"and {len(warnings) - _SHOWN_WARNINGS} other warnings; --json lists them all")
    if result := loop_result(run):
        print_loop(out, result, config, None)
        print_doubts(out, reasons)
    elif run.status not in ("complete", "running") and run.kind != "manual":
        out.print(f"`fca run --resume {run.path}` carries on.")
    if as_json:
        print_json(
            {
                **gains,
                **run.result,
                "status": run.status,
                "message": run.message,
                "run_file": run.path,
                "kind": run.kind,
                "simulated": config.simulated,
                "started": started,
                "instruments": run.instruments,
                "measurements": len(run.measurements),
                "calibration": run.calibrated.state if run.calibrated else None,
                "drift_checks": [asdict(check) for check in run.drift],
                "warnings": list(warnings),
                "doubts": reasons,
            }
        )


def _spell_drift(checks: "list[DriftChecked]") -> str:
    worst = max(checks, key=lambda check: check.change)
    return f"at most {worst.change:.2g} ({worst.parameter}); checks: {len(checks)}"
