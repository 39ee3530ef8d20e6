import numpy as np
import pytest
from scipy.stats import binom

from slsi.protocol.sealed import ring
from slsi.protocol.sealed.ring import DEGREE, ERROR_COINS
from support.parties import seeded_entropy
from support.sealed import times
from support.views import is_plausible

RANDOM = np.frombuffer(seeded_entropy(0)(8 * DEGREE), np.uint64)
POLYNOMIALS = {
    "random": RANDOM,
    "lowest limbs": np.full(DEGREE, 0x7FFFFFFF_80000000, np.uint64),
    "highest limbs": np.full(DEGREE, 0x7FFFFFFF_7FFFFFFF, np.uint64),
    "alternating": np.resize(np.array([0x7FFFFFFF_80000000, 2**63 - 2**31 - 1], np.uint64), DEGREE),
    "minus one": np.full(DEGREE, 2**64 - 1, np.uint64),
}
SECRETS = [
    ring.ternary(seeded_entropy(1)),
    np.ones(DEGREE, np.int8),
    np.resize(np.array([-1, 1], np.int8), DEGREE),
]


@pytest.mark.parametrize("name", POLYNOMIALS)
def test_a_product_and_a_sum_of_two_equal_the_schoolbook_ones(name):
    for secret in SECRETS:
        spectra = ring.limbs(POLYNOMIALS[name]) * ring.spectrum(secret)
        expected = times(POLYNOMIALS[name], secret)
        assert np.array_equal(ring.from_limbs(spectra), expected)
        assert np.array_equal(ring.from_limbs(spectra + spectra), expected + expected)


def test_the_top_power_times_x_is_minus_one():
    x = np.eye(1, DEGREE, 1, np.int8)[0]
    product = ring.from_limbs(ring.limbs(RANDOM) * ring.spectrum(x))
    assert np.array_equal(product, np.concatenate([-RANDOM[-1:], RANDOM[:-1]]))


def test_secrets_are_uniform_over_three_values():
    secrets = ring.ternary(seeded_entropy(2), 25)
    counts = np.bincount(secrets.reshape(-1) + 1)
    assert len(counts) == 3 and is_plausible(counts, secrets.size, 1 / 3)


def test_errors_are_centred_binomial_with_the_standards_deviation():
    errors = ring.errors(seeded_entropy(3), 200_000).view(np.int64)
    counts = np.bincount(errors + ERROR_COINS, minlength=43)
    law = binom.pmf(np.arange(43), 42, 0.5)
    assert is_plausible(counts, np.full(43, errors.size), law)
    assert errors.std() > 3.19
