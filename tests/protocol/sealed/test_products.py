import numpy as np
import pytest

from slsi.protocol.errors import ProtocolError
from slsi.protocol.families.base import MAX_BITS
from slsi.protocol.families.sealed import MAX_DIM
from slsi.protocol.sealed import search
from slsi.protocol.sealed.gates import NOISE_LIMIT
from slsi.protocol.sealed.products import SHIFT, SLOTS, OpenBlock, Probe, Public, noise_deviation
from support.sealed import PUBLIC, add_shares, jointly, signed, store

COLUMNS = 33
POLYNOMIALS = Public(PUBLIC, COLUMNS)
RECORDS = np.random.default_rng(0).integers(-(2**23), 2**23, (SLOTS + 5, COLUMNS))


def noise(query_shares, live):
    """What the two servers' products have beyond the scores, for these slots of two blocks."""

    def step(engine, share):
        blocks = store(engine, POLYNOMIALS, share[0])
        blocks = [block._replace(live=some) for block, some in zip(blocks, live, strict=True)]
        probe = Probe(engine.link, POLYNOMIALS, share[1], engine.entropy)
        return probe.meet(blocks, sum(map(len, live)))

    index, helper = jointly(step, zip(add_shares(RECORDS, np.uint32), query_shares, strict=True))
    scores = RECORDS[np.concatenate([live[0], live[1] + SLOTS])] @ signed(sum(query_shares)).T
    return (index + helper).view(np.int64) - (scores << SHIFT)


def test_the_largest_query_shares_give_the_stated_noise():
    shares = [np.full((1, COLUMNS), 2**23, np.uint32)] * 2
    found = noise(shares, [np.arange(SLOTS), np.arange(5)])
    assert found.std() == pytest.approx(noise_deviation(COLUMNS), rel=5 / np.sqrt(2 * found.size))


@pytest.mark.parametrize(
    ("queries", "second"), [(1, [4]), (4, [0, 3]), (7, [1, 2, 4]), (9, [])], ids=str
)
def test_products_are_the_scores_of_the_live_slots_and_bounded_noise(queries, second):
    shares = add_shares(RECORDS[:queries], np.uint32, seed=1)
    found = noise(shares, [np.arange(1, SLOTS, 7), np.array(second, np.intp)])
    assert np.abs(found).max() < 6 * noise_deviation(COLUMNS)


def test_noise_passes_its_limit_with_a_chance_under_two_to_the_minus_128():
    deviations = NOISE_LIMIT / noise_deviation(max(MAX_DIM + 2, MAX_BITS))
    assert 2 * np.exp(-(deviations**2) / 2) < 2.0**-128


def test_recovered_records_are_exact():
    live = np.array([0, 7, SLOTS - 1])

    def step(engine, share):
        (block,) = store(engine, POLYNOMIALS, share)
        wider = np.pad(block.rows, ((0, 0), (0, 2)), constant_values=5)
        return search.recover(engine, POLYNOMIALS, block._replace(rows=wider, live=live))

    index, helper = jointly(step, add_shares(RECORDS[:SLOTS], np.uint32))
    assert np.array_equal(signed(index + helper), RECORDS[live])


def test_no_slot_is_sent_twice_nor_one_that_was_passed_over():
    rows = np.zeros((2, COLUMNS), np.uint32)

    def step(engine, _):
        block = OpenBlock(engine.link, POLYNOMIALS, engine.entropy)
        block.fill(0, rows)
        block.fill(5, rows)
        sent = engine.link.traffic.sent["store"]
        for first in (-2, 0, 2, 5, 6, SLOTS - 1, SLOTS):
            with pytest.raises(ProtocolError, match=f"slot {first} "):
                block.fill(first, rows)
        return engine.link.traffic.sent["store"] - sent, len(block.fill(SLOTS - 2, rows))

    assert jointly(step) == [(0, 2), (0, 2)]


def test_a_slot_is_spent_even_if_sending_it_fails():
    rows = np.zeros((1, COLUMNS), np.uint32)

    def broken(*_):
        raise ConnectionError

    def step(engine, _):
        block = OpenBlock(engine.link, POLYNOMIALS, engine.entropy)
        engine.link.send = broken
        with pytest.raises(ConnectionError):
            block.fill(0, rows)
        with pytest.raises(ProtocolError):
            block.fill(0, rows)
        return block.used

    assert jointly(step) == [1, 1]


def test_shapes_that_would_read_past_an_array_are_refused():
    def step(engine, share):
        (block,) = store(engine, POLYNOMIALS, share)
        with pytest.raises(ValueError, match="columns"):
            Probe(engine.link, POLYNOMIALS, np.tile(share, 2), engine.entropy)
        probe = Probe(engine.link, POLYNOMIALS, share, engine.entropy)
        for spoilt in (block._replace(rows=block.rows[:2]), block._replace(rows=block.rows[:, 1:])):
            with pytest.raises(ValueError, match="lacks rows or columns"):
                probe.meet([spoilt], 3)
        with pytest.raises(ValueError, match="3 live slots, not 4"):
            probe.meet([block], 4)

    jointly(step, add_shares(RECORDS[:3], np.uint32))
