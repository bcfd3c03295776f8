"""Whether a fit deserves trust, in plain words."""

from dataclasses import dataclass
from typing import Literal

from fca_hw.twin.learning import Learnt
from fca_hw.twin.slips import Slip

Verdict = Literal["good", "too_few", "mismatch"]

MIN_PLACEMENTS = 3
MAX_USED = 0.6  # share of the measured numbers that may go into deciding parameters
MAX_OFFSET_DOUBT = 0.01  # wavelengths; half of what was believed beforehand
MAX_ERROR = 0.01  # rms in S, beyond the noise; about 2 Ω
MAX_UNKNOWN = 0.05  # of the channel's power
MAX_LINK_ERROR = 0.1  # of the rms link at placements left out, beyond the noise
MAX_LINK_NOISE = 0.4  # of the rms link; an SNR of 8 dB


@dataclass(frozen=True)
class Evidence:
    placements: int
    outliers: tuple[int, ...]
    used: float  # share of the measured numbers that went into deciding parameters
    offset_doubt: float  # wavelengths, the largest uncertainty of a stage offset
    error: float  # rms in S, with placements of close wires counting for less
    held_out: float  # likewise, at placements left out
    raw_error: float  # rms in S, with all counting alike
    noise: float  # likewise, as far as reciprocity shows it
    residual_ohm: float
    held_out_ohm: float
    link: Learnt | None
    slip: Slip | None


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _left_out(outliers: tuple[int, ...]) -> str:
    if not outliers:
        return ""
    numbers = ", ".join(str(index + 1) for index in outliers[:8]) + ", ..." * (len(outliers) > 8)
    if len(outliers) == 1:
        return f" Placement {numbers} contradicts the others and was left out."
    return f" Placements {numbers} contradict the others and were left out."


def judge(evidence: Evidence) -> tuple[Verdict, str]:
    verdict, message = _judge(evidence)
    return verdict, message + _left_out(evidence.outliers)


def _judge(evidence: Evidence) -> tuple[Verdict, str]:
    count = evidence.placements - len(evidence.outliers)
    placements = _count(count, "placement")
    limit = MAX_ERROR + 2 * evidence.noise
    link = evidence.link
    too_few = f"The data are too few: {placements} cannot pin down"
    more = "Measure more placements, with every coupler moved about the whole region."

    if slip := evidence.slip:
        return "mismatch", (
            f"The model does not describe the data: coupler {slip.coupler} seems to have slipped "
            f"by {slip.distance * 1e3:.2g} mm near placement {slip.placement + 1}. Check its "
            "stage for lost steps or drift, home it, and measure again."
        )
    if evidence.error > limit or len(evidence.outliers) > 1 + evidence.placements // 25:
        if evidence.error > limit:
            sign = f"it misses Z by {evidence.residual_ohm:.3g} ohm rms"
        else:
            sign = f"{len(evidence.outliers)} of {evidence.placements} sweeps do not fit it"
        return "mismatch", (
            f"The model does not describe the data: {sign}. Check for lost steps or drift, the "
            "order of ports and axes, the calibration and its noise, the [elements] table, and "
            "objects near the antenna."
        )
    if (
        count < MIN_PLACEMENTS
        or evidence.used > MAX_USED
        or evidence.offset_doubt > MAX_OFFSET_DOUBT
        or evidence.held_out > 2 * limit
    ):
        return "too_few", f"{too_few} the antenna. {more}"
    if link is not None and link.noise > MAX_LINK_NOISE:
        return "mismatch", (
            f"No steady channel describes the link: {min(link.noise, 1):.0%} of its amplitude is "
            "unexplained. Check the receiver's cable, raise the power or the averaging, and keep "
            "the room still."
        )
    if link and (link.unknown > MAX_UNKNOWN or link.weighted > MAX_LINK_ERROR + 2 * link.noise):
        return "too_few", f"{too_few} the channel. {more}"
    message = (
        f"The model describes {placements} to {evidence.residual_ohm:.2g} ohm rms, "
        f"and predicts each from the others to {evidence.held_out_ohm:.2g} ohm"
    )
    message += f" and {link.held_out:.1%} of the link." if link else "."
    if evidence.raw_error > 2 * limit:
        message += " It is poor where wires stand close; a larger min_spacing avoids that."
    return "good", message
