"""A stored run as files for other programs. Sweeps are streamed, so memory stays flat."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

from fca_hw.errors import InputError
from fca_hw.offline.twin_file import save_twin
from fca_hw.runs.export import arrays, nec, tables
from fca_hw.runs.export.digest import Digest
from fca_hw.runs.reading import Run
from fca_hw.textfile import cannot_write, publish

FORMATS = {
    "touchstone": "Touchstone files, with a placements table for fca fit",
    "csv": "CSV tables of the measurements and their sweeps",
    "numpy": "NumPy arrays (.npz)",
    "matlab": "MATLAB arrays (.mat)",
    "twin": "The fitted twin (JSON)",
    "nec": "A NEC deck of the final antenna",
    "report": "An HTML report with plots",
}


def _write_twin(digest: Digest, folder: Path) -> None:
    if fit := digest.run.fit:
        save_twin(fit, folder / "twin.json")


def _write_report(digest: Digest, folder: Path) -> None:
    from fca_hw.runs.export.report import report  # Matplotlib is slow to load

    (folder / "report.html").write_text(report(digest), encoding="utf-8", errors="replace")


# Each format's writer, and the names that it takes in the folder.
_WRITERS: dict[str, tuple[Callable[[Digest, Path], None], tuple[str, ...]]] = {
    "touchstone": (tables.write_touchstone, ("placements.csv", "config.toml", "sweeps", "raw")),
    "csv": (tables.write_csv, ("measurements.csv", "sweeps.csv")),
    "numpy": (arrays.write_numpy, ("run.npz",)),
    "matlab": (arrays.write_matlab, ("run.mat",)),
    "twin": (_write_twin, ("twin.json",)),
    "nec": (nec.write_deck, ("antenna.nec",)),
    "report": (_write_report, ("report.html",)),
}


def chosen_formats(formats: Iterable[str] | None) -> list[str]:
    """The formats' own names, once each; all of them for None."""
    given = FORMATS if formats is None else [formats] if isinstance(formats, str) else formats
    names = list(dict.fromkeys(name.strip().lower() for name in given))
    if unknown := [name for name in names if name not in FORMATS]:
        raise InputError(f"{unknown[0]!r} is not a format. Choose from {', '.join(FORMATS)}.")
    return names


def unavailable(run: Run) -> dict[str, str]:
    """The formats for which this run holds nothing, each with the reason."""
    reasons = {}
    if not run.measurements:
        names = ("touchstone", "csv", "numpy", "matlab", "twin", "nec")
        reasons = dict.fromkeys(names, "the run holds no measurement")
    elif not run.fit:
        reasons["twin"] = "the run holds no fit; `fca fit RUN --out TWIN` makes one"
    return reasons


def export_run(
    run: Run,
    folder: str | os.PathLike[str],
    formats: Iterable[str] | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a run's data in other formats. Those for which it holds nothing are left out.

    Args:
        run: From `open_run`.
        folder: It is made if need be.
        formats: Of "touchstone", "csv", "numpy", "matlab", "twin", "nec" and "report"; by default
            all.
        overwrite: Replace files. Otherwise a name that is taken is an `InputError`, and nothing
            is written.

    Returns:
        The files that were written.
    """
    folder, lacking, wanted = Path(folder), unavailable(run), chosen_formats(formats)
    names = [name for name in wanted if name not in lacking]
    if not names:
        reason = lacking[wanted[0]] if wanted else "no format was chosen"
        raise InputError(f"There is nothing to export: {reason}.")
    for path in (folder / entry for name in names for entry in _WRITERS[name][1]):
        if os.path.lexists(path) and not overwrite:
            raise InputError(
                f"{path} already exists, and nothing was written. Choose another folder, "
                "or replace the files with `fca export --force`."
            )
        if path.exists() and path.samefile(run.path):
            raise InputError(f"{path} is the run file itself. Choose another folder.")
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder to export to.")

    try:
        # Files get their names only when all are whole: a full disk leaves no half export.
        drafts = folder / f".{secrets.token_hex(6)}.part"
        drafts.mkdir(parents=True)
        try:
            digest = Digest(run)
            for name in names:
                _WRITERS[name][0](digest, drafts)
            return _publish_all(drafts, folder, overwrite)
        finally:
            shutil.rmtree(drafts, ignore_errors=True)
    except OSError as error:
        raise cannot_write(folder, error) from None


def _publish_all(drafts: Path, folder: Path, overwrite: bool) -> list[Path]:
    written = []
    for draft in sorted(drafts.iterdir()):
        path = folder / draft.name
        if draft.is_dir():
            path.mkdir(exist_ok=True)
            written += _publish_all(draft, path, overwrite)
        else:
            publish(draft, path, overwrite)
            written.append(path)
    return written
