import numpy as np
import pytest

from slsi.clients.adversaries.desk import Raw
from slsi.clients.adversaries.space import space_for
from slsi.protocol import InputError, Parameters, RefusedError
from slsi.protocol.keys import Key
from slsi.scripts.trials.asking import as_stored, client_view
from support.audits import DIGITS
from support.sealed_servers import DIM, live, make, vectors


def view_of(parameters, records, budget, key=None):
    rng = np.random.default_rng(0)
    key = key or Key.generate(1, rng.bytes)
    stored = as_stored(parameters, key, rng, records)
    return client_view(parameters, space_for(parameters.family, records), key, stored, budget, rng)


def test_the_stand_in_answers_as_a_real_sealed_cluster_does(tmp_path):
    records = vectors(40)
    make(tmp_path / "cluster", dim=DIM, threshold=0.2, release_scores=True)
    with live(tmp_path / "cluster") as cluster:
        client = cluster.client
        view = view_of(client.parameters, records, 100, client.profile.terms.public_key)
        desk, (decoys, queries) = view.desk, (view.space.rows(vectors(6, seed)) for seed in (1, 2))

        def both(top, threshold=None):
            real = client.query_scores(queries, top, threshold=threshold)
            own = None if threshold is None else np.full(len(queries), threshold)
            answers = desk.query(queries, top, own)
            assert real == [list(zip(map(str, a.numbers), a.scores, strict=True)) for a in answers]
            return [int(name) for result in real for name, _ in result]

        client.enroll(records)
        numbers = desk.enroll(decoys)
        client.enroll(decoys, numbers)
        everything = both(30)
        assert min(everything) < 0
        assert 0 < len(both(30, 0.45)) < len(everything) > len(both(2))
        desk.delete(numbers)
        client.delete(numbers)
        assert min(both(30)) >= 0
        assert desk.left == view.search.left == 100 - 6 - 4 * 6


def test_queries_and_decoys_share_one_budget_and_deleting_gives_nothing_back():
    view = view_of(Parameters.choose(dim=64), DIGITS[:50], 10)
    view.search(view.known[:3])
    view.desk.delete(view.desk.enroll(view.known[:3]))
    (answer,) = view.desk.query(view.known[7:8], top=1)
    assert (answer.numbers.tolist(), answer.scores) == ([7], None)
    for spend in (view.desk.query, view.desk.enroll, view.search):
        with pytest.raises(RefusedError, match="3 left"):
            spend(view.known[:4])


def test_a_view_refuses_what_the_cluster_would():
    hashed, sealed = (
        view_of(Parameters.choose(dim=64, sealed=sealed), DIGITS[:50], 10)
        for sealed in (False, True)
    )
    one = hashed.known[:1]
    with pytest.raises(InputError, match="only a sealed"):
        hashed.desk.query(one, thresholds=np.array([0.95]))
    with pytest.raises(InputError, match="no looser"):
        sealed.desk.query(one, thresholds=np.array([0.5]))
    with pytest.raises(InputError, match="top lies"):
        sealed.desk.query(one, top=1001)
    for desk in (hashed.desk, sealed.desk):
        with pytest.raises(RefusedError, match="no fingerprints"):
            desk.query(Raw(np.zeros((1, 64), np.uint8)))
        with pytest.raises(RefusedError, match="no fingerprints"):
            desk.hash(one)
        with pytest.raises(RefusedError, match="its own"):
            desk.delete([0])
        assert desk.left == 10
