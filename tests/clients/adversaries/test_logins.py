import numpy as np

from slsi.clients.adversaries.outsider.eavesdropper import Eavesdropper
from slsi.clients.adversaries.outsider.replay import replay
from slsi.clients.adversaries.outsider.stolen_database import Thief
from slsi.proto.v1 import authentication_pb2 as pb
from slsi.protocol.authentication.logins import Device
from slsi.protocol.keys import Key
from slsi.servers.authentication.server import read_entries
from support.logins import PEOPLE, every_form, every_server, scheme_of, serving


@every_form
@every_server
def test_a_replay_gets_in_only_as_published(trusted, published, tmp_path):
    with serving(scheme_of(trusted, published), tmp_path) as server:
        device = server.users.enroll(3, PEOPLE[3])
        for claim in (3, None):
            attempt = device.attempt(PEOPLE[3], claim, server.users.challenge())
            assert server.users.send(attempt) == [3]
            assert replay(server.outsider, attempt) == ([3] if published else [])


@every_form
@every_server
def test_what_a_stolen_database_is_worth(trusted, published, tmp_path):
    scheme = scheme_of(trusted, published)
    with serving(scheme, tmp_path) as server:
        for user, vector in enumerate([PEOPLE[0], PEOPLE[1], PEOPLE[0] + 0.1]):
            server.users.enroll(user, vector)
        thief = Thief(scheme, read_entries(server.store))
        if trusted:
            assert np.abs(thief.rebuild({})[2] - PEOPLE[0] - 0.1).max() < 1e-3
        assert thief.impersonate(server.outsider, 1) == ([1] if trusted or published else [])
        server.operator.Revoke(pb.UserList(users=[1]), timeout=10)
        server.users.enroll(1, PEOPLE[1])
        assert thief.impersonate(server.outsider, 1) == ([1] if scheme.shares_one_key else [])


def test_stolen_hashes_give_away_a_known_neighbour_only_under_one_key():
    scheme, entropy = scheme_of(trusted=False), np.random.default_rng(3).bytes
    vectors, known = [*PEOPLE, PEOPLE[0] + 0.1], dict(enumerate(PEOPLE))
    own = [Device.generate(scheme, user, entropy) for user in range(len(vectors))]
    for devices, guess in [(own, PEOPLE.mean(axis=0)), (own[:1] * len(vectors), PEOPLE[0])]:
        entries = {user: device.entry(vectors[user]) for user, device in enumerate(devices)}
        assert np.allclose(Thief(scheme, entries).rebuild(known)[-1], guess)


@every_form
@every_server
def test_what_an_eavesdropper_links_and_rebuilds(trusted, published):
    scheme, entropy = scheme_of(trusted, published), np.random.default_rng(4).bytes
    count, shared = len(PEOPLE), Key.generate(1, entropy)
    keys = [shared if scheme.shares_one_key else Key.generate(1, entropy) for _ in range(count + 1)]
    # Everyone logs in twice; then someone new, who is much like user 0.
    who = [*range(count), *range(count), count]
    readings = [*PEOPLE, *(PEOPLE + 0.05), PEOPLE[0] - 0.2]
    overheard = [
        Device(scheme, user, keys[user]).attempt(reading, user, entropy(32))
        for user, reading in zip(who, readings, strict=True)
    ]
    eavesdropper = Eavesdropper(scheme, overheard)
    linked = sum(eavesdropper.link()[user] == count + user for user in range(count))
    assert linked <= 3 if trusted and not published else linked == count
    guess = eavesdropper.rebuild(dict(enumerate(PEOPLE)))[-1]
    assert np.allclose(guess, PEOPLE[0] if scheme.shares_one_key else PEOPLE.mean(axis=0))
