"""Offline studies: the paper's results, its baselines, and sweeps of one's own."""

from fca_sim.studies.baselines import Design
from fca_sim.studies.outcome import Study
from fca_sim.studies.paper.study import reproduce_paper
from fca_sim.studies.schemes import SCHEMES, design
from fca_sim.studies.sweeping import sweep

__all__ = ["SCHEMES", "Design", "Study", "design", "reproduce_paper", "sweep"]
