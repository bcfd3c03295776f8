"""The electromagnetic truth of the simulated bench."""

from fca_sim.physics.antenna import TrueAntenna, make_antenna

__all__ = ["TrueAntenna", "make_antenna"]
