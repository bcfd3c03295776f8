"""The two errors of the codec: the peer's mistakes, and our own."""


class DecodeError(Exception):
    """Received bytes are not a valid frame or message. Decoding raises nothing else."""


class EncodeError(ValueError):
    """A value does not fit its field, or a message does not fit a frame."""
