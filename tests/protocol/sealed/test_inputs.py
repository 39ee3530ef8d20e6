import math

import numpy as np
import pytest

from slsi.protocol.families.sealed import MAX_DIM, SealedCosine, SealedJaccard, SealedL2
from slsi.protocol.sealed.inputs import admit
from support.sealed import jointly, signed, split


def of_length(square, dim):
    """Coordinates of 12 bits whose squares add up to `square`."""
    row = np.zeros(dim, "<i2")
    for column in range(dim):
        size = min(2048, math.isqrt(square))
        row[column], square = -size, square - size**2
        if not square:
            return row
    raise AssertionError("too few coordinates")


def admitted(family, encoded, as_queries=False):
    (index, fit), (helper, also) = jointly(
        lambda engine, share: admit(engine, family, share, as_queries), split(encoded)
    )
    assert np.array_equal(fit, also)
    return signed(index + helper), fit.tolist()


@pytest.mark.parametrize("family", [SealedCosine(dim=1100), SealedL2(dim=1100, reach=1)], ids=repr)
def test_a_length_is_fit_up_to_its_exact_bounds_and_no_sum_wraps(family):
    least, most = family.lengths
    squares = [0, 1, max(0, least - 1), least, most, most + 1, 2 * most]
    squares += [most - 5 + 2**bits for bits in (23, 24, 31, 32)]
    encoded = np.array([of_length(square, family.dim) for square in squares]).view(np.uint8)
    assert admitted(family, encoded)[1] == [least <= square <= most for square in squares]


def test_the_longest_record_of_the_most_dimensions_is_unfit():
    family = SealedL2(dim=MAX_DIM, reach=1)
    rows = np.array([of_length(square, MAX_DIM) for square in (2**35, 2**34 + 9, 9)])
    assert admitted(family, rows.view(np.uint8))[1] == [0, 0, 1]


def test_the_spare_bits_of_a_coordinate_count_for_nothing():
    family = SealedCosine(dim=2)
    encoded = np.array([[1200 | 0x5000, -1600 & 0xFFF]], "<u2").view(np.uint8)
    columns, fit = admitted(family, encoded)
    assert columns.tolist() == family.integers(encoded).tolist() == [[1200, -1600]]
    assert fit == [1]


def test_the_servers_fill_in_the_columns_of_a_distance():
    family, encoded = SealedL2(dim=2, reach=1), np.array([[3, -4]], "<i2").view(np.uint8)
    assert admitted(family, encoded)[0].tolist() == [[3, -4, 25, 1]]
    assert admitted(family, encoded, as_queries=True)[0].tolist() == [[6, -8, -1, -25]]


def test_any_bytes_are_a_fit_set():
    family, encoded = SealedJaccard(bits=11), np.array([[0, 0], [255, 255], [5, 250]], np.uint8)
    columns, fit = admitted(family, encoded)
    assert np.array_equal(columns, family.integers(encoded))
    assert set(columns.flat) == {-1, 1} and fit == [1, 1, 1]
