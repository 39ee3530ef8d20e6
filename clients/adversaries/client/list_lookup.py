"""A client with a public list asks about the listed records, and so learns whose each id is."""

import numpy as np
from scipy import sparse

from slsi.clients.adversaries.base import Attack, Guess, Name
from slsi.clients.adversaries.client.readings import Gauge, desk_of
from slsi.clients.adversaries.views import ClientView, Numbers

_TOP, _MOST_QUERIES, _AT_ONCE = 32, 10_000, 500


class ListLookup(Attack[ClientView, Name]):
    name = "list lookup"
    party = "client"
    question = Name
    chosen_inputs = True
    summary = (
        "Sends listed records as queries, and runs the same searches on the list at home. An id "
        "gets the name of the listed record that ranks as it does."
    )

    def guess(self, view: ClientView, question: Name) -> Guess:
        desk, listed, places = desk_of(view), view.listed, view.not_known()
        gauge, measure = Gauge(view.parameters, view.space), view.parameters.family.measure
        asked = places[: min(desk.left, _MOST_QUERIES)]
        answered: list[Numbers] = []
        expected: list[Numbers] = []
        for start in range(0, len(asked), _AT_ONCE):
            queries = view.from_list(asked[start : start + _AT_ONCE])
            answered += [answer.numbers for answer in desk.look_up(queries, _TOP)]
            for closeness in gauge.closeness(measure.between(queries, listed)):
                near = np.flatnonzero(closeness >= gauge.edge)
                expected.append(near[np.argsort(-closeness[near], kind="stable")[:_TOP]])
        ids = 1 + max(int(numbers.max(initial=0)) for numbers in (*answered, question.targets))
        theirs = _ranks(expected, len(listed))[places]
        alike = (_ranks(answered, ids)[question.targets] @ theirs.T).tocsr()
        return np.where(np.diff(alike.indptr), places[alike.argmax(axis=1)], -1)


def _ranks(answers: list[Numbers], count: int) -> sparse.csr_array:
    """For each of `count` records, a unit row that is larger where an answer ranks it higher."""
    rows = np.concatenate(answers)
    columns = np.repeat(np.arange(len(answers)), [len(answer) for answer in answers])
    weights = 1 / np.concatenate([np.arange(1, len(answer) + 1) for answer in answers])
    weights /= np.sqrt(np.bincount(rows, weights**2))[rows]
    return sparse.csr_array((weights, (rows, columns)), (count, len(answers)))
