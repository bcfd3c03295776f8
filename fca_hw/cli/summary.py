"""Results and plans, as text for people."""

from typing import Any

from rich.console import Console

from fca_hw.cli.narrator import spell_duration, spell_positions
from fca_hw.config import Config
from fca_hw.control.bench import Bench
from fca_hw.control.schedule import Schedule
from fca_hw.placement.figures import Figure
from fca_hw.runs.events import GAIN_SOURCES
from fca_hw.runs.result import LoopResult
from fca_hw.runs.summary import figures

_SHOWN_PLACEMENTS = 20


def print_loop(out: Console, result: LoopResult, config: Config, truth: float | None) -> None:
    out.print(f"\nBest placement (measurement {result.best_measurement + 1})", style="bold")
    for n, (x, y) in enumerate(result.positions, 1):
        scaled = f"({x / config.wavelength:6.3f}, {y / config.wavelength:6.3f}) lambda"
        out.print(f"  coupler {n:<7} ({x * 1e3:8.3f}, {y * 1e3:8.3f}) mm   {scaled}")
        if result.load_tolerance and result.loads is not None:
            part = result.load_tolerance.components[n - 1]
            out.print(f"{'':18}load {result.loads[n - 1]:.2f} ohm; the nearest part is {part}")
    rows = figures(result, config.search.bandwidth)
    if truth is not None:
        place = 1 + [row.name for row in rows].index("gain")
        rows.insert(place, Figure("true gain", truth, "dB", GAIN_SOURCES["truth"]))
    for row in rows:
        out.print(str(row), style="bold" if row is rows[0] else None)
    if result.track:
        out.print("Tracking; the couplers stay at the last placement", style="bold")
    for step in result.track:
        gain = f"{step['gain_db']:6.2f} dB  {GAIN_SOURCES[step['gain_source']]}"
        out.print(f"  {step['azimuth_deg']:7.1f} deg  {gain}")
    for sentence in result.advice:
        out.print(sentence)


def print_doubts(out: Console, reasons: list[str]) -> None:
    """The last thing that a command says, so that a doubtful run does not end like a success."""
    if reasons:
        out.print("NOT CONFIRMED: do not rely on this result yet.", style="bold red")
    for reason in reasons:
        out.print(f"  {reason}", style="red")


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
