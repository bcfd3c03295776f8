"""Collision-free path planning. No I/O."""

from fca_hw.motion.homing import plan_homing
from fca_hw.motion.ordering import order_placements
from fca_hw.motion.parking import reachability
from fca_hw.motion.plan import Plan, PlanError
from fca_hw.motion.planner import plan_move
from fca_hw.motion.workspace import Workspace

__all__ = [
    "Plan",
    "PlanError",
    "Workspace",
    "order_placements",
    "plan_homing",
    "plan_move",
    "reachability",
]
