"""Steps 3, 5 and 6: the Hamming distances from the client's hash q to each of the server's.

    client                         server
    E(q), bit by bit     ------>
                         <------   E(d), packed

The distance to a row is sum(q), plus 1 - 2 q[m] for each bit m that the row has set. That is a
subset sum, so all rows share one set of tables.
"""

import gmpy2
import numpy as np
from numpy.typing import NDArray

from slsi.protocol.errors import ProtocolError
from slsi.protocol.link import Link
from slsi.protocol.paillier.keys import PrivateKey, PublicKey
from slsi.protocol.paillier.sums import Packing, SubsetSums
from slsi.protocol.primitives.arrays import Bits, Codes

HASH, DISTANCES = "hash", "distances"


def distance_packing(key: PublicKey, rows: int, bits: int) -> Packing:
    """A distance can be `bits` itself."""
    return Packing(key, rows, bits.bit_length())


def send_hash(link: Link, key: PrivateKey, hashed: Bits) -> None:
    """The end of step 3."""
    key.send(link, map(key.encrypt, hashed.tolist()), HASH)


def send_distances(link: Link, key: PublicKey, codes: Codes, bits: int) -> None:
    """Step 5."""
    weight, terms = gmpy2.mpz(1), []
    for bit in key.receive(link, bits, HASH):
        weight = weight * bit % key.square
        terms.append(key.add(gmpy2.powmod(bit, -2, key.square), 1))
    sums, packing = SubsetSums(key, terms, weight), distance_packing(key, len(codes), bits)
    for rows in packing:
        packed = packing.pack([sums.add_to(1, bytes(code)) for code in codes[rows]])
        key.send(link, [key.rerandomise(packed)], DISTANCES)


def receive_distances(link: Link, key: PrivateKey, count: int, bits: int) -> NDArray[np.int64]:
    """Step 6."""
    packing, found = distance_packing(key, count, bits), []
    for rows, packed in zip(packing, key.receive(link, len(packing), DISTANCES), strict=True):
        distances, rest = packing.unpack(key.decrypt(packed), len(rows))
        if rest or max(distances) > bits:
            raise ProtocolError(f"the server sent what are no distances between {bits}-bit hashes")
        found += distances
    return np.array(found, np.int64)
