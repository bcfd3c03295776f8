"""Where a bench's couplers were last seen, kept from one command to the next.

Many controllers restart when their port opens. This record lets the next command propose an order
of homing that is safe from there. It is never taken for a position.
"""

import contextlib
import hashlib
import json

import numpy as np
from platformdirs import user_state_path

from fca_hw.arrays import Real
from fca_hw.config.stages import Stages
from fca_hw.runs.events import Event, Planned

VERSION = 1


class LastSeen:
    def __init__(self, stages: Stages) -> None:
        # Not named by the ports: one that gets an earlier name back would find an outdated record.
        mounts = [mount.model_dump() for mount in stages.couplers]
        digest = hashlib.sha256(json.dumps(mounts).encode()).hexdigest()[:24]
        self._heading = {"version": VERSION, "ports": [c.port for c in stages.controllers]}
        self._path = user_state_path("fca-hw") / f"last-seen-{digest}.json"
        self._couplers = len(stages.couplers)

    def __call__(self, event: Event) -> None:
        if isinstance(event, Planned):  # before the move, so that it covers a crash on the way
            self.save(event.waypoints)

    def load(self) -> Real | None:
        """Positions (K, N, 2) in metres that enclose the couplers, or None."""
        with contextlib.suppress(OSError, ValueError, TypeError, LookupError):
            record = json.loads(self._path.read_bytes())
            seen = np.array(record["whereabouts_m"], dtype=float)
            ours = all(record[key] == value for key, value in self._heading.items())
            if ours and seen.shape[1:] == (self._couplers, 2):
                return seen
        return None

    def save(self, whereabouts: Real | None) -> None:
        # No record, or half of one, only means that the next question about homing knows less.
        with contextlib.suppress(OSError):
            self._path.unlink(missing_ok=True)
            if whereabouts is not None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                record = {**self._heading, "whereabouts_m": whereabouts.tolist()}
                self._path.write_text(json.dumps(record), encoding="utf-8")


def is_lasting(stages: Stages) -> bool:
    """False for pseudo-terminals, whose names pass from one program to the next."""
    return not any(c.port.startswith(("/dev/pts/", "/dev/ttys")) for c in stages.controllers)
