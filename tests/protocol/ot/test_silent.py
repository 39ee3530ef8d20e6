import hashlib

import numpy as np
import pytest

from slsi.protocol.link import SETUP, STOCK
from slsi.protocol.ot import silent
from slsi.protocol.ot.correlated import OtReceiver, OtSender
from slsi.protocol.ot.methods import AGREED, FIXED_CODE, SILENT
from slsi.protocol.ot.silent import BASE, DEPTH, OUTPUTS, TREES, SilentReceiver, SilentSender
from slsi.protocol.primitives.aes import Prg
from support.parties import run_both, seeded_entropy
from support.views import is_plausible, looks_uniform

SIZES = [1, 70_000, OUTPUTS - BASE - 70_001, 5, 100_000]  # the third ends a step exactly


def extend(sizes=SIZES, method=SILENT, seed=""):
    def receive(link):
        ots = method.receiver(link, seeded_entropy(f"receiver{seed}"))
        t, u = np.empty((sum(sizes), 2), np.uint64), np.empty(sum(sizes), np.uint8)
        for part in zip(*(np.split(a, np.cumsum(sizes[:-1])) for a in (t, u)), strict=True):
            ots.extend(*part)
        return ots, link, t, u

    def send(link):
        ots = method.sender(link, seeded_entropy(f"sender{seed}"))
        q = np.empty((sum(sizes), 2), np.uint64)
        for part in np.split(q, np.cumsum(sizes[:-1])):
            ots.extend(part)
        return ots, link, q

    return run_both(receive, send)


@pytest.fixture(scope="module")
def ends():
    return extend()


def steps(link):
    """The sender's message of each step."""
    frames = [frame for phase, frame in link.frames if phase == STOCK]
    return [np.frombuffer(frame, np.uint64).reshape(DEPTH - 1, TREES, 2) for frame in frames]


def test_each_ot_is_correlated_by_delta_across_steps(ends):
    (_, _, t, u), (sender, _, q) = ends
    assert np.array_equal(t, q ^ u[:, None] * sender.delta)
    assert len(np.unique(q[:, 1])) == len(q)


def test_the_bits_and_blocks_look_random(ends):
    (_, _, t, u), (_, _, q) = ends
    assert looks_uniform(np.packbits(u[: len(u) // 8 * 8]))
    assert looks_uniform(t[:, 1]) and looks_uniform(q[:, 1])
    step = OUTPUTS - BASE  # the bits must not repeat from step to step
    assert is_plausible(np.count_nonzero(u[step:] ^ u[: len(u) - step]), len(u) - step)


def test_the_sender_hears_nothing_after_the_start_and_a_step_costs_what_is_booked(ends):
    (_, heard, _, _), (_, told, _) = ends
    assert [phase for phase, _ in told.frames].count(STOCK) == 1
    first, second = steps(heard)
    assert 8 * first.nbytes == round(silent.WIRE_BITS * (OUTPUTS - BASE))
    assert looks_uniform(first) and looks_uniform(first ^ second)


@pytest.mark.parametrize(
    ("name", "pin"), [("silent", "4a7e7bd12c51aa6c"), (FIXED_CODE, "19ab387374479525")]
)
def test_the_transcript_is_pinned(name, pin):
    """Two servers of different releases must grow the same trees and use the same code."""
    (_, heard, t, _), _ = extend(method=AGREED[name])
    digest = hashlib.sha256(steps(heard)[1].tobytes() + t[-100:].tobytes()).hexdigest()
    assert digest[:16] == pin


def test_no_two_steps_or_connections_share_a_code(monkeypatch):
    encode, codes = silent._encode, []

    def watch(leaves, code, secrets, out):
        if len(leaves) == OUTPUTS:
            codes.append(code.tobytes())
        encode(leaves, code, secrets, out)

    monkeypatch.setattr(silent, "_encode", watch)
    for seed in "ab":
        extend([OUTPUTS], seed=seed)
    assert len(codes) == 8 and len(set(codes)) == 4  # each is drawn by both ends


def test_each_tree_has_one_error_in_a_uniform_place(ends):
    errors = ends[0][0]._nodes[..., 0] & 1
    assert (errors.sum(axis=0) == 1).all()
    places = errors.argmax(axis=0)
    assert all(is_plausible(np.count_nonzero(places >> bit & 1), TREES) for bit in range(DEPTH))


def bits_follow_from_the_code(receiver, u):
    """What the sender could work out from choices that it has seen, were there no errors."""
    secrets = receiver._secrets[:, 0] & 1
    seed = hashlib.sha256(b"slsi/v2/silent/code" + receiver.run_name + bytes(8)).digest()[:16]
    code = Prg(seed).read(2 * silent.WEIGHT * (BASE + len(u))).view("<u2")
    word = np.bitwise_xor.reduce(secrets[code.reshape(-1, silent.WEIGHT)[BASE:]], axis=1)
    return np.array_equal(word, u)


def test_bits_without_their_errors_are_caught(monkeypatch):
    (receiver, _, _, u), _ = extend([20_000])
    assert not bits_follow_from_the_code(receiver, u)
    monkeypatch.setattr(SilentReceiver, "_grow", lambda self, ots: self._nodes.fill(0))
    (receiver, _, _, u), _ = extend([20_000])
    assert bits_follow_from_the_code(receiver, u)


@pytest.mark.parametrize("masked", [True, False])
def test_the_receiver_reads_only_the_sum_that_its_bit_chose(monkeypatch, masked):
    """Either half's sum in the clear would let it fill the hole, and with that find delta."""
    sums, descend, grow = [], SilentSender._descend, SilentSender._grow

    def watch(self, level):
        sums.append(descend(self, level))
        return sums[-1]

    def bare(self, ots):
        grow(self, np.concatenate([ots[:1], ots[1:] * np.uint64(masked)]))

    monkeypatch.setattr(SilentSender, "_descend", watch)
    monkeypatch.setattr(SilentSender, "_grow", bare)
    (_, heard, _, _), _ = extend([1])
    told, halves = steps(heard)[0], np.array(sums)
    assert all(looks_uniform((told ^ halves[:, side])[..., 1]) for side in (0, 1)) == masked


def test_phases_and_unspent_stock_add_up_to_the_bytes_on_the_wire():
    count = OUTPUTS - BASE

    def party(kind, take):
        def run(link):
            take(kind(link, seeded_entropy(kind.__name__), SILENT))
            return link, link.take_traffic()

        return run

    (heard, mine), (told, theirs) = run_both(
        party(OtReceiver, lambda ots: ots.choose(np.zeros(count, np.uint8), "work")),
        party(OtSender, lambda ots: ots.offer(count, "work")),
    )
    assert (mine.sent, mine.received) == (theirs.received, theirs.sent)
    for link, books in ((heard, mine), (told, theirs)):
        wire = sum(len(frame) for _, frame in link.frames)
        assert books.received[SETUP] + books.received["work"] + link.traffic.received[STOCK] == wire
    assert mine.received["work"] == pytest.approx(16 * TREES * (DEPTH - 1), abs=1)
    assert mine.sent["work"] == -(-count // 8)
