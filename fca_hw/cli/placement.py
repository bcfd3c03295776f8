"""`fca optimize` and `fca evaluate`: placements on a twin, with no bench."""

import atexit
import gc
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fca_hw.cli.common import ConfigArgument, JsonOption, TwinOption, console, print_json

if TYPE_CHECKING:
    from fca_hw.config import Config
    from fca_hw.offline.placing import Prediction

PictureOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Draw the layout and the pattern into a new PNG file."),
]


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
        typer.Option(
            metavar="NAME", help="gain, realised_gain (counts the mismatch), sinr or worst_user."
        ),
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
    picture: PictureOption = None,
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
    _draw(title, found, config, twin, picture)
    if as_json:
        how = {"method": wish.method, "seed": wish.seed, "trace_db": found.trace_db}
        print_json({**_payload(found, config), **how})


def evaluate(
    config_file: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="TOML file that gives couplers.positions.")
    ],
    twin: TwinOption = None,
    as_json: JsonOption = False,
    picture: PictureOption = None,
) -> None:
    """Score the positions in a configuration, inside the region or not."""
    from fca_hw.config import load_config
    from fca_hw.offline import placing

    config = load_config(config_file)
    scored = placing.evaluate(config, twin)
    _print("Placement", scored, config, twin, as_json)
    _draw("Placement", scored, config, twin, picture)
    if as_json:
        pattern = {"azimuth_deg": list(range(360)), "gain_db": scored.pattern_db}
        print_json({**_payload(scored, config), "pattern": pattern})


def _draw(
    title: str, result: "Prediction", config: "Config", twin: Path | None, picture: Path | None
) -> None:
    if picture is not None:
        from fca_hw.runs.figure import as_png, prediction_figure
        from fca_hw.textfile import write_atomically

        model = "the fitted twin" if twin else "the ideal twin"
        write_atomically(picture, as_png(prediction_figure(title, result, config, model)))


def _print(
    title: str, result: "Prediction", config: "Config", twin: Path | None, as_json: bool
) -> None:
    from fca_hw.placement.figures import Figure, objective_figures, tolerance_figures

    out = console(as_json)
    model = f"the twin in {twin}" if twin else "the ideal twin"
    out.print(f"{title}; all figures are predicted by {model}", style="bold")
    for n, (x, y) in enumerate(result.positions, 1):
        scaled = f"({x / config.wavelength:z6.3f}, {y / config.wavelength:z6.3f}) lambda"
        out.print(f"  coupler {n:<7} ({x * 1e3:z8.3f}, {y * 1e3:z8.3f}) mm   {scaled}")
    if parts := result.load_tolerance:
        for n, (load, part) in enumerate(zip(result.loads, parts.components, strict=True), 1):
            out.print(f"  load {n:<10} {load:.2f} ohm; the nearest part is {part}")
    feed, peak = result.feed_impedance, int(result.pattern_db.argmax())
    users = result.users if len(result.users) > 1 else []
    rows = [
        Figure("gain", result.gain_db, "dB", "over a lone half-wave dipole, mismatch not counted"),
        Figure("realised gain", result.realised_gain_db, "dB", "from a 50 ohm source"),
        *objective_figures(result.objective, result.objective_db, config.search.bandwidth),
    ]
    for kind, listed in (("user", users), ("interferer", result.interferers)):
        for n, each in enumerate(listed, 1):
            remark = f"realised gain; the gain is {each.gain_db:z.2f} dB"
            rows.append(Figure(f"{kind} {n}", each.realised_gain_db, "dB", remark))
    rows += [
        Figure("pattern peak", result.pattern_db[peak], "dB", f"towards {peak} deg"),
        Figure("SNR", result.snr_db, "dB", "from the gain and the link budget"),
        Figure("rate", result.rate_bps_hz, "bit/s/Hz", ""),
        Figure("return loss", result.return_loss_db, "dB", f"feed impedance {feed:.1f} ohm"),
        *tolerance_figures(result.sensitivity, parts),
    ]
    for row in rows:
        out.print(str(row), style="bold" if row.name == "gain" else None)
    for note in result.notes:
        out.print(note, style="yellow")
    if result.violation:
        out.print(f"The bench would refuse this placement: {result.violation}.", style="yellow")
    if result.advice:
        out.print(result.advice, style="yellow")


def _payload(result: "Prediction", config: "Config") -> dict[str, Any]:
    return {
        "positions_m": result.positions,
        "loads_ohm": result.loads.tolist(),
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
        "best_realised_gain_db": result.best_realised_gain_db,
        "users": [asdict(each) for each in result.users],
        "interferers": [asdict(each) for each in result.interferers],
        "load_tolerance": result.load_tolerance and asdict(result.load_tolerance),
        "sensitivity": result.sensitivity.to_dict(),
        "violation": result.violation,
        "notes": [*result.notes, *filter(None, [result.advice])],
    }
