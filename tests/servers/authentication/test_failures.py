"""Guessing is limited, and a login's work does not show how near it came."""

from dataclasses import replace

import pytest

from slsi.protocol.authentication import logins
from slsi.protocol.authentication.logins import Device
from slsi.protocol.errors import RefusedError
from slsi.servers.authentication.failures import FORGIVEN_SECONDS, MOST_FAILURES, Failures
from support.logins import PEOPLE, every_form, every_server, scheme_of, serving


@every_form
@every_server
def test_a_device_that_keeps_failing_is_refused_even_when_right(trusted, published, tmp_path):
    with serving(scheme_of(trusted, published), tmp_path) as server:
        users = server.users
        stolen, other = (users.enroll(user, PEOPLE[user]) for user in (0, 1))
        for _ in range(MOST_FAILURES):
            assert users.authenticate(stolen, PEOPLE[0])
            assert not users.authenticate(stolen, PEOPLE[5])
        for person in (0, 5):
            with pytest.raises(RefusedError, match=r"too many logins.*try again in \d+ s"):
                users.authenticate(stolen, PEOPLE[person])
        assert users.authenticate(other, PEOPLE[1])


@every_form
@every_server
def test_identification_is_no_way_round_the_limit(trusted, published, tmp_path):
    with serving(scheme_of(trusted, published), tmp_path, most_failures=2) as server:
        device = server.users.enroll(0, PEOPLE[0])
        assert [server.users.identify(device, PEOPLE[5]) for _ in range(2)] == [[], []]
        with pytest.raises(RefusedError, match="too many logins"):
            server.users.identify(device, PEOPLE[0])


@every_form
@every_server
def test_a_stranger_cannot_lock_a_user_out(trusted, published, tmp_path):
    with serving(scheme_of(trusted, published), tmp_path, most_failures=1) as server:
        device = server.users.enroll(0, PEOPLE[0])
        wrong = device.attempt(PEOPLE[5], 0, server.outsider.challenge())
        assert server.outsider.send(replace(wrong, proof=b"")) == []
        assert server.users.authenticate(device, PEOPLE[0])


def test_one_failure_is_forgiven_at_a_time():
    now = [0]
    failures = Failures(2, lambda: now[0])
    for moment, allowed in [(0, 2), (FORGIVEN_SECONDS - 1, 0), (FORGIVEN_SECONDS, 1), (10**6, 2)]:
        now[0] = moment
        for _ in range(allowed):
            failures.count("a", True)
        with pytest.raises(RefusedError):
            failures.count("a", False)


@pytest.mark.parametrize(
    ("claim", "named", "checks"), [(0, None, 1), (None, 0, 1), (None, None, 3)]
)
def test_as_many_signatures_are_checked_for_a_far_hash(claim, named, checks, monkeypatch):
    scheme, signed, checked = scheme_of(trusted=False), logins._signed, []
    devices = [Device.generate(scheme, user) for user in range(3)]
    entries = {device.user: device.entry(PEOPLE[device.user]) for device in devices}
    monkeypatch.setattr(logins, "_signed", lambda *given: checked.append(1) or signed(*given))
    for person, users in [(0, [0]), (5, [])]:
        checked.clear()
        attempt = replace(devices[0].attempt(PEOPLE[person], claim, bytes(32)), device=named)
        verdict = scheme.judge(entries, devices[0].prove(attempt))
        assert (verdict.users, len(checked)) == (users, checks)
        assert verdict.prover == entries[0].credential
