"""Vectors by cosine: SimHash codes, and keys of cross-polytope hashes. `probing` has the plan."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from slsi.clients.tables.probing import ProbeEncoder
from slsi.protocol.families.tables import TableCodes, TableCosine
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Bytes, Floats, Words
from slsi.protocol.records.measures import Records
from slsi.protocol.records.vectors import unit_vectors
from slsi.protocol.tables.cross_polytope import Singles, hash_vectors


class _Vectors(ProbeEncoder):
    def read(self, records: Records, family: TableCodes) -> Singles:
        return unit_vectors(records, cast(TableCosine, family).dim).astype(np.float32)

    def size(self, records: Singles) -> int:
        return records.nbytes

    def join(self, parts: Sequence[Singles]) -> Singles:
        return np.concatenate(parts)

    def hash(self, records: Singles, secret: Key, bits: int) -> tuple[Words, Bytes]:
        return hash_vectors(records, secret, bits)

    def similarities(self, a: Singles, b: Singles) -> Floats:
        return np.asarray((a * b).sum(axis=1, dtype=np.float64))

    def altered(
        self, records: Singles, similarity: float, secret: Key, rng: np.random.Generator
    ) -> Bytes:
        aside = rng.standard_normal(records.shape)
        aside -= (aside * records).sum(axis=1, keepdims=True) * records
        lengths = np.sqrt((aside * aside).sum(axis=1, keepdims=True))
        aside /= np.where(lengths > 0, lengths, 1)  # one dimension has no side
        copies = similarity * records + np.sqrt(1 - similarity**2) * aside
        return hash_vectors(copies.astype(np.float32), secret, 0)[1]


encode_file, encode_queries = _Vectors().encode_file, _Vectors().encode_queries
