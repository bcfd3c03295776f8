"""The twin file: a fit as JSON."""

import json
import os
from dataclasses import replace
from pathlib import Path

from fca_hw.config import Config, ConfigError
from fca_hw.errors import InputError
from fca_hw.textfile import read_text, write_atomically
from fca_hw.twin.fit import Fit
from fca_hw.twin.fit_format import fit_from_dict, fit_to_dict
from fca_hw.twin.model import Twin

MAX_BYTES = 2_000_000
_MOST_RETUNING = 0.1  # of the frequency

TwinSource = Fit | str | os.PathLike[str]


def save_twin(fit: Fit, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write a twin file.

    Args:
        fit: From `fit_run`, `fit_table` or a run's `fit`.
        path: The file, which is JSON.
        overwrite: Replace a file that exists, which is otherwise an `InputError`.
    """
    text = json.dumps(fit_to_dict(fit), indent=2, allow_nan=False)
    write_atomically(Path(path), text + "\n", overwrite=overwrite)


def load_twin(path: str | os.PathLike[str]) -> Fit:
    """Read the twin file at `path`. Any other file is an `InputError` that names it."""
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


def twin_for(config: Config, source: TwinSource) -> tuple[Fit, list[str]]:
    """A fit, or that in a file, as it serves this configuration; and how far to trust it."""
    fit = source if isinstance(source, Fit) else load_twin(source)
    twin, notes = tuned_twin(config, fit.twin)
    channel = fit.channel
    if fit.verdict != "good":
        notes.append(f"The twin's fit is in doubt. {fit.message}")
    if channel is not None and (config.channel.paths or config.channel.random_paths):
        channel = None
        notes.append("The channel is the one in [channel], not the twin's estimate.")
    elif channel is not None:
        notes.append(
            "The channel is the one estimated from the receiver. "
            "It holds only in the region that was measured."
        )
    return replace(fit, twin=twin, channel=channel), notes


def tuned_twin(config: Config, twin: Twin) -> tuple[Twin, list[str]]:
    """At the configuration's carrier, unless it is another antenna's."""
    if twin.couplers != config.couplers.count:
        mismatch = f"is {config.couplers.count}, but the twin was fitted with {twin.couplers}"
        raise ConfigError({"couplers.count": f"{mismatch}; use the configuration of its bench"})
    detuning = abs(config.frequency / twin.frequency - 1)
    fitted_at = f"{twin.frequency / 1e9:g} GHz"
    if detuning > _MOST_RETUNING:
        far = f"is more than {_MOST_RETUNING:.0%} from the {fitted_at} at which the twin was fitted"
        raise ConfigError({"frequency": f"{far}; fit it again at this frequency"})
    extrapolated = f"The twin was fitted at {fitted_at} and is extrapolated from there."
    return twin.at(config.frequency), [extrapolated] * (detuning > 1e-9)
