"""The paper's thirteen figures, in its order."""

from collections.abc import Sequence

import numpy as np

from fca_hw.arrays import Real
from fca_hw.twin.channel import rate
from fca_hw.twin.circuit import DrivenAntenna, excite
from fca_sim.studies.charts import BLUE, GREEN, LOOKS, PINK, RED, Axis, Chart, Series, exact
from fca_sim.studies.estimates import estimate
from fca_sim.studies.paper import validation
from fca_sim.studies.paper.plan import (
    FCA,
    POWERS_DBM,
    SIGHT,
    SWEPT_SCHEMES,
    WIDE,
    Point,
    Results,
    sight,
)
from fca_sim.studies.schemes import LABELS, SCHEMES

RATE = Axis("rate_bps_hz", "Achievable rate (bit/s/Hz)")
PORT = Axis("port", "Port", {0: "0 (active)", 1: "1", 2: "2", 3: "3"})
DEGREES = np.arange(0.0, 361.0)
SHOWN_SWEEPS = 30
_FIRST_START = "Algorithm 1 is shown from its first start. Couplers are numbered by weight."


def charts(results: Results) -> list[Chart]:
    plan = results.plan
    return [
        *validation.charts(),
        _convergence(results),
        _positions(results),
        _beampattern(results),
        _against_power(results, SIGHT, "rate_power_los", "line of sight"),
        _against_angle(results),
        _magnitudes(results),
        _phases(results),
        _swept(results, "paths", "Number of paths L", plan.paths, "N = 3, A = 0.8λ."),
        _against_power(results, WIDE, "rate_power_multipath", "six paths, A = 1.3λ"),
        _swept(results, "region", "Side of the region A (λ)", plan.regions, "N = 3, six paths."),
        _swept(results, "couplers", "Number of couplers N", plan.couplers, "A = 0.8λ, six paths."),
    ]


def driven_at(positions: Sequence[Sequence[float]]) -> DrivenAntenna:
    config = SIGHT.config()
    return excite(config.ideal_twin(), np.array(positions), config.loads)


def phases_deg(found: DrivenAntenna) -> Real:
    """Of each element's part of the received field, against the sum."""
    terms = found.terms(SIGHT.config().channel.build())
    return np.asarray(np.angle(terms / terms.sum(), deg=True))


def _examples(results: Results) -> dict[str, DrivenAntenna]:
    """Each search's first answer, with the couplers numbered by falling weight."""
    examples = {}
    for scheme in FCA:
        positions = next(results.rows(SIGHT, scheme))["positions"]
        order = np.argsort(-abs(driven_at(positions).weights[1:]))
        examples[scheme] = driven_at([positions[n] for n in order])
    return examples


def _convergence(results: Results) -> Chart:
    """Fig. 4."""
    budget, sweeps = SIGHT.config().snr_db(0.0), range(SHOWN_SWEEPS + 1)

    def rate_after(sweep: int, trace: list[float]) -> float:
        return rate(budget + trace[min(sweep, len(trace) - 1)])

    mean = [
        estimate(rate_after(sweep, row["trace"]) for row in results.rows(SIGHT, "paper"))
        for sweep in sweeps
    ]
    first, best = next(results.rows(SIGHT, "paper"))["trace"], results.rate(SIGHT, "global")
    series = [
        Series(LABELS["global"], (BLUE, "-", ""), sweeps, [best] * len(sweeps)),
        Series(f"Algorithm 1, mean of {mean[0].count} starts", LOOKS["paper"], sweeps, mean),
        Series(
            "Algorithm 1, first start",
            ("#555555", ":", ""),
            sweeps,
            exact(rate_after(sweep, first) for sweep in sweeps),
        ),
    ]
    caption = "Line of sight. Each start is the best of 32 random placements."
    x = Axis("iteration", "Iteration (one step of every coupler)")
    return Chart("convergence", "Convergence of Algorithm 1", caption, x, RATE, series)


def _positions(results: Results) -> Chart:
    """Fig. 5."""
    half, azimuth = SIGHT.region / 2, np.radians(SIGHT.azimuth)
    x, y = half * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])
    ray = np.array([0, 1.4 * half])
    series = [
        Series("Active antenna", ("black", "", "*"), [0], exact([0])),
        Series("Region", ("#777777", "-", ""), x, exact(y)),
        Series(
            "Towards the user",
            (GREEN, "--", ""),
            (ray * np.cos(azimuth)).tolist(),
            exact(ray * np.sin(azimuth)),
        ),
    ]
    for scheme, found in _examples(results).items():
        x, y = found.points[1:].T / found.wavelength
        series.append(Series(LABELS[scheme], (LOOKS[scheme][0], "", LOOKS[scheme][2]), x, exact(y)))
    caption = f"For a user at 30°. The couplers are reflectors. {_FIRST_START}"
    axes = Axis("x_wavelengths", "x (λ)"), Axis("y_wavelengths", "y (λ)")
    return Chart("positions", "Optimised positions", caption, *axes, series, "layout")


