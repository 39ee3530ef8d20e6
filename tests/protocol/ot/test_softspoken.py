import numpy as np

from slsi.protocol.link import STOCK
from slsi.protocol.ot.softspoken import GRAIN, MOST, ExtensionReceiver, ExtensionSender
from slsi.protocol.primitives.arrays import pack
from support.parties import run_both, seeded_entropy
from support.views import looks_uniform


def test_each_ot_is_correlated_by_delta_and_costs_31_bits():
    ends = np.cumsum([GRAIN, MOST, 3 * GRAIN])
    t, q = np.zeros((2, ends[-1], 2), np.uint64)
    u = np.zeros(ends[-1], np.uint8)

    def receive(link):
        receiver = ExtensionReceiver(link, seeded_entropy(0))
        for parts in zip(np.split(t, ends[:-1]), np.split(u, ends[:-1]), strict=True):
            receiver.extend(*parts)
        return link.traffic.sent[STOCK]

    def send(link):
        sender = ExtensionSender(link, seeded_entropy(1))
        for part in np.split(q, ends[:-1]):
            sender.extend(part)
        return sender.delta

    sent, delta = run_both(receive, send)
    assert np.array_equal(q, t ^ u[:, None] * delta)
    assert all(map(looks_uniform, (t, q, pack(u), delta)))
    assert 8 * sent == 31 * len(u)
