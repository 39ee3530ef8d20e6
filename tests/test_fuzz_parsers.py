"""Whatever a parser is given, only an `SlsiError` comes out, in bounded time and memory.

`make fuzz` runs all the inputs below. Otherwise each target gets its first few.
"""

import os
import time

import pytest

from slsi.clients.sealed import open_answers
from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.errors import ProtocolError
from support.fuzz import Target, files, fuzz, messages

INPUTS = {
    "label": 270_000,
    "request": 270_000,
    "order": 170_000,
    "roster": 170_000,
    "answer": 80_000,
    "greeting": 15_000,
    "base_ot": 5_000,
    "silent_ot": 200,
    "block": 10_000,
    "ledger": 1_500,
    "fingerprints": 2_000,
    "arff": 1_000,
    "safetensors": 1_000,
    "npy": 1_000,
    "fbin": 1_000,
    "words": 1_000,
    "archive": 800,
    "arrow": 500,
}


@pytest.mark.parametrize("name", INPUTS)
def test_spoilt_input_is_read_or_refused(name, tmp_path):
    count = INPUTS[name] if os.environ.get("SLSI_FUZZ_ALL") else max(15, INPUTS[name] // 100)
    target = (getattr(messages, name, None) or getattr(files, name))(tmp_path)
    began = time.process_time()
    refused = fuzz(target, count, int(os.environ.get("SLSI_FUZZ_SEED", 0)))
    print(f"{name}: {count:,} inputs, {refused:,} refused, {time.process_time() - began:.1f} s")
    assert refused


def spin():
    while True:
        pass


@pytest.mark.parametrize(
    ("fault", "message"),
    [(lambda: {}[0], "KeyError"), (spin, "Overdue"), (lambda: bytes(200 << 20), "memory")],
)
def test_the_harness_sees_each_kind_of_fault(fault, message):
    with pytest.raises(AssertionError, match=message):
        fuzz(Target(lambda data: data == b"valid" or fault(), [b"valid"]), 5, seconds=0.2)


@pytest.mark.parametrize(("name", "count"), [("arrow", 50), ("fingerprints", 350)])
def test_as_far_as_what_the_long_run_has_found(name, count, tmp_path):
    assert fuzz(getattr(files, name)(tmp_path), count)


@pytest.mark.parametrize("entries", [0, 1, 1 << 20])
def test_a_few_bytes_cannot_claim_countless_answers(entries):
    part = pb.SealedAnswers(queries=1 if entries > 1 else 1 << 20, entries=entries)
    reply = pb.QueryReply(answers=[part], label_key=messages.KEY)
    with pytest.raises(ProtocolError, match="malformed"):
        open_answers(reply, bytes(16), messages.SEALED.family)
