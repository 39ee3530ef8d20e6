import time

import pytest

from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.stream import StreamChannel
from slsi.protocol.errors import UnavailableError
from support.clusters import wait_until


def test_small_frames_travel_together_and_arrive_apart():
    frames = [b"one", b"", b"three", bytes(1 << 17), b"last"]
    sender, receiver = StreamChannel("a", bundle=True), StreamChannel("b")
    for frame in frames:
        sender.send(frame)
    sender.close()
    messages = list(sender.outgoing())
    assert [len(message.more) for message in messages] == [3, 0]
    receiver.listen(iter(messages))
    assert [receiver.receive() for _ in frames] == frames


def test_held_frames_leave_before_their_sender_waits():
    channel = StreamChannel("the echo", bundle=True)
    channel.listen(pb.Frame(data=frame.data * 2) for frame in channel.outgoing())
    channel.send(b"ab")
    assert channel.receive() == b"abab"
    channel.close()


def test_large_frames_that_nobody_reads_hold_their_sender_back():
    channel, frame, taken = StreamChannel("the client"), pb.Frame(data=bytes(3 << 20)), []

    def flood():
        for number in range(40):
            taken.append(number)
            yield frame

    channel.listen(flood())
    wait_until(lambda: len(taken) >= 3 and channel._room._value == 0)
    assert len(taken) == 3
    assert all(len(channel.receive()) == 3 << 20 for _ in range(40))


def test_a_party_waits_for_as_long_as_its_own_frames_are_leaving():
    def slow_link():
        for number, _ in enumerate(channel.outgoing()):
            time.sleep(0.1)
            if number == 14:
                yield pb.Frame(data=b"got them all")

    channel = StreamChannel("the peer")
    channel.timeout = 1
    for _ in range(15):
        channel.send(b"part")
    channel.listen(slow_link())
    assert channel.receive() == b"got them all"
    channel.timeout = 0.05
    with pytest.raises(UnavailableError, match="the peer sent nothing"):
        channel.receive()
    channel.close()
