"""Secret random projections of secret vectors.

Three rounds of (secret signs, Hadamard transform) behave like a Gaussian matrix, even on
two-dimensional input, where two rounds do not. The transform is linear and so free on shares: a
projection costs three secret signs, not one for each dimension.

Unlike a Gaussian's, these projections lie on a lattice and can be exactly zero, which counts as
positive for both x and -x. That is negligible for dense real vectors, but for a one-hot vector it
happens to nearly one projection in a hundred.
"""

import numpy as np

from slsi.protocol.engines.base import Engine
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.primitives.jit import kernel

MAX_DIM = 4096
ZERO_BITS = 2
"""Every projection is a multiple of 4. The outputs of one transform share their parity, so those
of the second are even, and their halves share a parity again."""
_SMALLEST_BLOCK = 256
_PROJECTIONS_AT_ONCE = 1 << 17


def block_size(dim: int) -> int:
    return max(_SMALLEST_BLOCK, 1 << (dim - 1).bit_length())


def batch_size(dim: int, count: int, width: int) -> int:
    """How many records to work on at once. Four input bits weigh about as much as a projection."""
    return max(1, _PROJECTIONS_AT_ONCE // max(count, dim * width // 4, block_size(dim)))


def growth_bits(dim: int) -> int:
    """No projection of x exceeds norm(x) * 2**growth_bits: each round multiplies by sqrt(block)."""
    return -(-3 * (block_size(dim).bit_length() - 1) // 2)


def project(engine: Engine, x: Words, count: int) -> Words:
    """From (dim, batch) to (count, batch). Each has the standard deviation norm(x) * block size."""
    dim, batch = x.shape
    size = block_size(dim)
    blocks = -(-count // size)
    y = np.zeros((blocks, size, batch), np.uint32)
    y[:, :dim] = engine.flip_signs(np.tile(x, (blocks, 1)), "signs/0").reshape(blocks, dim, batch)
    y = hadamard(y.reshape(-1, batch), size)
    y = hadamard(engine.flip_signs(y, "signs/1"), size)
    y = hadamard(engine.flip_signs(y, "signs/2"), size)
    return y[:count]


@kernel
def hadamard(words: Words, size: int) -> Words:
    """The Walsh-Hadamard transform, unscaled and in place, of each run of `size` rows."""
    flat, batch = words.reshape(-1), words.shape[1]
    for block in range(0, len(flat), size * batch):
        span = batch
        while span < size * batch:
            for first in range(block, block + size * batch, 2 * span):
                upper, lower = flat[first : first + span], flat[first + span : first + 2 * span]
                for i in range(span):
                    upper[i], lower[i] = upper[i] + lower[i], upper[i] - lower[i]
            span *= 2
    return words
