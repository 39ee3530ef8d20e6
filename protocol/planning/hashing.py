"""The work of search by fingerprints: a family runs on an engine that only counts."""

import numpy as np

from slsi.protocol.engines import ENGINES, benes
from slsi.protocol.engines.base import Engine
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.keys import Key
from slsi.protocol.ot.methods import METHODS, SOFTSPOKEN, Method
from slsi.protocol.parameters import Parameters
from slsi.protocol.planning import tables, work
from slsi.protocol.planning.work import Job, Work, in_steps, transfers
from slsi.protocol.primitives.aes import BLOCK_BYTES
from slsi.protocol.primitives.arrays import Bits, Words, byte_length

_WORD = 4
_STORE_ROW_BYTES = 32
"""A record's id, owner and checksum in SQLite."""
_PAGE_FILL = 0.9
_PADS_AN_OT = 4
"""New pads for an old OT take three AES blocks, and a new OT about four times as many."""


def job(
    parameters: Parameters, records: int, queries: int, memory_cap: int = tables.MEMORY_CAP
) -> Job:
    """The work of a client that hashes for itself is left out."""
    family = parameters.family
    row = (family.code_bytes + _STORE_ROW_BYTES) / _PAGE_FILL
    disk = {"index": round(records * row), "helper": 0}
    words = records * -(-family.code_bytes // 8) * _scanned(parameters, records, memory_cap)
    search = Work(products=queries * words)
    if not isinstance(family, TwoPartyFamily):
        return Job(Work(), search, disk)

    def request(rows: int) -> Work:
        return batch(family, parameters.engine, rows, METHODS[parameters.ot]) + Work(
            rounds=1, requests=1
        )

    step = max(1, family.batch_size // ENGINES[parameters.engine].memory_factor)
    return Job(in_steps(records, step, request), in_steps(queries, step, request) + search, disk)


def batch(family: TwoPartyFamily, engine: str, rows: int, ot: Method = SOFTSPOKEN) -> Work:
    """To hash `rows` records together, on a connection that has hashed before."""
    counter = _COUNTERS[engine](rows, ot)
    counter.reveal(family.evaluate(counter, np.zeros((1, family.record_bytes), np.uint8)))
    return counter.work


def _scanned(parameters: Parameters, records: int, memory_cap: int) -> float:
    """A query's cost, as a share of a scan's."""
    family = parameters.family
    goal = tables.Goal(
        family.bits, parameters.hamming_radius, parameters.agreement, parameters.stage_recall
    )
    strangers = tables.distance_law(family.bits, float(family.agreement(family.measure.stranger)))
    plan = tables.plan_search(goal, records, memory_cap, strangers) if records else None
    return plan.cost / tables.scan_cost(family.bits, records) if plan else 1


class _Shares(Engine):
    """It sees one record, and counts for a batch of `rows`. Only its arrays' shapes are right."""

    def __init__(self, rows: int, ot: Method) -> None:
        super().__init__(Key.generate())
        self._rows, self._ot, self.work = rows, ot, Work()

    def to_words(self, numbers: Words, width: int) -> Words:
        self.work += transfers(self._rows * numbers.size * width, _WORD, 1, self._ot)
        return numbers

    def to_bits(self, shared: Bits) -> Bits:
        return shared

    def permute(self, shared: Bits, count: int, label: str) -> Bits:
        places = len(shared)
        switches = count * len(benes.strides(places)) * places // 2
        self._reuse(switches, byte_length(self._rows))
        return np.zeros((places, count, 1), np.uint8)

    def and_each(self, condition: Bits, values: Bits) -> Bits:
        self.work += work.and_each(self._rows * condition.size, len(values), self._ot)
        return values

    def flip_signs(self, words: Words, label: str) -> Words:
        self._reuse(len(words), _WORD * self._rows)
        return words

    def signed_sums(self, words: Words, count: int, label: str) -> Words:
        self._reuse(count * len(words), _WORD * self._rows)
        return np.zeros((count, 1), np.uint32)

    def take_bit(self, words: Words, position: int) -> Bits:
        self.work += work.take_bit(self._rows * words.size, position, self._ot)
        return np.zeros(words.shape, np.uint8)

    def look_up(self, index: Bits, label: str) -> Bits:
        self.work += work.tables(2 * self._rows * index[0].size, len(index), self._ot) + Work(
            rounds=2
        )
        return np.zeros(index.shape[1:], np.uint8)

    def reveal(self, bits: Bits) -> Bits:
        self.work += Work(bytes=byte_length(self._rows * bits.size))
        return bits

    def _reuse(self, ots: int, bytes_each: int) -> None:
        """Each party sends a correction for each OT that the other's key once chose."""
        pads = 2 * ots * -(-bytes_each // BLOCK_BYTES)
        self.work += Work(bytes=2 * ots * bytes_each, rounds=1, ots=pads / _PADS_AN_OT)


class _Garbled(_Shares):
    def to_bits(self, shared: Bits) -> Bits:
        self.work += transfers(self._rows * shared.size, 0, 1, self._ot)
        return shared

    def and_each(self, condition: Bits, values: Bits) -> Bits:
        self._garble(values.size)
        return values

    def take_bit(self, words: Words, position: int) -> Bits:
        self.work += transfers(self._rows * words.size * (position + 1), 0, 1, self._ot)
        self._garble(words.size * position)
        return np.zeros(words.shape, np.uint8)

    def look_up(self, index: Bits, label: str) -> Bits:
        return self.to_bits(super().look_up(index, label))

    def _garble(self, gates: int) -> None:
        """An AND is two blocks on the wire, and six of AES."""
        count = self._rows * gates
        self.work += Work(bytes=2 * BLOCK_BYTES * count, ots=2 * count / _PADS_AN_OT)


_COUNTERS = {"ot": _Shares, "yao": _Garbled}
