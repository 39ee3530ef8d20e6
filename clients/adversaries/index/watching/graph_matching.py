"""The standard attack on private record linkage, and what can be built on its names.

Fingerprints agree as their records resemble each other. So the stored fingerprints form the same
graph as the records of a public list, as far as the two overlap. Matching the graphs names them.

The list's graph is predicted from as much of the hash as the attacker can compute. Each chance
error of a public step is an edge of that graph, even between records that have nothing in common.
"""

import zlib
from typing import ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, Name, NotApplicable, Party, Rebuild
from slsi.clients.adversaries.index.watching.dictionary import expected_signs, hashable
from slsi.clients.adversaries.models.decoder import decode, signs
from slsi.clients.adversaries.models.matching import match, predicted_excess, projected_excess
from slsi.clients.adversaries.space import Rows, Space, shares_bitmaps
from slsi.clients.adversaries.views import LEAST_LISTED, IndexView, Numbers
from slsi.protocol.families.secure_minhash import is_sketched
from slsi.protocol.records.measures import Records

_MOST_RECORDS = 11_000
_MOST_EXAMPLES = 1000
_FOUND: WeakKeyDictionary[Space, tuple[object, Numbers, Numbers]] = WeakKeyDictionary()
"""Both attacks start from one matching, which is kept with a mark of the view that gave it."""


class GraphMatching(Attack[IndexView, Name]):
    name = "graph matching"
    party: ClassVar[Party] = "index"
    question = Name
    needs = "public list"
    summary = "Names fingerprints by matching their agreements to the likenesses in a public list."

    def guess(self, view: IndexView, question: Name) -> Guess:
        return named(view)[0][question.targets]


class NamedRecords(Attack[IndexView, Rebuild]):
    name = "named records"
    party: ClassVar[Party] = "index"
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
    mark = checksum, view.clients_key
    if view.space not in _FOUND or _FOUND[view.space][0] != mark:
        _FOUND[view.space] = mark, *_name(view, checksum)
    return _FOUND[view.space][1:]


def _name(view: IndexView, seed: int) -> tuple[Numbers, Numbers]:
    family, known, listed = view.parameters.family, view.space.known_records, view.listed
    if max(len(view.stored), len(listed)) > _MOST_RECORDS:
        raise NotApplicable(
            f"it holds every pair in memory, so it takes up to {_MOST_RECORDS:,} records; audit a "
            "smaller sample"
        )
    places = view.not_known()
    places = places[hashable(family, view.from_list(places))]
    if len(places) < LEAST_LISTED:
        raise NotApplicable(f"it needs {LEAST_LISTED} listed records that the family can hash")
    both = [*known, *view.from_list(places)]
    records, pairs = np.array(both) if isinstance(listed, np.ndarray) else both, None
    if view.public_key is None:
        predicted = _predicted(view, records)
    else:
        expected = expected_signs(view, view.public_key, records)
        predicted, pairs = expected @ expected.T, _looked_up(signs(view.stored), expected)
        np.fill_diagonal(predicted, 1)
    rng = np.random.default_rng(seed)
    found = match(view.stored, family.bits, predicted, len(known), rng, pairs)
    return np.r_[np.full(len(known), -1), places][found.names], found.sure


def _predicted(view: IndexView, records: Records) -> Rows:
    """Under a secret hash: from the records as the servers get them, if it can encode them."""
    family, encoded = view.parameters.family, view.encoded(records)
    if encoded is None:
        return predicted_excess(family, records)
    if is_sketched(family):
        return projected_excess(encoded)
    if shares_bitmaps(family):
        return predicted_excess(family, list(map(np.flatnonzero, encoded)))
    return predicted_excess(family, encoded if family.measure.kind == "vectors" else records)


def _looked_up(stored: Rows, expected: Rows) -> tuple[Numbers, Numbers]:
    """Fingerprints and listed records that are each other's best fit, the closest first."""
    fits = stored @ expected.T
    best = fits.argmax(axis=1)
    rows = np.flatnonzero(fits.argmax(axis=0)[best] == np.arange(len(best)))
    rows = rows[np.argsort(-fits[rows, best[rows]], kind="stable")]
    return rows, best[rows]
