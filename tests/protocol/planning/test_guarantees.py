import numpy as np
import pytest
from scipy.stats import binom

from slsi.protocol import InputError, Parameters, make_family
from slsi.protocol.planning import guarantees as planning


@pytest.mark.parametrize(
    ("family", "options", "k"),
    [
        ("minhash", {}, 9),
        ("simhash", {"dim": 8, "combiner": "table"}, 9),
        ("simhash", {"dim": 8}, 4),
    ],
)
def test_k_is_the_least_that_hides(family, options, k):
    made = make_family(family, **options)
    assert planning.hiding_options(made, 0.75, 0.05) == {"k": k}
    assert made.replace(k=k).agreement(0.75) <= 0.55 < made.replace(k=k - 1).agreement(0.75)


def test_corruption_and_step_that_hide():
    cosine = np.cos(np.pi * (1 - 0.875))
    wanted = planning.hiding_options(make_family("corrupted-bits", dim=8), cosine, 0.05)
    assert wanted == {"corruption": pytest.approx(0.6348516283298893)}
    family = make_family("universal", dim=8, step=1)
    hiding = family.replace(**planning.hiding_options(family, 10, 0.01))
    assert hiding.agreement(10) == pytest.approx(0.51)


@pytest.mark.parametrize(("similarity", "epsilon"), [(1, 0.05), (0.5, 0), (0.5, 0.5), (-0.2, 0.1)])
def test_impossible_goals_are_refused(similarity, epsilon):
    with pytest.raises(InputError, match="epsilon lies between"):
        planning.hiding_options(make_family("simhash", dim=8), similarity, epsilon)


def test_bits_needed_is_the_fewest_that_keep_strangers_out():
    parameters = Parameters.choose(dim=8, k=3)
    bits = planning.bits_needed(parameters, 10**9)

    def strangers(length):
        radius = binom.ppf(0.975, length, 1 - parameters.agreement)
        return 10**9 * binom.cdf(radius, length, 0.5)

    assert strangers(bits) <= 0.01 < strangers(bits - 64)
    assert planning.bits_needed(Parameters.choose("random", dim=8), 10) is None


def test_hiding_costs_a_larger_exponent_and_the_bound_holds():
    families = [make_family("minhash", k=k) for k in range(1, 10)]
    exponents = [planning.lsh_exponent(family, 0.9, 0.3) for family in families]
    assert exponents == sorted(exponents) and exponents[0] == pytest.approx(
        np.log(0.95) / np.log(0.65)
    )
    assert all(
        0 < planning.information(f, 0.6) < planning.information_bound(f, 0.6) for f in families
    )


@pytest.mark.parametrize(
    ("bits", "near", "auc"),
    [
        (512, 0.5, 0.578173786415179),
        (512, 0.55, 0.6186620640387376),
        (512, 0.7, 0.8289854406038403),
        (4096, 0.55, 0.80352483406488),
    ],
)
def test_counting_matches_separates_pairs_that_are_meant_to_be_hidden(bits, near, auc):
    family = make_family("simhash", dim=8, k=4, bits=bits)
    assert planning.separation(family, near, 0.1) == pytest.approx(auc)
