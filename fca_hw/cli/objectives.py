"""The rows that the objective, further users and interferers add to a printed result."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fca_hw.offline.placing import Prediction
    from fca_hw.runs.result import LoopResult


def objective_rows(
    result: "Prediction | LoopResult", banded: bool = False
) -> list[tuple[str, float, str, str]]:
    """Each is a name, a value, its unit and a remark. A `banded` objective has its own row."""
    rows = []
    plain = banded or result.objective in ("gain", "realised_gain")
    if not plain and result.objective_db is not None:
        rows.append(("objective", result.objective_db, "dB", str(result.objective)))
    users = result.users if len(result.users) > 1 else []
    for kind, listed in (("user", users), ("interferer", result.interferers)):
        for n, each in enumerate(listed, 1):
            remark = f"realised gain; the gain is {each.gain_db:z.2f} dB"
            rows.append((f"{kind} {n}", each.realised_gain_db, "dB", remark))
    return rows
