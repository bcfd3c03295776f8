import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fca_protocol as wire
from fca_protocol import Command, Result, framing
from tests.firmware import by_the_book as book

FRAMES = [step for step in book.examples() if step[0] in "<>"]
MESSAGES = [wire.Request, wire.Reply, wire.Hello, wire.Identity, wire.Axis, wire.Move, wire.Status]
MESSAGES += [wire.Assume]
SESSION = 0x12345678

packets = st.lists(st.sampled_from([0, 0, 1, 255]) | st.integers(0, 255), min_size=7, max_size=80)
packets = packets.map(bytes)


def example(direction, command, sequence):
    start = bytes([command + 128 * (direction == "<")]) + bytes.fromhex("78563412")
    return next(p for _, p, _ in FRAMES if p and p.startswith(start + bytes([sequence, 0])))


def test_the_slow_crc_gives_the_catalogue_s_check_value():
    assert book.crc(b"123456789") == 0x29B1


def test_the_document_s_frames_follow_from_its_packets_and_the_codec_agrees():
    assert len(FRAMES) > 25
    for direction, packet, frame in FRAMES:
        deframer = wire.Deframer()
        assert deframer.feed(frame) == ([packet] if packet else [])
        assert deframer.rejected == (packet is None)
        if packet:
            assert book.frame(packet) == frame
            kind = wire.Request if direction == ">" else wire.Reply
            assert kind.decode(packet).encode() == frame
    assert f"\n{wire.STOP_FRAME.hex(' ')}\n" in book.DOCUMENT


@pytest.mark.parametrize(
    ("direction", "command", "sequence", "meaning"),
    [
        (">", Command.HELLO, 1, wire.Hello(60_000)),
        ("<", Command.HELLO, 1, wire.Identity(6, "fca-stage 1")),
        ("<", Command.AXIS, 2, wire.Axis(0, 2_500_000, 0, 20_000, 0, 10_000, 80_000, 4000)),
        (">", Command.MOVE, 6, wire.Move({1: (256, 8000), 0: (4000, 8000)})),
        (">", Command.MOVE, 7, wire.Move({1: (-1, 8000)})),
        ("<", Command.HOME, 4, wire.Status(0, 0, 0, 0, 3, 0, 0, (0,) * 6)),
        ("<", Command.CLEAR, 10, wire.Status(0, 0, 1, 0, 0, 3, 1, (4000, 256, 0, 0, 0, 0))),
    ],
)
def test_the_examples_mean_what_the_document_says(direction, command, sequence, meaning):
    packet, body = example(direction, command, sequence), meaning.encode()
    if direction == ">":
        assert wire.Request.decode(packet) == wire.Request(command, SESSION, sequence, body)
    else:
        assert wire.Reply.decode(packet) == wire.Reply(command, SESSION, sequence, Result.OK, body)
    assert type(meaning).decode(body) == meaning


def test_the_codes_are_those_of_the_document_s_tables():
    rows = re.findall(r"^\| ([A-Z_]+) \| (\d+) \|", book.DOCUMENT, re.MULTILINE)
    members = (*Command, *Result, *wire.Fault)
    assert {name: int(code) for name, code in rows} == {m.name: m.value for m in members}


@given(packets)
def test_frames_any_packet_as_the_document_says(packet):
    assert framing.frame(packet) == book.frame(packet)
    assert wire.Deframer().feed(book.frame(packet)) == [packet]


@pytest.mark.parametrize("size", [0, 6, 81])
def test_a_packet_of_the_wrong_size_is_neither_sent_nor_taken(size):
    with pytest.raises(wire.EncodeError):
        framing.frame(b"\1" * size)
    deframer = wire.Deframer()
    assert (deframer.feed(book.frame(b"\1" * size)), deframer.rejected) == ([], 1)


def test_no_flipped_bit_or_lost_byte_in_an_example_yields_a_packet():
    for _, packet, frame in FRAMES:
        for k in range(1, len(frame) - 1) if packet else ():
            for other in (b"", *(bytes([frame[k] ^ 1 << bit]) for bit in range(8))):
                assert not wire.Deframer().feed(frame[:k] + other + frame[k + 1 :])


@settings(max_examples=200)
@given(st.lists(st.binary(max_size=200) | packets.map(book.frame), max_size=6), packets)
def test_any_stream_reads_alike_whole_and_bytewise_and_spoils_no_later_frame(pieces, last):
    stream = b"".join(pieces) + book.frame(last)
    whole, bytewise = wire.Deframer(), wire.Deframer()
    found = whole.feed(stream)
    assert found == [packet for byte in stream for packet in bytewise.feed(bytes([byte]))]
    assert whole.rejected == bytewise.rejected
    assert found[-1] == last


@settings(max_examples=300)
@given(st.integers(0, 90).flatmap(lambda size: st.binary(min_size=size, max_size=size)))
def test_any_bytes_decode_faithfully_or_raise_the_one_error(data):
    with contextlib.suppress(wire.DecodeError):
        assert book.frame(framing.unframe(data))[1:-1] == data
    for kind in MESSAGES:
        with contextlib.suppress(wire.DecodeError):
            message = kind.decode(data)
            if kind not in (wire.Request, wire.Reply):
                assert message.encode() == data
            elif len(data) <= framing.MAX_PACKET:
                assert message.encode() == book.frame(data)


def test_an_endless_frame_takes_no_memory_and_counts_once():
    deframer = wire.Deframer()
    for _ in range(100):
        assert not deframer.feed(b"\1" * 10_000)
    assert len(deframer._unfinished) < 100
    assert len(deframer.feed(wire.STOP_FRAME)) == deframer.rejected == 1


@pytest.mark.parametrize(
    "message",
    [
        wire.Request(128, 1, 1),
        wire.Request(1, 2**32, 1),
        wire.Request(1, 1, -1),
        wire.Request(1, 1, 1, bytes(74)),
        wire.Reply(1, 1, 1, 256, b""),
        wire.Hello(65_536),
        wire.Identity(1, ""),
        wire.Identity(1, "µ"),
        wire.Move({8: (0, 1)}),
        wire.Move({0: (2**31, 1)}),
        wire.Move({0: (0.5, 1)}),
    ],
)
def test_our_own_mistakes_raise_the_other_error(message):
    with pytest.raises(wire.EncodeError):
        message.encode()
