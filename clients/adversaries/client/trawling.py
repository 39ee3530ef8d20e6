"""A client that spends one budget on all the records at once. An answer ranks many of them."""

import numpy as np

from slsi.clients.adversaries.base import Attack, Guess, Rebuild
from slsi.clients.adversaries.client.belief import Prior
from slsi.clients.adversaries.client.readings import Gauge, Reader, Readings, desk_of
from slsi.clients.adversaries.client.survey import survey_queries
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import ClientView, Numbers
from slsi.protocol.sealed.bracket import MOST_TOP

_MOST_INPUTS, _AT_ONCE = 6000, 500
_DECOYS, _REACH = 0.1, 0.45
_WORK = 1 << 23
"""The readings of all records together, times the dimension."""
_LEAST_READINGS, _MOST_READINGS = 24, 256


class Trawling(Attack[ClientView, Rebuild]):
    name = "trawling"
    party = "client"
    question = Rebuild
    chosen_inputs = True
    summary = (
        "Spends one budget on everyone: reads each returned record's score, or its rank among "
        "decoys and known records, and solves for them all."
    )

    def guess(self, view: ClientView, question: Rebuild) -> Guess:
        desk, space, rng = desk_of(view), view.space, view.rng
        gauge, budget = Gauge(view.parameters, space), min(desk.left, _MOST_INPUTS)
        reader, known = Reader(desk, gauge), len(space.known)
        if not view.parameters.release_scores:  # the known records are marks that cost nothing
            planted = max(0, int(_DECOYS * budget) - known)
            reader.plant(gauge.sendable(space.typical(rng, known + planted)[known:]))
            budget -= planted
        catch = _Catch(reader, question.targets, budget)
        survey = survey_queries(gauge, rng, max(min(budget, 128), budget // 4))
        for start in range(0, len(survey), _AT_ONCE):
            catch.ask(survey[start : start + _AT_ONCE])
        while catch.asked < budget:  # back to the records found, and most to those seen least
            rows = space.typical(rng, min(budget - catch.asked, catch.asked, _AT_ONCE))
            if len(found := np.flatnonzero(catch.hits)):
                chances = 1 / (catch.hits[found] + 3)
                again = rng.choice(found, len(rows) * 7 // 8, p=chances / chances.sum())
                rows[len(rows) - len(again) :] = space.around(rng, catch.middles(again), _REACH)
            catch.ask(gauge.sendable(rows))
        return catch.solve(Prior(gauge))


class _Catch:
    """The bounds so far, with a row for each target and a column for each query."""

    def __init__(self, reader: Reader, targets: Numbers, budget: int) -> None:
        self._reader, self._gauge, dim = reader, reader.gauge, reader.gauge.space.dim
        self._row = {target: row for row, target in enumerate(targets.tolist())}
        self._queries = np.empty((budget, dim), np.float32)
        self._low = np.full((len(targets), budget), -np.inf, np.float32)
        self._high = np.full_like(self._low, self._gauge.edge)
        self._sums = np.zeros((len(targets), dim), np.float32)
        self.hits, self.asked = np.zeros(len(targets), np.float32), 0

    def ask(self, queries: Rows) -> None:
        part = slice(self.asked, self.asked + len(queries))
        self._queries[part], self.asked = queries, part.stop
        for column, answer in enumerate(self._reader.desk.query(queries), part.start):
            if not len(answer.numbers):
                continue
            low, high = self._reader.bounds(self._queries[column], answer, self._gauge.edge)
            if len(answer.numbers) == MOST_TOP:
                self._high[:, column] = high[-1]
            rows = np.array([self._row.get(number, -1) for number in answer.numbers.tolist()])
            ours = rows >= 0
            self._low[rows[ours], column], self._high[rows[ours], column] = low[ours], high[ours]
        met = np.isfinite(self._low[:, part]).astype(np.float32)
        self._sums += met @ queries
        self.hits += met.sum(axis=1)

    def middles(self, rows: Numbers) -> Rows:
        """Of the queries that returned each of these records."""
        return np.asarray(self._sums[rows] / self.hits[rows, None])

    def solve(self, prior: Prior) -> Guess:
        """From the queries nearest to each record, hit or miss: hits alone would pull it aside."""
        space, found = self._gauge.space, np.flatnonzero(self.hits)
        guesses = np.tile(space.mean, (len(self.hits), 1))
        most = int(np.clip(_WORK / space.dim / max(1, len(found)), _LEAST_READINGS, _MOST_READINGS))
        middles, centred = self.middles(found), self._queries - space.mean
        nearness = 2 * (middles - space.mean) @ centred.T - (centred**2).sum(axis=1)
        for row, middle, near in zip(found, middles, nearness, strict=True):
            low, high = self._low[row].astype(np.float64), self._high[row].astype(np.float64)
            near[np.flatnonzero(np.isfinite(low))[: most // 4]] = np.inf
            near[np.isinf(low) & np.isinf(high)] = -np.inf
            best = np.argpartition(-near, min(most, len(near) - 1))[:most]
            readings = Readings(self._queries[best], low[best], high[best])
            guesses[row] = prior.about(middle).given(readings, middle, sweeps=4).centre
        return guesses
