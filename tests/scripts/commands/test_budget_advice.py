"""A new cluster whose clients could walk to the threshold comes with advice."""

import numpy as np
import pytest

from support.operators import RECORDS, run

INDEX = "init-index a --address 127.0.0.1:7001"


@pytest.mark.parametrize(
    ("words", "danger"),
    [
        ("init c --like points.npy --sealed", "rebuild a record"),
        ("init c --like sets.txt --family plain-minhash", "read the whole fingerprint"),
        (f"{INDEX} --like points.npy --sealed", "rebuild a record"),
        ("init c --like points.npy --sealed --query-budget 0", None),
        ("init c --like points.npy", None),
    ],
)
def test_a_budget_is_advised(words, danger, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("points.npy", RECORDS)
    (tmp_path / "sets.txt").write_text("the red fox ran\nthe grey owl flew\na green frog sat\n")
    said = " ".join(run("cluster", *words.split())["warnings"].split())
    assert ("--query-budget" in said) == bool(danger)
    assert not danger or danger in said
