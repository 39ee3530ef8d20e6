"""The server that users log in to: their entries on disk, and the challenges that are open."""

import hashlib
import os
import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import grpc
import numpy as np

from slsi.proto.identity.certificates import CLIENT, OPERATOR
from slsi.proto.v1 import authentication_pb2 as pb
from slsi.proto.v1 import search_pb2
from slsi.proto.v1.authentication_pb2_grpc import add_AuthenticatorServicer_to_server
from slsi.proto.wire.logins import decode_attempt
from slsi.protocol.authentication.logins import (
    CHALLENGE_BYTES,
    CREDENTIAL_BYTES,
    Attempt,
    Entry,
    Scheme,
    Verdict,
)
from slsi.protocol.errors import InputError, RefusedError, UnavailableError
from slsi.servers.authentication.failures import MOST_FAILURES, Failures
from slsi.servers.index.store import Store
from slsi.servers.party import serve_party
from slsi.servers.runtime.guard import Guard

DATABASE_FILES = ("users.sqlite", "users.sqlite-wal")
CHALLENGE_SECONDS = 60
OPEN_CHALLENGES = 1024
"""For each caller."""
_OWNER = "users"


class Challenges:
    """Each is good once, until it expires. They are kept in memory, so a restart voids them."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._open: OrderedDict[bytes, tuple[str, float]] = OrderedDict()
        self._held: Counter[str] = Counter()

    def issue(self, caller: str) -> bytes:
        with self._lock:
            self._expire()
            if self._held[caller] >= OPEN_CHALLENGES:
                raise UnavailableError(
                    f"this caller has {OPEN_CHALLENGES} challenges open; answer some, or wait "
                    f"{CHALLENGE_SECONDS} s"
                )
            challenge = os.urandom(CHALLENGE_BYTES)
            self._open[challenge] = caller, self._clock() + CHALLENGE_SECONDS
            self._held[caller] += 1
            return challenge

    def spend(self, challenge: bytes) -> None:
        with self._lock:
            self._expire()
            if challenge not in self._open:
                raise RefusedError("the challenge is used, expired or unknown; ask for a new one")
            self._drop(challenge)

    def _expire(self) -> None:
        now = self._clock()
        while self._open and self._open[oldest := next(iter(self._open))][1] <= now:
            self._drop(oldest)

    def _drop(self, challenge: bytes) -> None:
        self._held[self._open.pop(challenge)[0]] -= 1


def open_database(folder: Path, scheme: Scheme) -> Store:
    public = f"{scheme.family.model_dump_json()} {scheme.trusted} {scheme.published}"
    name = hashlib.sha256(public.encode()).hexdigest()
    return Store(folder / DATABASE_FILES[0], name, scheme.template_bytes + CREDENTIAL_BYTES)


def read_entries(store: Store) -> dict[int, Entry]:
    return {
        int(user): Entry.from_bytes(row.tobytes())
        for users, rows in store.batches()
        for user, row in zip(users, rows, strict=True)
    }


class Authenticator:
    """`hosts` gives, for each caller that may enrol, its first user and the one after its last."""

    def __init__(
        self,
        scheme: Scheme,
        store: Store,
        hosts: dict[str, list[int]],
        most_failures: int | None = MOST_FAILURES,
    ) -> None:
        self._failures = Failures(most_failures) if most_failures else None
        self._scheme, self._store, self._entries = scheme, store, read_entries(store)
        self._hosts = {name: range(*ends) for name, ends in hosts.items()}
        self._guard, self._challenges, self._lock = Guard(), Challenges(), threading.Lock()
        self._shared_key = None
        if scheme.shares_one_key:
            stored = (entry.credential for entry in self._entries.values())
            self._shared_key = next(stored, None) or os.urandom(CREDENTIAL_BYTES)

    def Enroll(self, request: pb.Enrollment, context: grpc.ServicerContext) -> pb.IssuedKey:
        with self._guard.admitted(context, "Enroll", CLIENT) as host, self._lock:
            if request.user not in self._hosts.get(host, ()):
                raise RefusedError("a caller may enrol only its own users")
            if request.user in self._entries:
                raise RefusedError(f"user {request.user} is enrolled already; revoke them first")
            key = b""
            if self._scheme.trusted:
                if request.public_key:
                    raise InputError("this server is trusted, and takes no public key")
                key = self._shared_key or os.urandom(CREDENTIAL_BYTES)
            entry = Entry(request.template, key or request.public_key)
            self._scheme.check_entry(entry)
            row = np.frombuffer(bytes(entry), np.uint8)
            self._store.put(_OWNER, [str(request.user)], row[None])
            self._entries[request.user] = entry
            return pb.IssuedKey(key=key)

    def Revoke(self, request: pb.UserList, context: grpc.ServicerContext) -> pb.UserList:
        with self._guard.admitted(context, "Revoke", OPERATOR), self._lock:
            revoked = list(map(int, self._store.delete(_OWNER, list(map(str, request.users)))))
            for user in revoked:
                del self._entries[user]
            self._store.check_erased()
            return pb.UserList(users=revoked)

    def Challenge(self, request: search_pb2.Empty, context: grpc.ServicerContext) -> pb.Nonce:
        with self._guard.admitted(context, "Challenge", CLIENT) as caller:
            if self._scheme.published:
                raise RefusedError("the published protocol has no challenges")
            return pb.Nonce(value=self._challenges.issue(caller))

    def Verify(self, request: pb.Login, context: grpc.ServicerContext) -> pb.UserList:
        with self._guard.admitted(context, "Verify", CLIENT) as caller:
            attempt = decode_attempt(request)
            if not self._scheme.published:
                self._challenges.spend(attempt.challenge)
            with self._lock:  # so that nobody gets in once their revocation has returned
                verdict = self._scheme.judge(self._entries, attempt)
                self._count(caller, attempt, verdict)
                return pb.UserList(users=verdict.users)

    def _count(self, caller: str, attempt: Attempt, verdict: Verdict) -> None:
        """Failures count against the device that proved them, so no stranger can lock it out."""
        if not self._failures:
            return
        if verdict.prover:
            self._failures.count(verdict.prover, not verdict.users)
        elif self._scheme.published:  # which has no proofs
            people = max(1, len(self._entries)) if attempt.claim is None else 1
            self._failures.count((caller, attempt.claim), not verdict.users, people)


def _attach(server: grpc.Server, folder: Path, options: dict[str, Any]) -> None:
    scheme = Scheme(**options["scheme"])
    most = options.get("most_failures", MOST_FAILURES)
    authenticator = Authenticator(scheme, open_database(folder, scheme), options["hosts"], most)
    add_AuthenticatorServicer_to_server(authenticator, server)


if __name__ == "__main__":
    serve_party(_attach)
