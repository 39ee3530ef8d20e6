import numpy as np
import pytest

from slsi.protocol.link import SETUP, STOCK
from slsi.protocol.ot.correlated import OtReceiver, OtSender
from slsi.protocol.ot.softspoken import GRAIN, MOST
from support.parties import run_both, seeded_entropy
from support.views import looks_uniform

SIZES = [1, 7, GRAIN - 8, 1, GRAIN, MOST + 5, 3, 3 * GRAIN + 1]
CHOICES = [np.random.default_rng(size).integers(2, size=size, dtype=np.uint8) for size in SIZES]


@pytest.fixture(scope="module")
def ends():
    def party(kind, take):
        def run(link):
            ots, blocks, pads, books = kind(link, seeded_entropy(kind.__name__)), [], [], []
            for turn, choices in enumerate(CHOICES):
                if turn % 3 == 1:
                    ots.prepare(2 * GRAIN)
                blocks.append(take(ots, choices).copy())
                pads.append(ots.pads(blocks[-1], 1))
                books.append(link.take_traffic())
            return ots, np.concatenate(blocks), np.concatenate(pads, axis=-2), books

        return run

    return run_both(
        party(OtReceiver, lambda ots, choices: ots.choose(choices, "work")),
        party(OtSender, lambda ots, choices: ots.offer(len(choices), "work")),
    )


def test_the_receiver_has_the_chosen_pad_and_nothing_of_the_other(ends):
    (_, _, chosen, _), (_, _, (zero, one), _) = ends
    choices = np.concatenate(CHOICES)[:, None]
    assert np.array_equal(chosen, np.where(choices, one, zero))
    assert looks_uniform(chosen ^ np.where(choices, zero, one))


def test_no_ot_is_handed_out_twice(ends):
    for ots, blocks, _, _ in ends:
        assert len(np.unique(blocks[:, 0])) == ots.spent == sum(SIZES)


def test_phases_and_unspent_stock_add_up_to_the_bytes_on_the_wire(ends):
    (receiver, _, _, sent), (sender, _, _, received) = ends
    wire = sum(len(frame) for _, frame in sender.link.frames)
    unspent = receiver.link.traffic.sent[STOCK]
    assert sum(books.sent[SETUP] + books.sent["work"] for books in sent) + unspent == wire
    assert unspent == sender.link.traffic.received[STOCK]
    assert 0 <= unspent - receiver.in_stock * 31 / 8 < len(sent)  # each account is rounded down
    assert [books.sent for books in sent] == [books.received for books in received]
