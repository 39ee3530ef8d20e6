from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from slsi.proto.v1 import authentication_pb2 as pb
from slsi.protocol.errors import ClusterError, RefusedError, UnavailableError
from slsi.servers.authentication.server import (
    CHALLENGE_SECONDS,
    OPEN_CHALLENGES,
    Challenges,
    open_database,
)
from support.logins import PEOPLE, every_form, every_server, scheme_of, serving


def test_challenges_expire_and_are_bounded_for_each_caller():
    now = [0]
    challenges = Challenges(lambda: now[0])
    issued = [challenges.issue("a") for _ in range(OPEN_CHALLENGES)]
    assert len(set(issued)) == OPEN_CHALLENGES
    with pytest.raises(UnavailableError, match="challenges open"):
        challenges.issue("a")
    now[0] = CHALLENGE_SECONDS - 1
    later = challenges.issue("b")
    challenges.spend(issued[0])
    challenges.issue("a")
    now[0] = CHALLENGE_SECONDS
    with pytest.raises(RefusedError, match="expired"):
        challenges.spend(issued[1])
    challenges.spend(later)


@every_server
def test_a_challenge_is_good_once_whatever_the_verdict(trusted, tmp_path):
    with serving(scheme_of(trusted), tmp_path) as server, ThreadPoolExecutor(8) as pool:
        users = server.users
        device, challenge = users.enroll(0, PEOPLE[0]), users.challenge()
        assert users.send(device.attempt(PEOPLE[1], 0, challenge)) == []
        with pytest.raises(RefusedError, match="challenge is used"):
            users.send(device.attempt(PEOPLE[0], 0, challenge))
        attempt = device.attempt(PEOPLE[0], 0, users.challenge())
        sent = [pool.submit(users.send, attempt) for _ in range(8)]
        assert [call.result() for call in sent if not call.exception()] == [[0]]


@every_form
@every_server
def test_revocation_and_enrolment_outlast_a_restart(trusted, published, tmp_path):
    scheme = scheme_of(trusted, published)
    with serving(scheme, tmp_path) as server:
        kept, old = (server.users.enroll(user, PEOPLE[user]) for user in (0, 1))
        assert server.operator.Revoke(pb.UserList(users=[1, 1, 5]), timeout=10).users == [1]
        assert not any(old.entry(PEOPLE[1]).template in f.read_bytes() for f in tmp_path.iterdir())
        assert not server.users.authenticate(old, PEOPLE[1])
    with serving(scheme, tmp_path) as server:
        assert server.users.identify(kept, PEOPLE[0]) == [0]
        assert not server.users.authenticate(old, PEOPLE[1])
        assert server.users.authenticate(server.users.enroll(1, PEOPLE[1]), PEOPLE[1])
        assert server.users.authenticate(old, PEOPLE[1]) == scheme.shares_one_key
    with pytest.raises(ClusterError, match="made under key"):
        open_database(tmp_path, scheme_of(trusted, not published))


@every_server
def test_only_a_trusted_server_stores_the_vector_and_the_key(trusted, tmp_path):
    scheme = scheme_of(trusted)
    with serving(scheme, tmp_path) as server:
        device = server.users.enroll(0, PEOPLE[0])
        stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert bytes(device.entry(PEOPLE[0])) in stored
    assert (scheme.family.encode(PEOPLE[:1]).tobytes() in stored) == trusted
    assert (device.key.shares[0] in stored) == trusted


def test_callers_keep_to_their_roles(tmp_path):
    with serving(scheme_of(True), tmp_path) as server:
        device = server.users.enroll(0, PEOPLE[0])
        for terminal, user, reason in [
            (server.users, 0, "enrolled already"),
            (server.users, len(PEOPLE), "its own users"),
            (server.outsider, 1, "its own users"),
        ]:
            with pytest.raises(RefusedError, match=reason):
                terminal.enroll(user, PEOPLE[1])
        for call, request, reason in [
            (server.client.Revoke, pb.UserList(users=[0]), "role operator"),
            (server.client.Enroll, pb.Enrollment(user=1, template=b"x"), "64 bytes, not 1"),
            (server.client.Enroll, pb.Enrollment(user=1, public_key=b"x"), "no public key"),
            (server.client.Verify, pb.Login(challenge=server.users.challenge()), "1024 bits"),
        ]:
            with pytest.raises(grpc.RpcError, match=reason):
                call(request, timeout=10)
        assert len(server.store) == 1 and server.users.authenticate(device, PEOPLE[0])
