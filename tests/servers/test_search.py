"""The main job, through real server processes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from slsi.clients import Client
from slsi.proto.wire.cost import Cost
from slsi.protocol import InputError, Parameters, RefusedError
from slsi.protocol.engines.party import Role
from slsi.protocol.primitives.arrays import hamming
from slsi.scripts.common.experiment import joined_key, stored_fingerprints
from slsi.servers import LocalCluster
from slsi.servers.runtime.view import read_view
from support.clusters import at_cosine

DIM = 48


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(dim=DIM) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster.profile) as connected:
        yield connected
        connected.delete(list(stored_fingerprints(cluster)))


def vectors(count, seed=0):
    return np.random.default_rng(seed).normal(size=(count, DIM))


def test_planted_neighbours_are_found_and_strangers_get_nothing(client):
    rng, records = np.random.default_rng(1), vectors(200)
    assert client.enroll(records) == (200, 0)
    found = client.query(at_cosine(rng, records, 0.95))
    # The curve puts a miss at cosine 0.95 below one in a billion.
    assert found == [[str(row)] for row in range(200)]
    far = vectors(400, seed=2)
    far = far[client.parameters.family.measure.between(far, records).max(axis=1) < 0.45][:50]
    assert client.query(far) == [[]] * 50


def test_fingerprints_equal_the_clear_ones_for_extreme_records(cluster, client):
    extreme = [np.full(DIM, 1e308), np.full(DIM, -5e-324), np.eye(DIM)[0], -np.eye(DIM)[-1]]
    records = np.vstack([*extreme, vectors(100)])
    client.enroll(records)
    stored = stored_fingerprints(cluster)
    clear = cluster.parameters.family.hash(records, joined_key(cluster))
    assert np.array_equal([stored[str(row)] for row in range(len(records))], clear)


@pytest.mark.parametrize(
    "options",
    [
        {"dim": 1, "bits": 13, "k": 12, "combiner": "table"},
        {"dim": 4096, "bits": 64, "k": 2},
        {"dim": 9, "bits": 64, "k": 3, "projection": "dense", "engine": "yao"},
        {"dim": 9, "bits": 64, "family": "universal", "radius": 1, "engine": "yao"},
    ],
)
def test_the_limits_of_the_parameters_work_across_processes(options):
    records = np.random.default_rng(0).normal(size=(7, options["dim"]))
    with LocalCluster(**options) as cluster, Client(cluster.profile) as client:
        client.enroll(records)
        stored = stored_fingerprints(cluster)
        clear = cluster.parameters.family.hash(records, joined_key(cluster))
    assert np.array_equal([stored[str(row)] for row in range(7)], clear)


def test_results_are_those_within_the_radius_in_order_with_ties_by_id(cluster, client):
    rng, centre = np.random.default_rng(3), vectors(1)
    near = [at_cosine(rng, centre, cosine) for cosine in np.linspace(0.75, 0.999, 40)]
    ids = [f"near-{i}" for i in range(40)] + ["b", "10", "a", "9"]
    client.enroll(np.vstack([*near, *[centre] * 4]), ids)
    stored = stored_fingerprints(cluster)
    ranked = sorted((int(hamming(code, stored["a"])), name) for name, code in stored.items())
    expected = [name for distance, name in ranked if distance <= cluster.parameters.hamming_radius]
    assert expected[:4] == ["10", "9", "a", "b"] and len(expected) < 44
    assert client.query(centre, top=100) == [expected]
    assert client.query(centre, top=2) == [["10", "9"]]


def test_enrolling_again_replaces_and_a_deleted_record_stays_gone(client):
    old, new = vectors(1, 4), vectors(1, 5)
    assert client.query(old) == [[]]
    client.enroll(old, ["x"])
    assert client.enroll(new, ["x"]).replaced == 1
    assert client.query(np.vstack([old, new])) == [[], ["x"]]
    assert client.delete(["x", "never"]) == ["x"]
    assert client.query(new) == [[]]
    client.enroll(old, ["x"])
    assert client.query(np.vstack([old, new])) == [["x"], []]


def test_only_the_owner_replaces_or_deletes_a_record(cluster, client):
    client.enroll(vectors(1), ["mine"])
    with Client(cluster.add_client("other")) as other:
        with pytest.raises(RefusedError, match="mine"):
            other.enroll(vectors(200, 6), [*range(199), "mine"])
        with pytest.raises(RefusedError, match="mine"):
            other.delete(["mine"])
        assert other.count() == 1
        assert other.query(vectors(1)) == [["mine"]]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(np.nan, "record 149 has NaN"), (np.inf, "record 149 has an infinity"), (0, "149 is a zero")],
)
def test_one_bad_record_enrols_nothing(client, spoil, message):
    records = vectors(150)
    records[-1] = spoil
    with pytest.raises(InputError, match=message):
        client.enroll(records)
    assert client.count() == 0


@pytest.mark.parametrize(
    ("records", "ids", "message"),
    [
        (np.ones((2, DIM + 1)), None, "dimension 49"),
        (np.ones((1, 1, DIM)), None, "one record a row"),
        (np.ones((2, DIM)), ["a"], "2 records and 1 ids"),
        (np.ones((2, DIM)), ["a", "a"], "twice"),
        (np.ones((2, DIM)), "ab", "list of ids"),
        (np.ones((1, DIM)), [""], "1 to 256 bytes"),
    ],
)
def test_bad_arguments_are_named(client, records, ids, message):
    with pytest.raises(InputError, match=message):
        client.enroll(records, ids)


def test_no_records_is_no_error(client):
    assert client.enroll([]).records == 0
    assert client.query([]) == []


def test_several_clients_at_once_each_get_their_own_results(cluster, client):
    def work(number):
        records, ids = vectors(12, 100 + number), [f"{number}/{row}" for row in range(12)]
        with Client(cluster.profile) as own:
            for row in range(12):
                own.enroll(records[row : row + 1], ids[row : row + 1])
            return own.query(records, top=1) == [[name] for name in ids]

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(work, range(8)))
    assert client.count() == 96


def test_scores_are_released_only_when_the_cluster_says_so(client):
    with pytest.raises(RefusedError, match="does not release"):
        client.query_scores(vectors(1))
    with LocalCluster(dim=DIM, release_scores=True) as cluster, Client(cluster.profile) as told:
        told.enroll(vectors(1))
        ((name, score),) = told.query_scores(at_cosine(np.random.default_rng(0), vectors(1), 0.97))[
            0
        ]
    assert name == "0" and score == pytest.approx(0.97, abs=0.035)  # six standard errors


def test_cost_is_the_same_for_one_record_as_for_many(client):
    costs = []
    for count in (1, 100):
        client.cost = Cost()
        client.query(vectors(count))
        costs.append(client.cost)
    assert costs[0].bytes_per_record == pytest.approx(costs[1].bytes_per_record, rel=0.001)
    assert costs[0].rounds == 7  # the order, the input, three rounds of signs, two of carries
    assert costs[1].as_json()["bytes"]["client->helper"]["query"] > 100 * 2 * DIM


def test_each_view_holds_what_the_threat_model_says_and_cost_counts_it_all():
    parameters, record = Parameters.choose(dim=DIM), vectors(1)
    with (
        LocalCluster(parameters, settings={"record_view": True}) as cluster,
        Client(cluster.profile) as client,
    ):
        for _ in range(2):
            client.enroll(record, ["a secret name"])
        views = {role: list(read_view(cluster.folders[role].view_file)) for role in Role}
    pads, padded = ([e.data for e in views[role] if e.kind == "share"] for role in Role)
    assert not np.array_equal(*pads) and not np.array_equal(*padded)
    assert np.array_equal(pads[0] ^ padded[0], parameters.family.encode(record))
    assert {event.kind for event in views[Role.HELPER]} == {"share", "frame"}
    assert "a secret name" not in repr(views[Role.HELPER])
    reveals = [e for e in views[Role.INDEX] if e.details.get("phase") == "reveal"]
    counted = client.cost.as_json()["bytes"]["helper->index"]["reveal"]
    assert counted == sum(event.data.size for event in reveals) == 2 * 64


def test_views_are_not_recorded_by_default(cluster):
    assert not any(folder.view_file.exists() for folder in cluster.folders.values())
