"""The proof that comes with a key, and what may be encrypted under one."""

import gmpy2
import numpy as np
import pytest

from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.paillier import modulus
from slsi.protocol.paillier.keys import PublicKey
from slsi.protocol.paillier.search import Server, ask
from support.paillier import seeded_secret, short_key, terms_for
from support.parties import run_both

P, Q = (int(gmpy2.next_prime(3 << bits)) for bits in (62, 127))
ABOVE_P = next(k * P + 1 for k in range(1 << 128, 1 << 129) if gmpy2.is_prime(k * P + 1))


def frame(*numbers):
    return b"\0" + b"".join(number.to_bytes(40, "little") for number in numbers)


@pytest.mark.parametrize(
    ("n", "phi"),
    [(P * P * Q, P * (P - 1) * (Q - 1)), (P * ABOVE_P, (P - 1) * (ABOVE_P - 1))],
    ids=["a square factor", "p divides q - 1"],
)
def test_a_modulus_that_shares_a_factor_with_phi_is_refused(n, phi):
    bare = n.to_bytes(40, "little")
    assert PublicKey.parse(bare, True, unproven=True).n == n  # no other check catches it
    with pytest.raises(ProtocolError, match=r"no proof.*upgrade"):
        PublicKey.parse(bare, True)
    nearly = modulus.prove(n, phi // P)  # right but for the part of order p
    for unproven in (False, True):
        with pytest.raises(ProtocolError, match="fails its proof"):
            PublicKey.parse(frame(n, *nearly), True, unproven=unproven)


def test_every_root_counts():
    secret = seeded_secret()
    n = secret.p * secret.q
    roots = modulus.prove(n, (secret.p - 1) * (secret.q - 1))
    assert PublicKey.parse(frame(n, *roots), True).n == n
    assert len(set(roots)) * 16 >= 128
    for place in range(len(roots)):
        with pytest.raises(ProtocolError, match="fails its proof"):
            PublicKey.parse(frame(n, *(r + (i == place) for i, r in enumerate(roots))), True)
    for short in (b"\0", frame(n), frame(n, *roots)[:-1]):
        with pytest.raises(ProtocolError, match="wrong length"):
            PublicKey.parse(short, True)


def test_a_server_may_admit_clients_that_send_a_bare_key():
    records = 20 * np.random.default_rng(0).normal(size=(3, 2))
    terms = terms_for(records, most_matches=1)
    server = Server(terms, records, True, unproven_keys=True)
    answer, _ = run_both(
        lambda link: ask(link, terms, short_key(), terms.encode(records[1]), prove=False),
        server.answer,
    )
    assert answer.rows == [1]


def test_only_integers_are_encrypted():
    key = short_key()
    for value in (7, np.int64(7), np.uint8(7), gmpy2.mpz(7)):
        assert key.decrypt(key.add(key.encrypt(value), value)) == 14
    for value in (7.0, np.float32(7), "7", None):
        for act in (key.encrypt, key.decrypt, lambda v: key.add(key.encrypt(0), v)):
            with pytest.raises(InputError, match="takes integers"):
                act(value)
