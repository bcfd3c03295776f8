"""A loop's result in words, alike in the terminal, the report and the picture."""

from fca_hw.placement.figures import Figure, objective_figures, tolerance_figures
from fca_hw.runs.events import GAIN_SOURCES, explain_flag
from fca_hw.runs.reading import Run
from fca_hw.runs.result import LoopResult
from fca_hw.twin.channel import decibels

HARMLESS_FLAGS = ("correction_interpolated", "wild_points")


def loop_result(run: Run) -> LoopResult | None:
    """That of a loop which is complete."""
    complete = run.kind == "loop" and run.status == "complete"
    return LoopResult.from_dict(run.result, run.path) if complete else None


def realised_gain_db(result: LoopResult) -> float:
    """Runs of the first release hold only the return loss."""
    if result.realised_gain_db is not None:
        return result.realised_gain_db
    return result.gain_db + decibels(1 - 10 ** (-result.return_loss_db / 10))


def figures(result: LoopResult, bandwidth: float) -> list[Figure]:
    """`bandwidth` is that of the search, in hertz."""
    source = GAIN_SOURCES[result.gain_source]
    noise = "" if result.gain_noise_db is None else f"; noise {result.gain_noise_db:.2f} dB"
    rows = [
        Figure("realised gain", realised_gain_db(result), "dB", "from a 50 ohm source"),
        Figure("gain", result.gain_db, "dB", source + noise),
        Figure("gain predicted", result.predicted_gain_db, "dB", GAIN_SOURCES["predicted"]),
        Figure("gain at start", result.start_gain_db, "dB", source),
        Figure("return loss", result.return_loss_db, "dB", GAIN_SOURCES["impedances"]),
        Figure("SNR", result.snr_db, "dB", "from the gain and the link budget"),
        Figure("rate", result.rate_bps_hz, "bit/s/Hz", ""),
    ]
    if result.objective and result.objective_db is not None:
        rows[:0] = objective_figures(result.objective, result.objective_db, bandwidth)
    # A receiver stands in one direction only.
    others = GAIN_SOURCES["predicted" if result.gain_source == "predicted" else "impedances"]
    if result.gain_source == "link":
        others = "not measured over the link"
    for name, first, receptions in (
        ("user", 2, result.users[1:]),
        ("interferer", 1, result.interferers),
    ):
        rows += [
            Figure(f"{name} {n}", each.realised_gain_db, "dB", f"realised gain, {others}")
            for n, each in enumerate(receptions, first)
        ]
    tolerances = tolerance_figures(result.sensitivity, result.load_tolerance)
    return rows + [row._replace(remark=f"predicted {row.remark}") for row in tolerances]


def doubts(run: Run, result: LoopResult | None = None) -> list[str]:
    """Why `result`, or else that of a complete loop, is not confirmed; empty if it is."""
    if not (result := result or loop_result(run)):
        return []
    reasons = []
    if not result.agreed:
        reasons.append("Prediction and measurement did not agree.")
    if result.verdict != "good":
        reasons.append(
            f"The fit's verdict is {result.verdict}. {run.fit.message if run.fit else ''}"
        )
    flags = run.measurements[result.best_measurement].flags
    reasons += [explain_flag(flag) for flag in flags if flag not in HARMLESS_FLAGS]
    if any(check.exceeded for check in run.drift):
        reasons.append("The sweeps drifted past drift.limit.")
    return reasons
