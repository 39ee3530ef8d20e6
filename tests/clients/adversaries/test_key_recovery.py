import numpy as np
import pytest

from slsi.clients.adversaries.client.key_recovery import recover_key, score_key
from slsi.protocol.families.universal import Universal
from slsi.protocol.paillier import embedding
from slsi.protocol.paillier.embedding import Embedding
from support.paillier import links, short_key
from support.parties import seeded_entropy, seeded_key

FAMILY = Universal(dim=16, bits=64, step=3)
TRIALS = 10 * np.random.default_rng(0).normal(size=(8, 16))


class Oracle:
    """Steps 1 to 3."""

    def __init__(self, fresh, fill):
        self.fresh, self.fill, self.key, self.queries = fresh, fill, short_key(), 0

    def __call__(self, query):
        self.queries += 1
        affine = Embedding.of(FAMILY, seeded_key(self.fresh * self.queries))
        packing, (client, server) = embedding.projection_packing(self.key, FAMILY), links()
        embedding.send_query(client, self.key, FAMILY.encode([query]).view("<i4")[0])
        embedding.send_projections(server, packing, affine, self.fill)
        return embedding.receive_projections(client, self.key, packing)


@pytest.mark.parametrize("fill", [None, seeded_entropy(0)], ids=["published", "high bits hidden"])
def test_one_key_for_all_queries_is_recovered_exactly(fill):
    oracle, true = Oracle(False, fill), Embedding.of(FAMILY, seeded_key(0))
    guess = recover_key(FAMILY, oracle)
    assert oracle.queries == 17
    assert (guess.matrix == true.matrix).all() and (guess.dither == true.dither).all()
    score = score_key(FAMILY, guess, oracle, TRIALS)
    assert score.recovered and score.agreement == 1


def test_a_fresh_key_for_each_query_leaves_it_guessing():
    oracle = Oracle(True, seeded_entropy(0))
    score = score_key(FAMILY, recover_key(FAMILY, oracle), oracle, TRIALS)
    assert not score.recovered
    assert abs(score.agreement - 0.5) < 4 * 0.5 / np.sqrt(8 * 64)
