"""A malformed or oversized request is refused, harms nobody else, and budgets count slots."""

import os
from dataclasses import replace

import numpy as np
import pytest

from slsi.clients.tables.plans import StoredFile
from slsi.proto import limits
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1 import tables_pb2
from slsi.proto.wire.cost import Cost
from slsi.protocol import Parameters
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError, RefusedError, UnavailableError
from slsi.servers.runtime.budget import ENROLL, QUERY
from support.tables import tables_cluster

RECORDS = np.random.default_rng(0).normal(size=(5, 16))
SHAPE = {"rows": 2, "tables": 1, "slots": 2, "words": 8, "label_bytes": 8}
SLOT_BYTES = 48


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with tables_cluster(tmp_path_factory.mktemp("refusals") / "c", dim=16) as made:
        made.ann, made.eve = made.client("ann"), made.client("eve")
        made.ann.enroll(RECORDS)
        yield made


@pytest.fixture(autouse=True)
def nobody_else_is_harmed(cluster):
    cluster.warnings.clear()
    yield
    assert cluster.ann.query(RECORDS[:2], threshold=1) == [["0"], ["1"]]
    cluster.eve.delete_all()


def call(client, server, method, request):
    return getattr(client._calls, server).call(method, request, Cost(), "test")


def begin(client, **changes):
    shape = tables_pb2.FileShape(**{"name": os.urandom(16), **SHAPE, **changes})
    call(
        client,
        "helper",
        "Begin",
        tables_pb2.BeginRequest(terms=client.profile.terms.text, shape=shape),
    )
    return shape


def put(client, shape, number=0, size=2 * SLOT_BYTES):
    call(
        client, "helper", "Put", tables_pb2.Part(file=shape.name, number=number, slots=bytes(size))
    )


def commit(client, shape, seed=bytes(16), plan=bytes(limits.SEALED_PLAN_BYTES)):
    request = tables_pb2.CommitRequest(
        terms=client.profile.terms.text, shape=shape, seed=seed, plan=plan
    )
    return call(client, "index", "Commit", request)


def compare(client, server, where, size=36, **changes):
    given = {"terms": client.profile.terms.text, "ticket": bytes(16), "seed": bytes(16), **changes}
    where = pb.Where(file=client.tables.files()[0].shape.name, **where)
    request = tables_pb2.CompareRequest(where=where, slots=bytes(size), **given)
    return call(client, server, "Compare" if server == "index" else "Offer", request)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"name": b"../x"}, "bytes of its name"),
        ({"rows": 0}, "rows"),
        ({"tables": 0}, "tables"),
        ({"tables": 257}, "tables"),
        ({"slots": 1}, "slots in each table"),
        ({"slots": 10_000}, "slots in each table"),
        ({"words": 7}, "words in a code"),
        ({"label_bytes": 12}, "multiple of 8"),
        ({"label_bytes": 264}, "bytes for an id"),
        ({"rows": 2**31 - 1, "slots": 2**31 - 1, "tables": 256}, "a file may take"),
    ],
)
def test_a_bad_shape_is_refused_by_both(cluster, changes, cause):
    with pytest.raises(InputError, match=cause):
        begin(cluster.eve, **changes)
    with pytest.raises(InputError, match=cause):
        commit(cluster.eve, tables_pb2.FileShape(**{"name": bytes(16), **SHAPE, **changes}))


def test_an_upload_must_be_whole_and_the_callers_own(cluster):
    eve, shape = cluster.eve, begin(cluster.eve)
    for number, size in ((0, SLOT_BYTES), (0, 3 * SLOT_BYTES), (1, 0), (2**63, SLOT_BYTES)):
        with pytest.raises(InputError, match="has no part"):
            put(eve, shape, number, size)
    with pytest.raises(ClusterError, match="lacks 1 of its 1 parts"):
        commit(eve, shape)
    for step in (put, commit):
        with pytest.raises(UnavailableError, match="does not hold this upload"):
            step(cluster.ann, shape)
    put(eve, shape)
    with pytest.raises(InputError, match="comes with a seed"):
        commit(eve, shape, seed=b"short")
    with pytest.raises(ClusterError, match="different shapes"):
        commit(eve, tables_pb2.FileShape(name=shape.name, **{**SHAPE, "tables": 2}))
    assert eve.count() == len(RECORDS)


def test_another_owners_file_cannot_be_taken_over(cluster):
    (file,) = cluster.eve.tables.files()
    with pytest.raises(InputError, match="name is in use"):
        begin(cluster.eve, name=file.shape.name)
    with pytest.raises(InputError, match="name is in use"):
        commit(cluster.eve, file.shape.message)


def test_a_late_deletion_spares_a_newer_file(cluster):
    cluster.eve.enroll(-RECORDS)
    late = tables_pb2.RemoveRequest(file=cluster.eve.tables.files()[1].shape.name)
    cluster.eve.enroll(-RECORDS[:2])
    with pytest.raises(RefusedError, match="enrolled a new file meanwhile"):
        call(cluster.eve, "index", "Remove", late)
    assert cluster.eve.count() == len(RECORDS) + 2


