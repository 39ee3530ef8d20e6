import sys

import pytest

from slsi.protocol.errors import InputError
from slsi.scripts.bench import sketch


def test_the_speedup_is_over_the_quicker_datasketch():
    pytest.importorskip("datasketch")
    pytest.importorskip("rensa")
    result = sketch.run(sets=3, items=20, hashes=16, repeats=1)
    rates = result["sets_per_second"]
    fastest = max(rates["datasketch"], rates["datasketch_sha1"])
    assert result["versus"] == "datasketch"
    assert result["speedup"] == rates["minhash"] / fastest
    assert result["oph_speedup"] == rates["oph"] / fastest


def test_a_missing_peer_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "datasketch", None)
    with pytest.raises(InputError, match=r"slsi\[bench\]"):
        sketch.run()
