"""Polynomials in Z_2^64[X] / (X^4096 + 1), and the secrets and errors of ring-LWE over them.

Every product has a ternary factor. The other is cut into two signed 32-bit limbs, so a product's
coefficients stay under 2**44, and an FFT in doubles gets them exactly.
"""

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.primitives.arrays import Entropy
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import Longs

DEGREE = 4096
ERROR_COINS = 21
"""An error is the difference of two sums of this many fair coins. Its deviation is 3.24."""

Ternary = NDArray[np.int8]
Spectra = NDArray[np.complex128]

_HALF = DEGREE // 2
_TWIST = np.exp(1j * np.pi * np.arange(_HALF) / DEGREE)
_UNTWIST = _TWIST.conj()


def ternary(entropy: Entropy, *shape: int) -> Ternary:
    """Polynomials with uniform coefficients from -1, 0 and 1."""
    return (_random_words(entropy, (*shape, DEGREE)) % 3).astype(np.int8) - np.int8(1)


def errors(entropy: Entropy, *shape: int) -> Longs:
    words, coins = _random_words(entropy, shape), (1 << ERROR_COINS) - 1
    heads = np.bitwise_count(words & coins).astype(np.int64)
    return np.asarray(heads - np.bitwise_count(words >> 32 & coins)).view(np.uint64)


def spectrum(small: NDArray[np.signedinteger]) -> Spectra:
    """The values at half of the roots of X^4096 + 1. The other half are their conjugates."""
    folded = np.empty((*small.shape[:-1], _HALF), np.complex128)
    folded.real, folded.imag = small[..., :_HALF], small[..., _HALF:]
    folded *= _TWIST
    return np.fft.fft(folded, out=folded)


def limbs(polynomials: Longs) -> Spectra:
    """The spectra of the low limbs and of the high ones, along a new first axis."""
    low = polynomials.astype(np.int32)
    high = ((polynomials.view(np.int64) - low) >> 32).astype(np.int32)
    return spectrum(np.stack([low, high]))


def from_limbs(spectra: Spectra) -> Longs:
    """The inverse of `limbs`, also for sums of two products with ternary spectra."""
    low, high = np.fft.ifft(spectra).reshape(2, -1, _HALF)
    return _joined(low, high, _UNTWIST).reshape(*spectra.shape[1:-1], DEGREE)


def _random_words(entropy: Entropy, shape: tuple[int, ...]) -> Longs:
    return np.frombuffer(entropy(8 * int(np.prod(shape))), "<u8").reshape(shape)


@kernel
def _joined(low: Spectra, high: Spectra, untwist: Spectra) -> Longs:
    out = np.empty((len(low), DEGREE), np.int64)
    for row in range(len(low)):
        for i in range(_HALF):
            a, b = low[row, i] * untwist[i], high[row, i] * untwist[i]
            out[row, i] = np.int64(np.rint(a.real)) + (np.int64(np.rint(b.real)) << 32)
            out[row, i + _HALF] = np.int64(np.rint(a.imag)) + (np.int64(np.rint(b.imag)) << 32)
    return out.view(np.uint64)
