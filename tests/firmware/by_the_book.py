"""PROTOCOL.md's framing the slow way, sharing nothing with the codec, and its examples."""

import re
from pathlib import Path

DOCUMENT = (Path(__file__).parents[2] / "firmware_protocol" / "PROTOCOL.md").read_text("utf-8")


def crc(data):
    register = 0xFFFF
    for byte in data:
        for place in reversed(range(8)):
            differs = (register >> 15) ^ (byte >> place & 1)
            register = (register << 1 & 0xFFFF) ^ (0x1021 if differs else 0)
    return register


def frame(packet):
    encoded, code_at = [0, 1], 1
    for byte in (*packet, *divmod(crc(packet), 256)):
        if byte:
            encoded[code_at] += 1
        else:
            code_at = len(encoded)
        encoded.append(byte or 1)
    return bytes([*encoded, 0])


def examples():
    """The steps of the examples, in order.

    Each is (">" or "<", packet or None if damaged, frame), ("wait", seconds) or ("restart",).
    """
    steps = []
    for block in re.findall(r"```wire\n(.*?)```", DOCUMENT, re.DOTALL):
        lines = iter(block.splitlines())
        for line in lines:
            word, _, rest = line.partition(" ")
            if word in "<>":
                packet = None if rest.startswith("damaged") else bytes.fromhex(rest)
                steps.append((word, packet, bytes.fromhex(next(lines).removeprefix("="))))
            elif word == "wait":
                steps.append((word, float(rest.removesuffix(" s"))))
            else:
                assert line == "restart"
                steps.append((word,))
    return steps
