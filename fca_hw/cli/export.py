"""`fca export`: a run's data and report, as files for other programs."""

from pathlib import Path
from typing import Annotated

import typer

from fca_hw.cli.common import JsonOption, console, print_json


def export(
    run_file: Annotated[Path, typer.Argument(metavar="RUN", help="A run file, finished or not.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder. Default: NAME-export, beside the run file."),
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format",
            metavar="NAMES",
            help="Any of touchstone, csv, numpy, matlab, twin, nec, report, with commas between. "
            "Default: all.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a run as Touchstone, CSV, NumPy, MATLAB, twin, NEC deck and HTML report."""
    from collections import Counter

    from fca_hw.runs.export import chosen_formats, export_run, unavailable
    from fca_hw.runs.reading import open_run

    names = chosen_formats(",".join(formats).replace(",", " ").split() if formats else None)
    run, terminal = open_run(run_file), console(as_json)
    folder = out or run_file.with_name(f"{run_file.stem}-export")
    files = export_run(run, folder, names, overwrite=force)
    left_out = {name: why for name, why in unavailable(run).items() if name in names}

    count = len(run.measurements)
    terminal.print(f"{folder} ({count} measurement{'s' * (count != 1)})", style="bold")
    for name, inside in Counter(file.relative_to(folder).parts[0] for file in files).items():
        terminal.print(f"  {name}/ ({inside})" if (folder / name).is_dir() else f"  {name}")
    for name, why in left_out.items():
        terminal.print(f"No {name}: {why}.")
    if run.status != "complete":
        terminal.print(f"The run's status is {run.status}; this is what it holds so far.")
    if as_json:
        print_json(
            {
                "status": run.status,
                "measurements": count,
                "folder": folder,
                "files": files,
                "left_out": left_out,
            }
        )
