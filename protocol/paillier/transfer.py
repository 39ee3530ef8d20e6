"""Step 7: k-out-of-N oblivious transfer of records, as k 1-of-N OTs (Naor and Pinkas 1999).

Each record is sealed once, under a key of its own. Each 1-of-N OT sends a table of all those keys.
Entry j is masked with block j of one stream for each bit of j, seeded by that bit's 1-of-2 OT, so
every entry but the receiver's has a mask from a seed that it lacks.

A receiver that wants fewer than k records spends the other OTs on the number N, which has no entry.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.link import Link
from slsi.protocol.ot.base import receive_random, send_random
from slsi.protocol.primitives.aes import BLOCK_BYTES, Prg
from slsi.protocol.primitives.arrays import Bytes, Entropy

RECORD_KEYS, RECORDS = "record keys", "sealed records"
TAG_BYTES = 16
_NONCE = bytes(12)  # a key seals one record, once


def send_records(link: Link, records: Bytes, most: int, entropy: Entropy) -> None:
    count, depth = len(records), len(records).bit_length()
    seeds, _ = send_random(link, most * depth, entropy)
    keys = np.frombuffer(entropy(count * BLOCK_BYTES), np.uint8).reshape(count, BLOCK_BYTES)
    has_bit = (np.arange(count) >> np.arange(depth)[:, None] & 1).astype(bool)[..., None]
    for first in range(0, len(seeds), depth):
        table = keys.copy()
        for where, (zero, one) in zip(has_bit, seeds[first : first + depth], strict=True):
            table ^= np.where(where, _stream(one, count), _stream(zero, count))
        link.send(table, RECORD_KEYS)
    sealed = b"".join(
        AESGCM(bytes(key)).encrypt(_NONCE, bytes(record), None)
        for key, record in zip(keys, records, strict=True)
    )
    link.send(np.frombuffer(sealed, np.uint8), RECORDS)


@dataclass(frozen=True)
class Delivery:
    """Open it after hanging up: the time that takes, or a failure, would show what was chosen."""

    sealed: Bytes
    keys: dict[int, bytes]

    def open(self) -> list[bytes]:
        """The chosen records, in the order of choice."""
        try:
            return [unseal(key, self.sealed[row]) for row, key in self.keys.items()]
        except InvalidTag:
            raise ProtocolError("a chosen record does not open with the key sent for it") from None


def receive_records(
    link: Link, chosen: Sequence[int], shape: tuple[int, int], most: int, entropy: Entropy
) -> Delivery:
    """`shape` is the number of records, and the bytes in each."""
    count, depth = shape[0], shape[0].bit_length()
    if len(chosen) > most or not all(0 <= row < count for row in chosen):
        raise InputError(f"choose at most {most} rows, each from 0 to {count - 1}")
    padded = np.array([*chosen, *[count] * (most - len(chosen))])
    choices = (padded[:, None] >> np.arange(depth) & 1).astype(np.uint8)
    seeds, _ = receive_random(link, choices.reshape(-1), entropy)
    keys = []
    for number, row in enumerate(padded):  # the same work for a spare OT as for a real one
        table = link.receive(np.uint8, (count, BLOCK_BYTES), RECORD_KEYS)
        keys.append(bytes(unmask(table, seeds[number * depth :][:depth])[row % count]))
    sealed = link.receive(np.uint8, (count, shape[1] + TAG_BYTES), RECORDS)
    return Delivery(sealed, dict(zip(chosen, keys, strict=False)))


def unmask(table: Bytes, seeds: Sequence[bytes]) -> Bytes:
    """Right for the entry that these seeds chose, and noise for every other."""
    for seed in seeds:
        table = table ^ _stream(seed, len(table))
    return table


def unseal(key: bytes, sealed: Bytes) -> bytes:
    return AESGCM(key).decrypt(_NONCE, bytes(sealed), None)


def _stream(seed: bytes, count: int) -> Bytes:
    return Prg(seed).read(count * BLOCK_BYTES).reshape(count, BLOCK_BYTES)
