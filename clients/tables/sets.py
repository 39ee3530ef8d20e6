"""Sets and text by Jaccard: one-bit MinHash codes, and MinHash keys. `probing` has the plan."""

from collections.abc import Sequence

import numpy as np

from slsi.clients.tables.probing import ProbeEncoder
from slsi.protocol.families.sketches.minhash import BBitMinHash
from slsi.protocol.families.tables import TableCodes
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Bytes, Floats, Words
from slsi.protocol.records.measures import Records
from slsi.protocol.records.sets import Sets, as_sets, gather_sets
from slsi.protocol.tables.probes import POOL

_PROBES = BBitMinHash(bits=8 * POOL, b=8)


class _Sets(ProbeEncoder):
    def read(self, records: Records, family: TableCodes) -> Sets:
        sets = gather_sets(records)
        return Sets(sets.indptr, sets.items)

    def size(self, records: Sets) -> int:
        return records.items.nbytes

    def join(self, parts: Sequence[Sets]) -> Sets:
        ends = np.cumsum(np.concatenate([[0], *(part.sizes for part in parts)]))
        return as_sets(Sets(ends, np.concatenate([part.items for part in parts])))

    def hash(self, records: Sets, secret: Key, bits: int) -> tuple[Words, Bytes]:
        codes = BBitMinHash(bits=bits, b=1).hash(records, secret)
        return codes.view("<u4"), _PROBES.hash(records, secret)

    def similarities(self, a: Sets, b: Sets) -> Floats:
        shared = [len(np.intersect1d(a[i], b[i], assume_unique=True)) for i in range(len(a))]
        return np.asarray(shared / (a.sizes + b.sizes - shared))

    def altered(
        self, records: Sets, similarity: float, secret: Key, rng: np.random.Generator
    ) -> Bytes:
        """A small set has no copy at just this similarity, so its MinHashes are altered."""
        probes = _PROBES.hash(records, secret)
        others = rng.integers(256, size=probes.shape, dtype=np.uint8)
        return np.where(rng.random(probes.shape) < similarity, probes, others)


encode_file, encode_queries = _Sets().encode_file, _Sets().encode_queries
