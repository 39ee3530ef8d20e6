"""Fuzzing targets for what a peer sends. Each takes a folder to work in."""

from types import SimpleNamespace

import numpy as np
from nacl import bindings as sodium

from slsi.clients.sealed import open_answers
from slsi.proto import limits
from slsi.proto.identity.terms import Terms
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.codec import decode_matrix, parse
from slsi.protocol import Parameters
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import UnavailableError
from slsi.protocol.link import Link
from slsi.protocol.ot import base, silent
from slsi.protocol.ot.methods import AGREED
from slsi.protocol.primitives.aes import Prg
from slsi.protocol.sealed.labels import open_labels, seal_ids
from slsi.protocol.sealed.products import SLOTS
from slsi.protocol.sealed.ring import DEGREE
from slsi.servers.index.base import checked_ids
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.session import WIRE_VERSION, greet
from slsi.servers.sealed.ledger import Entry
from slsi.servers.sealed.session import Follower
from slsi.servers.sealed.store import SealedStore
from support.fuzz import Target
from support.sealed_servers import make

KEY, IDS = bytes(range(32)), ["a", "a longer id, of two blocks é"]
LABELS = seal_ids(KEY, IDS)
SEALED = Parameters.choose(sealed=True, dim=8)


class Script:
    """A peer that sends these frames, and hangs up."""

    def __init__(self, *frames):
        self._frames = list(frames)

    def send(self, frame):
        pass

    def receive(self):
        if not self._frames:
            raise UnavailableError("the peer hung up")
        return self._frames.pop(0)


class Obedient(Follower):
    """The helper's checks of an order, over a real store, without the arithmetic that follows."""

    def __init__(self, store, *frames, purpose=pb.PURPOSE_ENROLL):
        self._store, self._link, self._flush = store, Link(Script(*frames)), lambda: None
        self._shares, self._claim = np.zeros((2, 8), np.uint32), pb.Claim(purpose=purpose)
        self.block_name = 0

    def _recover(self, slots):
        return self._store.block(slots.block, np.array(slots.places, np.intp)).rows

    def _store_shares(self, fill):
        assert len(self._spend(pb.PURPOSE_ENROLL, len(fill.labels))) == len(fill.labels)


def label(_):
    def read(data):
        assert open_labels(KEY, [data])[0] in (*IDS, None)

    return Target(read, LABELS)


def answer(_):
    """The lengths are spoilt on the wire, and the counts as numbers too."""
    table = b"".join(label.ljust(48, b"\0") for label in LABELS)
    padded = (np.frombuffer(table, np.uint8) ^ Prg(KEY[:16]).read(len(table))).tobytes()
    parts = [
        pb.SealedAnswers(queries=1, entries=2, labels=padded, scores=bytes(8)),
        pb.SealedAnswers(queries=2, entries=1, labels=padded),
        pb.SealedAnswers(queries=3),
    ]

    def read(data):
        reply = parse(pb.QueryReply, data[8:])
        for part in reply.answers:
            part.queries ^= int.from_bytes(data[:4], "little")
            part.entries ^= int.from_bytes(data[4:8], "little")
        results = open_answers(reply, KEY[:16], SEALED.family)
        assert len(results) <= limits.ROWS
        assert all(name in IDS for result in results for name in result.ids)

    replies = (pb.QueryReply(answers=[part], label_key=KEY) for part in parts)
    return Target(read, [bytes(8) + reply.SerializeToString() for reply in replies])


def order(folder):
    store = SealedStore(ServerFolder(make(folder / "cluster") / "helper"))
    secret, anchor = np.zeros(DEGREE, np.int8), np.zeros(DEGREE, np.uint64)
    store.add_block(7, SimpleNamespace(secret=secret, anchor=anchor))
    store.reserve(7, 0, 2)
    store.write(7, 0, np.ones((2, store.family.columns), np.uint64))
    store.commit(added=[Entry(7, *place) for place in enumerate(LABELS)])
    store.close()  # it still reads its blocks
    orders = [
        pb.SealedOrder(admit=pb.Claim(ticket=bytes(16), client="a", purpose=1, rows=2)),
        pb.SealedOrder(recover=pb.Slots(block=7, places=[0, 1])),
        pb.SealedOrder(fill=pb.Fill(block=7, first=2, labels=LABELS)),
    ]

    def read(data):
        follower = Obedient(store, data)
        follower.obey(follower.await_order(), lambda _: None)

    return Target(read, [each.SerializeToString() for each in orders])


def roster(_):
    def read(data):
        names_end = 4 + 8 * data[0] if data else 0
        frames = data[:4], data[4:names_end], data[names_end:]
        assert all(
            len(live) == SLOTS for live in Obedient(None, *frames)._receive_roster().values()
        )

    counts = (n.to_bytes(4, "little") + bytes(range(8 * n)) + bytes(SLOTS // 8 * n) for n in (0, 2))
    return Target(read, list(counts))


def request(_):
    def read(data):
        asked = parse(pb.EnrollRequest, data)
        checked_ids(asked.ids)
        assert decode_matrix(asked.submission.matrix, 4, 16).shape[1] == 4

    submission = pb.Submission(matrix=pb.Matrix(rows=2, data=bytes(8)))
    return Target(read, [pb.EnrollRequest(submission=submission, ids=IDS).SerializeToString()])


def greeting(_):
    terms = Terms(parameters=SEALED, index_commitment="a" * 64, helper_commitment="b" * 64)

    def read(data):
        assert greet(Role.HELPER, terms, Link(Script(data)), "") in AGREED

    hello = pb.Hello(version=WIRE_VERSION, terms=terms.text, ots=["silent"])
    return Target(read, [hello.SerializeToString()])


def base_ot(_):
    def read(data):
        base.receive_random(Link(Script(data)), np.ones(1, np.uint8), bytes(range(64)).ljust)

    return Target(read, [sodium.crypto_scalarmult_ed25519_base_noclamp(KEY)])


def silent_ot(_):
    """Any frame of the right length is valid, and must leave one error in each tree."""
    blocks = Prg(KEY[:16]).read(16 * silent.BASE).view(np.uint64).reshape(-1, 2)
    ots = blocks[silent.SECRETS :].reshape(silent.DEPTH, silent.TREES, 2)
    receiver = object.__new__(silent.SilentReceiver)
    silent._Steps.__init__(receiver, None, KEY, blocks)

    def read(data):
        receiver._link = Link(Script(data))
        receiver._grow(ots)
        assert ((receiver._nodes[..., 0] & np.uint64(1)).sum(axis=0) == 1).all()

    return Target(read, [ots[1:].tobytes()])
