"""The first queries of a client, which look for records that it has yet to meet."""

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.client.readings import Gauge, Reader, Readings
from slsi.clients.adversaries.desk import Answer
from slsi.clients.adversaries.space import Rows

MOST_SURVEYED = 4096
_EXAMPLES, _BLENDS, _CHOSEN = 400, (3, 8, 24), 128
_MISSES = 32


def survey_queries(gauge: Gauge, rng: Generator, count: int) -> Rows:
    """The middles of groups of examples, those that would meet the most first; then data-like ones.

    A middle is nearer to a group's other members than any one member is.
    """
    space, some = gauge.space, gauge.space.examples[:_EXAMPLES]
    order = np.argsort(-gauge.between(some, some), axis=1)
    groups: Rows = np.zeros((len(_BLENDS), len(some), len(some)), np.float32)
    for group, size in zip(groups, _BLENDS, strict=True):
        np.put_along_axis(group, order[:, :size], 1 / min(size, len(some)), axis=1)
    groups = groups.reshape(-1, len(some))
    middles = gauge.sendable(groups @ some)
    meets = (gauge.between(middles, some) >= gauge.edge) * np.where(groups > 0.1, 0.3, 1)
    wanted = np.ones(len(some))
    chosen: list[int] = []
    for _ in range(min(count, _CHOSEN, len(middles))):
        worth = meets @ wanted
        worth[chosen] = -1
        chosen.append(int(worth.argmax()))
        wanted *= 1 - 0.8 * meets[chosen[-1]]
    return np.concatenate(
        [middles[chosen], gauge.sendable(space.typical(rng, count - len(chosen)))]
    )


class Survey:
    """It is the same whoever the victim, so it is asked once. Each victim's budget pays in full."""

    def __init__(self, gauge: Gauge, rng: Generator, budget: int) -> None:
        self._queries = survey_queries(gauge, rng, min(budget, MOST_SURVEYED))
        self._answers: list[Answer] = []
        self._first: dict[int, int] = {}

    def find(self, reader: Reader, target: int) -> Readings | None:
        """Up to the first query that returns the target, which comes last. None if none does."""
        desk, budget = reader.desk, reader.desk.left
        while target not in self._first and (done := len(self._answers)) < len(self._queries):
            for row, answer in enumerate(desk.query(self._queries[done : done + 1 + done // 4])):
                self._answers.append(answer)
                for number in answer.numbers.tolist():
                    self._first.setdefault(number, done + row)
        cost = self._first.get(target, len(self._queries) - 1) + 1
        desk.spend(max(0, cost - (budget - desk.left)))
        if target not in self._first:
            return None
        near = reader.gauge.between(self._queries[cost - 1 : cost], self._queries[: cost - 1])[0]
        rows = np.append(np.argsort(near)[-_MISSES:], cost - 1)
        answers = [self._answers[row] for row in rows]
        edges = np.full(len(rows), reader.gauge.edge)
        return reader.of(target, self._queries[rows], answers, edges)
