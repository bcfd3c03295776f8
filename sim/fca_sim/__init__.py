"""The simulated bench: emulated instruments behind real loopback connections."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fca_sim.bench import SimulatedBench

__all__ = ["SimulatedBench"]


def __getattr__(name: str) -> Any:
    if name == "SimulatedBench":
        from fca_sim.bench import SimulatedBench

        return SimulatedBench
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
