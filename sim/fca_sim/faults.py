"""Faults by name and seed. Devices ask at each opportunity whether one strikes."""

import copy
import random
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from fca_hw.config.simulation import FAULTS, Fault, known_fault
from fca_hw.errors import InputError

__all__ = ["FAULTS", "Faults", "Strike"]

# A fault given by name alone strikes within this many opportunities: fewer than a default run has.
_SPAN = {"connection": 1, "command": 80, "reply": 80, "move": 15, "sweep": 8}


@dataclass(frozen=True)
class Strike:
    """One occurrence of a fault."""

    share: float  # seeded, in [0, 1): where in the reply or along the move it happens
    size: float | None  # m
    duration: float | None  # real seconds


@dataclass
class _Armed:
    after: int
    rate: float
    times: int
    device: str | None
    size: float | None
    duration: float | None
    chance: random.Random


class Faults:
    """The faults that are armed on one bench. Safe to use from any thread."""

    def __init__(self, faults: Iterable[Fault] = (), seed: int = 0) -> None:
        self.fired: Counter[str] = Counter()
        self._seed = seed
        self._device: str | None = None
        self._armed: dict[str, list[_Armed]] = {}
        self._lock = threading.Lock()
        for fault in faults:
            self.inject(**fault.model_dump())

    def on(self, device: str) -> "Faults":
        """The same faults as one device sees them: without those meant for another."""
        view = copy.copy(self)
        view._device = device
        return view

    def inject(
        self,
        name: str,
        *,
        after: int | None = 0,
        rate: float = 1.0,
        times: int = 1,
        device: str | None = None,
        size: float | None = None,
        duration: float | None = None,
    ) -> None:
        """Arm a fault; by default it strikes once, at its next opportunity.

        Args:
            name: As `fca sim faults` lists it.
            after: Opportunities to let pass first.
            rate: Its chance at each opportunity from then on.
            times: How often it may strike.
            device: A controller's name or "vna"; by default any.
            size: In metres, for a fault that has one.
            duration: In real seconds, for a fault that lasts.
        """
        try:
            opportunity, _ = FAULTS[known_fault(name)]
        except ValueError as error:
            raise InputError(f"{error}.") from None
        with self._lock:
            armed = self._armed.setdefault(name, [])
            chance = random.Random(f"{self._seed} {name} {len(armed)}")
            if after is None:
                after = chance.randrange(_SPAN[opportunity])
            armed.append(_Armed(after, rate, times, device or self._device, size, duration, chance))

    def clear(self) -> None:
        """Disarm every fault. What has already happened stays so."""
        with self._lock:
            self._armed.clear()

    def strike(self, name: str) -> Strike | None:
        """Count one opportunity, and give the particulars if the fault strikes now."""
        if name not in FAULTS:
            raise KeyError(name)
        with self._lock:
            for armed in self._armed.get(name, ()):
                if armed.times <= 0 or armed.device not in (None, self._device):
                    continue
                armed.after -= 1
                if armed.after < 0 and armed.chance.random() < armed.rate:
                    armed.times -= 1
                    self.fired[name] += 1
                    return Strike(armed.chance.random(), armed.size, armed.duration)
        return None

    def fire(self, name: str) -> bool:
        """Count one opportunity, and say whether the fault strikes now."""
        return self.strike(name) is not None
