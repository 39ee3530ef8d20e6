"""The standard attack on private record linkage, and what can be built on its names.

Fingerprints agree as their records resemble each other. So the stored fingerprints form the same
graph as the records of a public list, as far as the two overlap. Matching the graphs names them.
"""

import zlib
from weakref import WeakKeyDictionary

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, Name, NotApplicable, Rebuild
from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.adversaries.models.matching import match, predicted_excess
from slsi.clients.adversaries.space import Space
from slsi.clients.adversaries.views import LEAST_LISTED, IndexView, Numbers

_MOST_RECORDS = 11_000
_MOST_EXAMPLES = 1000
_FOUND: WeakKeyDictionary[Space, tuple[int, Numbers, Numbers]] = WeakKeyDictionary()
"""Both attacks start from one matching, which is kept with the checksum of its fingerprints."""


class GraphMatching(Attack[IndexView, Name]):
    name = "graph matching"
    party = "index"
    question = Name
    needs = "public list"
    summary = "Names fingerprints by matching their agreements to the likenesses in a public list."

    def guess(self, view: IndexView, question: Name) -> Guess:
        return named(view)[0][question.targets]


class NamedRecords(Attack[IndexView, Rebuild]):
    name = "named records"
    party = "index"
    question = Rebuild
    needs = "public list"
    summary = "Treats the records that graph matching names as known, and rebuilds the rest."

    def guess(self, view: IndexView, question: Rebuild) -> Guess:
        (names, sure), space, targets = named(view), view.space, question.targets
        listed, known = space.rows(view.listed), len(space.known)
        guesses, open_ = listed[names[targets]], ~np.isin(targets, sure)
        taught = sure[: max(0, _MOST_EXAMPLES - known)]
        answers = np.vstack([space.known, listed[names[taught]]])
        if len(answers) < LEAST_LISTED:  # even a wrong name tends to be of a similar record
            return np.asarray(0.3 * guesses + 0.7 * space.mean)
        if open_.any():
            examples = view.stored[np.r_[np.arange(known), taught]]
            guesses[open_] = decode(examples, answers, view.stored[targets[open_]])
        return guesses


def named(view: IndexView) -> tuple[Numbers, Numbers]:
    """A place in the list for each fingerprint, or -1 if known; and those named with confidence."""
    checksum = zlib.crc32(view.stored.tobytes())
    if view.space not in _FOUND or _FOUND[view.space][0] != checksum:
        _FOUND[view.space] = checksum, *_name(view, checksum)
    return _FOUND[view.space][1:]


def _name(view: IndexView, seed: int) -> tuple[Numbers, Numbers]:
    family, known, listed = view.parameters.family, view.space.known_records, view.listed
    if max(len(view.stored), len(listed)) > _MOST_RECORDS:
        raise NotApplicable(
            f"it holds every pair in memory, so it takes up to {_MOST_RECORDS:,} records; audit a "
            "smaller sample"
        )
    places = view.not_known()
    records = [*known, *view.from_list(places)]
    predicted = predicted_excess(
        family, np.array(records) if isinstance(listed, np.ndarray) else records
    )
    found = match(view.stored, family.bits, predicted, len(known), np.random.default_rng(seed))
    return np.r_[np.full(len(known), -1), places][found.names], found.sure
