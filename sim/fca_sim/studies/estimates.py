"""Means with 95% confidence intervals, in constant memory."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from scipy.special import stdtrit


@dataclass(frozen=True)
class Estimate:
    mean: float
    margin: float = math.nan  # half of Student's 95% interval; NaN for a single value
    count: int = 1

    @property
    def low(self) -> float:
        return self.mean - self.margin

    @property
    def high(self) -> float:
        return self.mean + self.margin


def estimate(values: Iterable[float]) -> Estimate:
    count, mean, squares = 0, 0.0, 0.0
    for count, value in enumerate(values, 1):  # Welford's method
        step = value - mean
        mean += step / count
        squares += step * (value - mean)
    if count < 2:
        return Estimate(mean if count else math.nan, count=count)
    error = math.sqrt(squares / (count - 1) / count)
    return Estimate(mean, float(stdtrit(count - 1, 0.975)) * error, count)
