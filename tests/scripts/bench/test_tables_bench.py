import pytest

from slsi.protocol import InputError, SlsiError
from slsi.scripts.bench import tables
from support.operators import invoke


def test_the_benchmark_measures_both_methods_and_both_sizes(monkeypatch):
    result = tables.run(100, 4, [400, 100], 16, 3, scan_records=50)
    soft, silent = (result["batches"][name] for name in ("softspoken", "silent"))
    assert result["bytes_per_row"] == soft["bytes_per_row"] > silent["bytes_per_row"]
    assert result["slots_per_s"] == pytest.approx(soft["rows_per_s"] * 32 * 4)
    small, large = result["lookups"]
    assert (small["records"], large["records"]) == (100, 400)
    assert small["bytes_per_lookup"] == pytest.approx(large["bytes_per_lookup"], rel=0.01)
    assert result["speedup"] == result["scan_ms"] / large["lookup_ms"]
    monkeypatch.setattr(tables, "run", lambda *_: result)
    assert "as fast as a sealed scan of 50 records" in invoke("bench", "tables").stdout


def test_wrong_answers_fail_the_benchmark():
    assert tables.checked_recall([["0"], ["7", "1"]], 0.95) == 1
    with pytest.raises(SlsiError, match="found 50%"):
        tables.checked_recall([["0"], ["0"]], 0.95)


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--records 0", "at least 1"), ("--link dsl", "lan or wan"), ("--ot loud", "silent")],
)
def test_bad_options_are_refused_before_anything_starts(options, cause, monkeypatch):
    monkeypatch.setattr(tables, "LocalCluster", None)
    with pytest.raises(InputError, match=cause):
        invoke("bench", "tables", *options.split())
