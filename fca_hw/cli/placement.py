"""`fca optimize` and `fca evaluate`: placements on a twin, with no bench."""

import atexit
import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fca_hw.cli.common import ConfigArgument, JsonOption, console, print_json

if TYPE_CHECKING:
    from fca_hw.config import Config
    from fca_hw.offline.placing import Prediction

TwinOption = Annotated[
    Path | None,
    typer.Option("--twin", metavar="FILE", help="A twin from `fca fit`. Default: the ideal one."),
]

_POOR_MATCH_DB = 1.0  # of gain lost to the mismatch


def optimize(
    config_file: ConfigArgument = None,
    twin: TwinOption = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="global|paper", help="The global search, or the paper's Algorithm 1."),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the random starts.")] = None,
    effort: Annotated[
        float | None, typer.Option(metavar="X", help="Scales the work; 0.01 to 1000, default 1.")
    ] = None,
    objective: Annotated[
        str | None,
        typer.Option(metavar="gain|realised_gain", help="Realised gain counts the mismatch."),
    ] = None,
    bandwidth: Annotated[
        str | None,
        typer.Option(metavar="WIDTH", help='Maximise the worst case over a band: "200 MHz".'),
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(metavar="LENGTH", help='Put the result on the stages\' steps: "10 um".'),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the best positions for the couplers. Options replace the keys of the search table."""
    from fca_hw.config import load_config, with_values
    from fca_hw.offline import placing

    atexit.register(gc.freeze)  # or a sixth of the command's time goes on tidying up after Numba
    given = {"method": method, "seed": seed, "effort": effort}
    given |= {"objective": objective, "bandwidth": bandwidth, "step": step}
    config = load_config(config_file)
    if changes := {f"search.{key}": value for key, value in given.items() if value is not None}:
        config = with_values(config, changes)
    found, wish = placing.optimize(config, twin), config.search
    title = "Best placement found" if wish.method == "global" else "Placement by Algorithm 1"
    _print(title, found, config, twin, as_json)
    if as_json:
        how = {"method": wish.method, "seed": wish.seed, "trace_db": found.trace_db}
        print_json({**_payload(found, config), **how})


def evaluate(
    config_file: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="TOML file that gives couplers.positions.")
    ],
    twin: TwinOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score the positions in a configuration, inside the region or not."""
    from fca_hw.config import load_config
    from fca_hw.offline import placing

    config = load_config(config_file)
    scored = placing.evaluate(config, twin)
    _print("Placement", scored, config, twin, as_json)
    if as_json:
        pattern = {"azimuth_deg": list(range(360)), "gain_db": scored.pattern_db}
        print_json({**_payload(scored, config), "pattern": pattern})


def _print(
    title: str, result: "Prediction", config: "Config", twin: Path | None, as_json: bool
) -> None:
    out, wish, spread = console(as_json), config.search, result.sensitivity
    model = f"the twin in {twin}" if twin else "the ideal twin"
    out.print(f"{title}; all figures are predicted by {model}", style="bold")
    for n, (x, y) in enumerate(result.positions, 1):
        scaled = f"({x / config.wavelength:z6.3f}, {y / config.wavelength:z6.3f}) lambda"
        out.print(f"  coupler {n:<7} ({x * 1e3:z8.3f}, {y * 1e3:z8.3f}) mm   {scaled}")
    feed, peak = result.feed_impedance, int(result.pattern_db.argmax())
    band = f"{wish.objective.replace('_', ' ')} over {wish.bandwidth / 1e6:g} MHz"
    rows = [
        ("gain", result.gain_db, "dB", "over a lone half-wave dipole, mismatch not counted"),
        ("realised gain", result.realised_gain_db, "dB", "from a 50 ohm source"),
        *([("worst in band", result.objective_db, "dB", band)] if wish.bandwidth else []),
        ("pattern peak", result.pattern_db[peak], "dB", f"towards {peak} deg"),
        ("SNR", result.snr_db, "dB", "from the gain and the link budget"),
        ("rate", result.rate_bps_hz, "bit/s/Hz", ""),
        ("return loss", result.return_loss_db, "dB", f"feed impedance {feed:.1f} ohm"),
        (
            "loss to errors",
            spread.mean_loss_db,
            "dB",
            f"mean, at {spread.position_error * 1e3:.3g} mm rms per axis; "
            f"95% within {spread.loss_95_db:z.2f} dB",
        ),
    ]
    for name, value, unit, remark in rows:
        line = f"  {name:<15} {value:z6.2f} {unit:<9} {remark}".rstrip()
        out.print(line, style="bold" if name == "gain" else None)
    for note in result.notes:
        out.print(note, style="yellow")
    if result.violation:
        out.print(f"The bench would refuse this placement: {result.violation}.", style="yellow")
    lost = result.gain_db - result.realised_gain_db
    if len(result.trace_db) and wish.objective == "gain" and lost > _POOR_MATCH_DB:
        out.print(f"Mismatch costs {lost:.1f} dB here; `--objective realised_gain` counts it.")


def _payload(result: "Prediction", config: "Config") -> dict[str, Any]:
    return {
        "positions_m": result.positions,
        "gain_db": result.gain_db,
        "gain_source": "predicted",
        "realised_gain_db": result.realised_gain_db,
        "snr_db": result.snr_db,
        "rate_bps_hz": result.rate_bps_hz,
        "feed_impedance_ohm": result.feed_impedance,
        "return_loss_db": result.return_loss_db,
        "objective": config.search.objective,
        "bandwidth_hz": config.search.bandwidth,
        "objective_db": result.objective_db,
        "sensitivity": {
            "position_error_m": result.sensitivity.position_error,
            "mean_loss_db": result.sensitivity.mean_loss_db,
            "loss_95_db": result.sensitivity.loss_95_db,
        },
        "violation": result.violation,
        "notes": result.notes,
    }