def test_a_file_with_a_plan_that_does_not_open_is_left_out(cluster):
    shape = begin(cluster.eve)
    put(cluster.eve, shape)
    commit(cluster.eve, shape)
    assert cluster.ann.query(RECORDS[:1], threshold=1) == [["0"]]
    assert cluster.warnings == ["the file of 'eve' was not searched, because its plan is malformed"]


@pytest.mark.parametrize("changes", [{"plan": {}}, {"plan": {"tables": "x"}}, {"scanned": True}])
def test_a_file_with_a_plan_that_makes_no_sense_is_left_out(cluster, monkeypatch, changes):
    sealed = StoredFile.sealed
    monkeypatch.setattr(StoredFile, "sealed", lambda own, key: sealed(replace(own, **changes), key))
    cluster.eve.enroll(np.random.default_rng(1).normal(size=(70, 16)))
    assert cluster.ann.query(RECORDS[:1], threshold=1) == [["0"]]
    assert any("the file of 'eve' was not searched" in warning for warning in cluster.warnings)


@pytest.mark.parametrize("server", ["index", "helper"])
@pytest.mark.parametrize(
    ("where", "changes", "kind", "cause"),
    [
        ({"tables": [1], "count": 1}, {}, InputError, "does not have"),
        ({"tables": [0], "start": 5, "count": 1}, {}, InputError, "does not have"),
        ({"tables": [0], "start": 2**32 - 1, "count": 2}, {}, InputError, "does not have"),
        ({"tables": [0], "count": 0}, {}, InputError, "visits 1 to"),
        ({"tables": [0] * 9999, "count": 2**32 - 1}, {}, InputError, "visits 1 to"),
        ({"named": bytes(8)}, {}, RefusedError, "does not allow look-ups"),
        ({"tables": [0], "count": 1}, {"seed": b""}, InputError, "16-byte seed"),
        ({"tables": [0], "count": 1}, {"threshold": 0.1}, InputError, "no looser"),
        ({"tables": [0], "count": 1}, {"threshold": float("nan")}, InputError, "no looser"),
    ],
)
def test_a_bad_comparison_is_refused(cluster, server, where, changes, kind, cause):
    with pytest.raises(kind, match=cause):
        compare(cluster.eve, server, where, **changes)


def test_the_helper_works_only_on_what_it_was_asked_too(cluster):
    eve, first = cluster.eve, {"tables": [0], "count": 1}
    with pytest.raises(InputError, match="take 36 bytes, not 35"):
        compare(eve, "helper", first, size=35)
    compare(eve, "helper", first)
    for where, changes in (({**first, "start": 1}, {}), (first, {"threshold": 0.95})):
        with pytest.raises(UnavailableError, match="holds no share"):
            compare(eve, "index", where, **changes)
    assert len(compare(eve, "index", first).answers) == 8
    with pytest.raises(UnavailableError, match="holds no share"):
        compare(eve, "index", first)


def test_calls_for_single_records_say_what_to_do(cluster):
    for server, method, request in (
        ("index", "Delete", pb.Ids(ids=["0"])),
        ("index", "Query", pb.QueryRequest()),
        ("helper", "Deposit", pb.DepositRequest()),
    ):
        with pytest.raises(InputError, match="deleted whole"):
            call(cluster.eve, server, method, request)
    with pytest.raises(RefusedError, match="--allow-lookups"):
        cluster.eve.query(RECORDS, lookup=True)


@pytest.mark.parametrize("role", Role)
def test_each_server_counts_slots_against_its_own_budgets(cluster, role, monkeypatch):
    eve, budgets = cluster.eve, cluster.services[role].budgets
    monkeypatch.setattr(budgets, "limits", {ENROLL: 10, QUERY: 2 * len(RECORDS) + 1})
    eve.query(RECORDS[:2])
    with pytest.raises(RefusedError, match=f"{role} server's query budget.* 1 of 11 slots left"):
        eve.query(RECORDS[:1])
    eve.enroll(-np.vstack([RECORDS, RECORDS[:2]]))
    with pytest.raises(RefusedError, match=r"enroll budget.* 3 of 10 slots left"):
        eve.enroll(RECORDS)
    assert budgets.spending()["eve"] == {ENROLL: 7, QUERY: 10} and eve.count() == 12


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tables": True, "family": "l2", "dim": 4}, "by cosine, by jaccard"),
        ({"tables": True, "sealed": False, "dim": 4}, "always sealed"),
        ({"tables": True, "dim": 4, "k": 3}, "drop --tables"),
        ({"tables": True, "fields": 2, "bits": 64}, "drop --tables"),
        ({"dim": 4, "table_count": 3}, "add --tables"),
        ({"dim": 4, "sealed": True, "allow_lookups": True}, "add --tables"),
    ],
)
def test_options_that_do_not_go_together(options, cause):
    with pytest.raises(InputError, match=cause):
        Parameters.choose(**options)
