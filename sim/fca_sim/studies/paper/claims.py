"""Each claim of the paper as a quantity, and the range in which the claim puts it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fca_hw.twin.channel import rate
from fca_hw.twin.circuit import DrivenAntenna
from fca_sim.studies.estimates import Estimate, estimate
from fca_sim.studies.paper import validation
from fca_sim.studies.paper.figures import DEGREES, driven_at, phases_deg
from fca_sim.studies.paper.plan import FCA, SIGHT, WIDE, Point, Results, sight

# Our reading of the paper's words, in dB.
NEGLIGIBLE, ALIGNED, CLOSE = 0.1, 0.5, 1.0
INF = math.inf
BASELINES = {
    "single": "one antenna",
    "fixed": "fixed couplers",
    "espar": "closed-form ESPAR",
    "espar_numerical": "numerical ESPAR",
    "array": "the uncoupled array",
    "array_coupled": "the coupled array",
    "6dma": "uncoupled 6DMA",
    "6dma_coupled": "coupled 6DMA",
}
_VERDICT_WORDS = {"yes": "holds", "no": "fails", "undecided": "undecided"}
ARRAYS = ("array", "array_coupled")


@dataclass(frozen=True)
class Claim:
    text: str
    quantity: str
    low: float
    high: float
    found: dict[str, Estimate]  # by scheme; a scheme that the claim is not about is left out

    def verdict(self, scheme: str) -> str:
        """It is "yes" or "no" only if the whole interval says so."""
        found = self.found[scheme]
        if math.isnan(found.mean):
            return "not checked"
        low, high = (found.mean,) * 2 if math.isnan(found.margin) else (found.low, found.high)
        if self.low <= low and high <= self.high:
            return "yes"
        return "no" if high < self.low or low > self.high else "undecided"

    @property
    def claimed(self) -> str:
        if self.high == INF:
            return f"≥ {self.low:g}"
        return f"≤ {self.high:g}" if self.low == -INF else f"{self.low:g} to {self.high:g}"

    def figure(self, scheme: str) -> str:
        if (found := self.found.get(scheme)) is None:
            return ""
        if math.isnan(found.mean):
            return "not checked"
        margin = "" if math.isnan(found.margin) else f" ± {found.margin:.2f}"
        return f"{found.mean:z.2f}{margin} ({_VERDICT_WORDS[self.verdict(scheme)]})"


def claims(results: Results) -> list[Claim]:
    return [
        *_model_and_algorithm(results),
        *_placement(results),
        *_line_of_sight(results),
        *_angles(results),
        *_multipath(results),
    ]


def _both(
    text: str, quantity: str, low: float, high: float, measure: Callable[[str], Estimate]
) -> Claim:
    return Claim(text, quantity, low, high, {scheme: measure(scheme) for scheme in FCA})


def _model_and_algorithm(results: Results) -> Iterator[Claim]:
    for radius in (validation.THIN, validation.USUAL):
        worst = validation.worst_difference(radius)
        yield Claim(
            "The model agrees with a full-wave solver",
            f"Worst pattern difference from NEC-2, wire radius {radius:g}λ (dB)",
            -INF,
            ALIGNED,
            dict.fromkeys(FCA, Estimate(math.nan if worst is None else worst)),
        )

    def traces() -> Iterator[list[float]]:
        return (row["trace"] for row in results.rows(SIGHT, "paper"))

    falls = sum(after < before for trace in traces() for before, after in pairwise(trace))
    yield Claim(
        "Algorithm 1 rises monotonically",
        "Iterations that lost gain",
        -INF,
        0,
        {"paper": Estimate(falls)},
    )
    yield Claim(
        "It settles in about 5 iterations",
        "Gain still to come after 5 (dB)",
        -INF,
        NEGLIGIBLE,
        {"paper": estimate(trace[-1] - trace[:6][-1] for trace in traces())},
    )
    yield Claim(
        "It is then stationary",
        "Iterations until one gains under 0.0001 dB",
        -INF,
        10,
        {"paper": estimate(len(trace) - 1 for trace in traces())},
    )


def _placement(results: Results) -> Iterator[Claim]:
    user = np.exp(1j * np.radians(SIGHT.azimuth))

    def over_starts(measure: Callable[[DrivenAntenna], float]) -> Callable[[str], Estimate]:
        return lambda scheme: estimate(
            float(measure(driven_at(row["positions"]))) for row in results.rows(SIGHT, scheme)
        )

    def in_front(found: DrivenAntenna) -> float:
        return float((found.points[1:] @ [user.real, user.imag] > 0).sum())

    def squint(found: DrivenAntenna) -> float:
        peak = DEGREES[found.pattern_db(np.radians(DEGREES)).argmax()]
        return float(abs((peak - SIGHT.azimuth + 180) % 360 - 180))

    yield _both(
        "Couplers gather on the user's side",
        "Couplers of 3 on that side",
        2,
        INF,
        over_starts(in_front),
    )
    yield _both("The main lobe points at the user", "Its error (deg)", -INF, 5, over_starts(squint))
    yield _both(
        "The active port has the largest weight",
        "Largest weight of a coupler",
        -INF,
        1,
        over_starts(lambda found: abs(found.weights[1:]).max()),
    )
    yield _both(
        "Only one coupler has a significant weight",
        "Second largest over largest",
        -INF,
        0.5,
        over_starts(lambda found: np.divide(*np.sort(abs(found.weights[1:]))[-2:])),
    )
    yield _both(
        "The active port is in phase",
        "Its phase against the sum (deg)",
        -INF,
        10,
        over_starts(lambda found: abs(phases_deg(found)[0])),
    )


def _over(
    results: Results, text: str, point: Point, where: str, other: str, low: float, high: float
) -> Claim:
    quantity = f"Gain over {BASELINES[other]}{where} (dB)"
    return _both(text, quantity, low, high, lambda s: results.lead(point, s, point, other))


def _line_of_sight(results: Results) -> Iterator[Claim]:
    for other in ARRAYS:
        text = "In line of sight it is about 0.4 dB behind the active array"
        yield _over(results, text, SIGHT, "", other, -0.45, -0.35)
    for other in ("single", "fixed"):
        yield _over(results, "It gains much over fixed antennas", SIGHT, "", other, CLOSE, INF)
    for other in ("espar", "espar_numerical"):
        yield _over(results, "It gains a little over ESPAR", SIGHT, "", other, 0, CLOSE)

    def widening(scheme: str) -> Estimate:
        fixed = next(results.snrs(SIGHT, "fixed"))
        return estimate(
            rate(snr + 10) - rate(fixed + 10) - (rate(snr - 20) - rate(fixed - 20))
            for snr in results.snrs(SIGHT, scheme)
        )

    yield _both(
        "The gap in rate widens with power",
        "Lead over fixed couplers at 40 dBm less that at 10 dBm (bit/s/Hz)",
        0,
        INF,
        widening,
    )


def _angles(results: Results) -> Iterator[Claim]:
    """For the global search alone: a few starts of Algorithm 1 scatter more than these effects."""
    counts, angles = results.plan.steered_couplers, results.plan.angles("global")
    gains = np.array(
        [[next(results.gains(sight(count, a), "global")) for a in angles] for count in counts]
    )
    ripple = np.ptp(gains, axis=1)
    yield Claim(
        "SNR rises with N at every angle",
        "Least rise from one N to the next (dB)",
        0,
        INF,
        {"global": Estimate(np.diff(gains, axis=0).min())},
    )
    for fewer in (0, 1):
        yield Claim(
            "SNR varies less with angle as N grows",
            f"Its range at N = {counts[-1]} less that at N = {counts[fewer]} (dB)",
            -INF,
            0,
            {"global": Estimate(ripple[-1] - ripple[fewer])},
        )
    yield Claim(
        "SNR is symmetric in angle",
        "Largest difference between φ and -φ (dB)",
        -INF,
        NEGLIGIBLE,
        {"global": Estimate(np.abs(gains - gains[:, ::-1]).max())},
    )


def _multipath(results: Results) -> Iterator[Claim]:
    def rise(text: str, span: str, start: Point, end: Point, levels_off: bool) -> Claim:
        low, high = (-INF, NEGLIGIBLE) if levels_off else (0, INF)
        return _both(
            text, f"Rise from {span} (dB)", low, high, lambda s: results.lead(end, s, start, s)
        )

    few, many = Point(paths=5), Point(paths=12)
    yield rise("Rate rises with the number of paths", "L = 1 to 5", Point(paths=1), few, False)
    yield rise("It levels off beyond 5 paths", "L = 5 to 12", few, many, True)
    for point in (Point(), many):
        for other in ARRAYS:
            text = "In rich multipath it beats the active array"
            yield _over(results, text, point, f", L = {point.paths}", other, 0, INF)
    for other in ("single", "fixed", "espar", "espar_numerical"):
        yield _over(results, "At A = 1.3λ it beats one-feed baselines", WIDE, "", other, 0, INF)
    for other in ("6dma", "6dma_coupled"):
        yield _over(results, "At A = 1.3λ it is behind 6DMA, but close", WIDE, "", other, -CLOSE, 0)
    small, large, largest = (Point(region=side) for side in (0.5, 1.5, 2.0))
    yield rise("Rate rises with the region", "A = 0.5λ to 1.5λ", small, large, False)
    yield rise("It levels off at about 1.5λ", "A = 1.5λ to 2λ", large, largest, True)
    for other in ARRAYS:
        text = "Below 0.7λ it is slightly behind the active array"
        yield _over(results, text, small, ", A = 0.5λ", other, -CLOSE, 0)
    for point in (WIDE, largest):
        for other in ARRAYS:
            text = "Above λ it beats the active array"
            yield _over(results, text, point, f", A = {point.region:g}λ", other, 0, INF)
    seven = Point(couplers=7)
    yield rise("Rate rises up to 7 couplers", "N = 3 to 7", Point(), seven, False)
    yield rise("It levels off beyond 7", "N = 7 to 9", seven, Point(couplers=9), True)
