import numpy as np
import pytest

from slsi.protocol.ot.correlated import OtReceiver, OtSender
from slsi.protocol.ot.one_of_n import Choice, offer_tables, shift_tables, table_words
from slsi.protocol.primitives.arrays import unpack
from support.parties import run_both, seeded_entropy
from support.views import is_plausible

INDEX_BITS = range(1, 13)


def random_tables(count, bits):
    rng = np.random.default_rng(bits)
    tables = rng.integers(2**64, size=(count, table_words(bits)), dtype=np.uint64)
    return tables, rng.integers(2**bits, size=count, dtype=np.uint32)


def entries(tables, bits):
    return unpack(tables.view(np.uint8), 2**bits)


def transfer(jobs):
    """What the receiver reads of each (tables, index, index bits)."""

    def receive(link):
        ots = OtReceiver(link, seeded_entropy(0))
        return [Choice(ots, index, bits, "table").read() for _, index, bits in jobs]

    def send(link):
        ots = OtSender(link, seeded_entropy(1))
        for tables, _, bits in jobs:
            offer_tables(ots, tables.copy(), bits, "table")

    return run_both(receive, send)[0]


def test_the_receiver_reads_its_entry_at_every_table_size():
    jobs = [(*random_tables(301, bits), bits) for bits in INDEX_BITS]
    for (tables, index, bits), read in zip(jobs, transfer(jobs), strict=True):
        assert np.array_equal(read, entries(tables, bits)[np.arange(301), index]), bits


def test_the_receivers_pads_open_no_other_entry(monkeypatch):
    opened = []
    monkeypatch.setattr("slsi.protocol.ot.one_of_n.read_entries", lambda t, _: opened.append(t))
    index = np.ones(128, np.uint32)
    transfer([(np.zeros((128, table_words(bits)), np.uint64), index, bits) for bits in INDEX_BITS])
    for bits, tables in zip(INDEX_BITS, opened, strict=True):
        ones = entries(tables, bits).sum(axis=0)
        assert ones[1] == 0
        assert is_plausible(np.delete(ones, 1), 128), bits


@pytest.mark.parametrize("bits", INDEX_BITS)
def test_a_shifted_table_is_read_at_the_xor_of_index_and_shift(bits):
    tables, shifts = random_tables(20, bits)
    expected = np.take_along_axis(entries(tables, bits), np.arange(2**bits) ^ shifts[:, None], 1)
    assert np.array_equal(entries(shift_tables(tables, shifts.reshape(20, 1)), bits), expected)
