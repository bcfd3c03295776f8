"""The twin file: a fit as JSON."""

import json
import os
from pathlib import Path

from fca_hw.errors import InputError
from fca_hw.textfile import read_text, write_atomically
from fca_hw.twin.fit import Fit
from fca_hw.twin.fit_format import fit_from_dict, fit_to_dict

MAX_BYTES = 2_000_000


def save_twin(fit: Fit, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write `fit`. An existing file is an InputError unless `overwrite` is set."""
    text = json.dumps(fit_to_dict(fit), indent=2, allow_nan=False)
    write_atomically(Path(path), text + "\n", overwrite=overwrite)


def load_twin(path: str | os.PathLike[str]) -> Fit:
    """Read what `save_twin` wrote; anything else is an InputError that names the file."""
    text = read_text(Path(path), MAX_BYTES)
    try:
        source = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not JSON ({error.msg}). "
            "Give a twin file that `fca fit` wrote."
        ) from None
    except (ValueError, RecursionError):  # endless digits or nesting
        source = None
    try:
        return fit_from_dict(source)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
