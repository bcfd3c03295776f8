"""A `Fit` as versioned JSON data. Reading trusts nothing: what it returns is a passive twin."""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.errors import InputError
from fca_hw.twin.channel import Channel
from fca_hw.twin.finding import Cause
from fca_hw.twin.fit import Fit, Parameter
from fca_hw.twin.model import SPEED_OF_LIGHT, Element, Twin
from fca_hw.twin.parameters import as_complex, as_pairs
from fca_hw.twin.surroundings import PLANE_WAVENUMBERS, STEM_HEIGHTS, Surroundings
from fca_hw.twin.verdict import Verdict

FORMAT, VERSION = "fca-twin", 2
MAX_COUPLERS, MAX_PATHS, MAX_SITES = 64, 1024, 256
HUGE = 1e30


def fit_to_dict(fit: Fit) -> dict[str, Any]:
    twin, channel, metal = fit.twin, fit.channel, fit.twin.surroundings
    return {
        "format": FORMAT,
        "version": VERSION,
        "frequency_hz": twin.frequency,
        "element": {
            "kind": "monopole" if twin.element.monopole else "dipole",
            "length_m": twin.element.length,
            "radius_m": twin.element.radius,
        },
        "scale": twin.scale.tolist(),
        "reactance_ohm": twin.reactance.tolist(),
        "loss_ohm": twin.loss.tolist(),
        "susceptance_siemens": twin.susceptance.tolist(),
        "delay_s": twin.delay.tolist(),
        "proximity_ohm": twin.proximity.tolist(),
        "offsets_m": twin.offsets.tolist(),
        "distortion": as_pairs(twin.distortion).tolist(),
        "pivots_m": twin.pivots.tolist(),
        "surroundings": metal
        and {
            "plane_ohm": as_pairs(metal.plane).tolist(),
            "sites_m": metal.sites.tolist(),
            "echoes_ohm": as_pairs(metal.echoes).tolist(),
            "stem_coupling_ohm": as_pairs(metal.stem_coupling).tolist(),
            "stem_impedance_ohm": [metal.stem_impedance.real, metal.stem_impedance.imag],
            "stem_field": as_pairs(metal.stem_field).tolist(),
        },
        "surroundings_ohm": fit.surroundings_ohm,
        "channel": channel
        and {
            "azimuth_rad": channel.azimuths.tolist(),
            "gain_re": channel.gains.real.tolist(),
            "gain_im": channel.gains.imag.tolist(),
        },
        "verdict": fit.verdict,
        "cause": fit.cause,
        "message": fit.message,
        "residual_ohm": fit.residual_ohm,
        "held_out_ohm": fit.held_out_ohm,
        "link_error": fit.link_error,
        "outliers": list(fit.outliers),
        "parameters": [vars(parameter).copy() for parameter in fit.parameters],
    }


def fit_from_dict(source: object) -> Fit:
    """Raises InputError, naming the key, for anything that `fit_to_dict` could not have made."""
    if not isinstance(source, Mapping) or source.get("format") != FORMAT:
        raise InputError("It is not a twin. Make one with `fca fit`.")
    table = _Table(source)
    version = table.number("version", 1, 1e6)
    if version not in range(1, VERSION + 1):
        raise InputError(
            f"The twin has format version {version:g}, and this release reads up to {VERSION}. "
            "Upgrade fca-hw, or fit again."
        )
    if version == 1:
        still = [[0, 0]] * len(table.items("offsets_m", 1, MAX_COUPLERS))
        source = {**source, "distortion": still, "pivots_m": still}
        source |= {"proximity_ohm": [0] * (len(still) + 1)}
        source |= {"surroundings": None, "surroundings_ohm": 0, "cause": None}
        table = _Table(source)
    return Fit(
        twin=_twin(table),
        channel=_channel(paths) if (paths := table.optional("channel")) else None,
        residual_ohm=table.number("residual_ohm", 0, HUGE),
        held_out_ohm=table.number("held_out_ohm", 0, HUGE),
        parameters=tuple(map(_parameter, table.items("parameters", 0, 10 * MAX_COUPLERS + 6))),
        outliers=tuple(int(index) for index in table.numbers("outliers", None, 0, 1e9)),
        verdict=table.choice("verdict", get_args(Verdict)),
        message=table.text("message"),
        link_error=None if source.get("link_error") is None else table.number("link_error", 0),
        cause=None if source.get("cause") is None else table.choice("cause", get_args(Cause)),
        surroundings_ohm=table.number("surroundings_ohm", 0),
    )


