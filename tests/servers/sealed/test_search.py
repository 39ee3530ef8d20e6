"""What a client gets from sealed servers."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from slsi.clients import Client
from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError, RefusedError, UnavailableError
from slsi.protocol.sealed.products import SLOTS
from slsi.servers.operating.provision import add_client
from support.sealed_servers import DIM, live, make, vectors


def check_against_the_clear(cluster, records, queries, top, threshold=None):
    """Records that tie may come in either order, so ids are compared through their scores."""
    family, client = cluster.family, cluster.client
    least = family.least(client.parameters.threshold if threshold is None else threshold)
    clear = family.scores(cluster.encode(queries), cluster.encode(records))
    found = client.query_scores(queries, top, threshold=threshold)
    for scores, results in zip(clear, found, strict=True):
        best = np.sort(scores[scores >= least])[::-1][:top]
        assert [scores[int(name)] for name, _ in results] == best.tolist()
        assert [value for _, value in results] == pytest.approx(family.value(best).tolist())
        assert len(dict(results)) == len(results)
    return sum(map(len, found))


def raw_query(client, rows, at_index=None, at_helper=None):
    asked = {"top": 1, "answer_key": os.urandom(16), **(at_helper or {})}
    submission = client._submit(rows, pb.PURPOSE_QUERY, [], **asked)
    return client._ask(pb.QueryRequest(submission=submission, **{"top": 1, **(at_index or {})}))


@pytest.mark.parametrize("count", [0, 1, 2])
def test_a_top_over_the_count_gives_all_that_match(cluster, count):
    records = vectors(1) + 0.1 * vectors(count, 1)
    if count:
        cluster.client.enroll(records)
    near, far = cluster.client.query(np.vstack([vectors(1), -vectors(1)]), top=5000)
    assert (sorted(near), far) == ([str(row) for row in range(count)], [])


def test_results_equal_the_clear_reference(cluster):
    records, queries = vectors(150) + 1.5, np.vstack([np.ones(DIM), vectors(2, 1)])
    cluster.client.enroll(records)
    assert check_against_the_clear(cluster, records, queries[:1], 100) == 100
    loose = check_against_the_clear(cluster, records, records[:2], 20)
    assert 2 <= check_against_the_clear(cluster, records, records[:2], 20, 0.97) < loose
    check_against_the_clear(cluster, records, queries, 3)


def test_a_search_covers_every_block(cluster):
    records = vectors(2 * SLOTS + 10)
    cluster.client.enroll(records)
    assert len(cluster.blocks(Role.HELPER)) > 2
    rows = range(9, len(records), 1024)
    assert cluster.client.query(records[rows], top=1) == [[str(row)] for row in rows]
    with pytest.raises(InputError, match="up to 1,000 results"):
        cluster.client.query(records[:1], top=1001)


@pytest.mark.parametrize(
    ("options", "records", "stricter"),
    [
        ({"family": "l2", "dim": DIM, "radius": 3.5, "reach": 8}, vectors(30), 2.5),
        (
            {"family": "jaccard", "bits": 100, "threshold": 0.3},
            [set(range(start, start + 20)) for start in range(0, 60, 2)],
            0.7,
        ),
    ],
    ids=["l2", "jaccard"],
)
def test_other_measures_equal_the_clear_reference(tmp_path, options, records, stricter):
    with live(make(tmp_path / "c", release_scores=True, **options)) as cluster:
        cluster.client.enroll(records)
        cluster.client.enroll(records[:1])
        cluster.compact()
        loose = check_against_the_clear(cluster, records, records[:4], 12)
        assert 4 <= check_against_the_clear(cluster, records, records[:4], 12, stricter) < loose


def test_replace_delete_and_add_again(cluster):
    client, records = cluster.client, np.eye(DIM)[:3]
    assert client.enroll(records[:2], ["a", "b"]) == (2, 0)
    assert client.enroll(records[2:], ["a"]) == (1, 1)
    assert client.query(records) == [[], ["b"], ["a"]]
    assert client.delete(["a", "nobody"]) == ["a"]
    assert (client.query(records), client.count()) == ([[], ["b"], []], 1)
    assert client.enroll(records[:1], ["a"]) == (1, 0)
    assert client.query(records) == [["a"], ["b"], []]


def test_ids_of_any_length_come_back_whole(cluster):
    ids = ["a", "x" * 14, "y" * 15, "nul\0", "Zoë \u0080", "語" * 85, "🙂" * 64]
    records = np.eye(DIM)[: len(ids)]
    cluster.client.enroll(records[:2], ids[:2])
    cluster.client.enroll(records[2:], ids[2:])
    assert cluster.client.query(records, top=2) == [[name] for name in ids]


def test_only_the_owner_changes_a_record_even_after_a_move(cluster, tmp_path):
    records = np.eye(DIM)[:2]
    cluster.client.enroll(records, ["mine", "gone"])
    cluster.client.delete(["gone"])
    assert cluster.compact().moved == 1
    add_client(cluster.path, "other", tmp_path / "other")
    with Client(tmp_path / "other") as other:
        with pytest.raises(RefusedError, match="another client"):
            other.enroll(records, ["new", "mine"])
        with pytest.raises(RefusedError, match="another client"):
            other.delete(["mine"])
        assert other.query(records) == [["mine"], []]


def test_each_server_keeps_its_own_budget(cluster, monkeypatch):
    client, records = cluster.client, np.eye(DIM)[:2]
    for role, service in cluster.services.items():
        with monkeypatch.context() as patch:
            patch.setattr(service.budgets, "limits", {"enroll": 3, "query": 3})
            for purpose, call in (("enroll", client.enroll), ("query", client.query)):
                call(records)
                with pytest.raises(RefusedError, match=f"{role} server's {purpose} budget"):
                    call(records)
                call(records[:1])


@pytest.mark.parametrize("threshold", [0.49, float("nan")])
@pytest.mark.parametrize("server", ["at_index", "at_helper"])
def test_each_server_refuses_a_looser_threshold(cluster, server, threshold):
    with pytest.raises(InputError, match="no looser"):
        raw_query(cluster.client, cluster.encode(vectors(1)), **{server: {"threshold": threshold}})


@pytest.mark.parametrize("asked", [{"threshold": 0.6}, {"top": 2}, {}])
def test_the_helper_works_only_on_the_question_that_it_was_asked(cluster, asked):
    rows, question = cluster.encode(vectors(1)), {"threshold": 0.9}
    assert raw_query(cluster.client, rows, question, question).answers
    with pytest.raises(UnavailableError, match="holds no share"):
        raw_query(cluster.client, rows, {**question, **asked} if asked else {}, question)


@pytest.mark.parametrize("coordinate", [0, 700, 2047])
def test_a_record_of_the_wrong_length_is_refused_and_harms_nobody(cluster, coordinate):
    client, records = cluster.client, np.eye(DIM)[:2]
    rows = cluster.encode(records).copy()
    rows[1] = np.full(DIM, coordinate, "<i2").view(np.uint8)

    def honest():
        client.enroll(records, ["a", "b"])
        return client.query(records)

    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(honest)
        request = pb.EnrollRequest(
            submission=client._submit(rows, pb.PURPOSE_ENROLL, []), ids=["fit", "unfit"]
        )
        with pytest.raises(InputError, match=r"record 1 .* length"):
            client._index.call("Enroll", request, client.cost, "enroll")
        with pytest.raises(InputError, match=r"record 1 .* length"):
            raw_query(client, rows)
        assert result.result() == [["a"], ["b"]]
    assert [cluster.rows_on_disk(role) for role in Role] == [2, 2]


def test_a_row_of_the_wrong_width_is_refused(cluster):
    with pytest.raises(InputError):
        raw_query(cluster.client, cluster.encode(vectors(1))[:, :-2])


def test_a_query_finds_a_record_once_while_it_is_replaced_and_moved(cluster):
    client, records = cluster.client, np.eye(DIM)[:3]
    client.enroll(records)

    def churn():
        for _ in range(5):
            client.enroll(records[:1])
            assert cluster.compact().moved

    with ThreadPoolExecutor(1) as pool:
        changes = pool.submit(churn)
        while not changes.done():
            assert client.query(records, top=3) == [["0"], ["1"], ["2"]]
        changes.result()
