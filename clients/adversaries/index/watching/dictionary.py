"""The dictionary attack: under a public seed, the index server can hash its guesses itself."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from slsi.clients.adversaries.base import Attack, Guess, Name, NotApplicable
from slsi.clients.adversaries.models.decoder import signs
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import IndexView, Numbers
from slsi.protocol.errors import RecordError
from slsi.protocol.families.base import Family
from slsi.protocol.keys import Key
from slsi.protocol.records.measures import Records

_RELEASES = 8
_AT_ONCE = 500
_MOST_ASSIGNED = 1500


class Dictionary(Attack[IndexView, Name]):
    name = "dictionary"
    party = "index"
    question = Name
    needs = "public list"
    summary = "Hashes a public list under the public seed, and looks each fingerprint up in it."

    def guess(self, view: IndexView, question: Name) -> Guess:
        if view.public_key is None:
            raise NotApplicable("this family's hash is secret, so it cannot hash its list")
        family, listed = view.parameters.family, view.listed
        stored = signs(view.stored[question.targets])
        fits = np.full((len(stored), len(listed)), -1, np.float32)
        for start in range(0, len(listed), _AT_ONCE):
            some = listed[start : start + _AT_ONCE]
            places = hashable(family, some)
            if places:
                entries = expected_signs(view, view.public_key, [some[place] for place in places])
                fits[:, np.add(places, start)] = stored @ entries.T
        return _assigned(fits)


def hashable(family: Family, records: Records) -> list[int]:
    """The places of the records that the family takes. No other can have been enrolled."""
    places = list(range(len(records)))
    while places:
        try:
            family.check([records[place] for place in places])
            break
        except RecordError as error:
            del places[error.row]
    return places


def expected_signs(view: IndexView, key: Key, records: Records) -> Rows:
    """Of the records' fingerprints under a public seed. A family's noise is averaged out."""

    def release() -> Rows:
        return signs(view.parameters.family.hash(records, key, view.rng.bytes))

    first, second = release(), release()
    if np.array_equal(first, second):
        return first
    return np.asarray(sum((release() for _ in range(_RELEASES - 2)), first + second) / _RELEASES)


def _assigned(fits: Rows) -> Numbers:
    """Each record's best entry. Where that is quick, two records do not get the same one."""
    places = fits.argmax(axis=1)
    if max(fits.shape) <= _MOST_ASSIGNED:
        # Poor fits count as none, or a record that is not listed would push out one that is.
        floor = np.quantile(fits, 1 - 1 / max(fits.shape) ** 0.5)
        rows, columns = linear_sum_assignment((fits - floor).clip(0) ** 2, maximize=True)
        places[rows] = columns
    return np.asarray(places)
