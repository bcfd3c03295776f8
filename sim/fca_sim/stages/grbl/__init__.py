"""Emulators of GRBL 1.1h, grblHAL and FluidNC, for straight moves."""

from fca_sim.stages.grbl.firmware import GrblEmulator
from fca_sim.stages.grbl.relatives import FluidNcEmulator, GrblHalEmulator

__all__ = ["FluidNcEmulator", "GrblEmulator", "GrblHalEmulator"]
