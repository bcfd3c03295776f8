"""Results and plans, as text for people."""

from typing import Any

from rich.console import Console

from fca_hw.cli.narrator import spell_duration, spell_positions
from fca_hw.control.bench import Bench
from fca_hw.control.schedule import Schedule
from fca_hw.runs.events import GAIN_SOURCES
from fca_hw.runs.result import LoopResult

_SHOWN_PLACEMENTS = 20


def print_loop(out: Console, result: LoopResult, wavelength: float, truth: float | None) -> None:
    out.print(f"\nBest placement (measurement {result.best_measurement + 1})", style="bold")
    for n, (x, y) in enumerate(result.positions, 1):
        in_wavelengths = f"({x / wavelength:6.3f}, {y / wavelength:6.3f}) lambda"
        out.print(f"  coupler {n:<7} ({x * 1e3:8.3f}, {y * 1e3:8.3f}) mm   {in_wavelengths}")
    source = GAIN_SOURCES[result.gain_source]
    noise = "" if result.gain_noise_db is None else f"; noise {result.gain_noise_db:.2f} dB"
    rows = [
        ("gain at start", result.start_gain_db, "dB", source),
        ("gain predicted", result.predicted_gain_db, "dB", GAIN_SOURCES["predicted"]),
        ("gain at end", result.gain_db, "dB", source + noise),
        *([] if truth is None else [("true gain", truth, "dB", GAIN_SOURCES["truth"])]),
        ("SNR", result.snr_db, "dB", "from the gain at end and the link budget"),
        ("rate", result.rate_bps_hz, "bit/s/Hz", ""),
        ("return loss", result.return_loss_db, "dB", GAIN_SOURCES["impedances"]),
    ]
    for name, value, unit, remark in rows:
        line = f"  {name:<15} {value:6.2f} {unit:<9} {remark}".rstrip()
        out.print(line, style="bold" if name == "gain at end" else None)
    if result.track:
        out.print("Tracking; the couplers stay at the last placement", style="bold")
    for step in result.track:
        gain = f"{step['gain_db']:6.2f} dB  {GAIN_SOURCES[step['gain_source']]}"
        out.print(f"  {step['azimuth_deg']:7.1f} deg  {gain}")


def describe_plan(out: Console, bench: Bench, schedule: Schedule, more: int = 0) -> dict[str, Any]:
    """Print a dry run and give its JSON keys. Up to `more` placements may follow the schedule."""
    order = None if bench.positions is not None else bench.homing_order()
    homing = str(order) if order else None
    out.print("Dry run: nothing moves", style="bold")
    if homing:
        out.print(f"Home first: {homing}")
    if order and order.blocked:
        text = "Warning: homing is unsafe from where the couplers were last seen. Park them first."
        out.print(text, style="yellow")
    steps = list(zip(schedule.placements, schedule.legs, schedule.seconds, strict=True))
    for number, (positions, legs, seconds) in enumerate(steps[:_SHOWN_PLACEMENTS], 1):
        cost = f"{legs} leg{'s' * (legs != 1)}, {spell_duration(seconds)}"
        out.print(f"{number:>4}  {spell_positions(positions)}  {cost}")
    if len(steps) > _SHOWN_PLACEMENTS:
        out.print(f"      and {len(steps) - _SHOWN_PLACEMENTS} more")
    out.print(f"About {spell_duration(schedule.duration)}{', after homing' if homing else ''}")
    longest = schedule.duration + more * max(schedule.seconds, default=bench.measuring_time)
    if more:
        out.print(f"Then up to {more} that the twin chooses: {spell_duration(longest)} in all")
    return {
        "status": "dry_run",
        "homing_order": homing,
        "placements_m": schedule.placements,
        "legs": schedule.legs,
        "duration_s": schedule.duration,
        "longest_duration_s": longest,
    }
