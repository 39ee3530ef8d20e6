"""A value's code, whose Hamming distance follows its edits, and its LSH probes.

Each bigram of a word flips one of 31 bits, so a slip of the keys moves a code by up to 4 bits, and
the order of words does not count. What has no near miss flips bits all over the code: a value of
one or two characters, and a number among words, such as a flat's. Codes are secret-shared and
probes pass through a keyed hash, so nothing here needs a key.

Stored files depend on every rule here, and golden vectors pin them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slsi.clients.tables.fields.spelling import QUANTITY
from slsi.protocol.primitives.arrays import Floats, Words
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import GOLDEN, Offsets, mix
from slsi.protocol.tables.slots import FIELD_BITS

PROBES = 16
"""Of a value: a hash of all of it, and then MinHashes of its trigrams."""
SHORT = 2
"""A value of up to this many characters is equal or different, and never near."""
_SPACE, _ZERO, _NINE = map(ord, " 09")
_CODE = np.uint64((1 << FIELD_BITS) - 1)
_CELLS, _OFF_ROUND = (5e-4, 0.2), 0.382
"""A quantity lies in a fine and a coarse cell of a logarithmic scale. No edge is a round number."""


class Sketches(NamedTuple):
    """For each value. A gap's are all zero."""

    codes: Words
    probes: Words
    """(PROBES, values)"""
    sizes: NDArray[np.int32]
    """In characters."""
    digits: NDArray[np.int32]


def sketch(values: Sequence[str], exact: bool = False) -> Sketches:
    """With `exact`, values that differ at all get unrelated codes."""
    characters = np.frombuffer(" ".join([*values, ""]).encode("utf-32-le", "replace"), "<u4")
    sizes = np.fromiter(map(len, values), np.int32, len(values))
    starts = np.concatenate([[0], np.cumsum(sizes + 1, dtype=np.int64)])
    codes, probes, digits = _sketch(characters, starts, exact)
    if not exact:
        at = np.flatnonzero(characters[starts[:-1]] == ord(QUANTITY))
        numbers = np.array([float(values[value][1:]) for value in at.tolist()])
        codes[at] = _sketch_quantities(numbers, probes[0, at])
    return Sketches(codes, probes, sizes, digits)


@kernel
def _sketch(
    characters: Words, starts: Offsets, exact: bool
) -> tuple[Words, Words, NDArray[np.int32]]:
    """Each value is followed by a space."""
    count = len(starts) - 1
    codes, digits = np.zeros(count, np.uint32), np.zeros(count, np.int32)
    probes, highest = np.zeros((PROBES, count), np.uint32), np.zeros(PROBES, np.uint32)
    factors = (mix(np.arange(1, PROBES + 1).astype(np.uint64)) | np.uint64(1)).astype(np.uint32)
    flips = np.zeros(FIELD_BITS, np.uint64)
    for value in range(count):
        size = starts[value + 1] - starts[value] - 1
        if size == 0:
            continue
        highest[:], flips[:] = 0, 0
        code = whole = word = numbers = ordered = np.uint64(0)
        gram, is_number = np.uint64(_SPACE), True
        for at in range(starts[value], starts[value + 1]):
            character = characters[at]
            gram = (gram << np.uint64(21) | np.uint64(character)) & np.uint64((1 << 63) - 1)
            bit = mix((gram & np.uint64((1 << 42) - 1)) + GOLDEN) % np.uint64(FIELD_BITS)
            flips[bit] += np.uint64(1)
            if flips[bit] > 1:  # flipped back, it would bring a short value near to all others
                bit = mix(flips[bit] << np.uint64(8) | bit) % np.uint64(FIELD_BITS)
            code ^= np.uint64(1) << bit
            trigram = np.uint32(mix(gram) >> np.uint64(32))
            for probe in range(PROBES):
                highest[probe] = max(highest[probe], np.uint32(trigram * factors[probe]))
            word = mix(word + gram)
            is_digit = _ZERO <= character <= _NINE
            digits[value] += is_digit
            if character == _SPACE:
                whole, ordered = whole + word, mix(ordered + word)
                if is_number:
                    numbers = mix(numbers + word)
                gram, word, is_number = np.uint64(_SPACE), np.uint64(0), True
            elif not is_digit:  # one letter may end a number, as in 12b
                is_number &= characters[at + 1] == _SPACE and gram >> np.uint64(42) != 0
        if exact or size <= SHORT:
            code = ordered
        elif digits[value] < size:
            code ^= numbers
        codes[value] = code & _CODE
        probes[:, value] = highest
        probes[0, value] = whole >> np.uint64(32) | np.uint64(1)
    return codes, probes, digits


def _sketch_quantities(numbers: Floats, wholes: Words) -> Words:
    """Numbers in one fine cell differ in up to 2 bits, and those in one coarse cell mostly in 6."""
    sizes = np.log(np.abs(numbers))
    fine, coarse = (
        mix((2 * np.floor(sizes / width + _OFF_ROUND) + (numbers < 0)).astype(int).view(np.uint64))
        for width in _CELLS
    )
    for hashed in (wholes.astype(np.uint64), fine, mix(fine)):
        coarse ^= np.uint64(1) << hashed % np.uint64(FIELD_BITS)
    return np.asarray(coarse & _CODE, np.uint32)
