"""The attacker's public list for a sample: the user's own, or one made of the data.

A sample of a large file would share few records with the whole of a list. So the list is sampled
with it, and the two overlap as the whole files do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.views import Numbers
from slsi.protocol.errors import InputError
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import take

OVERLAP = 0.8
"""The share of the enrolled records that a list made of the data holds."""
_LEAST_SHARED = 100
_MOST_STRANGERS = 5000


@dataclass(frozen=True)
class PublicList:
    records: Records
    """In a random order."""
    owners: Numbers
    """The number of each in the enrolled records, or -1. It only marks the answers."""
    facts: dict[str, Any]
    """For the report: `given` by the user, or not; its `records`; those `in_both`; and their share
    of the enrolled records (`overlap`). A given list also has those three under `whole`."""


NO_LIST = PublicList((), np.empty(0, np.int64), {})


def made_list(records: Records, enrolled: Numbers, spare: Numbers, rng: Generator) -> PublicList:
    """Most of the `enrolled` rows, and `spare` rows for the rest as far as they go."""
    inside = rng.permutation(len(enrolled))[: round(OVERLAP * len(enrolled))]
    strangers = spare[: len(enrolled) - len(inside)]
    rows, owners = np.r_[enrolled[inside], strangers], np.r_[inside, np.full(len(strangers), -1)]
    order = rng.permutation(len(rows))
    facts = {"given": False, **_facts(owners, len(enrolled))}
    return PublicList(take(records, rows[order]), owners[order], facts)


def owners_of(listed_ids: Sequence[object], ids: Sequence[object]) -> Numbers:
    """For each listed id, its row in the data, or -1."""
    rows = {str(name): row for row, name in enumerate(ids)}
    owners = np.array([rows.get(str(name), -1) for name in listed_ids], np.int64)
    if not len(owners):
        raise InputError("the auxiliary list has no records; give another, or drop --auxiliary")
    if owners.max() < 0:
        raise InputError(
            f"the auxiliary list has no id in common with the data (it has {str(listed_ids[0])!r}, "
            f"and the data {str(ids[0])!r}), so no answer could be marked; give a record the same "
            "id in both files, and name that column with --id-column"
        )
    return owners


def with_some_listed(order: Numbers, most: int, owners: Numbers, rng: Generator) -> Numbers:
    """The first `most` rows of `order`, with more from a short list if too few are on it."""
    listed = np.isin(order, owners)
    wanted = np.flatnonzero(listed)[: min(_LEAST_SHARED, most // 2)]
    if not (wanted >= most).any():
        return order[:most]
    return rng.permutation(np.r_[order[wanted], np.delete(order, wanted)][:most])


def given_list(
    records: Records, owners: Numbers, enrolled: Numbers, total: int, rng: Generator
) -> PublicList:
    """The entries of the `enrolled` rows out of `total`, and the same share of the strangers."""
    numbers = np.full(total + 1, -1)  # the last place answers for a stranger
    numbers[enrolled] = np.arange(len(enrolled))
    inside, strangers = np.flatnonzero(numbers[owners] >= 0), np.flatnonzero(owners < 0)
    count = round(len(strangers) * len(inside) / (len(owners) - len(strangers)))
    strangers = rng.permutation(strangers)[: min(count, _MOST_STRANGERS)]
    rows = rng.permutation(np.r_[inside, strangers])
    if not len(rows):  # the few in common were all held out as queries
        rows = rng.permutation(len(owners))[:_MOST_STRANGERS]
    kept = numbers[owners[rows]]
    facts = {"given": True, **_facts(kept, len(enrolled)), "whole": _facts(owners, total)}
    return PublicList(take(records, rows), kept, facts)


def _facts(owners: Numbers, enrolled: int) -> dict[str, Any]:
    both = len(np.unique(owners[owners >= 0]))
    return {"records": len(owners), "in_both": both, "overlap": both / enrolled}
