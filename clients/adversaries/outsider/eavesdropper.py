"""Reads the hashes on the wire. It has no key, but may know the vectors behind some of them."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.stats import binom

from slsi.protocol.authentication.logins import Attempt, Scheme
from slsi.protocol.primitives.arrays import Codes, Floats, hamming

_FALSE_LEAD = 0.01
"""The chance that a hash seems near some known hash when it is unrelated to all of them."""


class Eavesdropper:
    def __init__(self, scheme: Scheme, overheard: Sequence[Attempt]) -> None:
        self._bits = scheme.family.bits
        self._codes = np.array([np.frombuffer(attempt.code, np.uint8) for attempt in overheard])

    def link(self) -> list[int]:
        """For each hash, the place of the other that is most like it. Claims are not used."""
        nearest = []
        for place, code in enumerate(self._codes):
            distances = hamming(self._codes, code)
            distances[place] = self._bits + 1
            nearest.append(int(distances.argmin()))
        return nearest

    def rebuild(self, known: Mapping[int, Floats]) -> Floats:
        """A guess at the vector behind each hash. `known` gives some of them, by place."""
        return from_neighbours(self._codes, self._bits, known)


def from_neighbours(codes: Codes, bits: int, known: Mapping[int, Floats]) -> Floats:
    """The known vectors whose hashes are nearer than chance, weighted by how much; else all."""
    vectors, anchors = np.array(list(known.values())), codes[list(known)]
    chance = binom.ppf(_FALSE_LEAD / len(known), bits, 0.5)
    guesses = np.tile(vectors.mean(axis=0), (len(codes), 1))
    for place, code in enumerate(codes):
        if (weights := np.maximum(chance - hamming(anchors, code), 0)).any():
            guesses[place] = weights @ vectors / weights.sum()
    return guesses
