import numpy as np
import pytest
from nacl import bindings as sodium

from slsi.protocol.errors import ProtocolError
from slsi.protocol.link import Link, MemoryChannel
from slsi.protocol.ot import base
from support.parties import run_both, seeded_entropy

CHOICES = np.array([0, 1, 1, 0, 1], np.uint8)
GENERATOR = bytes.fromhex("58" + "66" * 31)
ORDER_TWO = (2**255 - 20).to_bytes(32, "little")
BAD_POINTS = {
    "identity": (1).to_bytes(32, "little"),
    "order two": ORDER_TWO,
    "order four": bytes(32),
    "mixed order": sodium.crypto_core_ed25519_add(GENERATOR, bytes(32)),
    "off the curve": (2).to_bytes(32, "little"),
    "not reduced": b"\xff" * 32,
}


def send(link):
    return base.send_random(link, len(CHOICES), seeded_entropy("sender"))


def receive(link):
    return base.receive_random(link, CHOICES, seeded_entropy("receiver"))


def test_the_receiver_gets_the_chosen_key_and_all_keys_differ():
    (pairs, name), (chosen, same_name) = run_both(send, receive)
    assert chosen == [pair[choice] for pair, choice in zip(pairs, CHOICES, strict=True)]
    assert len({key for pair in pairs for key in pair}) == 2 * len(CHOICES)
    assert name == same_name


@pytest.mark.parametrize("name", BAD_POINTS)
@pytest.mark.parametrize(("party", "good_points"), [(receive, 0), (send, len(CHOICES) - 1)])
def test_a_point_outside_the_group_is_a_protocol_error(party, good_points, name):
    left, right = MemoryChannel.pair(1)
    left.send(GENERATOR * good_points + BAD_POINTS[name])
    with pytest.raises(ProtocolError, match="prime-order group"):
        party(Link(right))
