import itertools
from dataclasses import replace

import numpy as np
import pytest
from cryptography.exceptions import InvalidTag

from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.paillier import transfer
from support.paillier import links
from support.parties import run_both, seeded_entropy


def run(count, chosen, most):
    records = np.random.default_rng(0).integers(256, size=(count, 24), dtype=np.uint8)
    (delivery, frames), _ = run_both(
        lambda link: (
            transfer.receive_records(link, chosen, records.shape, most, seeded_entropy(1)),
            link.frames,
        ),
        lambda link: transfer.send_records(link, records, most, seeded_entropy(2)),
    )
    return records, delivery, frames


@pytest.mark.parametrize(
    ("count", "chosen", "most"),
    [(1, [0], 1), (1, [], 3), (2, [1, 0], 2), (8, [7, 0], 3), (15, [14], 2), (70_000, [69_999], 1)],
)
def test_the_chosen_records_arrive(count, chosen, most):
    records, delivery, _ = run(count, chosen, most)
    assert delivery.open() == [bytes(records[row]) for row in chosen]


@pytest.mark.parametrize(("count", "chosen"), [(8, [5, 2]), (7, [0]), (6, []), (5, [4, 1, 3])])
def test_nothing_that_the_receiver_holds_opens_another_record(count, chosen, monkeypatch):
    """Tries each entry of each table, under every subset of that OT's seeds, on every record."""
    seeds, real = [], transfer.receive_random

    def spy(*arguments):
        result = real(*arguments)
        seeds.extend(result[0])
        return result

    monkeypatch.setattr(transfer, "receive_random", spy)
    records, delivery, frames = run(count, chosen, 3)
    tables = [frame for phase, frame in frames if phase == transfer.RECORD_KEYS]
    depth, keys, opened = count.bit_length(), set(), set()
    for number, frame in enumerate(tables):
        table = np.frombuffer(frame, np.uint8).reshape(count, 16)
        for used in itertools.product((False, True), repeat=depth):
            subset = list(itertools.compress(seeds[number * depth :], used))
            keys.update(map(bytes, transfer.unmask(table, subset)))
    for key, row in itertools.product(keys, range(count)):
        try:
            transfer.unseal(key, delivery.sealed[row])
        except InvalidTag:
            continue
        opened.add(row)
    assert opened == set(chosen)
    assert not any(bytes(record) in frame for record in records for _, frame in frames)


def test_the_masks_of_a_table_do_not_cancel_between_entries(monkeypatch):
    """With one pad a seed, and not one an entry, entries 0 to 3 would XOR to their keys' XOR."""
    keys, real = [], transfer.AESGCM
    monkeypatch.setattr(transfer, "AESGCM", lambda key: keys.append(key) or real(key))
    _, _, frames = run(4, [], 1)
    both = dict(frames)[transfer.RECORD_KEYS] + b"".join(keys)
    assert len(set(keys)) == 4
    assert np.bitwise_xor.reduce(np.frombuffer(both, np.uint8).reshape(8, 16)).any()


def test_a_damaged_record_is_refused():
    _, delivery, _ = run(4, [2], 1)
    with pytest.raises(ProtocolError, match="does not open"):
        replace(delivery, sealed=delivery.sealed ^ 1).open()


@pytest.mark.parametrize("chosen", [[0, 1, 2], [4], [-1]])
def test_a_bad_choice_is_refused(chosen):
    with pytest.raises(InputError, match="at most 2 rows"):
        transfer.receive_records(links()[0], chosen, (4, 8), 2, seeded_entropy(0))
