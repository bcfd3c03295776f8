"""`fca design`: which mounts to build."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fca_hw.cli.common import ConfigArgument, JsonOption, console, print_json, quantity
from fca_hw.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from fca_hw.config import Config
    from fca_hw.mechanism import Mount
    from fca_hw.offline.designing import MountDesign

_SERVING = "What to serve"
_RANDOM_PATHS = 6


def design(
    config_file: ConfigArgument = None,
    mount: Annotated[
        str, typer.Option(metavar="ring|rail|mems", help="A MEMS stage is a small XY square.")
    ] = "ring",
    couplers: Annotated[int | None, typer.Option(metavar="N", help="1 to 8.")] = None,
    frequency: Annotated[str | None, typer.Option(metavar="F", help='"2.4 GHz".')] = None,
    footprint: Annotated[
        str | None,
        typer.Option(metavar="RADIUS", help="That no coupler passes. Default: 0.71 x the region."),
    ] = None,
    stroke: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Travel of a rail or MEMS axis.")
    ] = None,
    choose_loads: Annotated[
        bool, typer.Option("--choose-loads", help="Choose a fixed reactance for each coupler.")
    ] = False,
    worst: Annotated[
        bool, typer.Option("--worst", help="Maximise the worst realised gain, not the mean.")
    ] = False,
    directions: Annotated[
        int | None,
        typer.Option(metavar="N", help="Spread evenly. Default: 24.", rich_help_panel=_SERVING),
    ] = None,
    sector: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="FROM TO", help="Of those directions.", rich_help_panel=_SERVING),
    ] = None,
    azimuth: Annotated[
        list[str] | None,
        typer.Option(metavar="ANGLE", help="One direction; repeat it.", rich_help_panel=_SERVING),
    ] = None,
    paths: Annotated[
        list[Path] | None,
        typer.Option(metavar="TABLE", help="One channel; repeat it.", rich_help_panel=_SERVING),
    ] = None,
    random_channels: Annotated[
        int | None,
        typer.Option(metavar="N", help="Scored on as many others.", rich_help_panel=_SERVING),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the random starts.")] = None,
    effort: Annotated[float | None, typer.Option(metavar="X", help="Scales the work.")] = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The new configuration; a picture goes beside it.")
    ] = Path("design.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace those two files.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Choose ring radii, rail positions or MEMS anchors, and write their configuration."""
    import numpy as np
    import tomlkit

    from fca_hw.cli.progress import progress_bar
    from fca_hw.config import load_config, units, with_values
    from fca_hw.offline.designing import MAX_CHANNELS, design_mounts, without_mounts
    from fca_hw.rf.paths import read_paths
    from fca_hw.runs.design_figure import design_figure
    from fca_hw.runs.figure import as_png
    from fca_hw.textfile import write_atomically
    from fca_hw.twin.channel import Channel

    terminal, picture = console(as_json), _free_picture(out, force, config_file)
    stated = load_config(config_file)
    if stated.users or stated.interferers:
        note = "[[users]] and [[interferers]] are left out: a design serves one user at a time."
        terminal.print(f"Warning: {note}", style="yellow")
    given: dict[str, object] = {"couplers.count": couplers, "frequency": frequency}
    given |= {"search.seed": seed, "search.effort": effort}
    changes = {key: value for key, value in given.items() if value is not None}
    config = with_values(without_mounts(stated), changes)
    reach, travel = (
        None if text is None else quantity(option, units.length, text, config.wavelength)
        for option, text in (("--footprint", footprint), ("--stroke", stroke))
    )
    for option, count in ("--directions", directions), ("--random-channels", random_channels):
        if count is not None and not 1 <= count <= MAX_CHANNELS:
            raise InputError(f"{option} must be 1 to {MAX_CHANNELS}.")

    azimuths = [quantity("--azimuth", units.angle, text) for text in azimuth or ()]
    if sector:
        first, last = (quantity("--sector", units.angle, text) for text in sector)
        last += 2 * np.pi * (last < first)
        spread = np.linspace(first, last, directions or 24)
        azimuths += [(first + last) / 2] if directions == 1 else spread.tolist()
    elif directions or not (azimuths or paths or random_channels):
        azimuths += np.linspace(0, 2 * np.pi, directions or 24, endpoint=False).tolist()
    channels = [Channel.line_of_sight(angle) for angle in azimuths]
    for table in map(read_paths, paths or ()):
        channels.append(Channel(table.azimuths, table.gains))
        for note in table.notes:
            terminal.print(f"Warning: {note}", style="yellow")
    rng, count = np.random.default_rng(config.channel.seed), random_channels or 0
    drawn = [
        Channel.random(config.channel.random_paths or _RANDOM_PATHS, rng) for _ in range(2 * count)
    ]
    with progress_bar("steps") as progress:
        found = design_mounts(
            config,
            mount.strip().lower(),
            channels + drawn[:count],
            footprint=reach,
            stroke=travel,
            choose_loads=choose_loads,
            worst=worst,
            check_channels=channels + drawn[count:] if count else None,
            progress=progress,
        )

    all_directions = len(azimuths) == len(found.gains_db)
    _print(terminal, found, "direction" if all_directions else "channel")
    text = "# Written by `fca design`. A real bench also needs its arms, [stages] and [vna].\n"
    write_atomically(out, text + tomlkit.dumps(found.config.source), force)
    figure = design_figure(found, np.array(azimuths) if all_directions else None)
    write_atomically(picture, as_png(figure), force)
    if azimuth or sector or paths:
        terminal.print(f"Before `fca run`, state the user to serve under [channel] in {out}.")
    terminal.print(f"Configuration: {out}\nPicture:       {picture}")
    if as_json:
        print_json(
            {
                "status": "complete",
                "config_file": out,
                "picture": picture,
                "gain_source": "predicted",
                "mounts": [_geometry(each) for each in found.config.couplers.build_mounts()],
                "loads_ohm": found.config.loads,
                "positions_m": found.positions,
                "realised_gains_db": found.gains_db,
                "mean_db": found.gains_db.mean(),
                "worst_db": found.gains_db.min(),
                "free_mean_db": found.free_gains_db.mean(),
                "free_worst_db": found.free_gains_db.min(),
            }
        )


