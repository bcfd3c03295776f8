"""Frames on the line: a packet and its CRC, COBS-encoded between zero bytes."""

from binascii import crc_hqx

from fca_protocol.errors import DecodeError, EncodeError

MIN_PACKET = 7  # bytes: the header
MAX_PACKET = 80
_MAX_ENCODED = MAX_PACKET + 3  # the CRC, and one byte for COBS


def crc16(data: bytes) -> int:
    """CRC-16/IBM-3740, also known as CCITT-FALSE."""
    return crc_hqx(data, 0xFFFF)


def frame(packet: bytes) -> bytes:
    """The bytes to send, with both delimiters."""
    if not MIN_PACKET <= len(packet) <= MAX_PACKET:
        raise EncodeError(f"A packet has {MIN_PACKET} to {MAX_PACKET} bytes, not {len(packet)}.")
    # No run reaches 254 bytes, so COBS is just a length in front of each.
    runs = (packet + crc16(packet).to_bytes(2, "big")).split(b"\0")
    return b"\0%b\0" % b"".join([b"%c%b" % (len(run) + 1, run) for run in runs])


def unframe(encoded: bytes) -> bytes:
    """The packet in the bytes between two delimiters. Raises `DecodeError`."""
    size = len(encoded)
    if not MIN_PACKET + 3 <= size <= _MAX_ENCODED or 0 in encoded:
        raise DecodeError("The frame is too short, too long or holds a zero byte.")
    decoded = bytearray(encoded)
    at = 0
    while at < size:
        decoded[at] = 0
        at += encoded[at]
    if at != size:
        raise DecodeError("The frame is cut short.")
    checked = bytes(decoded[1:])
    if crc16(checked):  # data followed by its own CRC gives zero
        raise DecodeError("The frame's CRC is wrong.")
    return checked[:-2]


class Deframer:
    """Finds the packets in a stream of bytes, however it is cut. Never raises."""

    def __init__(self) -> None:
        self._unfinished = b""
        self.rejected = 0  # frames that were damaged

    def feed(self, data: bytes) -> list[bytes]:
        *frames, rest = (self._unfinished + data).split(b"\0")
        self._unfinished = rest[: _MAX_ENCODED + 1]  # enough to know that it is too long
        packets = []
        for encoded in filter(None, frames):
            try:
                packets.append(unframe(encoded))
            except DecodeError:
                self.rejected += 1
        return packets
