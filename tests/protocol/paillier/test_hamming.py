import numpy as np
import pytest

from slsi.protocol.errors import ProtocolError
from slsi.protocol.paillier import hamming
from slsi.protocol.paillier.keys import PublicKey
from slsi.protocol.primitives.arrays import pack
from support.paillier import links, short_key
from support.parties import seeded_entropy


@pytest.mark.parametrize("bits", [1, 7, 8, 9, 31, 255, 256])
def test_distances_are_exact_at_every_edge_of_a_slot_and_a_ciphertext(bits):
    key, rng = short_key(), np.random.default_rng(bits)
    slots = hamming.distance_packing(key, 1, bits).slots
    query = rng.integers(2, size=bits, dtype=np.uint8)
    for rows in (1, slots, slots + 1, 3 * slots - 1):
        mixed = rng.integers(2, size=(rows, bits), dtype=np.uint8)
        for stored in (mixed, np.tile(query, (rows, 1)), np.tile(1 - query, (rows, 1))):
            client, server = links()
            hamming.send_hash(client, key, query)
            hamming.send_distances(server, PublicKey(key.n), pack(stored), bits)
            found = hamming.receive_distances(client, key, rows, bits)
            assert found.tolist() == (stored != query).sum(axis=1).tolist()
            assert server.traffic.sent[hamming.DISTANCES] == 64 * -(-rows // slots)


def test_a_reply_has_no_trace_of_the_ciphertexts_that_made_it():
    """With masks of 1 from the client, a bare sum would be 1 modulo n."""
    key, (client, server) = short_key(), links()
    key.send(client, [1] * 8, hamming.HASH)
    codes = np.zeros((200, 1), np.uint8)
    hamming.send_distances(server, PublicKey(key.n, seeded_entropy(0)), codes, 8)
    masks = [reply % key.n for reply in key.receive(client, 4, hamming.DISTANCES)]
    assert len(set(masks) - {1}) == 4


@pytest.mark.parametrize("plaintext", [9, 9 << 4, 1 << 8, -1])
def test_impossible_distances_are_refused(plaintext):
    key, (client, server) = short_key(), links()
    key.send(server, [key.encrypt(plaintext)], hamming.DISTANCES)
    with pytest.raises(ProtocolError, match="no distances"):
        hamming.receive_distances(client, key, 2, 8)
