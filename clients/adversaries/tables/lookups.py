"""What the numbers of the slots give away of look-ups. Both servers see the same ones.

The first look-ups are of the enrolled records, in their order, so the attacker knows the first few.
"""

import re
from typing import ClassVar, cast

import numpy as np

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
from slsi.clients.adversaries.tables.slot_graph import name_softly, refitted, shared_slots
from slsi.clients.adversaries.tables.views import ServerView, named_slots
from slsi.clients.adversaries.views import Numbers
from slsi.clients.tables.encoding import encoder_for
from slsi.protocol.families.tables import MOST_TABLES, TableFields
from slsi.protocol.keys import SHARE_BYTES, Key
from slsi.protocol.records.measures import Records
from slsi.protocol.tables.placement import Keys

_REFITS, _STEPS = 3, 200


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
        own, counts = _own_tables(view, records), shared_slots(named, named)
        chances, pairs = shared_slots(own, own) / own.shape[1], (np.arange(known), np.arange(known))
        has_fields = isinstance(view.family, TableFields)
        if not has_fields:  # a curve of the similarity has none of one key's noise
            steps = (_STEPS * view.family.measure.between(records, records).clip(0)).astype(np.intp)
            sums, sizes = (np.bincount(steps.flat, w) for w in (chances.reshape(-1), None))
            chances = (sums / sizes.clip(1)).astype(np.float32)[steps]
        if not known:
            bits = view.rng.integers(1 << 32, size=len(view.held.stored), dtype=np.uint32)
            codes = bits[named].view(np.uint8)
            start = match(codes, 8 * codes.shape[1], chances, 0, view.rng)
            pairs = start.sure, start.names[start.sure]
        for _ in range(_REFITS):
            if has_fields and len(pairs[0]):
                chances = refitted(counts, own, pairs) / named.shape[1]
            names, surest = name_softly(counts, named.shape[1] * chances, pairs, known)
            pairs = surest, names[surest]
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
        return np.asarray(shared_slots(view.lookups[question.targets], listed).argmax(axis=1))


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
            shared_slots(
                named[question.targets], named_slots(keys, key, named.shape[1], held.slots)
            )
            for key in tried
        )
        return np.asarray(max(shared, key=lambda table: table.max(axis=1).sum()).argmax(axis=1))


def _own_tables(view: ServerView, records: Records) -> Numbers:
    """As many as there can be, in which each key has a slot of its own."""
    family = view.family.model_copy(update={"table_count": MOST_TABLES})
    parameters = view.parameters.model_copy(update={"family": family})
    secret = Key.generate(1, view.rng.bytes)
    keys = cast(Keys, encoder_for(family).encode_file(lambda: [records], parameters, secret).keys)
    kinds = [np.unique(keys(table).keys, return_inverse=True)[1] for table in range(MOST_TABLES)]
    return np.asarray(np.stack(kinds, axis=1) + np.arange(MOST_TABLES) * len(records))
