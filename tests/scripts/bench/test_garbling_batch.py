import pytest

from slsi.protocol import InputError
from slsi.scripts.bench.garbling import fitting_batch

SHA_256_WIRES = 135_841


def test_the_default_batch_shrinks_to_fit_the_circuit():
    assert fitting_batch(8_448, None) == 512
    assert fitting_batch(SHA_256_WIRES, None) == 494
    assert fitting_batch(SHA_256_WIRES, 8) == 8


def test_a_batch_that_was_asked_for_is_refused_with_the_one_that_fits():
    with pytest.raises(InputError, match="only 494 copies"):
        fitting_batch(SHA_256_WIRES, 512)
