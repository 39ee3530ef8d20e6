import numpy as np
import pytest

from slsi.protocol.sealed.gates import AT_ONCE, NOISE_LIMIT, SQUARE_BITS
from slsi.protocol.sealed.products import SHIFT
from support.sealed import add_shares, jointly, signed

RNG = np.random.default_rng


def test_every_coordinate_and_its_square_are_shared_exactly():
    values = np.arange(-2048, 2048)
    pad = RNG(0).integers(2**16, size=len(values), dtype=np.uint32)
    shares = pad, values.astype(np.uint32) ^ pad
    index, helper = jointly(lambda engine, share: np.array(engine.with_squares(share, 12)), shares)
    assert np.array_equal(signed(index + helper, SQUARE_BITS), [values, values**2])


def test_bit_products_are_exact_for_any_count():
    bits, counts = RNG(0).integers(2, size=(2, 101), dtype=np.uint8), (1, 2, 3, 101)
    found = jointly(lambda engine, own: [engine.bit_products(own[:n], "x") for n in counts], bits)
    for count, index, helper in zip(counts, *found, strict=True):
        assert np.array_equal(signed(index + helper), (bits[0] & bits[1])[:count])


def test_rounding_gives_the_score_for_any_noise_up_to_the_limit_and_any_shares():
    scores = np.array([0, 1, -1, 2**23 - 1, -(2**23), 12345])
    noises = [0, 1, -1, NOISE_LIMIT - 1, -NOISE_LIMIT, *RNG(0).integers(-(2**38), 2**38, 20)]
    edges = [(n * 2**38 + off) % 2**64 for n in range(-8, 9) for off in (-1, 0, 1)]
    pads = np.array(edges, np.uint64)
    noisy = ((scores[:, None] << SHIFT) + noises).view(np.uint64)[..., None]
    shares = np.broadcast_arrays(pads, noisy - pads)
    index, helper = jointly(lambda engine, share: engine.round_exactly(share), shares)
    assert (signed(index + helper) == scores[:, None, None]).all()


def test_rounding_is_exact_across_its_batches():
    scores = RNG(0).integers(-(2**23), 2**23, 4 * AT_ONCE + 1)
    shares = add_shares((scores << SHIFT) + RNG(1).integers(-(2**38), 2**38, len(scores)))
    index, helper = jointly(lambda engine, share: engine.round_exactly(share), shares)
    assert np.array_equal(signed(index + helper), scores)


@pytest.mark.parametrize("place_bits", [0, 1, 9, 40])
def test_a_selection_keeps_or_clears_both_score_and_place(place_bits):
    bits = RNG(0).integers(2, size=(2, 99), dtype=np.uint8)
    words = RNG(1).integers(2 ** (24 + place_bits), size=(2, 99), dtype=np.uint64)
    index, helper = jointly(
        lambda engine, share: engine.select(*share, place_bits, "x"), zip(bits, words, strict=True)
    )
    chosen = bits[0] ^ bits[1]
    assert np.array_equal(signed(index + helper), chosen * signed(words[0] + words[1]))
    assert np.array_equal((index ^ helper) >> 24, chosen * ((words[0] ^ words[1]) >> 24))
