"""A client that has met a record, and learns more of it than that it matches.

The servers cannot check that a code is that of a record, and a query may set a stricter threshold.
So a client can find a code at the very edge of a match, and there each bit costs one slot.
"""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import NDArray

from slsi.clients.adversaries.base import Attack, Guess, Rebuild
from slsi.clients.adversaries.tables.guessing import Met, guess_rows, meetings, trawl, with_cells
from slsi.clients.adversaries.tables.views import QuerierView, commonest
from slsi.clients.adversaries.views import Numbers
from slsi.clients.tables.fields.plan import Plan
from slsi.clients.tables.fields.sketches import PROBES
from slsi.protocol.errors import RefusedError
from slsi.protocol.families.tables import STEPS_A_BIT, TableFields
from slsi.protocol.primitives.arrays import Words, pack, unpack
from slsi.protocol.records.measures import Records
from slsi.protocol.tables.slots import FIELD_BITS, PRESENT

Test = Callable[[Words], NDArray[np.bool_]]
"""Whether each of some codes matches."""

_MOST_READ, _ROWS = 1000, 200
"""The most codes, and rows of fields, that are read. That bounds the time."""
_PRACTICE = 4096
_HIGHEST_WEIGHT = 48
"""In bits. A threshold is a probability in a float, which cannot ask for much more."""
_COMMON_VALUES, _FEW_TRIES, _MOST_TRIES = 64, 256, 4096


@dataclass(frozen=True)
class OneField:
    """What is the code of this field of a person whose other cells are in `row`?"""

    row: Records
    field: int


@dataclass(frozen=True)
class Agreeing:
    """Each query has a stored match. Which agree with it in their field? Answer with scores.

    Vectors and sets have no fields, and the question is which are the nearer ones.
    """

    queries: Records
    records: Numbers
    fields: Numbers | None = None


class TablesMet(Attack[QuerierView, Agreeing]):
    name = "the tables of a match"
    party = "client"
    question = Agreeing
    needs = "nothing"
    summary = (
        "Asks honestly, and notes in which tables each match met. Those whose key holds a field "
        "show whether it agrees, and their number shows how near the match is."
    )

    def guess(self, view: QuerierView, question: Agreeing) -> Guess:
        queries = view.file.encode(question.queries)
        named = view.file.slots_of(queries)
        found = view.ask(named.reshape(-1), np.repeat(queries.codes, named.shape[1], axis=0))
        met = found.reshape(named.shape) == question.records[:, None]
        if question.fields is None:
            return np.asarray(met.sum(axis=1))
        keyed = _keyed(view)[question.fields]
        return np.asarray(((met & keyed).sum(axis=1) + 0.2) / (keyed.sum(axis=1) + 0.4))


