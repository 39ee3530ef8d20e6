"""The first queries of a client, which look for records that it has yet to meet."""

from collections import defaultdict
from itertools import zip_longest

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.client.readings import Gauge, Reader, Readings
from slsi.clients.adversaries.desk import Answer, Desk
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import Numbers

MOST_SURVEYED = 4096
_EXAMPLES, _BLENDS, _CHOSEN = 400, (1, 3, 8, 24), 128
_MISSES = 32


def survey_queries(gauge: Gauge, rng: Generator, count: int) -> Rows:
    """The middles of groups of examples, those that would meet the most first; then data-like ones.

    A middle is nearer to a group's other members than any one member is. Where records have few
    neighbours, an example alone does best.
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
        while target not in self._first and self._ask_more(desk):
            pass
        cost = self._first.get(target, len(self._queries) - 1) + 1
        desk.spend(max(0, cost - (budget - desk.left)))
        return self.readings(reader, target) if target in self._first else None

    def meet(self, reader: Reader, targets: Numbers, count: int) -> list[int]:
        """Up to `count` targets, as far as may be from different answers, so that they differ."""
        wanted, met = set(targets.tolist()), defaultdict[int, list[int]](list)
        while len(met) < count and self._ask_more(reader.desk):
            met.clear()
            for number, row in self._first.items():
                if number in wanted:
                    met[row].append(number)
            if sum(map(len, met.values())) >= count and len(self._answers) > reader.desk.left:
                break
        turns = (number for turn in zip_longest(*met.values()) for number in turn)
        return [number for number in turns if number is not None][:count]

    def readings(self, reader: Reader, target: int) -> Readings:
        """Of a record that was met: the query that met it, after the nearest that missed."""
        met = self._first[target]
        near = reader.gauge.between(self._queries[met : met + 1], self._queries[:met])[0]
        rows = np.append(np.argsort(near)[-_MISSES:], met)
        answers = [self._answers[row] for row in rows]
        edges = np.full(len(rows), reader.gauge.edge)
        return reader.of(target, self._queries[rows], answers, edges)

    def _ask_more(self, desk: Desk) -> bool:
        done = len(self._answers)
        for row, answer in enumerate(desk.query(self._queries[done : done + 1 + done // 4]), done):
            self._answers.append(answer)
            for number in answer.numbers.tolist():
                self._first.setdefault(number, row)
        return len(self._answers) > done
