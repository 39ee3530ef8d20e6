"""What the numbers of the slots give away of look-ups. Both servers see the same ones.

The first look-ups are of the enrolled records, in their order, so the attacker knows the first few.
"""

import re
from typing import ClassVar, cast

import numpy as np
from scipy.sparse import csr_array

from slsi.clients.adversaries.base import (
    Attack,
    Guess,
    Name,
    Neighbours,
    NotApplicable,
    Party,
    Repeats,
)
from slsi.clients.adversaries.models.matching import match
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.tables.views import ServerView, named_slots
from slsi.clients.adversaries.views import Numbers
from slsi.clients.tables.encoding import encoder_for
from slsi.protocol.families.tables import MOST_TABLES
from slsi.protocol.keys import SHARE_BYTES, Key
from slsi.protocol.records.measures import Records
from slsi.protocol.tables.placement import Keys

_ROUNDS = 12
_STRAY = 0.002
"""The least chance that two queries name one slot, as the list may hold noisy copies."""


class RepeatedLookups(Attack[ServerView, Repeats]):
    name = "repeated look-ups"
    party = "index"
    question: ClassVar[type] = Repeats
    needs = "nothing"
    summary = "Counts the tables in which two look-ups name the same slot."

    def guess(self, view: ServerView, question: Repeats | Neighbours) -> Guess:
        left, right = view.lookups[question.pairs.T]
        return np.asarray((left == right).sum(axis=1))


class LookupNeighbours(RepeatedLookups):
    name = "neighbour graph of look-ups"
    question = Neighbours


class LookupMatching(Attack[ServerView, Name]):
    name = "graph matching of look-ups"
    party = "index"
    question = Name
    summary = (
        "Makes tables of a public list under a key of its own, and matches the slots that listed "
        "records share there to those that the look-ups share."
    )

    def guess(self, view: ServerView, question: Name) -> Guess:
        named, known = view.lookups[: question.targets.max() + 1], len(view.known_records)
        records, places = view.list_after_known()
        chances = _own_tables(view, records)
        pairs = np.arange(known), np.arange(known)
        if not known:
            bits = view.rng.integers(1 << 32, size=len(view.held.stored), dtype=np.uint32)
            codes = bits[named].view(np.uint8)
            start = match(codes, 8 * codes.shape[1], chances, 0, view.rng)
            pairs = start.sure, start.names[start.sure]
        names = _grown(_shared(named, named), named.shape[1], chances, pairs, known)
        return np.asarray(places[names][question.targets])


class ProfileDictionary(Attack[ServerView, Name]):
    name = "dictionary, with a client's profile"
    party: ClassVar[Party] = "index+client"
    question = Name
    summary = "Opens the file's plan as any client can, and computes each listed record's slots."

    def guess(self, view: ServerView, question: Name) -> Guess:
        if view.profile is None:
            raise NotApplicable("it needs a client's profile")
        listed = view.profile.slots_of(view.profile.encode(view.listed_records))
        return np.asarray(_shared(view.lookups[question.targets], listed).argmax(axis=1))


class Dictionary(Attack[ServerView, Name]):
    name = "dictionary"
    party = "index"
    question = Name
    summary = (
        "Tests the slot hash alone: it is told the LSH keys of the listed records, and hashes them "
        "under zeros, and under every key that the server holds or can read in the plan."
    )

    def guess(self, view: ServerView, question: Name) -> Guess:
        if view.keys_of is None:
            raise NotApplicable("it needs the LSH keys of the listed records")
        named, keys, held = view.lookups, view.keys_of(view.listed_records), view.held
        read = (bytes.fromhex(text.decode()) for text in re.findall(rb"[0-9a-f]{64}", held.plan))
        tried = [*held.keys, *(Key((share,)) for share in (bytes(SHARE_BYTES), *read))]
        shared = (
            _shared(named[question.targets], named_slots(keys, key, named.shape[1], held.slots))
            for key in tried
        )
        return np.asarray(max(shared, key=lambda table: table.max(axis=1).sum()).argmax(axis=1))


def _shared(left: Numbers, right: Numbers) -> Rows:
    """For each row of `left` and each of `right`, in how many tables they name the same slot."""
    size = 1 + max(left.max(), right.max())

    def marks(named: Numbers) -> csr_array:
        starts = np.arange(len(named) + 1) * named.shape[1]
        ones = np.ones(named.size, np.float32)
        return csr_array((ones, named.reshape(-1), starts), (len(named), size))

    return np.asarray((marks(left) @ marks(right).T).toarray())


def _own_tables(view: ServerView, records: Records) -> Rows:
    """For each pair of the records, the chance that they have the same key in a table."""
    family = view.family.model_copy(update={"table_count": MOST_TABLES})
    parameters = view.parameters.model_copy(update={"family": family})
    secret = Key.generate(1, view.rng.bytes)
    keys = cast(Keys, encoder_for(family).encode_file(lambda: [records], parameters, secret).keys)
    kinds = [np.unique(keys(table).keys, return_inverse=True)[1] for table in range(MOST_TABLES)]
    named = np.stack(kinds, axis=1) + np.arange(MOST_TABLES) * len(records)
    return _shared(named, named) / np.float32(MOST_TABLES)


def _grown(
    shared: Rows, tables: int, chances: Rows, pairs: tuple[Numbers, Numbers], known: int
) -> Numbers:
    """For each look-up, the likeliest record. `pairs` are a start, and the `known` first are right.

    The slots that it shares with each look-up that has a name are taken for Poisson counts. The
    surest new names then serve as well. A pair has no part in judging itself.
    """
    np.fill_diagonal(shared, 0)
    np.fill_diagonal(chances, 0)
    counts, logs = csr_array(shared), np.log1p(chances / np.float32(_STRAY))
    (rows, columns), every = pairs, np.arange(len(shared))
    for _ in range(_ROUNDS):
        scores = counts[:, rows] @ logs[columns] - tables * chances[columns].sum(axis=0)
        scores[rows] += tables * chances[columns]
        scores[:known], scores[:, :known] = -np.inf, -np.inf
        names = scores.argmax(axis=1)
        mutual = np.flatnonzero((scores.argmax(axis=0)[names] == every) & (every >= known))
        if not len(mutual):
            break
        second, best = np.partition(scores[mutual], -2, axis=1)[:, -2:].T
        surest = mutual[np.argsort(second - best)][: max(10, len(rows))]
        rows, columns = np.r_[:known, surest], np.r_[:known, names[surest]]
    return np.asarray(names)