def _twin(table: "_Table") -> Twin:
    frequency = table.number("frequency_hz", 1e6, 1e13)
    wavelength = SPEED_OF_LIGHT / frequency
    wire = table.table("element")
    monopole = wire.choice("kind", ("dipole", "monopole")) == "monopole"
    arms = wavelength / 2 if monopole else wavelength
    element = Element(
        wire.number("length_m", 0.099 * arms, 0.901 * arms),
        wire.number("radius_m", 0.99e-6 * wavelength, 0.0201 * wavelength),
        monopole,
    )
    couplers = len(table.items("offsets_m", 1, MAX_COUPLERS))
    ports, metal = couplers + 1, table.optional("surroundings")
    return Twin(
        frequency,
        element,
        scale=table.numbers("scale", ports, 0.01, 100),
        reactance=table.numbers("reactance_ohm", ports, -1e9, 1e9),
        loss=table.numbers("loss_ohm", ports, 0, 1e9),
        susceptance=table.numbers("susceptance_siemens", ports, -1e3, 1e3),
        delay=table.numbers("delay_s", ports, -1, 1),
        proximity=table.numbers("proximity_ohm", ports, -1e9, 1e9),
        offsets=table.pairs("offsets_m", couplers, wavelength),
        distortion=as_complex(table.pairs("distortion", couplers, 0.5)),
        pivots=table.pairs("pivots_m", couplers, 1e4 * wavelength),
        surroundings=_surroundings(metal, wavelength) if metal else None,
    )


def _surroundings(table: "_Table", wavelength: float) -> Surroundings:
    sites = len(table.items("sites_m", 1, MAX_SITES))

    def ohms(key: str, count: int) -> Complex:
        return as_complex(table.pairs(key, count, 1e9))

    resistance, reactance = table.numbers("stem_impedance_ohm", 2, -1e9, 1e9)
    return Surroundings(
        plane=ohms("plane_ohm", len(PLANE_WAVENUMBERS)),
        sites=table.pairs("sites_m", sites, 1e5 * wavelength),
        echoes=ohms("echoes_ohm", sites),
        stem_coupling=ohms("stem_coupling_ohm", len(STEM_HEIGHTS)),
        stem_impedance=complex(max(resistance, 1), reactance),
        stem_field=as_complex(table.pairs("stem_field", 1 + len(STEM_HEIGHTS), 1e6)),
    )


def _channel(table: "_Table") -> Channel:
    paths = len(table.items("azimuth_rad", 1, MAX_PATHS))
    return Channel(
        table.numbers("azimuth_rad", paths, -100, 100),
        table.numbers("gain_re", paths) + 1j * table.numbers("gain_im", paths),
    )


def _parameter(source: object) -> Parameter:
    table = _Table({"parameters": source}).table("parameters")
    return Parameter(
        table.text("name"),
        table.text("unit"),
        table.number("value"),
        table.number("uncertainty", 0),
    )


def _is_within(value: object, low: float, high: float) -> bool:
    number = isinstance(value, int | float) and not isinstance(value, bool)
    return number and low <= value <= high  # type: ignore[operator]


class _Table:
    """One JSON object, whose values are checked as they are taken."""

    def __init__(self, source: Mapping[str, Any], prefix: str = "") -> None:
        self._source, self._prefix = source, prefix

    def _take(self, key: str, good: bool, expected: str) -> Any:
        if not good:
            fault = f"must be {expected}" if key in self._source else "is missing"
            raise InputError(
                f"The twin is damaged: {self._prefix}{key} {fault}. Make it again with `fca fit`."
            )
        return self._source[key]

    def table(self, key: str) -> "_Table":
        good = isinstance(self._source.get(key), Mapping)
        return _Table(self._take(key, good, "an object"), f"{key}.")

    def optional(self, key: str) -> "_Table | None":
        return None if self._source.get(key) is None else self.table(key)

    def pairs(self, key: str, count: int, limit: float) -> Real:
        """(count, 2), none beyond ±limit."""
        rows = (_Table({key: pair}, self._prefix) for pair in self.items(key, count, count))
        return np.array([row.numbers(key, 2, -limit, limit) for row in rows])

    def items(self, key: str, least: int, most: float) -> list[Any]:
        value = self._source.get(key)
        good = isinstance(value, list) and least <= len(value) <= most
        return list(self._take(key, good, f"a list of {least} to {most} entries"))

    def number(self, key: str, low: float = -HUGE, high: float = HUGE) -> float:
        good = _is_within(self._source.get(key), low, high)
        return float(self._take(key, good, f"a number from {low:g} to {high:g}"))

    def numbers(self, key: str, count: int | None, low: float = -HUGE, high: float = HUGE) -> Real:
        value = self._source.get(key)
        good = isinstance(value, list) and count in (None, len(value))
        good = good and all(_is_within(each, low, high) for each in self._source[key])
        size = "" if count is None else f"{count} "
        expected = f"a list of {size}numbers from {low:g} to {high:g}"
        return np.array(self._take(key, good, expected), dtype=float)

    def text(self, key: str) -> str:
        value = self._source.get(key)
        good = isinstance(value, str) and len(value) <= 2000 and value.isprintable()
        return str(self._take(key, good, "one line of at most 2000 characters"))

    def choice(self, key: str, choices: tuple[str, ...]) -> Any:
        return self._take(key, self._source.get(key) in choices, " or ".join(choices))
