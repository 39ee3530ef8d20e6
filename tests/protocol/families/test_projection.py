import numpy as np
import pytest
from scipy import linalg

from slsi.protocol.engines.clear import ClearEngine
from slsi.protocol.families.projection import ZERO_BITS, block_size, hadamard, project
from slsi.protocol.families.simhash import SCALE, SimHash
from support.parties import hash_jointly, seeded_key


@pytest.mark.parametrize(("size", "batch"), [(1, 1), (2, 3), (256, 5)])
def test_the_transform_multiplies_each_block_by_the_hadamard_matrix(size, batch):
    words = np.random.default_rng(0).integers(2**32, size=(2, size, batch), dtype=np.uint32)
    expected = (linalg.hadamard(size) @ words).astype(np.uint32).reshape(-1, batch)
    assert np.array_equal(hadamard(words.reshape(-1, batch), size), expected)


@pytest.mark.parametrize("dim", [256, 512, 1024, 2048, 4096])
def test_a_record_along_a_projection_reaches_the_bound_and_keeps_its_sign(dim):
    key, family = seeded_key(dim), SimHash(dim=dim, bits=1, k=1)
    row = np.eye(dim, 1, dtype=np.uint32)
    for label in ("signs/2", "signs/1", "signs/0"):
        row = ClearEngine(key).flip_signs(hadamard(row, dim), label)
    records = row.view(np.int32).T * [[1], [-1]]

    fixed = family.encode(records).view("<i2").T.astype(np.uint32, order="C")
    reached = project(ClearEngine(key), fixed, 1).view(np.int32)[0]
    assert reached / (SCALE * dim**1.5) == pytest.approx([1, -1], abs=0.01)
    assert family.hash(records, key).tolist() == [[0], [1]]
    assert hash_jointly(family, [records], key).codes[0].tolist() == [[0], [1]]


def test_under_one_in_a_hundred_projections_of_a_one_hot_vector_are_zero():
    projections = project(ClearEngine(seeded_key(0)), np.full((1, 1), SCALE, np.uint32), 1 << 20)
    assert 0.004 < np.mean(projections == 0) < 0.01


@pytest.mark.parametrize("dim", [1, 7, 256, 300, 4096])
def test_the_zero_bits_are_those_that_every_projection_has(dim):
    words = np.random.default_rng(dim).integers(2**32, size=(dim, 16), dtype=np.uint32)
    projections = project(ClearEngine(seeded_key(dim)), words, 20 * block_size(dim))
    ones = int(np.bitwise_or.reduce(projections, axis=None))
    assert ones & -ones == 1 << ZERO_BITS
