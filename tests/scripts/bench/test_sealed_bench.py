"""The sealed benchmark's figures add up, and it refuses wrong answers."""

import json
import shlex

import numpy as np
import pytest

from slsi.protocol.errors import InputError, SlsiError
from slsi.scripts.bench import sealed
from support.operators import run


def peer(**report):
    return shlex.join(["echo", json.dumps({"batch": 32, "items_per_s_median": 50, **report})])


def test_it_counts_pairs_beside_a_peer():
    options = ["--records", 40, "--dim", 8, "--top", 2, "--queries", 5, "--repeats", 1]
    result = run("bench", "sealed", *options, "--peer", peer(job="scan"))
    assert result["speedup"] == pytest.approx(result["pairs_per_s"] / 50)
    assert result["versus"] == peer(job="scan") and result["recall"] == 1
    assert result["pairs_per_s"] <= 5 * 40 / result["cost"]["seconds"]
    assert result["bytes_per_pair"] == result["cost"]["bytes_per_record"] / 40
    assert [step["records"] for step in result["growth"]] == [10, 20, 40]
    assert set(result["peak_bytes"]) == {"index", "helper"}


def test_a_peer_must_count_pairs():
    with pytest.raises(InputError, match="--job scan"):
        sealed.run(40, 8, 2, 5, 1, [peer(job="fingerprint")])


def test_answers_are_checked_piece_by_piece(monkeypatch):
    monkeypatch.setattr(sealed, "_NUMBERS_AT_ONCE", 7 * 64)
    database = sealed.Database(8, 0)
    records = np.vstack([piece for _, piece in database.pieces(0, 50)])
    assert np.array_equal(
        np.vstack([piece for _, piece in database.pieces(13, 25)]), records[13:25]
    )
    asked = database.queries(70)
    order = np.argsort(-asked @ records.T).astype(str)

    def recall(ranks):
        return sealed.check(database, 50, asked, 10, order[:, ranks].tolist()).recall

    assert recall(range(10)) == 1
    assert recall([*range(9), 30]) == pytest.approx(0.9)
    for wrong in (range(1, 11), range(5), [0] * 10):
        with pytest.raises(SlsiError, match="differ from exact search"):
            recall(wrong)
