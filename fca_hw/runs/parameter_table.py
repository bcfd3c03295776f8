"""A fit's parameters as a table for people."""

import math

from fca_hw.twin.fit import Fit

_UNITS = {"S": ("mS", 1e3), "s": ("ps", 1e12), "m": ("mm", 1e3), "rad": ("deg", 180 / math.pi)}


def parameter_table(fit: Fit) -> list[list[str]]:
    """A header and one row per quantity, with a column per port."""
    ports = fit.twin.couplers + 1
    rows: dict[str, list[str]] = {}
    for parameter in fit.parameters:
        name, _, port = parameter.name.rpartition("_")
        unit, factor = _UNITS.get(parameter.unit, (parameter.unit, 1.0))
        cells = rows.setdefault(f"{name} ({unit})" if unit else name, ["-"] * ports)
        if port.isdigit() and int(port) < ports:
            cells[int(port)] = _spell(parameter.value * factor, parameter.uncertainty * factor)
    return [["port", *map(str, range(ports))], *([name, *cells] for name, cells in rows.items())]


def _spell(value: float, uncertainty: float) -> str:
    """To two digits of the uncertainty."""
    places = (
        min(6, max(0, 1 - math.floor(math.log10(uncertainty)))) if 0 < uncertainty < math.inf else 3
    )
    return f"{value:.{places}f} ± {uncertainty:.{places}f}"