def _free_picture(out: Path, force: bool, config_file: Path | None) -> Path:
    """The picture's name. Both files are checked before the work, which takes a while."""
    if out.suffix.lower() != ".toml" or not out.parent.is_dir() or out.is_dir():
        raise InputError(f"Cannot write {out}. Name a .toml file in a folder that exists.")
    if config_file and out.resolve() == config_file.resolve():
        raise InputError(f"{out} is the input, and is kept. Choose another name with --out.")
    picture = out.with_suffix(".png")
    for path in out, picture:
        if path.exists() and not force:
            raise InputError(f"{path} already exists. Choose another --out, or use --force.")
    return picture


def _print(out: "Console", found: "MountDesign", case: str) -> None:
    config, count = found.config, len(found.gains_db)
    out.print(f"Mounts at {config.frequency / 1e9:g} GHz, on which no holders meet", style="bold")
    for n, (text, load) in enumerate(zip(_mounts(config), config.loads, strict=True), 1):
        out.print(f"  coupler {n}  {text}, load {load:g} ohm")
    out.print(
        f"Realised gain in {count} {case}{'s' * (count != 1)}, predicted by the ideal twin",
        style="bold",
    )
    rows = {
        "these mounts": found.gains_db,
        f"free points in a {found.region / config.wavelength:.3g} lambda square": (
            found.free_gains_db
        ),
        "the active antenna alone": found.lone_gains_db,
    }
    for name, gains in rows.items():
        out.print(f"  {name:<38} mean {gains.mean():z6.2f} dB   worst {gains.min():z6.2f} dB")
    if stock := found.stock_loads:
        out.print(
            f"Nearest E24 parts: {', '.join(map(str, stock.components))}. If they are up to "
            f"{stock.tolerance:.0%} off, one set in twenty loses over {stock.loss_95_db:z.2f} dB "
            f"in the most sensitive {case}."
        )


def _geometry(mount: "Mount") -> dict[str, object]:
    from fca_hw.mechanism import Rail, Ring

    if isinstance(mount, Ring):
        return {"kind": "ring", "radius_m": mount.radius}
    if isinstance(mount, Rail):
        return {"kind": "rail", "ends_m": mount.ends}
    return {"kind": "mems", "anchor_m": mount.bounds.mean(axis=1)}


def _mounts(config: "Config") -> list[str]:
    from fca_hw.cli.narrator import spell_positions
    from fca_hw.mechanism import Rail, Ring

    texts = []
    for mount in config.couplers.build_mounts():
        if isinstance(mount, Ring):
            radius = f"{mount.radius * 1e3:.4g} mm ({mount.radius / config.wavelength:.3f} lambda)"
            texts.append(f"ring of radius {radius}")
        elif isinstance(mount, Rail):
            texts.append(f"rail with ends {spell_positions(mount.ends)}")
        else:
            texts.append(f"anchor {spell_positions(mount.bounds.mean(axis=1)[None])}")
    return texts
