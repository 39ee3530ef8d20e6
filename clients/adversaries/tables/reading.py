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
from slsi.clients.adversaries.tables.guessing import trawl
from slsi.clients.adversaries.tables.views import QuerierView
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

_MOST_READ = 1000
_PRACTICE = 4096
_HIGHEST_WEIGHT = 48
"""In bits. A threshold is a probability in a float, which cannot ask for much more."""
_COMMON_VALUES, _MOST_TRIES = 64, 8192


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
        met: dict[int, tuple[int, Words]] = {}
        for _, codes, slots, found in trawl(view, view.compare.left // 4):
            met |= {found[n]: (slots[n], codes[n]) for n in np.flatnonzero(found >= 0)}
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
        "and reads the code from there. A list of possible values turns that into the value."
    )

    def guess(self, view: QuerierView, question: OneField) -> Guess:
        field = question.field
        values, counts = np.unique(view.known_codes[:, field], return_counts=True)
        common = values[np.argsort(-counts * (values > 0), kind="stable")][:_COMMON_VALUES]
        tries = np.r_[common, view.rng.integers(1 << 32, size=_MOST_TRIES, dtype=np.uint32)]
        tries, best = tries[:, None] | PRESENT, common[:1]
        with suppress(RefusedError):  # the budget is spent
            test, start = _hanging_on(view, question), 0
            while test and start < len(tries):
                some = tries[start : start + max(1, min(start // 8, view.compare.left))]
                if (near := test(some)).any():
                    best = some[near.argmax()]
                    return read_code(test, best, FIELD_BITS)
                start += len(some)
        return best


def read_code(test: Test, near: Words, bits: int) -> Words:
    """The centre of the Hamming ball that passes `test`, from a code in it and its first `bits`."""
    single = pack(np.eye(bits, 32 * len(near), dtype=np.uint8)).view("<u4")
    path = np.vstack([near, near ^ np.bitwise_xor.accumulate(single)])
    beyond = bisect_left(range(bits + 1), True, 1, key=lambda n: not test(path[n : n + 1])[0])
    edge = path[beyond - 1]
    return np.asarray(edge ^ np.bitwise_xor.reduce(single[test(edge ^ single)]))


def _hanging_on(view: QuerierView, question: OneField) -> Test | None:
    """A test that a code passes only if it is near the field's. None if the person is not found."""
    queries, field = view.file.encode(question.row), question.field
    code, lowest = queries.codes[0].copy(), view.parameters.threshold
    slots = view.file.slots_of(queries)[0][~_keyed(view)[field]]
    slot = next((slot for slot in slots if _matches(view, slot, lowest, code[None])[0]), None)
    if slot is None:
        return None
    ladder = view.family.value(np.arange(STEPS_A_BIT * _HIGHEST_WEIGHT) - 0.5)
    ladder = np.r_[lowest, ladder[ladder > lowest]]

    def test(threshold: float, words: Words) -> NDArray[np.bool_]:
        codes = np.tile(code, (len(words), 1))
        codes[:, field] = words[:, 0]
        return _matches(view, slot, threshold, codes)

    far = view.rng.integers(1 << 32, size=(1, 1), dtype=np.uint32) | PRESENT
    for other in view.rng.permutation(np.flatnonzero(code)):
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
