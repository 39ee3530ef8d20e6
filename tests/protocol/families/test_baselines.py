import numpy as np
import pytest

from slsi.protocol import make_family
from slsi.protocol.primitives.arrays import hamming
from support.clusters import at_cosine
from support.parties import seeded_entropy, seeded_key

NOISY = {
    "rr-simhash": {"alpha": 1.0},
    "corrupted-bits": {"corruption": 0.5},
    "noise-before": {"sigma": 0.05},
    "noise-after": {"sigma": 0.75},
    "random": {},
}
GOLDEN = [
    "22f983d47c09a3f5",
    "22f983d47c29a7f5",
    "32d981447c3fa7d4",
    "32b0834c143e86b4",
    "02eb33fcfe01a979",
    "30d981547c3fa7d4",
    "30d981547c3fa7d4",
]


@pytest.mark.parametrize("name", [*NOISY, "plain-simhash", "fewer-bits"])
@pytest.mark.parametrize("cosine", [-0.5, 0.3, 0.9, 1.0])
def test_measured_agreement_follows_the_curve(name, cosine):
    family, rng = (
        make_family(name, dim=256, bits=256, **NOISY.get(name, {})),
        np.random.default_rng(0),
    )
    x, key, entropy = rng.normal(size=(400, 256)), seeded_key(0), seeded_entropy(name)
    a, b = (family.hash(records, key, entropy) for records in (x, at_cosine(rng, x, cosine)))
    rates = 1 - hamming(a, b) / 256
    assert rates.mean() == pytest.approx(
        family.agreement(cosine), abs=4.5 * rates.std() / 20 + 1e-3
    )
    if name != "random":
        assert family.similarity(family.agreement(cosine)) == pytest.approx(cosine)


def test_corrupting_both_sides_squares_the_loss():
    cosine = np.cos(np.pi * (1 - 0.875))
    assert make_family("corrupted-bits", dim=2, corruption=0.5).agreement(cosine) == pytest.approx(
        0.59375
    )


@pytest.mark.parametrize("name", NOISY)
def test_noise_is_fresh_for_every_release(name):
    family, x = make_family(name, dim=64, **NOISY[name]), np.ones((1, 64))
    assert not np.array_equal(*(family.hash(x, seeded_key(0)) for _ in range(2)))


def test_with_no_noise_each_is_plain_simhash():
    x, key = np.random.default_rng(0).normal(size=(5, 20)), seeded_key(0)
    plain = make_family("simhash", dim=20, k=1).hash(x, key)
    quiet = {"corrupted-bits": {"corruption": 0}, "noise-after": {"sigma": 0}, "plain-simhash": {}}
    for name, options in quiet.items():
        assert np.array_equal(make_family(name, dim=20, **options).hash(x, key), plain)


def test_golden_fingerprints():
    def fingerprint(name):
        family = make_family(name, dim=3, bits=64, **NOISY.get(name, {}))
        return family.hash([[3, -1, 2]], seeded_key("golden"), seeded_entropy(0)).tobytes().hex()

    assert [fingerprint(name) for name in [*NOISY, "plain-simhash", "fewer-bits"]] == GOLDEN
