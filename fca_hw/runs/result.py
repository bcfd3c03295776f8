"""How an experiment came out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
from pydantic import TypeAdapter

from fca_hw.arrays import Complex, Real
from fca_hw.placement.problem import Reception
from fca_hw.placement.sensitivity import LoadTolerance, Sensitivity
from fca_hw.runs.events import GAIN_SOURCES


def loads_as_json(loads: Complex) -> list[dict[str, float]]:
    return [{"re": float(load.real), "im": float(load.imag)} for load in loads]


@dataclass(frozen=True, eq=False)
class LoopResult:
    """The best placement that a closed loop verified."""

    run_file: Path  # holds every sweep
    positions: Real  # (N, 2) m
    gain_db: float  # from the measurement at `positions`
    gain_source: str  # of `gain_db` and `start_gain_db`: "impedances", "link" or "predicted"
    start_gain_db: float  # at the first placement
    predicted_gain_db: float  # by the twin, before `positions` was measured
    snr_db: float  # from `gain_db` and [link]
    rate_bps_hz: float  # from `snr_db`, Eq. (42)
    return_loss_db: float  # measured
    measurements: int  # how many placements were measured
    best_measurement: int  # its index, from 0
    agreed: bool  # the last measurement agreed with its prediction
    verdict: str  # of the fit: "good", "too_few" or "mismatch"
    residual_ohm: float  # as in `Fit`
    held_out_ohm: float  # as in `Fit`
    gain_noise_db: float | None = None  # one standard deviation of `gain_db`, from noise alone
    # For each direction followed: azimuth_deg, positions_m, predicted_gain_db, gain_db, gain_source
    track: list[dict[str, Any]] = field(default_factory=list)
    # These come from the same measurement as `gain_db`. Runs of the first release lack them.
    realised_gain_db: float | None = None  # with the mismatch against 50 Ω
    loads: Complex | None = None  # (N,) ohm
    objective: str | None = None  # its name
    objective_db: float | None = None  # what the loop maximised
    users: list[Reception] = field(default_factory=list)  # [channel] first
    interferers: list[Reception] = field(default_factory=list)  # one for each of [[interferers]]
    drift: float | None = None  # the largest change of S at the first placement, if it was checked
    warnings: list[str] = field(default_factory=list)  # about the instruments, as they connected
    cause: str | None = None  # the likeliest, if the verdict is "mismatch"
    surroundings_ohm: float = 0.0  # as in `Fit`
    budget_spent: bool = False  # it ended a loop that would have gone on
    # By the twin, what "realised_gain" would reach; set if "gain" ended poorly matched.
    best_realised_gain_db: float | None = None
    advice: list[str] = field(default_factory=list)  # on cause, budget and mismatch
    sensitivity: Sensitivity | None = None  # by the twin, under `search.position_error`
    load_tolerance: LoadTolerance | None = None  # likewise, if the loop chose the loads
    doubts: list[str] = field(default_factory=list)  # why it is not confirmed; empty if it is

    def to_dict(self) -> dict[str, Any]:
        """The keys of `fca run --json`."""
        values: dict[str, Any] = asdict(self) | {"run_file": str(self.run_file)}
        values["sensitivity"] = self.sensitivity and self.sensitivity.to_dict()
        loads = values.pop("loads")
        values["loads_ohm"] = None if loads is None else loads_as_json(loads)
        return {"status": "complete", "positions_m": values.pop("positions").tolist(), **values}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], run_file: Path) -> "LoopResult":
        """Raises ValueError, TypeError or KeyError if `stored` is not what `to_dict` gives."""
        if spread := stored.get("sensitivity"):
            spread = {**spread, "position_error": spread["position_error_m"]}
            stored = {**stored, "sensitivity": spread}
        values = {
            name: TypeAdapter(kind).validate_python(stored[name])
            for name, kind in get_type_hints(cls).items()
            if name in stored
        }
        if loads := stored.get("loads_ohm"):
            values["loads"] = np.array([complex(load["re"], load["im"]) for load in loads])
        positions = np.array(stored["positions_m"], dtype=float).reshape(-1, 2)
        result = cls(**{**values, "run_file": run_file, "positions": positions})
        if result.gain_source not in GAIN_SOURCES:
            raise ValueError("the gain has no known source")
        return result


@dataclass(frozen=True)
class ScanResult:
    """A scan that is complete."""

    run_file: Path  # holds every sweep
    measurements: int  # how many placements were measured
    drift: float | None = None  # as in `LoopResult`
    warnings: list[str] = field(default_factory=list)  # about the instruments

    def to_dict(self) -> dict[str, Any]:
        """The keys of `fca scan --json`."""
        return {"status": "complete", **asdict(self), "run_file": str(self.run_file)}
