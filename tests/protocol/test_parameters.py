import math

import pytest

from slsi.protocol.errors import InputError
from slsi.protocol.parameters import Parameters


def chance_within(radius, bits, agreement):
    return sum(
        math.comb(bits, d) * (1 - agreement) ** d * agreement ** (bits - d)
        for d in range(radius + 1)
    )


@pytest.mark.parametrize("threshold", [0.5, 0.9, 0.99, 1])
def test_the_radius_is_the_smallest_that_keeps_half_of_the_allowed_misses(threshold):
    chosen = Parameters.choose(dim=8, bits=256, k=3, threshold=threshold, recall=0.9)
    agreement = 0.5 + (2 * math.asin(threshold) / math.pi) ** 3 / 2
    assert chance_within(chosen.hamming_radius, 256, agreement) >= 0.95
    assert chance_within(chosen.hamming_radius - 1, 256, agreement) < 0.95


@pytest.mark.parametrize("threshold", [0.7, 0.9, 0.95])
def test_k_defaults_to_the_largest_odd_one_that_keeps_strangers_out(threshold):
    chosen = Parameters.choose(dim=8, bits=512, threshold=threshold)
    larger = Parameters.choose(dim=8, bits=512, threshold=threshold, k=chosen.family.k + 2)
    assert chosen.family.k % 2 == 1
    assert (
        chance_within(chosen.hamming_radius, 512, 0.5)
        <= 1e-6
        < chance_within(larger.hamming_radius, 512, 0.5)
    )


def test_flat_options_make_the_same_parameters_and_show_differences():
    chosen = Parameters.choose(dim=8, k=4, combiner="table")
    assert Parameters.choose(**chosen.flat()) == chosen
    assert chosen.differences(Parameters.choose(**chosen.flat() | {"k": 5})) == ["k: 4 against 5"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 1.5}, "between 0 and 1, not at 1.5"),
        ({"recall": 1}, "recall: input should be less than 1"),
        ({"engine": "x"}, "no engine 'x'"),
        ({"family": "x"}, "no family 'x'"),
        ({"dim": 4097}, "dim: .* 4096, not 4097"),
        ({"k": 13, "combiner": "table"}, "k up to 12, not 13"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Parameters.choose(**{"dim": 8} | options)


def test_an_open_k_passes_over_values_that_the_other_options_forbid():
    assert Parameters.choose(dim=512, projection="dense").family.k == 3


def test_an_option_of_another_family_names_that_family():
    with pytest.raises(InputError, match=r"simhash has no option 'epsilon'.*dp-mh"):
        Parameters.choose(dim=8, epsilon=1)
