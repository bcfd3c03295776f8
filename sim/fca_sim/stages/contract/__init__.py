"""What every stage driver must do, as pytest classes to inherit. See docs/how-to/driver.md."""

import pytest

pytest.register_assert_rewrite(f"{__name__}.basics", f"{__name__}.faults", f"{__name__}.host")

from fca_sim.stages.contract.basics import StageContract  # noqa: E402
from fca_sim.stages.contract.faults import EmulatedStageContract  # noqa: E402

__all__ = ["EmulatedStageContract", "StageContract"]
