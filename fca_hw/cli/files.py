"""`fca inspect` and `fca fit`: measurements from files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fca_hw.cli.common import JsonOption, console, print_json, quantity
from fca_hw.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from fca_hw.twin.fit import Fit

_SHOWN_WARNINGS = 10


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A Touchstone file.")],
    at: Annotated[
        str | None,
        typer.Option(
            metavar="FREQUENCY", help='Where to print Z, such as "7 GHz". Default: mid-sweep.'
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Read a Touchstone file and check its physics."""
    from dataclasses import asdict

    import numpy as np

    from fca_hw.config import units
    from fca_hw.rf.checks import asymmetry, check_sweep, largest_gain
    from fca_hw.rf.network import at_frequency, s_to_z, spell_band
    from fca_hw.rf.touchstone import open_touchstone

    read, out = open_touchstone(file), console(as_json)
    sweep = read.sweep
    points, ports, _ = sweep.s.shape
    middle = float(sweep.frequencies[points // 2])
    frequency = quantity("--at", units.frequency, at) if at else middle
    shown = s_to_z(at_frequency(sweep, frequency))
    findings = check_sweep(sweep)
    gain, skew = largest_gain(sweep).max(), asymmetry(sweep).max()

    out.print(str(file), style="bold")
    references = (f"{z:.6g}" if z.imag else f"{z.real:g}" for z in read.reference)
    rows = {
        "format": f"Touchstone {read.version}, {read.parameter} as {read.format}",
        "ports": str(ports),
        "frequencies": f"{points}, {spell_band(sweep.frequencies)}",
        "reference": f"{', '.join(references)} ohm",
        "passivity": f"largest singular value of S {gain:.4f} (passive: at most 1)",
        "reciprocity": f"largest |Sij - Sji| {skew:.2g} (reciprocal: 0)",
    }
    for name, text in rows.items():
        out.print(f"  {name:<13} {text}")
    where = spell_band(np.array([frequency]))
    if np.isfinite(shown).all():
        out.print(f"Z at {where}, in ohm", style="bold")
        for row in shown:
            out.print("".join(f" {z.real:#10.5g}{z.imag:+#.5g}j".ljust(22) for z in row).rstrip())
    else:
        out.print(f"Z does not exist at {where}, as for an open or a thru.")
    for note in read.notes:
        out.print(f"Note: {note}")
    for finding in findings:
        out.print(f"Warning ({finding.kind}): {finding.message}", style="yellow")
    if not findings and gain > 1 + 1e-6:
        out.print("Not quite passive, but by no more than noise or calibration error can explain.")
    elif not findings:
        out.print("Passive, and reciprocal within noise and calibration error.")
    if as_json:
        matrices = s_to_z(sweep.s)
        print_json(
            {
                "file": file,
                "ports": ports,
                "frequencies_hz": sweep.frequencies,
                "z": [
                    {"re": z.real, "im": z.imag} if np.isfinite(z).all() else None for z in matrices
                ],
                "version": read.version,
                "parameter": read.parameter,
                "format": read.format,
                "reference_ohm": {"re": read.reference.real, "im": read.reference.imag},
                "largest_singular_value": gain,
                "largest_asymmetry": skew,
                "findings": [asdict(finding) for finding in findings],
                "notes": read.notes,
            }
        )


def fit(
    source: Annotated[
        Path, typer.Argument(metavar="CONFIG|RUN", help="A TOML file, or a run file to refit.")
    ],
    data: Annotated[
        Path | None,
        typer.Argument(metavar="[PLACEMENTS.csv]", help="After CONFIG: the table, or a run file."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="TWIN", help="Write the twin here, for --twin.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing twin file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Fit the twin to saved measurements: Touchstone files with their table, or a run."""
    from dataclasses import asdict

    from fca_hw.config import load_config
    from fca_hw.offline.fitting import fit_run, fit_table
    from fca_hw.offline.twin_file import save_twin
    from fca_hw.runs.reading import is_run_file, open_run

    if out and out.exists():
        _check_replaceable(out, force)
    warnings: list[str] = []
    if data is None:
        if source.exists() and not is_run_file(source):
            raise InputError(
                f"{source} is not a run file. Use `fca fit RUN` or `fca fit CONFIG PLACEMENTS.csv`."
            )
        fitted = fit_run(open_run(source))
    elif is_run_file(data):
        fitted = fit_run(open_run(data), load_config(source))
    else:
        fitted = fit_table(load_config(source), data, warnings.append)
    if out:
        save_twin(fitted, out, overwrite=force)

    terminal = console(as_json)
    for text in warnings[:_SHOWN_WARNINGS]:
        terminal.print(f"Warning: {text}", style="yellow")
    if len(warnings) > _SHOWN_WARNINGS:
        terminal.print(f"and {len(warnings) - _SHOWN_WARNINGS} more warnings; --json lists all")
    _print_fit(terminal, fitted)
    terminal.print(f"Twin file: {out}" if out else "Nothing was saved; --out TWIN keeps the twin.")
    if as_json:
        print_json(
            {
                "twin_file": out,
                "verdict": fitted.verdict,
                "cause": fitted.cause,
                "message": fitted.message,
                "surroundings_ohm": fitted.surroundings_ohm,
                "residual_ohm": fitted.residual_ohm,
                "held_out_ohm": fitted.held_out_ohm,
                "link_error": fitted.link_error,
                "outliers": fitted.outliers,
                "parameters": [asdict(parameter) for parameter in fitted.parameters],
                "warnings": warnings,
            }
        )


def _check_replaceable(out: Path, force: bool) -> None:
    """Even --force replaces only a twin, so that a slip of the hand costs no measurement."""
    from fca_hw.offline.twin_file import load_twin

    if not force:
        raise InputError(f"{out} already exists. Choose another name, or replace it with --force.")
    try:
        if out.stat().st_size:
            load_twin(out)
    except InputError:
        raise InputError(f"{out} is not a twin file, and is kept. Choose another name.") from None


def _print_fit(out: "Console", fitted: "Fit") -> None:
    from fca_hw.runs.parameter_table import parameter_table

    rows = parameter_table(fitted)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    out.print("Parameters, with one standard deviation; port 0 is the active antenna", style="bold")
    for row in rows:
        out.print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
    out.print(f"Residual  {fitted.residual_ohm:.3g} ohm rms")
    out.print(f"Held out  {fitted.held_out_ohm:.3g} ohm rms, each placement from the others")
    style = "bold" if fitted.verdict == "good" else "bold yellow"
    out.print(f"Verdict   {fitted.verdict}. {fitted.message}", style=style)
