import sys

import pytest

from slsi.protocol.errors import InputError
from slsi.scripts.bench import sketch


def test_each_speedup_is_a_ratio_of_this_run():
    pytest.importorskip("datasketch")
    pytest.importorskip("rensa")
    result = sketch.run(sets=3, items=20, hashes=16, repeats=1)
    rates = result["sets_per_second"]
    assert result["versus"] == "datasketch"
    assert result["speedup"] == rates["minhash"] / rates["datasketch"]
    assert result["crc32"]["oph_speedup"] == rates["oph"] / rates["datasketch_crc32"]


def test_a_missing_peer_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "datasketch", None)
    with pytest.raises(InputError, match=r"slsi\[bench\]"):
        sketch.run()
