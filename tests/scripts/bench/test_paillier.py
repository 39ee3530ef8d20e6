import json

import pytest

from slsi.protocol.errors import InputError, SlsiError
from slsi.scripts.bench import paillier
from support.operators import invoke

SMALL = "paillier --rows 40 --bits 32 --dim 4 --key-bits 256 --insecure --baseline-rows 10"


def test_the_benchmark_names_its_baseline_and_times_every_step(monkeypatch):
    result = json.loads(invoke("bench", *SMALL.split(), "--json").stdout)
    assert result["speedup"] == result["baseline"]["cpu_seconds"] / result["stage"]["cpu_seconds"]
    assert "textbook" in result["versus"] and "timed on 10 rows" in result["versus"]
    assert [step["step"] for step in result["protocol"]["steps"]] == list(range(1, 8))
    assert result["protocol"]["bytes"]["client->server"]["hash"] == 32 * 64
    monkeypatch.setattr(paillier, "run", lambda *_: result)
    shown = invoke("bench", *SMALL.split()).stdout
    assert "times as fast" in shown and "transfer the records" in shown


def test_a_wrong_distance_stops_the_benchmark(monkeypatch):
    real = paillier.receive_distances
    monkeypatch.setattr(paillier, "receive_distances", lambda *given: real(*given) + 1)
    with pytest.raises(SlsiError, match="differ from the clear"):
        paillier.run(10, 8, 2, 256, True, 10, 0)


def test_a_short_key_needs_the_flag():
    with pytest.raises(InputError, match="insecure"):
        paillier.run(10, 8, 2, 1024, False, 10, 0)
