"""Whether a fit deserves trust, in plain words."""

from dataclasses import dataclass
from typing import Literal

from fca_hw.twin.channel_estimation import ChannelEstimate
from fca_hw.twin.diagnosis import MIN_PLACEMENTS
from fca_hw.twin.finding import Cause, SuspectedFault
from fca_hw.twin.observation import Wiring

Verdict = Literal["good", "too_few", "mismatch"]

MAX_USED = 0.6  # share of the measured numbers that may go into deciding parameters
MAX_OFFSET_UNCERTAINTY = 0.01  # wavelengths; half of what was believed beforehand
MAX_ERROR = 0.01  # rms in S, beyond the noise; about 2 Ω
MAX_RAW_ERROR = 0.04  # the same at the median placement, however close its wires
MAX_UNKNOWN = 0.05  # of the channel's power
MAX_LINK_ERROR = 0.1  # of the rms link at placements left out, beyond the noise
MAX_LINK_NOISE = 0.4  # of the rms link; an SNR of 8 dB


@dataclass(frozen=True)
class Evidence:
    wiring: Wiring
    placements: int
    outliers: tuple[int, ...]
    used: float  # share of the measured numbers that went into deciding parameters
    offset_uncertainty: float  # wavelengths, the largest of any stage
    error: float  # rms in S, with placements of close wires counting for less
    held_out: float  # likewise, at placements left out
    raw_error: float  # rms in S, with all counting alike
    median_error: float  # likewise, at the median placement
    noise: float  # likewise, as far as reciprocity shows it
    residual_ohm: float
    held_out_ohm: float
    surroundings_ohm: float  # zero if none were fitted
    link: ChannelEstimate | None
    finding: SuspectedFault | None


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _left_out(outliers: tuple[int, ...]) -> str:
    if not outliers:
        return ""
    numbers = ", ".join(str(index + 1) for index in outliers[:8]) + ", ..." * (len(outliers) > 8)
    if len(outliers) == 1:
        return f" Placement {numbers} contradicts the others and was left out."
    return f" Placements {numbers} contradict the others and were left out."


def describe_surroundings(strength_ohm: float, wiring: Wiring) -> str:
    text = f"Surroundings were fitted; they move Z by {strength_ohm:.2g} ohm rms."
    if not wiring.multiport:
        text += " At the feed alone, a poor calibration or a lossy cable can look the same."
    if not wiring.receiver:
        text += (
            " Surroundings also bend the pattern, which Z cannot show: only a receiver can "
            "measure the real gain."
        )
    return text


def judge(evidence: Evidence) -> tuple[Verdict, Cause | None, str]:
    """The verdict, the likeliest cause of a mismatch if one is known, and both in words."""
    cause: Cause | None = None
    if evidence.finding:
        cause, fault = evidence.finding.cause, evidence.finding.text
    elif fault := _misfit(evidence):
        if evidence.surroundings_ohm > evidence.residual_ohm:
            cause = "surroundings"
            fault += (
                ". Surroundings explain most of the misfit, but are too strong or too near to be "
                "fitted. Move metal away, or cover it with absorber."
            )
        else:
            fault += (
                ". No single fault that was tested explains that. Check for noise, several faults "
                "at once, the [elements] table, and things that move near the antenna."
            )
    if fault:
        verdict: Verdict = "mismatch"
        message = f"The model does not describe the data: {fault}"
    else:
        verdict, message = _sufficiency(evidence)
        if evidence.surroundings_ohm:
            message += f" {describe_surroundings(evidence.surroundings_ohm, evidence.wiring)}"
    return verdict, cause, message + _left_out(evidence.outliers)


def _misfit(evidence: Evidence) -> str:
    allowance = 2 * evidence.noise
    if evidence.error > MAX_ERROR + allowance or evidence.median_error > MAX_RAW_ERROR + allowance:
        return f"it misses Z by {evidence.residual_ohm:.3g} ohm rms"
    if len(evidence.outliers) > 1 + evidence.placements // 25:
        return f"{len(evidence.outliers)} of {evidence.placements} sweeps do not fit it"
    return ""


def _sufficiency(evidence: Evidence) -> tuple[Verdict, str]:
    count = evidence.placements - len(evidence.outliers)
    placements = _count(count, "placement")
    limit = MAX_ERROR + 2 * evidence.noise
    link = evidence.link
    too_few = f"The data are too few: {placements} cannot pin down"
    more = "Measure more placements, with every coupler moved about the whole region."

    # Surroundings can fit almost anything, so they must prove themselves on what they did not see.
    held_out_limit = limit if evidence.surroundings_ohm else 2 * limit
    if (
        count < MIN_PLACEMENTS
        or evidence.used > MAX_USED
        or evidence.offset_uncertainty > MAX_OFFSET_UNCERTAINTY
        or evidence.held_out > held_out_limit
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
