from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from slsi.protocol import InputError, Parameters
from slsi.protocol.authentication.logins import Attempt, Device, Entry, Scheme
from slsi.protocol.errors import ProtocolError
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import hamming
from support.logins import PEOPLE, every_form, every_server, scheme_of

CHALLENGE = bytes(32)


def enrolled(scheme, people=PEOPLE, seed=1):
    entropy = np.random.default_rng(seed).bytes
    shared, devices = Key.generate(1, entropy), []
    for user in range(len(people)):
        key = shared if scheme.shares_one_key else Key.generate(1, entropy)
        trusted = Device(scheme, user, key)
        devices.append(trusted if scheme.trusted else Device.generate(scheme, user, entropy))
    return devices, {device.user: device.entry(people[device.user]) for device in devices}


@every_form
@every_server
def test_a_near_reading_matches_its_user_and_no_other(trusted, published):
    scheme = scheme_of(trusted, published)
    devices, entries = enrolled(scheme)

    def matches(device, person, claim):
        attempt = devices[device].attempt(PEOPLE[person] + 0.1, claim, CHALLENGE)
        return scheme.matches(entries, attempt)

    assert matches(0, 0, 0) == matches(0, 0, None) == [0]
    assert matches(0, 1, 0) == matches(0, 0, 1) == matches(0, 0, 99) == []
    assert matches(0, 1, 1) == ([1] if scheme.shares_one_key else [])
    assert matches(0, 1, None) == ([1] if trusted else [])
    assert scheme.matches({}, devices[0].attempt(PEOPLE[0], None, CHALLENGE)) == []


@every_server
def test_the_proof_covers_every_field(trusted):
    scheme = scheme_of(trusted)
    devices, entries = enrolled(scheme)
    good = devices[0].attempt(PEOPLE[0], 0, CHALLENGE)
    assert scheme.matches(entries, good) == [0]
    for change in [
        {"code": bytes([good.code[0] ^ 1]) + good.code[1:]},
        {"claim": None},
        {"device": 1},
        {"challenge": b"\1" * 32},
        {"proof": b""},
        {"proof": devices[1].prove(good).proof},
    ]:
        assert scheme.matches(entries, replace(good, **change)) == [], change


def test_the_hamming_radius_is_inclusive():
    scheme = scheme_of(trusted=False, published=True)
    radius, entries = scheme.parameters.hamming_radius, {0: Entry(bytes(128), bytes(32))}
    for flipped, users in [(radius, [0]), (radius + 1, [])]:
        code = ((1 << flipped) - 1).to_bytes(128, "little")
        assert scheme.matches(entries, Attempt(code, 0)) == users


def test_each_challenge_gives_a_trusted_server_an_unrelated_hash():
    (device, *_), _ = enrolled(scheme_of(trusted=True))
    a, b = (device.attempt(PEOPLE[0], 0, bytes([n]) * 32).code for n in (0, 1))
    assert abs(hamming(*(np.frombuffer(code, np.uint8) for code in (a, b))) - 512) < 4 * 16


@every_server
@pytest.mark.parametrize("distance", [1, 1.15])
def test_acceptance_follows_the_collision_curve(trusted, distance):
    scheme, trials = scheme_of(trusted), 300
    people = np.tile(PEOPLE[0], (trials, 1))
    devices, entries = enrolled(scheme, people)
    moves = np.random.default_rng(2).normal(size=people.shape)
    readings = people + distance * moves / np.linalg.norm(moves, axis=1, keepdims=True)
    accepted = sum(
        len(scheme.matches(entries, device.attempt(reading, device.user, CHALLENGE)))
        for device, reading in zip(devices, readings, strict=True)
    )
    low, high = binom.interval(0.999, trials, scheme.parameters.match_chance(distance))
    assert low <= accepted <= high


def test_malformed_input_is_refused():
    untrusted, trusted = scheme_of(False, bits=1020), scheme_of(True)
    (device, *_), entries = enrolled(untrusted)
    for scheme, entry, message in [
        (untrusted, replace(entries[0], template=b"x"), "128 bytes, not 1"),
        (untrusted, replace(entries[0], template=b"\xff" * 128), "1020 bits"),
        (untrusted, replace(entries[0], credential=b""), "32 bytes, not 0"),
        (untrusted, replace(entries[0], credential=bytes(32)), "not a valid Ed25519"),
        (trusted, Entry(b"\x7f" * 64, bytes(32)), "steps or more from zero"),
    ]:
        with pytest.raises(InputError, match=message):
            scheme.check_entry(entry)
    with pytest.raises(InputError, match="1020 bits"):
        untrusted.matches(entries, Attempt(b""))
    with pytest.raises(ProtocolError, match="challenge has 32 bytes"):
        device.attempt(PEOPLE[0], 0)
    with pytest.raises(InputError, match="family universal"):
        Scheme(parameters=Parameters.choose("simhash", dim=16))
