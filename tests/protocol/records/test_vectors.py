import numpy as np
import pytest

from slsi.protocol.errors import InputError
from slsi.protocol.records.vectors import unit_vectors


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ([[1, 2], [3, np.nan]], "record 1 has NaN in column 1"),
        ([[-np.inf, 2]], "record 0 has an infinity in column 0"),
        ([[1, 2], [0, -0.0], [0, 0]], "record 1 is a zero vector"),
        ([[1, 2, 3]], "dimension 3, but the hash was made for dimension 2"),
        ([1, 2], r"one record a row, not an array of shape \(2,\)"),
        ([[1, 2], [3]], "rows of 2 real numbers"),
        ([["1", "2"]], "rows of 2 real numbers"),
        ([[1j, 2]], "rows of 2 real numbers"),
        ([[10**400, 1]], "too large"),
    ],
)
def test_bad_records_get_a_message_that_names_the_cause(records, message):
    with pytest.raises(InputError, match=message):
        unit_vectors(records, 2)


@pytest.mark.parametrize("scale", [5e-324, 1e-200, 1, 4e307])
def test_any_scale_gives_the_same_unit_vector(scale):
    assert unit_vectors([[3 * scale, -4 * scale]], 2)[0] == pytest.approx([0.6, -0.8])


def test_no_records_give_an_empty_matrix():
    assert unit_vectors([], 2).shape == (0, 2)
