"""The run files that the window has written, and the one that it could carry on."""

from pathlib import Path

from fca_hw.runs import events


class RunFiles:
    """The bench's thread records, so the collections are replaced and never changed."""

    def __init__(self) -> None:
        self.kinds: dict[Path, events.Kind] = {}  # the latest last
        self.unfinished: Path | None = None  # a loop or scan that can be carried on
        self.left_over: Path | None = None  # likewise, but it has other settings
        self._earlier: frozenset[Path] = frozenset()  # of an antenna that is no longer in use
        self._by_hand = False  # the file being written is of single sweeps

    @property
    def current(self) -> Path | None:
        """Of the antenna in use: the latest loop or scan, or failing that the sweeps by hand."""
        kinds = {path: kind for path, kind in self.kinds.items() if path not in self._earlier}
        whole = [path for path, kind in kinds.items() if kind != "manual"]
        return next(reversed(whole or kinds), None)

    @property
    def latest(self) -> Path | None:
        return self.current or next(reversed(self.kinds), None)

    def add(self, path: Path, kind: events.Kind) -> None:
        others = {other: own for other, own in self.kinds.items() if other != path}
        self.kinds, self._earlier = others | {path: kind}, self._earlier - {path}

    def record(self, event: events.Event) -> None:
        match event:
            case events.Started(kind=kind, run_file=name):
                self.add(Path(name), kind)
                self._by_hand = kind == "manual"
                if not self._by_hand:
                    self.unfinished = Path(name)
            case events.Finished("complete") if not self._by_hand:
                self.unfinished = None

    def leave_unfinished(self) -> None:
        self.unfinished = self.left_over = None

    def start_afresh(self) -> None:
        """Those so far can still be exported and replayed, but are not of the new settings."""
        self._earlier = frozenset(self.kinds)
        self.leave_unfinished()
