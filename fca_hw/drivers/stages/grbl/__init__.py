"""The driver for GRBL 1.1, grblHAL and FluidNC."""

from fca_hw.drivers.stages.grbl.controller import GrblController

__all__ = ["GrblController"]