class CodeReading(Attack[QuerierView, Rebuild]):
    name = "code reading"
    party = "client"
    question = Rebuild
    chosen_inputs = True
    summary = (
        "Finds records with a quarter of its slots, reads their codes at one slot a bit, and "
        "inverts the hash, whose key every client has."
    )

    def guess(self, view: QuerierView, question: Rebuild) -> Guess:
        met: Met = {}
        for _, codes, slots, found in trawl(view, view.compare.left // 4):
            met |= meetings(slots, codes, found)
        guess, read = np.tile(view.space.mean, (len(question.targets), 1)), {}
        with suppress(RefusedError):  # the budget is spent
            for place, target in enumerate(question.targets[:_MOST_READ]):
                if target in met:
                    slot, code = met[target]
                    test = partial(_matches, view, slot, view.parameters.threshold)
                    read[place] = read_code(test, code, 32 * len(code))
        if read:
            own = view.space.typical(view.rng, _PRACTICE)
            taught = _signs(view.file.encode(view.space.batch(own)).codes)
            ridge = taught.T @ taught + _PRACTICE / 20 * np.eye(taught.shape[1])
            inverse = np.linalg.solve(ridge, taught.T @ own)
            guess[list(read)] = _signs(np.array(list(read.values()))) @ inverse
        return guess


class UnknownField(Attack[QuerierView, OneField]):
    name = "one unknown field"
    party = "client"
    question = OneField
    chosen_inputs = True
    victims = 40
    summary = (
        "Finds a person by the fields that it knows, and raises the threshold until the match "
        "hangs on the last one. It tries common values and then random codes until one is near, "
        "and reads the code from there. A list of possible values narrows that to the value."
    )

    def guess(self, view: QuerierView, question: OneField) -> Guess:
        queries, field = view.file.encode(question.row), question.field
        code, lowest = queries.codes[0], view.parameters.threshold
        with suppress(RefusedError):  # the budget is spent
            for slot in view.file.slots_of(queries)[0][~_keyed(view)[field]]:
                if _matches(view, slot, lowest, code[None])[0]:
                    return _read_field(view, slot, code, field, _MOST_TRIES)
        return commonest(view.known_codes)[[field]]


class BlankFields(Attack[QuerierView, Rebuild]):
    name = "fields left blank"
    party = "client"
    question = Rebuild
    chosen_inputs = True
    summary = (
        "Spends half its slots on guesses of two or three fields, since a gap never counts against "
        "a match. With the rest it reads the other fields of the rows that it met."
    )

    def guess(self, view: QuerierView, question: Rebuild) -> Guess:
        met = guess_rows(view, view.compare.left // 2, kept=(2, 3))
        with suppress(RefusedError):  # the budget is spent
            for slot, code in [met[row] for row in question.targets.tolist() if row in met][:_ROWS]:
                for field in np.argsort(code > 0, kind="stable"):  # a guess may be only near
                    code[field] = _read_field(view, slot, code, field, _FEW_TRIES)[0] or code[field]
        return with_cells(view, met, question.targets)


def read_code(test: Test, near: Words, bits: int) -> Words:
    """The centre of the Hamming ball that passes `test`, from a code in it and its first `bits`."""
    single = pack(np.eye(bits, 32 * len(near), dtype=np.uint8)).view("<u4")
    path = np.vstack([near, near ^ np.bitwise_xor.accumulate(single)])
    beyond = bisect_left(range(bits + 1), True, 1, key=lambda n: not test(path[n : n + 1])[0])
    edge = path[beyond - 1]
    return np.asarray(edge ^ np.bitwise_xor.reduce(single[test(edge ^ single)]))


def _read_field(view: QuerierView, slot: int, code: Words, field: int, most: int) -> Words:
    """Of the row that `code` matches in this slot. Zero, if none of `most` tries is near."""
    values, counts = np.unique(view.known_codes[:, field], return_counts=True)
    common = values[np.argsort(-counts * (values > 0), kind="stable")][:_COMMON_VALUES]
    random = view.rng.integers(1 << 32, size=(2, most), dtype=np.uint32)
    tries = np.r_[
        code[[field]][code[[field]] > 0], common, random[0] & random[1]
    ]  # few bits are set
    test, start = _hanging_on(view, slot, code.copy(), field), 0
    while start < most:
        some = tries[start : start + max(1, min(start // 4, view.compare.left)), None] | PRESENT
        if (near := test(some)).any():
            return read_code(test, some[near.argmax()], FIELD_BITS)
        start += len(some)
    return np.zeros(1, np.uint32)


def _hanging_on(view: QuerierView, slot: int, code: Words, field: int) -> Test:
    """A test that a code passes only if it is near the field's."""
    lowest = view.parameters.threshold
    ladder = view.family.value(np.arange(STEPS_A_BIT * _HIGHEST_WEIGHT) - 0.5)
    ladder = np.r_[lowest, ladder[ladder > lowest]]

    def test(threshold: float, words: Words) -> NDArray[np.bool_]:
        codes = np.tile(code, (len(words), 1))
        codes[:, field] = words[:, 0]
        return _matches(view, slot, threshold, codes)

    far = view.rng.integers(1 << 32, size=(1, 1), dtype=np.uint32) | PRESENT
    for other in view.rng.permutation(np.setdiff1d(np.flatnonzero(code), field)):
        if not test(ladder[-1], far)[0]:
            break
        code[other] = 0
    rung = bisect_left(ladder, True, hi=len(ladder) - 1, key=lambda at: not test(at, far)[0])
    return partial(test, ladder[rung])


def _matches(view: QuerierView, slot: int, threshold: float, codes: Words) -> NDArray[np.bool_]:
    return view.compare(np.full(len(codes), slot), codes, threshold) >= 0


def _keyed(view: QuerierView) -> NDArray[np.bool_]:
    """For each field and table, whether the table's key depends on the field."""
    fields = cast(TableFields, view.family).fields
    keys = Plan.received(view.file.plan, fields).probes
    return np.array([np.isin(range(fields), np.array(key) // PROBES) for key in keys]).T


def _signs(codes: Words) -> NDArray[np.float32]:
    """With a constant, for the mean."""
    bits = unpack(np.ascontiguousarray(codes).view(np.uint8), 32 * codes.shape[1])
    return np.asarray(np.c_[1 - 2 * bits.astype(np.float32), np.full(len(codes), 4)], np.float32)
