"""Boolean circuits in Bristol Fashion, run on a whole batch, one layer of ANDs at a time.

The inputs are the first wires and the outputs the last, each number's lowest bit first.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slsi.protocol.engines.garbling import Gates
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Bits, Blocks
from slsi.protocol.primitives.jit import kernel

Rows = NDArray[np.int64]
"""Gates, one a row: two wires in, and one out."""

MAX_WIRES = 1 << 22
_ZERO, _ONE = -2, -1  # two wires after the circuit's own


@dataclass(frozen=True)
class Circuit:
    wires: int
    inputs: list[int]
    outputs: list[int]
    layers: list[tuple[Rows, Rows]]
    """Each has ANDs that do not depend on one another, and then XORs, in order."""

    @property
    def ands(self) -> int:
        return sum(len(ands) for ands, _ in self.layers)

    def garbled(self, gates: Gates, inputs: Blocks) -> Blocks:
        """From the (input wires, batch) labels to those of the outputs."""
        return self._run(inputs, gates.garbler_input(np.ones(1, np.uint8)), gates.and_)

    def clear(self, inputs: Bits) -> Bits:
        return self._run(inputs, 1, np.bitwise_and)

    def _run(self, inputs: NDArray[Any], one: Any, and_: Callable[..., Any]) -> NDArray[Any]:
        if len(inputs) != sum(self.inputs):
            raise InputError(f"the circuit takes {sum(self.inputs)} bits, not {len(inputs)}")
        values = np.empty((self.wires + 2, *inputs.shape[1:]), inputs.dtype)
        values[: len(inputs)], values[_ZERO], values[_ONE] = inputs, 0, one
        for ands, xors in self.layers:
            values[ands[:, 2]] = and_(values[ands[:, 0]], values[ands[:, 1]])
            _xor(values.reshape(len(values), -1), xors)
        return values[self.wires - sum(self.outputs) : self.wires].copy()


@kernel
def _xor(values: NDArray[Any], gates: Rows) -> None:
    for gate in gates:
        a, b, out = values[gate[0]], values[gate[1]], values[gate[2]]
        for i in range(len(out)):
            out[i] = a[i] ^ b[i]


def parse_bristol(text: str) -> Circuit:
    lines = [(n, line.split()) for n, line in enumerate(text.splitlines(), 1) if line.strip()]
    try:
        (count, wires), (_, *inputs), (_, *outputs) = (map(int, words) for _, words in lines[:3])
    except ValueError:
        raise InputError("a Bristol Fashion circuit starts with three lines of numbers") from None
    sizes = [*inputs, *outputs]
    if not (inputs and outputs and min(sizes) > 0 and max(sum(inputs), sum(outputs)) <= wires):
        raise InputError("the circuit's inputs and outputs do not fit its wires")
    if wires > MAX_WIRES or count != len(lines) - 3:
        raise InputError(
            f"the circuit declares {count} gates and has {len(lines) - 3}, on {wires} wires of the "
            f"{MAX_WIRES} allowed"
        )
    depth = dict.fromkeys((_ZERO, _ONE, *range(sum(inputs))), 0)
    layers: list[tuple[list[list[int]], list[list[int]]]] = [([], [])]
    for number, words in lines[3:]:
        try:
            for is_and, a, b, out in _gates(words):
                if out in depth or not 0 <= out < wires:
                    raise ValueError
                depth[out] = max(depth[a], depth[b]) + is_and
                if depth[out] == len(layers):
                    layers.append(([], []))
                layers[depth[out]][not is_and].append([a, b, out])
        except (ValueError, KeyError):
            raise InputError(f"line {number} is not a gate from set wires to a new one") from None
    if any(wire not in depth for wire in range(wires - sum(outputs), wires)):
        raise InputError("an output of the circuit is never set")
    return Circuit(wires, inputs, outputs, [(_rows(ands), _rows(xors)) for ands, xors in layers])


def _gates(words: list[str]) -> Iterator[tuple[bool, int, int, int]]:
    """Every gate as ANDs and XORs, with the help of the two constant wires."""
    ins, outs, *wires = map(int, words[:-1])
    if len(wires) != ins + outs or min(wires) < 0:
        raise ValueError
    match words[-1], ins, outs:
        case "XOR", 2, 1:
            yield False, wires[0], wires[1], wires[2]
        case "INV" | "NOT" | "EQW" as kind, 1, 1:
            yield False, wires[0], _ZERO if kind == "EQW" else _ONE, wires[1]
        case "EQ", 1, 1 if wires[0] < 2:
            yield False, _ZERO, _ZERO + wires[0], wires[1]
        case "AND" | "MAND", _, _ if ins == 2 * outs:
            yield from ((True, *wires[n::outs]) for n in range(outs))  # type: ignore[misc]
        case _:
            raise ValueError


def _rows(gates: list[list[int]]) -> Rows:
    return np.array(gates, np.int64).reshape(-1, 3)
