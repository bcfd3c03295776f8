"""What a search maximises. A new built-in objective is one function here, and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fca_hw.arrays import Real
from fca_hw.errors import InputError
from fca_hw.twin.channel import Channel, decibels
from fca_hw.twin.circuit import DrivenAntenna


@dataclass(frozen=True, eq=False)
class Interferer:
    """A signal that the antenna should not receive."""

    channel: Channel  # its paths
    inr_db: float  # over the noise, at a matched half-wave dipole, for paths of gain 1


@dataclass(frozen=True, eq=False)
class Scenario:
    """Whom the antenna serves and whom it should not hear. The first user is [channel]."""

    users: tuple[Channel, ...]  # [channel], and then [[users]]
    interferers: tuple[Interferer, ...] = ()  # those of [[interferers]]

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The users', and then the interferers'."""
        return (*self.users, *(each.channel for each in self.interferers))

    def detuned(self, shift: float) -> "Scenario":
        """The same `shift` hertz from the carrier."""
        return Scenario(
            tuple(user.detuned(shift) for user in self.users),
            tuple(replace(each, channel=each.channel.detuned(shift)) for each in self.interferers),
        )


Terms: TypeAlias = Callable[[DrivenAntenna, Scenario], Real]


@dataclass(frozen=True)
class Objective:
    """An objective that scores a whole batch (...) of placements at once.

    A search maximises the least of its K terms. Keeping them apart lets the search follow the ridge
    on which two are equal.
    """

    name: str  # as results report it
    terms_db: Terms  # (DrivenAntenna, Scenario) to (..., K) in dB

    def __call__(self, antenna: DrivenAntenna, scenario: Scenario) -> Real:
        """`terms_db`, with its shape checked. A term that is no finite number is -inf."""
        terms, batch = np.asarray(self.terms_db(antenna, scenario)), np.shape(antenna.power)
        terms = terms[..., None] if terms.shape == batch else terms
        if terms.dtype.kind not in "fiu" or not terms.ndim or terms.shape[:-1] != batch:
            raise InputError(
                f"The objective {self.name} must return real terms (..., K) for a batch (...) of "
                f"placements, but for {batch} it returned {terms.dtype} of shape {terms.shape}."
            )
        return np.where(np.isfinite(terms), terms, -np.inf)

    @staticmethod
    def of(wish: "ObjectiveLike") -> "Objective":
        """From a built-in's name, or from a function of the driven antenna at one placement."""
        if isinstance(wish, Objective):
            return wish
        if callable(wish):
            return Objective("function", partial(_one_by_one, wish))
        if isinstance(wish, str) and wish in OBJECTIVES:
            return OBJECTIVES[wish]
        raise InputError(
            f"The objective must be a function of the antenna or one of {', '.join(OBJECTIVES)}, "
            f"not {wish!r:.60}."
        )


ObjectiveLike: TypeAlias = str | Objective | Callable[[DrivenAntenna], ArrayLike]
OBJECTIVES: dict[str, Objective] = {}
NO_FINITE_VALUE = (
    "The objective gave no finite number at any placement that was tried. "
    "If it rules out most, give those a penalty that leads towards the rest."
)


def _built_in(terms_db: Terms) -> Terms:
    OBJECTIVES[terms_db.__name__] = Objective(terms_db.__name__, terms_db)
    return terms_db


@_built_in
def gain(antenna: DrivenAntenna, scenario: Scenario) -> Real:
    """The paper's objective, Eq. (27a). It does not count the mismatch."""
    return np.asarray(antenna.gain_db(scenario.users[0]))[..., None]


@_built_in
def realised_gain(antenna: DrivenAntenna, scenario: Scenario) -> Real:
    """R(user), the gain that a 50 Ω source sees."""
    return np.asarray(antenna.realised_gain_db(scenario.users[0]))[..., None]


@_built_in
def sinr(antenna: DrivenAntenna, scenario: Scenario) -> Real:
    """R(user) / (1 + Σ inr · R(interferer))."""
    heard = (each.inr_db + antenna.realised_gain_db(each.channel) for each in scenario.interferers)
    disturbance = decibels(1 + sum(10 ** (level / 10) for level in heard))
    return np.asarray(antenna.realised_gain_db(scenario.users[0]) - disturbance)[..., None]


@_built_in
def worst_user(antenna: DrivenAntenna, scenario: Scenario) -> Real:
    """The least R of all users."""
    return np.stack([antenna.realised_gain_db(user) for user in scenario.users], axis=-1)


def _one_by_one(
    function: Callable[[DrivenAntenna], ArrayLike], antenna: DrivenAntenna, _: Scenario
) -> Real:
    batch = np.shape(antenna.power)
    answers = [function(antenna[at]) for at in np.ndindex(batch)] if batch else [function(antenna)]
    try:
        values = np.array(answers)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "fiu" or not values.size:
        raise InputError(
            "The objective function must return a real number, or always as many of them, "
            f"but it returned {answers[0]!r:.60}."
        )
    return values.astype(float).reshape(*batch, -1)
