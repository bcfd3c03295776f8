"""Given any bytes, a reader gives a result or an InputError."""

import os
import random
import re

import pytest

from fca_hw import InputError, load_config, load_twin
from fca_hw.rf.checks import check_sweep
from fca_hw.rf.network import s_to_z
from fca_hw.rf.placements import read_placements
from fca_hw.rf.touchstone import read_touchstone
from tests.support import DATA

ROUNDS = int(os.environ.get("FCA_FUZZ_ROUNDS", "600"))
WORDS = [
    *b"""nan inf -inf 1e999 1e308 1e-320 -1 0 1 2 , ; " ' ! # [ ] { } = . null true [] {} "" R Z Y
    H DB [End] [Reference] x1_mm y9 \xff\xfe \xef\xbb\xbf \x00 \xc2\xb2 \xd9\xa3""".split(),
    *(b"", b" ", b"\n", b"\r", b"9" * 5000, b"[" * 2000, b"\n! Port Impedance 0 0\n"),
]
VERSION_2 = b"""[Version] 2.0
# MHz S RI R 50
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 2
[Reference] 50 75
[Matrix Format] Lower
[Network Data]
1 0.1 0 0.5 0 0.1 0
! Port Impedance 20 0 30 1
2 0.1 0 0.5 0 0.1 0
! Port Impedance 20 0 30 1
[End]
"""


def inspect(path):
    sweep = read_touchstone(path)
    return check_sweep(sweep), s_to_z(sweep.s)


def damaged(sample, rng):
    if rng.random() < 0.05:
        return rng.randbytes(rng.randrange(200))
    pieces = re.findall(rb"[\w.+-]+|\W", sample)
    for _ in range(rng.randint(1, 3)):
        pieces[rng.randrange(len(pieces))] = rng.choice(
            [rng.choice(WORDS), rng.choice(WORDS), rng.choice(pieces), rng.randbytes(1)]
        )
    data = b"".join(pieces)
    return data[: rng.randrange(len(data))] if rng.random() < 0.1 else data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("read", "name", "sample"),
    [
        (inspect, "a.s4p", DATA / "benches/a/p1.s4p"),
        (inspect, "a.txt", b"# Hz H DB R 50\n1 0 0 -3 0 -3 0 0 9\n2 0 0 -3 0 -3 0 0 9\n"),
        (inspect, "a.ts", VERSION_2),
        (lambda path: read_placements(path, 0.04), "a.csv", DATA / "benches/a/placements.csv"),
        (load_config, "a.toml", DATA / "formats/configuration-1.toml"),
        (load_twin, "a.json", DATA / "formats/twin-v1.json"),
    ],
    ids=["touchstone 1", "unnamed", "touchstone 2", "table", "toml", "twin"],
)
def test_only_input_errors(tmp_path, read, name, sample):
    sample = sample if isinstance(sample, bytes) else sample.read_bytes()
    rng, path, refused = random.Random(name), tmp_path / name, 0
    for _ in range(ROUNDS):
        path.write_bytes(damaged(sample, rng))
        try:
            read(path)
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert 0 < refused < ROUNDS
