"""What each sealed server sees, and the orders that the helper will not take."""

import os

import numpy as np
import pytest

from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.cost import Cost
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ProtocolError, RefusedError
from slsi.protocol.link import SETUP
from slsi.protocol.sealed.products import SLOTS
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.view import read_view
from slsi.servers.sealed.session import CONTROL
from support.clusters import wait_until
from support.sealed_servers import DIM, files_with, live, make, vectors

IDS = [f"a-person-called-{row}" for row in range(12)]
RECORDS = 1 + 0.1 * vectors(len(IDS))
ALL, NONE = np.ones((1, DIM)), -np.ones((1, DIM))


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    with live(make(tmp_path_factory.mktemp("views") / "c", {"record_view": True})) as cluster:
        cluster.client.enroll(RECORDS, IDS)
        yield cluster


def view(cluster, role, after=0):
    return list(read_view(ServerFolder(cluster.path / role).view_file, after=after))


def watch(cluster, query):
    """A query's result, and the index server's events."""
    cluster.settle()
    start = view(cluster, Role.INDEX)[-1].number
    (result,) = cluster.client.query(query, top=len(IDS))
    return result, view(cluster, Role.INDEX, start)


def reply_to(cluster, query, top=3):
    submission = cluster.client._submit(
        cluster.encode(query), pb.PURPOSE_QUERY, [], top=top, answer_key=os.urandom(16)
    )
    request = pb.QueryRequest(submission=submission, top=top)
    return cluster.client._index.call("Query", request, Cost(), "query")


def test_the_helper_has_no_id(recorded):
    recorded.client.query(ALL)
    assert files_with(recorded.path / Role.INDEX, b"a-person")
    assert not files_with(recorded.path / Role.HELPER, b"a-person")


def test_no_server_sees_a_result(recorded):
    starts = {role: view(recorded, role)[-1].number for role in Role}
    assert len(recorded.client.query(ALL, top=len(IDS))[0]) == len(IDS)
    labels = [entry.label for entry in recorded.stores[Role.INDEX].ledger.entries()]
    for role in Role:
        events = view(recorded, role, starts[role])
        answers = {"answers"} if role is Role.INDEX else set()
        assert {event.kind for event in events} == {"share", "frame"} | answers
        seen = b"".join(event.data.tobytes() + str(event.details).encode() for event in events)
        assert not any(secret in seen for secret in (*labels, b"a-person"))
    answer = reply_to(recorded, ALL).answers[0].labels
    assert not any(label in answer for label in labels)
    assert bytes(8) not in reply_to(recorded, NONE).answers[0].labels


def test_scores_stay_unless_they_are_released(recorded):
    assert not reply_to(recorded, ALL).answers[0].scores
    with pytest.raises(RefusedError, match="does not release scores"):
        recorded.client.query_scores(ALL)


def test_frames_are_the_same_whether_nothing_matches_or_everything(tmp_path):
    """Each query meets new connections, since OTs are made as a connection's stock runs out."""
    path, results, shapes = make(tmp_path / "c", {"record_view": True}), [], []
    with live(path) as cluster:
        cluster.client.enroll(RECORDS, IDS)
    for query in (ALL, NONE):
        with live(path) as cluster:
            result, events = watch(cluster, query)
        results.append(len(result))
        shapes.append([(e.direction, e.details.get("phase"), e.data.size) for e in events])
    assert results == [len(IDS), 0]
    assert shapes[0] == shapes[1]


def test_a_reply_costs_the_same_whatever_others_did(recorded):
    """An OT costs 31 bits, so each use is booked to within a byte. The blocks stay the same."""

    def cost(query):
        spent = reply_to(recorded, query).cost
        ways = enumerate((spent.to_helper, spent.to_index))
        return {(way, p): n for way, phases in ways for p, n in phases.items() if p != SETUP}

    recorded.client.query(RECORDS, top=5)
    recorded.client.enroll(RECORDS[:5], IDS[:5])
    recorded.compact()
    *next_to_others, alone = (cost(query) for query in (NONE, ALL, NONE, ALL))
    assert next_to_others == [pytest.approx(alone, abs=32)] * 3


def ordering(**step):
    return lambda session, _: send(session, pb.SealedOrder(**step).SerializeToString())


def send(session, frame):
    with session._ordering():
        session._link.send_frame(frame, CONTROL)
        while True:
            session._link.receive_frame(CONTROL)


def refill(session, block, first):
    """Shares that the helper did admit, for a slot that it must not send."""
    session.recover(block, np.array([0]))
    fill = pb.Fill(block=block, first=first, labels=[b"\2" * 32])
    with session._ordering() as order:
        order(fill=fill)
        if not first:
            session._link.send(np.zeros(SLOTS, np.uint64), "store")
        while True:
            session._link.receive_frame(CONTROL)


def fill_twice(session, block):
    session.fill(7, 0, session.recover(block, np.array([0, 1])), [b"\2" * 32] * 2)
    session.recover(block, np.array([0]))
    ordering(fill=pb.Fill(block=7, first=1, labels=[b"\2" * 32]))(session, block)


ORDERS = {
    "not a message": lambda session, _: send(session, b"\xff\xff"),
    "no step": ordering(),
    "scan of nothing": ordering(scan=1),
    "fill of nothing": ordering(fill=pb.Fill(block=5, labels=[b"\2" * 32])),
    "bad label": ordering(fill=pb.Fill(block=5, labels=[b""])),
    "no places": ordering(recover=pb.Slots(block=5)),
    "unknown block": ordering(recover=pb.Slots(block=(1 << 64) - 1, places=[0])),
    "far place": lambda s, block: ordering(recover=pb.Slots(block=block, places=[SLOTS]))(s, 0),
    "empty place": lambda s, block: ordering(recover=pb.Slots(block=block, places=[99]))(s, 0),
    "old name": lambda session, block: refill(session, block, 0),
    "closed block": lambda session, block: refill(session, block, 50),
    "used slot": fill_twice,
    "erase nothing": lambda s, _: s.tidy(lambda _: {(1 << 64) - 1: np.ones(SLOTS, np.bool_)}),
}


def test_the_helper_refuses_malformed_orders(cluster, monkeypatch):
    monkeypatch.setattr("slsi.servers.index.pairing._POLL_SECONDS", 0.01)
    cluster.client.enroll(np.eye(DIM)[:2])
    with cluster.keeper._lock:
        cluster.keeper._open.clear()
    monkeypatch.setattr(type(cluster.keeper), "has_chore", False)
    (block,) = cluster.stores[Role.INDEX].roster()
    pairing = cluster.services[Role.INDEX]._pairing
    for name, order in ORDERS.items():
        wait_until(lambda: pairing._connected == 2)
        with pytest.raises(ProtocolError):
            pairing.submit(lambda session, order=order: order(session, block), 60)
            pytest.fail(name)
    assert cluster.client.query(np.eye(DIM)[:2]) == [["0"], ["1"]]
