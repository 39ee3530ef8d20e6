"""What each server sees of a comparison is noise, and stops being so when any mask is removed.

A share looks uniform even with no mask on it. So each gate runs many times on the same shares, and
only the peer's masks vary. The view is each message, the message with the party's own pad taken
off, and the party's share of the result.
"""

from collections import defaultdict

import numpy as np
import pytest

from slsi.protocol.engines.party import Role
from slsi.protocol.link import SETUP, STOCK
from slsi.protocol.ot.correlated import OtReceiver, OtSender
from slsi.protocol.primitives.arrays import pack, unpack
from slsi.protocol.tables import comparison
from slsi.protocol.tables.comparison import DISTANCE_BITS
from support.slots import jointly
from support.views import REPEATS, is_plausible

COUNT = 16
GATES = {
    "field distance": lambda e, own: e.hamming(own.astype(np.uint32), 31, np.uint8) & 30,
    "code distance": lambda e, own: e.hamming(own.astype(np.uint32), 32, np.uint16) & 0xFFFE,
    "level": lambda e, own: pack(e.within_cuts(own.astype(np.uint8)).reshape(-1)),
    "weigh": lambda e, own: e.multiply(bits(own), (own >> 8).astype(np.uint16), "weigh"),
    "answer": lambda e, own: e.select(bits(own), own[:, None], "answer"),
}
# A share of a distance has the parity of the party's own bits, and five bits that count.
VARYING = {"field distance": 0x1E, "code distance": 0xFFFE}


def bits(words):
    return (words & 1).astype(np.uint8)


def opened(message, pads, own):
    """Each way in which the party might take its own pad off a message."""
    if message.dtype == np.uint32:  # the tables of levels, less the entry that the party may read
        masks = np.bitwise_xor.reduce(pads.view(np.uint32).reshape(DISTANCE_BITS, COUNT, 4))
        entries = unpack((message ^ masks[:, : message.shape[1]])[..., None].view(np.uint8), 32)
        others = np.array(
            [np.roll(e, -int(at % 32), 1) for e, at in zip(entries, own, strict=True)]
        )
        yield pack((others[..., 1:] ^ others[..., :1]).reshape(-1))
        return
    if message.dtype == np.uint8:
        message = np.concatenate([message, message >> 4])
    for undo in (np.add, np.subtract, np.bitwise_xor):
        words = undo(message, pads.reshape(message.shape))
        yield words[::2] & 15 | words[1::2] << 4 if message.dtype == np.uint8 else words


def leaks(gate, role):
    """The parts of `role`'s view in which some bit is biased."""
    shares = np.random.default_rng(0).integers(1 << 64, size=(2, COUNT), dtype=np.uint64)
    view = defaultdict(list)

    def step(engine, own):
        if engine.role is not role:
            return [GATES[gate](engine, own) for _ in range(REPEATS)]
        link, latest = engine.link, []
        choose, receive = engine._receiver.random_ots, link.receive
        engine._receiver.random_ots = lambda *given: latest.append(choose(*given)) or latest[-1]

        def receive_and_open(kind, shape, phase):
            message = receive(kind, shape, phase)
            if phase != STOCK and latest and message.nbytes * 8 > len(latest[-1]):
                for way, words in enumerate(opened(message, latest[-1], own)):
                    view[f"opened {way}"].append(words)
            return message

        link.receive = receive_and_open
        for _ in range(REPEATS):
            link.frames.clear()
            view["result"].append(GATES[gate](engine, own))
            frames = [frame for phase, frame in link.frames if phase not in (SETUP, STOCK)]
            for place, frame in enumerate(frames):
                view[f"message {place}"].append(np.frombuffer(frame, np.uint8))
        return None

    jointly(step, shares)
    assert {len(copies) for copies in view.values()} == {REPEATS} and "message 0" in view
    biased = set()
    for name, copies in view.items():
        words = np.array(copies).reshape(REPEATS, -1, 1)
        ones = np.unpackbits(words.view(np.uint8), axis=2, bitorder="little").sum(axis=0)
        wanted = VARYING.get(gate, -1) if name == "result" else -1
        if not is_plausible(ones[:, [n for n in range(ones.shape[1]) if wanted >> n & 1]], REPEATS):
            biased.add(name)
    return biased


@pytest.mark.parametrize("role", Role)
@pytest.mark.parametrize("gate", GATES)
def test_the_view_is_noise(gate, role):
    assert leaks(gate, role) == set()


def without_pads(monkeypatch, spoil):
    offer = OtSender.random_ots

    def spoilt(self, *given):
        zero, one = offer(self, *given)
        spoil(zero, one)
        return zero, one

    monkeypatch.setattr(OtSender, "random_ots", spoilt)


@pytest.mark.parametrize("role", Role)
@pytest.mark.parametrize("gate", [gate for gate in GATES if gate != "level"])
@pytest.mark.parametrize("missing", [0, 1])
def test_a_correction_that_lacks_either_pad_is_caught(gate, role, missing, monkeypatch):
    without_pads(monkeypatch, lambda *pads: pads[missing].fill(0))
    assert any(name.startswith("opened") for name in leaks(gate, role))


@pytest.mark.parametrize("bit", range(DISTANCE_BITS))
def test_a_table_of_levels_that_lacks_one_ots_pads_is_caught(bit, monkeypatch):
    own, choose = slice(bit * COUNT, (bit + 1) * COUNT), OtReceiver.random_ots

    def chosen(self, *given):
        pads = choose(self, *given)
        pads[own] = 0
        return pads

    monkeypatch.setattr(OtReceiver, "random_ots", chosen)
    without_pads(monkeypatch, lambda *pads: [pad[own].fill(0) for pad in pads])
    assert leaks("level", Role.INDEX) == {"opened 0"}


def test_levels_that_the_helper_does_not_flip_are_caught(monkeypatch):
    monkeypatch.setattr(comparison, "random_bits", lambda _, count: np.zeros(count, np.uint8))
    assert "result" in leaks("level", Role.INDEX)


@pytest.mark.parametrize("gate", GATES)
def test_choices_that_travel_bare_are_caught(gate, monkeypatch):
    take = OtReceiver._take

    def bare(self, count, phase):
        blocks, random = take(self, count, phase)
        return blocks, np.zeros_like(random)

    monkeypatch.setattr(OtReceiver, "_take", bare)
    assert "message 0" in leaks(gate, Role.HELPER)
