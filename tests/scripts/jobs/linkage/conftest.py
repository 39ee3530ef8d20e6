from contextlib import nullcontext

import numpy as np
import pytest

from slsi.clients.tables.client import Matches
from slsi.clients.tables.encoding import EncodedQueries, encoder_for
from slsi.clients.tables.meetings import Arrangement, search_in_clear
from slsi.proto.wire.cost import Cost
from slsi.protocol.keys import SHARE_BYTES, Key
from slsi.scripts.common.files import Answers
from slsi.scripts.jobs.linkage import scoring
from slsi.scripts.jobs.linkage.plain.run import Run


def best_matches(parameters, stored, ids, asking, top):
    """What a scan would answer, with equal scores in a random order as the servers' are."""
    order, found = np.random.default_rng(0).permutation, []
    for row in parameters.family.measure.between(asking, stored):
        mixed = order(len(row))
        best = mixed[np.argsort(-row[mixed], kind="stable")[:top]]
        found.append(
            [(ids[n], float(row[n])) for n in best if row[n] >= parameters.threshold - 1e-6]
        )
    return found


def search_in_the_clear(run, top):
    stored, asking = run.enrolled.dataset.load(), run.asking.dataset.load()
    found = best_matches(run.parameters, stored.records, stored.ids, asking.records, top)
    ids, scores = ([[match[part] for match in own] for own in found] for part in (0, 1))
    return Answers(asking.ids, ids, scores)


class ClearTables:
    """The calls of sealed tables, answered by the clear reference under a fixed key."""

    def __init__(self, parameters, warn):
        self.parameters, self.warn, self.secret = parameters, warn, Key((bytes(SHARE_BYTES),))
        self.encoder = encoder_for(parameters.family)

    def enroll(self, batches, ids, progress=None, within=False):
        self.file = self.encoder.encode_file(batches, self.parameters, self.secret, within)
        self.ids, self.within = ids, within
        for caution in self.file.cautions:
            self.warn(caution)

    def search(self, batches, progress=None):
        own, file = self.parameters, self.file
        queries = self.encoder.encode_queries(batches, own, self.secret, file.plan)
        if self.within:
            queries = EncodedQueries(queries.codes, file.keys)
        for caution in queries.cautions:
            self.warn(caution)
        placed = Arrangement.of(file, self.secret, self.within)
        found = search_in_clear(file, queries, placed, own.family.least(own.threshold, own.recall))
        ids = [self.ids[row] for row in found.rows]
        return [Matches("", found.queries, ids, found.scores, None, file.predicted_recall)]

    def dedupe(self, batches, ids, progress=None):
        self.enroll(batches, ids, within=True)
        return self.search(batches)[0]


class ClearClient:
    def __init__(self, parameters, names):
        self.parameters, self.cost, self.records, self.ids = parameters, Cost(), [], []
        if parameters.tables:
            self.tables = ClearTables(parameters, scoring.naming_fields(names))

    def enroll(self, records, ids, progress=None):
        self.records += list(records)
        self.ids += ids

    def query_scores(self, records, top, progress=None):
        return best_matches(self.parameters, np.array(self.records), self.ids, records, top)


@pytest.fixture
def clear(monkeypatch):
    monkeypatch.setattr(Run, "search", search_in_the_clear)
    monkeypatch.setattr(scoring, "throwaway_client", lambda *own: nullcontext(ClearClient(*own)))
