"""The numbers on display, gathered from the library with the source of each."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from fca_gui.state.parties import parties
from fca_gui.state.scene import Model
from fca_hw.arrays import Complex, Real
from fca_hw.errors import InputError
from fca_hw.runs.events import GAIN_SOURCES, Measurement
from fca_hw.twin.channel import rate
from fca_hw.twin.circuit import DrivenAntenna, excite, return_loss_db
from fca_hw.twin.measured import Reading

AZIMUTHS = np.radians(np.arange(360.0))
_SAME_PLACE = 2e-4  # wavelengths


@dataclass(frozen=True, eq=False)
class Figures:
    """The readouts for one placement."""

    gain_db: float
    realised_gain_db: float
    snr_db: float
    rate: float  # bit/s/Hz
    source: str  # of these four
    return_loss_db: float
    feed_impedance: complex  # ohm
    feed_source: str
    weights: Complex  # (N+1,)
    phases: Real  # (N+1,) rad, of what each element adds at the user, against the sum
    weights_source: str


@dataclass(frozen=True, eq=False)
class Readout:
    figures: Figures | None  # None while there is no placement
    measured: bool  # the figures are those of the latest measurement
    predicted_db: float | None  # realised gain
    predicted_pattern: Real | None  # dB at AZIMUTHS
    measured_pattern: Real | None  # likewise, of the latest measurement wherever that was
    party_gains_db: tuple[float, ...] = ()  # realised, predicted for each of `parties` if several
    objective_db: float | None = None  # likewise


@functools.lru_cache(maxsize=1)
def reading_of(model: Model, measurement: Measurement) -> Reading | None:
    """None for a sweep that has no impedances."""
    try:
        return model.read(model.observe(measurement))
    except (InputError, np.linalg.LinAlgError):
        return None


def same_place(model: Model, first: Real | None, second: Real | None) -> bool:
    if first is None or second is None:
        return False
    return bool(np.abs(first - second).max() <= _SAME_PLACE * model.config.wavelength)


def read_out(model: Model, positions: Real | None, measurement: Measurement | None) -> Readout:
    """Figures for positions (N, 2) in metres: measured if `measurement` was taken there."""
    reading = reading_of(model, measurement) if measurement else None
    from_z = reading.excitation.pattern_db(AZIMUTHS) if reading and reading.excitation else None
    if positions is None or (excitation := _excite(model, positions)) is None:
        return Readout(None, False, None, None, from_z)
    predicted_db = excitation.gain_db(model.channel)
    realised_db = excitation.realised_gain_db(model.channel)
    taken_at = measurement.read_back if measurement and reading else None
    measured = same_place(model, positions, taken_at)
    shown = reading if measured else None
    if shown is None:
        shown = Reading(predicted_db, "predicted", excitation.feed_impedance)
    twin = f"predicted by the {'fitted' if model.fit else 'ideal'} twin"
    from_measured_z = GAIN_SOURCES["impedances"]
    snr_db = model.config.snr_db(shown.gain_db)
    terms = (shown.excitation or excitation).terms(model.channel)
    figures = Figures(
        gain_db=shown.gain_db,
        realised_gain_db=shown.realised_gain_db if measured else realised_db,
        snr_db=snr_db,
        rate=rate(snr_db),
        source=twin if shown.source == "predicted" else GAIN_SOURCES[shown.source],
        return_loss_db=return_loss_db(shown.feed_impedance),
        feed_impedance=shown.feed_impedance,
        feed_source=(
            from_measured_z if shown.excitation else "measured at the feed" if measured else twin
        ),
        weights=(shown.excitation or excitation).weights,
        phases=np.angle(terms * terms.sum().conj()),
        weights_source=from_measured_z if shown.excitation else twin,
    )
    readout = Readout(figures, measured, realised_db, excitation.pattern_db(AZIMUTHS), from_z)
    if len(everybody := parties(model)) == 1:
        return readout
    gains = tuple(excitation.realised_gain_db(each.channel) for each in everybody)
    objective = model.problem.objective_db(positions, model.loads)
    return replace(readout, party_gains_db=gains, objective_db=objective)


def predicted_gain(model: Model, positions: Real) -> float | None:
    """Realised, in dB."""
    return _predicted_gain(model, positions.tobytes())


@functools.lru_cache(maxsize=1)
def _predicted_gain(model: Model, positions: bytes) -> float | None:
    excitation = _excite(model, np.frombuffer(positions).reshape(-1, 2))
    return excitation.realised_gain_db(model.channel) if excitation else None


def _excite(model: Model, positions: Real) -> DrivenAntenna | None:
    """None where the model has no answer, as when a coupler is dragged onto another."""
    try:
        with np.errstate(all="ignore"):
            excitation = excite(model.twin, positions, model.loads)
    except np.linalg.LinAlgError:
        return None
    return excitation if 0 < excitation.power < np.inf else None


@dataclass(frozen=True, eq=False)
class Impedances:
    """Matrices in ohms at the terminals: Z_TX, or 1 x 1 if the analyser sees the feed only."""

    measured: Complex | None
    modelled: Complex | None
    number: int | None = None  # of the measurement, from 1
    feed_only: bool = False

    @property
    def difference(self) -> Complex | None:
        if self.measured is None or self.modelled is None:
            return None
        return self.measured - self.modelled

    @property
    def rms(self) -> float:
        difference = self.difference
        return np.nan if difference is None else float(np.sqrt(np.mean(np.abs(difference) ** 2)))


def impedances(model: Model, positions: Real | None, measurement: Measurement | None) -> Impedances:
    """Both matrices where `measurement` was taken; without one, the twin's at `positions`."""
    if measurement and (reading := reading_of(model, measurement)):
        place, number = measurement.read_back, measurement.index + 1
        if reading.z is not None:
            return Impedances(reading.z, model.twin.impedance(place), number)
        feed = excite(model.twin, place, model.loads).feed_impedance
        return Impedances(np.array([[reading.feed_impedance]]), np.array([[feed]]), number, True)
    if positions is None or _excite(model, positions) is None:
        return Impedances(None, None)
    return Impedances(None, model.twin.impedance(positions))
