"""Where a bench's couplers were last seen, kept from one command to the next.

Many controllers restart when their port opens. This record lets the next command propose an order
of homing that is safe from there. It holds the ends of a leg from before that leg starts, and one
placement once the stages rest. No sweep is ever taken on its word.
"""

import contextlib
import hashlib
import json

import numpy as np
from platformdirs import user_state_path

from fca_hw.arrays import Real
from fca_hw.config.stages import Stages

VERSION = 1


class LastSeen:
    def __init__(self, stages: Stages) -> None:
        # Not named by the ports: one that gets an earlier name back would find an outdated record.
        mounts = [mount.model_dump(exclude_none=True) for mount in stages.couplers]
        digest = hashlib.sha256(json.dumps(mounts).encode()).hexdigest()[:24]
        self._heading = {"version": VERSION, "ports": [c.port for c in stages.controllers]}
        self._path = user_state_path("fca-hw") / f"last-seen-{digest}.json"
        self._couplers = len(stages.couplers)

    def load(self) -> Real | None:
        """Axis coordinates (K, N, 2) that enclose the couplers, or None."""
        with contextlib.suppress(OSError, ValueError, TypeError, LookupError):
            record = json.loads(self._path.read_bytes())
            seen = np.array(record["whereabouts_m"], dtype=float)
            ours = all(record[key] == value for key, value in self._heading.items())
            if ours and seen.shape[1:] == (self._couplers, 2):
                return seen
        return None

    def save(self, whereabouts: Real | None) -> None:
        with contextlib.suppress(OSError):
            if whereabouts is not None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                record = {**self._heading, "whereabouts_m": whereabouts.tolist()}
                draft = self._path.with_suffix(".part")  # a kill must leave one record whole
                draft.write_text(json.dumps(record), encoding="utf-8")
                draft.replace(self._path)
                return
        with contextlib.suppress(OSError):  # no record is better than an outdated one
            self._path.unlink(missing_ok=True)


def is_lasting(stages: Stages) -> bool:
    """False for pseudo-terminals, whose names pass from one program to the next."""
    return not any(c.port.startswith(("/dev/pts/", "/dev/ttys")) for c in stages.controllers)
