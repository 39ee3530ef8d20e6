import numpy as np
import pytest

from slsi.protocol.ot.transpose import ROW_WORDS, TILE_WORDS, transpose
from slsi.protocol.primitives.arrays import pack, unpack


@pytest.mark.parametrize("words", [TILE_WORDS, 3 * TILE_WORDS])
def test_rows_become_columns_and_nothing_beyond_them_is_written(words):
    rows = np.random.default_rng(0).integers(2**64, size=(128, ROW_WORDS), dtype=np.uint64)
    out = np.zeros((64 * words + 1, 2), np.uint64)
    transpose(rows, words, out[:-1])
    assert np.array_equal(out[:-1].view(np.uint8), pack(unpack(rows.view(np.uint8), 64 * words).T))
    assert not out[-1].any()
