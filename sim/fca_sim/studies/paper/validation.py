"""The circuit model against NEC-2, on the two layouts that the paper checks with CST."""

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config import Config, parse_config
from fca_hw.errors import InputError
from fca_hw.geometry import with_origin
from fca_hw.twin.circuit import excite, mechanical_weights
from fca_sim.physics.nec import NecSolver
from fca_sim.physics.wires import Wires
from fca_sim.studies.charts import BLUE, GREEN, RED, Axis, Chart, Series, exact

LAYOUTS = ((-0.6, 0.6), (-0.5, 0.8))  # wavelengths along x
DEGREES = np.arange(0.0, 361.0, 5.0)
THIN, USUAL = 1e-4, 0.002  # wire radii in wavelengths
AZIMUTH = Axis("azimuth_deg", "Azimuth (deg)")
PATTERN = Axis("normalised_gain_db", "Normalised gain (dB)")
NO_NEC = "Model alone: PyNEC is not installed"


def _antenna(layout: tuple[float, float], radius: float) -> tuple[Config, Real]:
    config = parse_config({"couplers": {"count": 2}, "elements": {"radius": f"{radius} lambda"}})
    return config, np.array([[x, 0] for x in layout]) * config.wavelength


def model_pattern(layout: tuple[float, float]) -> Real:
    """In dB below its peak, at DEGREES. A half-wave dipole's radius has no part in the model."""
    config, positions = _antenna(layout, THIN)
    pattern = excite(config.ideal_twin(), positions, config.loads).pattern_db(np.radians(DEGREES))
    return np.asarray(pattern - pattern.max())


def nec_pattern(layout: tuple[float, float], radius: float) -> Real | None:
    """The same from NEC-2, or None without PyNEC."""
    try:
        solver = NecSolver(0.5, monopole=False)
    except InputError:
        return None
    config, positions = _antenna(layout, radius)
    wires = Wires(np.full(3, config.elements.length), config.elements.radius)
    z, fields = solver(
        wires, with_origin(positions), np.array([config.wavelength]), np.radians(DEGREES)
    )
    field = np.abs(fields[0] @ mechanical_weights(z[0], config.loads))
    return np.asarray(20 * np.log10(field / field.max()))


def worst_difference(radius: float) -> float | None:
    """In dB, over both layouts and all angles."""
    worst = 0.0
    for layout in LAYOUTS:
        if (nec := nec_pattern(layout, radius)) is None:
            return None
        worst = max(worst, float(np.abs(nec - model_pattern(layout)).max()))
    return worst


def charts() -> list[Chart]:
    """Fig. 3, with NEC-2 in place of CST."""
    made = []
    for number, layout in enumerate(LAYOUTS, 1):
        model, degrees = model_pattern(layout), DEGREES.tolist()
        series = [Series("Circuit model", (BLUE, "-", ""), degrees, exact(model))]
        caption = f"Couplers at x = {layout[0]}λ and {layout[1]}λ."
        for radius, look in ((THIN, (RED, "", "o")), (USUAL, (GREEN, "--", ""))):
            if (nec := nec_pattern(layout, radius)) is not None:
                label = f"NEC-2, wire radius {radius:g}λ"
                series.append(Series(label, look, degrees, exact(nec)))
                caption += f" {label}: within {np.abs(nec - model).max():.2f} dB."
        note = NO_NEC if len(series) == 1 else ""
        caption += f" {note}." if note else ""
        title = f"Validation pattern {number}"
        made.append(
            Chart(f"validation_{number}", title, caption, AZIMUTH, PATTERN, series, "polar", note)
        )
    return made
