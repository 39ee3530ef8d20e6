"""The `yao` engine: a secret bit is a wire of a circuit that the helper garbles.

Sums and comparisons take one round however deep they are. A secret table still moves by OT, in one
more round: as gates it would take 2**k of them. The linear part runs on shares, as in every engine.
"""

from functools import cached_property

import numpy as np

from slsi.protocol.engines.base import SecretBits
from slsi.protocol.engines.garbling import Evaluator, Garbler, Gates, shares
from slsi.protocol.engines.party import Role
from slsi.protocol.engines.shares import ShareEngine
from slsi.protocol.ot.one_of_n import split_bits
from slsi.protocol.primitives.arrays import Bits, Blocks, Words
from slsi.protocol.primitives.mixing import Longs


class YaoEngine(ShareEngine):
    memory_factor = 2

    @cached_property
    def gates(self) -> Gates:
        return Evaluator(self._receiver) if self.role is Role.INDEX else Garbler(self._sender)

    def to_bits(self, shared: Bits) -> SecretBits:
        return self.gates.evaluator_input(shared) ^ self.gates.garbler_input(shared)

    def and_each(self, condition: SecretBits, values: SecretBits) -> SecretBits:
        return self.gates.and_(condition, values)

    def take_bit(self, words: Words | Longs, position: int) -> SecretBits:
        """A ripple-carry adder of the two shares, with one AND a bit."""
        bits = split_bits(words.reshape(-1).astype(np.uint32, copy=False), position + 1)
        theirs = self.gates.evaluator_input(bits)
        carry: Blocks = np.zeros_like(theirs[0])
        for a, own in zip(theirs[:-1], bits, strict=False):
            carry ^= self.gates.and_(a ^ carry, self.gates.garbler_input(own) ^ carry)
        total: Blocks = carry ^ theirs[-1] ^ self.gates.garbler_input(bits[-1])
        return total.reshape(*words.shape, 2)

    def look_up(self, index: SecretBits, label: str) -> SecretBits:
        return self.to_bits(super().look_up(shares(index), label))

    def reveal(self, bits: SecretBits) -> Bits | None:
        return super().reveal(shares(bits))
