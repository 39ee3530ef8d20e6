"""Fast, fixed mixing of 64-bit words. Stored fingerprints depend on it.

It is not cryptographic: it spreads ordinary data, not data chosen to collide.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.primitives.jit import kernel

Longs: TypeAlias = NDArray[np.uint64]
Offsets: TypeAlias = NDArray[np.int64]

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def mix(word: Any) -> Any:
    """SplitMix64's finaliser, a bijection, on one uint64 or an array of them."""
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)
