"""The map of the scan on display, worked out from its run file as that grows."""

import time
from pathlib import Path

from fca_gui.workers.threads import Background, Mailbox
from fca_hw.runs.reading import open_run
from fca_hw.runs.scan_map import ScanMap, scan_map
from fca_hw.twin.fit import Fit

_SHARE = 0.1  # of the time that it may take from a scan under way


class ScanMaps:
    def __init__(self, mailbox: Mailbox) -> None:
        self.map: ScanMap | None = None
        self.problem = ""
        self._thread = Background(mailbox)
        self._made_for: tuple[Path | None, Fit | None, object] = (None, None, None)
        self._due = 0.0

    @property
    def busy(self) -> bool:
        return self._thread.busy()

    def keep(self, scan: Path | None, fit: Fit | None, progress: object, growing: bool) -> None:
        """See that `map` soon is of that scan and twin. `progress` changes as the file does."""
        if (scan, fit, progress) == self._made_for:
            return
        if scan != self._made_for[0]:
            self._thread.cancel("map")
            self.map, self.problem = None, ""
        elif growing and (self.busy or time.monotonic() < self._due):
            return
        self._made_for, began = (scan, fit, progress), time.monotonic()

        def done(found: ScanMap | None, problem: str = "") -> None:
            self.map, self.problem = found, problem
            self._due = began + (time.monotonic() - began) / _SHARE

        if scan:
            self._thread.submit(
                "map", lambda _: scan_map(open_run(scan), fit), done, lambda why: done(None, why)
            )

    def close(self) -> None:
        self._thread.close()
