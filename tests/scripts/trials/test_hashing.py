import os

import numpy as np
import pytest

from slsi.protocol import RecordError, make_family
from slsi.protocol.primitives.arrays import hamming
from slsi.scripts.common.experiment import codes_within
from slsi.scripts.trials import hashing
from support.parties import seeded_key


@pytest.mark.parametrize(
    "options",
    [
        {"dim": 64},
        {"dim": 2, "bits": 13, "k": 2},
        {"dim": 512, "bits": 100, "k": 1},
        {"dim": 30, "bits": 70, "k": 8, "combiner": "table"},
        {"dim": 9, "projection": "dense"},
    ],
)
def test_one_product_gives_the_clear_engines_fingerprints(options):
    family, key = make_family("simhash", **options), seeded_key(0)
    axes = np.eye(family.dim)[:20]  # some of whose projections are exactly zero
    records = np.vstack([axes, -axes, np.random.default_rng(0).normal(size=(400, family.dim))])
    quick = hashing.fingerprints(family, records, key, os.urandom)
    assert np.array_equal(quick, family.hash(records, key))
    assert family.dim > 256 or hashing._matrix(family, key) is not None
    records[300] = 0
    with pytest.raises(RecordError, match="record 300 "):
        hashing.fingerprints(family, records, key, os.urandom)


@pytest.mark.parametrize("width", [1, 8, 37])
def test_a_scan_finds_the_codes_within_the_radius(width):
    codes = np.random.default_rng(0).integers(256, size=(100, width), dtype=np.uint8)
    queries = np.vstack([codes[:3], ~codes[:3]])
    for query, (rows, far) in zip(queries, codes_within(codes, queries, 4 * width), strict=True):
        distances = hamming(codes, query)
        assert rows.tolist() == np.flatnonzero(distances <= 4 * width).tolist()
        assert far.tolist() == distances[rows].tolist()
