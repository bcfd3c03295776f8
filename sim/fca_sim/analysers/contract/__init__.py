"""What every analyser driver must do, as pytest classes to inherit. See docs/how-to/driver.md."""

import pytest

pytest.register_assert_rewrite(f"{__name__}.basics", f"{__name__}.faults", f"{__name__}.stand")

from fca_sim.analysers.contract.basics import AnalyserContract  # noqa: E402
from fca_sim.analysers.contract.faults import EmulatedAnalyserContract  # noqa: E402

__all__ = ["AnalyserContract", "EmulatedAnalyserContract"]