def _beampattern(results: Results) -> Chart:
    """Fig. 6."""
    patterns = {s: e.pattern_db(np.radians(DEGREES)) for s, e in _examples(results).items()}
    patterns["single"] = np.zeros(len(DEGREES))
    peak = max(pattern.max() for pattern in patterns.values())
    series = [
        Series(LABELS[s], (*LOOKS[s][:2], ""), DEGREES.tolist(), exact(pattern - peak))
        for s, pattern in patterns.items()
    ]
    series.append(Series("User", (GREEN, "", "*"), [SIGHT.azimuth], exact([0])))
    caption = f"At equal radiated power; 0 dB is {peak:.2f} dB over one dipole. {_FIRST_START}"
    axes = validation.AZIMUTH, validation.PATTERN
    return Chart("beampattern", "Beampattern", caption, *axes, series, "polar")


def _against_power(results: Results, point: Point, name: str, channel: str) -> Chart:
    """Figs. 7 and 12."""
    series = [
        Series.of(scheme, POWERS_DBM, [results.rate(point, scheme, p) for p in POWERS_DBM])
        for scheme in SCHEMES
    ]
    gains = (f"{LABELS[s]}: {estimate(results.gains(point, s)).mean:z.2f}" for s in SCHEMES)
    caption = f"Mean gains in dB. {'; '.join(gains)}."
    x = Axis("power_dbm", "Transmit power (dBm)")
    middle = results.rate(point, "global").mean
    zoom = 29.5, 30.5, middle - (0.25 if point == SIGHT else 0.7), middle + 0.3
    return Chart(name, f"Rate against power, {channel}", caption, x, RATE, series, zoom=zoom)


def _against_angle(results: Results) -> Chart:
    """Fig. 8."""
    plan, series = results.plan, []
    for scheme, name in zip(FCA, ("global search", "Algorithm 1"), strict=True):
        angles = plan.angles(scheme)
        for count, colour, marker in zip(
            plan.steered_couplers, (GREEN, BLUE, RED, PINK), "osD^", strict=False
        ):
            look = (colour, "-", "") if scheme == "global" else (colour, "", marker)
            snrs = [estimate(results.snrs(sight(count, a), scheme)) for a in angles]
            series.append(Series(f"N = {count}, {name}", look, angles, snrs))
    caption = "Line of sight, optimised anew for each angle. Algorithm 1 is a mean over starts."
    x = Axis(
        "azimuth_deg",
        "User's azimuth (deg)",
        {a: f"{a}".replace("-", "−") for a in range(-90, 91, 30)},
    )
    return Chart("snr_angle", "SNR against angle", caption, x, Axis("snr_db", "SNR (dB)"), series)


def _magnitudes(results: Results) -> Chart:
    """Fig. 9."""
    series = [Series.of(s, range(4), exact(abs(e.weights))) for s, e in _examples(results).items()]
    caption = f"Port currents for 1 A at the feed. {_FIRST_START}"
    y = Axis("magnitude", "Magnitude of the weight")
    return Chart("magnitudes", "Weight magnitudes", caption, PORT, y, series, "bars")


def _phases(results: Results) -> Chart:
    """Fig. 10."""
    series = [Series.of(s, range(4), exact(phases_deg(e))) for s, e in _examples(results).items()]
    caption = f"Each port's part of the received field, against their sum. {_FIRST_START}"
    y = Axis("phase_deg", "Phase against the sum (deg)")
    return Chart("phases", "Phases", caption, PORT, y, series, "bars")


def _swept(results: Results, key: str, label: str, values: Sequence[float], caption: str) -> Chart:
    """Figs. 11, 13 and 14."""
    points = [Point(**{key: value}) for value in values]  # type: ignore[arg-type]
    series = [
        Series.of(scheme, values, [results.rate(point, scheme) for point in points])
        for scheme in SWEPT_SCHEMES
    ]
    counted = isinstance(values[0], int)
    column = key if counted else f"{key}_wavelengths"
    x = Axis(column, label, {value: str(value) for value in values} if counted else {})
    title = f"Rate against the {label[0].lower()}{label[1:]}"
    return Chart(f"rate_{key}", title, f"{caption} Arrays have N + 1 elements.", x, RATE, series)
