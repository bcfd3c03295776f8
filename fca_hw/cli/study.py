"""`fca study`: simulations that need no bench."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fca_hw.cli.common import ConfigArgument, JsonOption, console, print_json

if TYPE_CHECKING:
    from fca_sim.studies import Study

app = typer.Typer(no_args_is_help=True, help="Reproduce the paper, or sweep your own settings.")

Out = Annotated[
    Path, typer.Option(metavar="DIR", help="A new folder, or that of a study to carry on with.")
]
Seed = Annotated[int, typer.Option(help="Of the channels, the searches and the simulated benches.")]
Workers = Annotated[int | None, typer.Option(help="Local processes. Default: one for each core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]

_SHOWN_ROWS, _SHOWN_WARNINGS = 60, 5


@app.command()
def paper(
    out: Out,
    quick: Annotated[
        bool, typer.Option("--quick", help="A first look: few points and 8 channels each.")
    ] = False,
    trials: Annotated[int | None, typer.Option(help="Channels a point. Default: 200.")] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonOption = False,
) -> None:
    """Make the paper's 13 figures, and test its claims."""
    from fca_sim.studies import reproduce_paper

    with _progress() as progress:
        study = reproduce_paper(
            out,
            quick=quick,
            trials=trials,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    terminal = console(as_json)
    for scheme, name in (("global", "the global search"), ("paper", "Algorithm 1")):
        verdicts = Counter(row["reproduces"] for row in study.table if row["scheme"] == scheme)
        tally = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
        terminal.print(f"Checks of the paper's claims with {name}: {tally}.")
    _finish(study, "claims", as_json)


@app.command()
def sweep(
    out: Out,
    config_file: ConfigArgument = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help='Such as couplers.count=1,2,3 or "couplers.region=0.5:2:0.5 lambda". '
            "Repeat it for a grid.",
        ),
    ] = None,
    scheme: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="global, paper, single, fixed, espar, espar_numerical, array, array_coupled, "
            "6dma, 6dma_coupled; on the simulated bench, closed_loop and open_loop. Repeatable.",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(help="At each point. Default: 200 for random paths off the bench, else 20."),
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonOption = False,
) -> None:
    """Vary any keys of a configuration over a grid. No hardware is touched."""
    from rich.table import Table

    from fca_hw.config import load_config
    from fca_sim.studies import sweeping
    from fca_sim.studies.grid import parse_vary

    config, grid = load_config(config_file), parse_vary(vary or [])
    with _progress() as progress:
        study = sweeping.sweep(
            config,
            grid,
            out,
            schemes=[word for each in scheme or () for word in each.split(",")],
            trials=trials,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    header, *rows = sweeping.summary(study.table)
    table = Table(*header, box=None, padding=(0, 2, 0, 0), pad_edge=False)
    for k, column in enumerate(table.columns):
        column.overflow = "fold"
        if k >= header.index("scheme"):  # on a narrow terminal, keys fold and figures do not
            column.width = max(map(len, [*header[k].split(), *(row[k] for row in rows)]))
    for row in rows[:_SHOWN_ROWS]:
        table.add_row(*row)
    console(as_json).print(table)
    if len(rows) > _SHOWN_ROWS:
        console(as_json).print(f"... and {len(rows) - _SHOWN_ROWS} more rows in results.csv.")
    _finish(study, "results", as_json)


def _finish(study: "Study", table_name: str, as_json: bool) -> None:
    for warning in study.warnings[:_SHOWN_WARNINGS]:
        console(True).print(f"Warning: {warning}", style="yellow")
    if (more := len(study.warnings) - _SHOWN_WARNINGS) > 0:
        console(True).print(f"The page has {more} more warnings.", style="yellow")
    console(as_json).print(f"{len(study.figures)} figures, each as PNG, PDF and CSV: {study.page}")
    if as_json:
        fields = dict(vars(study))
        fields[table_name] = fields.pop("table")
        print_json({"status": "complete", **fields})


def _progress() -> AbstractContextManager[Callable[[int, int], None]]:
    from fca_hw.cli.progress import progress_bar

    return progress_bar("trials", "; drawing the figures")
