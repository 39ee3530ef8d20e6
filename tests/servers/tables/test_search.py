"""Sealed tables through both servers: the clear reference's answers, and a file for each owner."""

import numpy as np
import pytest

from slsi.clients.tables import client as tables_client
from slsi.clients.tables.encoding import encoder_for
from slsi.clients.tables.meetings import Arrangement, search_in_clear
from slsi.clients.taking import in_batches
from slsi.protocol.errors import InputError, RefusedError
from slsi.protocol.tables import comparison
from support.clusters import at_cosine, slsi, slsi_json
from support.tables import tables_cluster

RNG = np.random.default_rng(0)
VECTORS = RNG.normal(size=(150, 24))
WORDS = ["".join(RNG.choice(list("aeioulmnrstkd"), 8)) for _ in range(450)]
PEOPLE = [WORDS[row : row + 3] for row in range(0, 450, 3)]
SETS = [RNG.choice(5000, 30, replace=False).tolist() for _ in range(150)]
KINDS = {
    "vectors": ({"dim": 24}, VECTORS, at_cosine(RNG, VECTORS, 0.93)),
    "sets": ({"family": "jaccard", "threshold": 0.7}, SETS, [own[3:] for own in SETS]),
    "fields": (
        {"fields": 3},
        PEOPLE,
        [[a, b[1:], ""] if a < "m" else [a, b, c] for a, b, c in PEOPLE],
    ),
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "c"
    with tables_cluster(path, dim=24, allow_lookups=True) as made:
        made.owners = made.client("ann"), made.client("bo")
        yield made


@pytest.fixture
def owners(cluster):
    for owner in cluster.owners:
        owner.delete_all()
    cluster.warnings.clear()
    return cluster.owners


def in_clear(client, records, queries, lookup):
    (file,), parameters = client.tables.files(), client.parameters
    encoder = encoder_for(parameters.family)
    encoded = encoder.encode_file(in_batches(records), parameters, file.secret)
    asked = encoder.encode_queries(in_batches(queries), parameters, file.secret, file.plan)
    least = parameters.family.least(parameters.threshold, parameters.recall)
    found = search_in_clear(encoded, asked, Arrangement.of(encoded, file.secret), least, lookup)
    return sorted(zip(*(part.tolist() for part in found), strict=True))


@pytest.mark.parametrize(
    ("kind", "ot"), [*((k, "softspoken") for k in KINDS), ("fields", "silent")]
)
def test_the_servers_give_the_clear_references_answers(kind, ot, tmp_path, monkeypatch):
    options, records, queries = KINDS[kind]
    options = {**options, "table_count": 5, "allow_lookups": True, "release_scores": True, "ot": ot}
    with tables_cluster(tmp_path / "c", {"connections": 1}, **options) as cluster:
        client = cluster.client("ann")
        # Few rows make a batch take several passes. Small steps cut a table into several requests.
        for rows, lookup, step in (
            (150, False, 1 << 15),
            (150, True, 1 << 15),
            (20, False, 1 << 20),
        ):
            monkeypatch.setattr(comparison, "_CODE_BITS_AT_ONCE", step)
            client.enroll(records[:rows])
            (found,) = client.tables.search(in_batches(queries), lookup=lookup)
            triples = zip(
                found.queries.tolist(), map(int, found.ids), found.scores.tolist(), strict=True
            )
            wanted = in_clear(client, records[:rows], queries, lookup)
            assert sorted(triples) == wanted and len(wanted) >= rows / 4


def test_each_owner_has_one_file_which_is_replaced_and_deleted_whole(cluster, owners):
    ann, bo = owners
    assert ann.enroll(VECTORS[:100], [f"ann-{row}" for row in range(100)]) == (100, 0)
    assert bo.enroll(VECTORS[:3], ["same", "b1", "b2"]) == (3, 0)
    assert ann.count() == 103
    assert sorted(bo.query(VECTORS[0], lookup=True)[0]) == ["ann-0", "same"]
    assert ann.enroll(VECTORS[:1], ["same"]) == (1, 100)
    assert any("replaced this client's earlier one of 100 rows" in w for w in cluster.warnings)
    assert [(m.owner, m.ids) for m in bo.tables.search(in_batches(VECTORS[:2]))] == [
        ("ann", ["same"]),
        ("bo", ["same", "b1"]),
    ]
    assert [m.owner for m in bo.tables.search(in_batches(VECTORS[:1]), owners={"bo"})] == ["bo"]
    assert len(list((cluster.path / "helper/tables").iterdir())) == 2
    assert ann.tables.delete() == 1 and ann.tables.delete() == 0
    assert ann.query(VECTORS[:2]) == [["same"], ["b1"]] and ann.count() == 3
    assert len(list((cluster.path / "helper/tables").iterdir())) == 1


def test_equal_queries_in_a_batch_all_find_their_neighbour(owners):
    ann, _ = owners
    ann.enroll(VECTORS[:100])
    rows = [0, 1, 1, *[2] * 300, 0]
    assert ann.query(VECTORS[rows], threshold=1) == [[str(row)] for row in rows]


def test_what_cannot_work_says_why_and_what_to_do(owners):
    ann, _ = owners
    ann.enroll(VECTORS[:3])
    with pytest.raises(InputError, match=r"deleted whole.*without those rows.*delete --all"):
        ann.delete(["0"])
    with pytest.raises(InputError, match="a file needs a record"):
        ann.enroll(VECTORS[:0])
    with pytest.raises(InputError, match="would replace this client's file"):
        ann.tables.dedupe(in_batches(VECTORS[:2]), ["a", "b"])
    with pytest.raises(RefusedError, match="does not release scores"):
        ann.query_scores(VECTORS[:1])
    assert ann.count() == 3 and ann.query(VECTORS[:0]) == []


def test_a_query_may_be_stricter_and_top_caps_its_list(owners):
    ann, _ = owners
    near = at_cosine(np.random.default_rng(1), VECTORS[:1], 0.97)
    ann.enroll(np.vstack([VECTORS[:1], near]), ["itself", "near"])
    assert sorted(ann.query(VECTORS[:1])[0]) == ["itself", "near"]
    assert ann.query(VECTORS[:1], threshold=1) == [["itself"]]
    assert len(ann.query(VECTORS[:1], top=1)[0]) == 1
    with pytest.raises(InputError, match="no looser"):
        ann.query(VECTORS[:1], threshold=0.5)


def test_a_file_that_is_replaced_during_a_search_is_searched_afresh(owners, monkeypatch):
    ann, bo = owners
    ann.enroll(VECTORS[:2], ["old", "older"])
    compare = tables_client.compare

    def after_a_replacement(*given):
        monkeypatch.setattr(tables_client, "compare", compare)
        ann.enroll(VECTORS[:1], ["new"])
        return compare(*given)

    monkeypatch.setattr(tables_client, "compare", after_a_replacement)
    assert bo.query(VECTORS[:2]) == [["new"], []]


def test_a_file_meets_itself_and_is_then_gone(owners):
    ann, _ = owners
    records = np.vstack([VECTORS[:100], VECTORS[:5]])
    found = ann.tables.dedupe(in_batches(records), list(map(str, range(105))))
    pairs = {tuple(sorted((int(a), int(b)))) for a, b in zip(found.queries, found.ids, strict=True)}
    assert pairs >= {(row, row + 100) for row in range(5)} and len(pairs) < 20
    assert ann.count() == 0


def test_the_commands(cluster, owners, tmp_path):
    np.save(tmp_path / "x.npy", VECTORS[:80])
    np.save(tmp_path / "q.npy", VECTORS[:2])
    profile = cluster.path / "clients/ann"
    enrolled = slsi_json("enroll", profile, tmp_path / "x.npy")
    assert (enrolled["enrolled"], enrolled["tables"]) == (80, 64)
    found = slsi_json("query", profile, tmp_path / "q.npy", "--lookup")
    assert found["results"] == [["0"], ["1"]] and found["owners"] == [["ann"]] * 2
    assert found["predicted_recall"] == pytest.approx(enrolled["predicted_recall"], abs=1e-4)
    assert "deleted whole" in slsi("delete", profile, "1", status=2).stderr
    assert slsi_json("delete", profile, "--all") == {"deleted": 80, "missing": []}
