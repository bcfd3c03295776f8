"""The final antenna as input for NEC-2."""

import math
from pathlib import Path

from fca_hw.arrays import Real
from fca_hw.runs.antenna import FinalAntenna
from fca_hw.runs.export.digest import Digest

_SEGMENT = 0.025  # wavelengths: 21 segments to a half-wave dipole
_SHORTEST = 4  # radii; the extended kernel fails on stubbier segments


def write_deck(digest: Digest, folder: Path) -> None:
    if (positions := digest.antenna.positions) is not None:
        (folder / "antenna.nec").write_text(deck(digest.antenna, positions), encoding="ascii")


def deck(antenna: FinalAntenna, positions: Real) -> str:
    """Nominal wires at positions (N, 2) in metres plus the fitted offsets, and an azimuth cut."""
    twin, wire = antenna.twin, antenna.twin.element
    arm = wire.length if wire.monopole else wire.length / 2
    step = max(_SEGMENT * twin.wavelength, _SHORTEST * wire.radius)
    per_arm = max(1, math.floor(arm / step + 1e-9))
    segments, port = (per_arm, 1) if wire.monopole else (2 * per_arm + 1, per_arm + 1)
    foot = 0.0 if wire.monopole else -arm
    cards = [
        f"CM Flexible coupler antenna, from fca-hw. {antenna.title}.",
        "CM Wire 1 is driven; wire n+1 is coupler n, with its load. Lengths are in mm.",
        "CM The wires have their nominal length and radius, and no loss.",
        f"CM Stage offsets are {'those of the fit' if antenna.fitted else 'taken to be zero'}.",
        "CE",
    ]
    # Millimetres keep a card within the 80 columns that older programs read.
    for tag, (x, y) in enumerate(twin.points(positions), 1):
        sizes = " ".join(f"{1e3 * size:.6g}" for size in (x, y, foot, x, y, arm, wire.radius))
        cards.append(f"GW {tag} {segments} {sizes}")
    cards += ["GS 0 0 0.001", f"GE {int(wire.monopole)}", "EK 0", *["GN 1"] * wire.monopole]
    for tag, load in enumerate(antenna.loads, 2):
        cards.append(f"LD 4 {tag} {port} {port} {load.real:.7g} {load.imag:.7g}")
    cards += [
        f"FR 0 1 0 0 {twin.frequency / 1e6:.10g} 0",
        f"EX 0 1 {port} 0 1 0",
        "RP 0 1 360 1000 90 0 0 1",
        "EN",
    ]
    return "\n".join(cards) + "\n"
