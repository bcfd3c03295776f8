"""Rows of a printed result that a prediction and a run have in common."""

from collections.abc import Iterator
from typing import NamedTuple

from fca_hw.placement.sensitivity import LoadTolerance, Sensitivity


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    remark: str

    def __str__(self) -> str:
        return f"  {self.name:<15} {self.value:z6.2f} {self.unit:<9} {self.remark}".rstrip()


def objective_figures(name: str, value_db: float, bandwidth: float) -> Iterator[Figure]:
    """None if the objective is a gain that has its own row. `bandwidth` is in hertz."""
    if bandwidth:
        remark = f"{name.replace('_', ' ')} over {bandwidth / 1e6:g} MHz"
        yield Figure("worst in band", value_db, "dB", remark)
    elif name not in ("gain", "realised_gain"):
        yield Figure("objective", value_db, "dB", name)


def tolerance_figures(spread: Sensitivity | None, parts: LoadTolerance | None) -> Iterator[Figure]:
    """What errors of position and of the loads cost."""
    if spread:
        remark = (
            f"mean, at {spread.position_error * 1e3:.3g} mm rms per axis; "
            f"95% within {spread.loss_95_db:z.2f} dB"
        )
        yield Figure("loss to errors", spread.mean_loss_db, "dB", remark)
        levels = zip(spread.interferer_mean_db, spread.interferer_95_db, strict=True)
        for n, (mean, most) in enumerate(levels, 1):
            remark = f"mean realised gain under those errors; 95% below {most:z.2f} dB"
            yield Figure(f"interferer {n}", mean, "dB", remark)
    if parts:
        remark = f"mean, at {parts.tolerance:.0%} tolerance; 95% within {parts.loss_95_db:z.2f} dB"
        yield Figure("loss to parts", parts.mean_loss_db, "dB", remark)
