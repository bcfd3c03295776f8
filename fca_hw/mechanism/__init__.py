"""What carries the couplers: XY stages, rails and rings, with their holders and arms. No I/O."""

from fca_hw.mechanism.assembly import Mechanism, Outline
from fca_hw.mechanism.mounts import TURN, XY, Arm, Mount, Rail, Ring

__all__ = ["TURN", "XY", "Arm", "Mechanism", "Mount", "Outline", "Rail", "Ring"]
