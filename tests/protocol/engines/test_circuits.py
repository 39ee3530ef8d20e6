from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slsi.protocol import InputError
from slsi.protocol.engines.circuits import parse_bristol
from slsi.protocol.engines.garbling import Evaluator, Garbler, shares
from slsi.protocol.ot.correlated import OtReceiver, OtSender
from slsi.scripts.bench.garbling import random_circuit
from support.parties import run_both, seeded_entropy

BRISTOL = Path(__file__).parents[4] / "shared/data/bristol"
EVERY_GATE = """7 10
2 1 1
1 6
1 1 1 2 EQ
1 1 0 3 INV
2 1 0 1 4 AND
2 1 0 1 5 XOR
1 1 3 6 EQW
4 2 2 3 1 1 7 8 MAND
1 1 0 9 EQ
"""
WORD = 1 << 64


def garbled(circuit, inputs):
    """The garbler has the first input, and the evaluator any others."""

    def party(kind, ots, bits):
        def run(link):
            gates, cut = kind(ots(link, seeded_entropy(kind.__name__))), circuit.inputs[0]
            wires = [gates.garbler_input(bits[:cut]), gates.evaluator_input(bits[cut:])]
            return shares(circuit.garbled(gates, np.concatenate(wires)))

        return run

    own = (np.arange(len(inputs)) < circuit.inputs[0])[:, None]
    halves = run_both(
        party(Garbler, OtSender, inputs * own), party(Evaluator, OtReceiver, inputs * ~own)
    )
    return halves[0] ^ halves[1]


def on_numbers(name, cases):
    if not BRISTOL.is_dir():
        pytest.skip("the Bristol circuits are not here")
    circuit = parse_bristol((BRISTOL / f"{name}.txt").read_text())
    bits = [
        [
            number >> n & 1
            for number, size in zip(case, circuit.inputs, strict=True)
            for n in range(size)
        ]
        for case in cases
    ]
    outputs = garbled(circuit, np.array(bits, np.uint8).T)
    return [sum(int(bit) << n for n, bit in enumerate(column)) for column in outputs.T]


def test_every_gate_on_every_input():
    a, b = inputs = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], np.uint8)
    circuit, expected = parse_bristol(EVERY_GATE), [a & b, a ^ b, 1 - a, b, (1 - a) & b, 0 * a]
    assert np.array_equal(garbled(circuit, inputs), expected)
    assert np.array_equal(circuit.clear(inputs), expected)


def test_a_deep_circuit_over_several_pieces():
    rng = np.random.default_rng(0)
    circuit, inputs = parse_bristol(random_circuit(rng)), rng.integers(2, size=(256, 70), dtype="B")
    assert np.array_equal(garbled(circuit, inputs), circuit.clear(inputs))


def test_aes_against_fips_197():
    key, plain = 0x000102030405060708090A0B0C0D0E0F, 0x00112233445566778899AABBCCDDEEFF
    assert on_numbers("aes_128", [(key, plain)]) == [0x69C4E0D86A7B0430D8CDB78070B4C55A]


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("adder64", lambda a, b: (a + b) % WORD),
        ("mult64", lambda a, b: a * b % WORD),
        ("neg64", lambda a: -a % WORD),
    ],
)
def test_arithmetic(name, function):
    numbers = [0, 1, WORD - 1, *np.random.default_rng(0).integers(WORD, size=3, dtype="Q").tolist()]
    cases = list({(a, b)[: function.__code__.co_argcount] for a in numbers for b in numbers})
    assert on_numbers(name, cases) == [function(*case) for case in cases]


@settings(max_examples=300)
@given(
    st.integers(0, len(EVERY_GATE) - 1), st.sampled_from([*"0129 -\nx", "", "99999999999999999999"])
)
def test_a_damaged_circuit_runs_or_is_refused(place, text):
    try:
        circuit = parse_bristol(EVERY_GATE[:place] + text + EVERY_GATE[place + 1 :])
    except InputError:
        return
    assert circuit.clear(np.ones((sum(circuit.inputs), 2), np.uint8)).max() <= 1
