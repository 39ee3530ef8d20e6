import gmpy2
import phe
import pytest

from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.paillier.keys import PrivateKey, PublicKey
from support.paillier import links, seeded_secret, short_key
from support.parties import seeded_entropy

SECRET = seeded_secret()
N = SECRET.public_key.n


def test_keys_have_2048_bits_unless_said_otherwise():
    key = PrivateKey.generate()
    assert key.bits == 2048
    assert PublicKey.parse(key.proven, insecure=False).n == key.n
    assert PrivateKey.generate(256, insecure=True).bits == 256


def test_both_parties_refuse_a_short_key():
    with pytest.raises(InputError, match=r"too short.*insecure"):
        PrivateKey.generate(2046)
    with pytest.raises(ProtocolError, match="too short"):
        PublicKey.parse(short_key().to_bytes(), insecure=False)


@pytest.mark.parametrize("bits", [2049, 0, -2, 64, 8194])
def test_an_odd_or_extreme_length_is_refused(bits):
    with pytest.raises(InputError, match="even number of bits"):
        PrivateKey.generate(bits, insecure=True)


@pytest.mark.parametrize(
    "n", [0, 1, N + 1, N * 65521, SECRET.p**2, int(gmpy2.next_prime(N)), 1 << 100_000], ids=range(7)
)
def test_what_is_plainly_no_key_is_refused(n):
    with pytest.raises(ProtocolError, match="client's key"):
        PublicKey.parse(n.to_bytes(n.bit_length() // 8 + 1, "little"), insecure=True)


@pytest.mark.parametrize("key", [short_key(), PublicKey(N, seeded_entropy(0))])
def test_phe_decrypts_what_either_party_encrypts(key):
    for plaintext in (0, 1, -1, N - 1, N // 2, 1 << 200):
        assert SECRET.raw_decrypt(int(key.encrypt(plaintext))) == plaintext % N


def test_the_quick_masks_cover_the_same_group_as_the_textbook_ones():
    tiny = phe.PaillierPrivateKey(phe.PaillierPublicKey(11 * 13), 11, 13)
    key = PrivateKey(tiny, seeded_entropy(0))
    textbook = {pow(r, 143, 143**2) for r in range(143) if r % 11 and r % 13}
    assert {int(key.encrypt(0)) for _ in range(3000)} == textbook


def test_masks_made_ahead_are_used_and_each_only_once():
    drawn, entropy = [], seeded_entropy(0)
    key = PrivateKey(SECRET, lambda count: drawn.append(count) or entropy(count))
    key.prepare(20)
    drawn.clear()
    zeros = {key.encrypt(0) for _ in range(20)}
    assert not drawn
    assert len(zeros | {key.encrypt(0)}) == 21 and drawn


@pytest.mark.parametrize(
    "frame",
    [
        *(c.to_bytes(64, "little") for c in (0, N, SECRET.p * 5, N * N, N * N + 1)),
        b"",
        (1).to_bytes(63, "little"),
        (1).to_bytes(65, "little"),
    ],
    ids=range(8),
)
def test_what_is_no_ciphertext_is_refused(frame):
    sender, receiver = links()
    sender.send_frame(frame, "query")
    with pytest.raises(ProtocolError, match="ciphertext"):
        list(short_key().receive(receiver, 1, "query"))
