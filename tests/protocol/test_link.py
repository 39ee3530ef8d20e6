import numpy as np
import pytest

from slsi.protocol.errors import ProtocolError, UnavailableError
from slsi.protocol.link import FRAME_BYTES, Link, MemoryChannel


@pytest.mark.parametrize("count", [0, 1, FRAME_BYTES // 4, FRAME_BYTES // 2 + 1])
def test_an_array_arrives_whole_and_is_counted(count):
    left, right = map(Link, MemoryChannel.pair(1))
    array = np.arange(count, dtype=np.uint32)
    left.send(array, "a")
    assert np.array_equal(right.receive(np.uint32, (count,), "a"), array)
    assert left.traffic.sent["a"] == right.traffic.received["a"] == 4 * count


@pytest.mark.parametrize(
    ("frames", "size"),
    [
        ([0], 8),
        ([7], 8),
        ([9], 8),
        ([FRAME_BYTES + 1], FRAME_BYTES + 1),
        ([FRAME_BYTES, 2], FRAME_BYTES + 1),
    ],
)
def test_a_truncated_or_oversized_frame_is_a_protocol_error(frames, size):
    left, right = MemoryChannel.pair(1)
    for length in frames:
        left.send(bytes(length))
    with pytest.raises(ProtocolError, match=f"sent {frames[-1]} bytes in the sign phase"):
        Link(right).receive(np.uint8, (size,), "sign")


def test_a_round_is_a_wait_after_sending():
    left, right = map(Link, MemoryChannel.pair(1))
    for sender, receiver in [(left, right), (left, right), (right, left), (right, left)]:
        sender.send_frame(b"x", "a")
        receiver.receive_frame("a")
    assert (left.traffic.rounds, right.traffic.rounds) == (1, 0)


def test_a_silent_or_closed_peer_is_unavailable():
    left, right = MemoryChannel.pair(0.001)
    with pytest.raises(UnavailableError, match="sent nothing"):
        right.receive()
    left.close()
    with pytest.raises(UnavailableError, match="closed"):
        right.receive()
